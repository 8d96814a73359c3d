"""DPsim in real time at 4 kHz, behind its VILLASnode: villas_peer.py FORMAT OWN_PORT BRIDGE_PORT.

A DC source feeds a load through two CTs. After half a second an earth fault closes between them.
"""

import os
import sys
import tempfile

import dpsimpy
import dpsimpyvillas

FORMATS = {
    "gtnet": {"type": "gtnet"},
    "opal": {"type": "opal.asyncip"},
    "typhoon": {"type": "raw", "bits": 64, "endianess": "little"},
    "villas": {"type": "villas.binary"},
}

name, own_port, bridge_port = sys.argv[1:]
os.chdir(tempfile.mkdtemp())
emt, earth = dpsimpy.emt.ph1, dpsimpy.emt.SimNode.gnd
top, middle = dpsimpy.emt.SimNode("top"), dpsimpy.emt.SimNode("middle")
source, high, neutral, fault = emt.VoltageSource("v"), emt.Resistor("h"), emt.Resistor("n"), emt.Switch("f")
coil = emt.Resistor("coil")
source.set_parameters(complex(180e3), 0)
high.set_parameters(100)
neutral.set_parameters(116)
coil.set_parameters(-1)
fault.set_parameters(1e9, 10, False)
for part, nodes in (
    (source, [earth, top]),
    (high, [middle, top]),
    (neutral, [earth, middle]),
    (fault, [earth, middle]),
):
    part.connect(nodes)

node = dpsimpyvillas.InterfaceVillas(
    name="bridge",
    config={
        "type": "socket",
        "layer": "udp",
        "format": FORMATS[name],
        "in": {"address": f"127.0.0.1:{own_port}", "signals": [{"name": "trip", "type": "float"}]},
        "out": {"address": f"127.0.0.1:{bridge_port}"},
    },
)
for number, part in enumerate((high, neutral)):
    node.export_attribute(part.attr("i_intf").derive_coeff(0, 0), number)
# DPsim skips an import that nothing uses, so the trip coil is also the third channel.
node.export_attribute(coil.attr("R"), 2)
node.import_attribute(coil.attr("R"), 0, False, False)

simulation = dpsimpy.RealTimeSimulation("pole")
simulation.set_system(dpsimpy.SystemTopology(60, [top, middle], [source, high, neutral, fault]))
simulation.set_domain(dpsimpy.Domain.EMT)
simulation.set_time_step(1 / 4000)
simulation.set_final_time(1.5)
simulation.add_event(dpsimpy.event.SwitchEvent(0.5, fault, True))
simulation.add_interface(node)
simulation.run(1)
print("trip coil:", coil.attr("R").get(), flush=True)
