"""Made-up settings of an SEL relay on a 230 kV line of 100 km, and records that carry them."""

from dataclasses import replace

import numpy as np

from streams import Record, write
from streams.block import STATUS
from streams.plants.scenario import Scenario

# With these ratios a secondary ohm is 5 primary ohms, and the line is 8 of them.
GROUP = {
    "CTRW": 400,
    "CTRX": 400,
    "PTRY": 2000,
    "VNOMY": 115,
    "Z1MAG": 8.0,
    "Z1ANG": 85,
    "Z0MAG": 24.0,
    "Z0ANG": 85,
    "LL": 100,
}
GROUP |= {"E21P": 3, "E21MG": 2, "E21XG": 1, "E50P": 1, "E50G": 2, "E50Q": "N", "E51S": 1, "ECOMM": "POTT"}
GROUP |= {"ESOTF": "N", "ELOAD": "N", "ELOP": "Y", "EOOS": "N", "ECVT": "N", "E79": "Y", "k0M1": 0.667, "k0A1": 0}
GROUP |= {"Z1P": 6.4, "Z2P": 9.6, "Z3P": 2.0, "Z1PD": 0, "Z2PD": 18, "Z3PD": "OFF", "DIR3": "R"}
GROUP |= {"Z1MG": 6.4, "Z2MG": 9.6, "XG1": 6.4, "RG1": 4.0, "TANG": -3.0, "Z1GD": 0, "Z2GD": 18}
GROUP |= {"50P1P": 20, "67P1D": 0, "67P1TC": "1", "50G1P": "OFF", "50G2P": 0.5, "67G2D": 18, "67G2TC": "1"}
GROUP |= {"51S1O": "3I0L", "51S1P": 0.5, "51S1C": "U3", "51S1TD": 2.0, "51S1RS": "N", "51S1TC": "32GF"}
GROUP |= {"ORDER": "Q", "50FP": 0.5, "50RP": 0.25, "Z2F": 4.0, "Z2R": 4.1, "a2": 0.1}
GROUP |= {"Z3RBD": 5, "EBLKD": 10, "ETDPU": "OFF", "EDURD": 4, "PT1": "RMB1A AND PLT01 # channel in service"}
GROUP |= {"TR": "M1P OR Z1G OR PSV01", "TRCOMM": "M2P OR Z2G", "TDUR3D": 6, "E3PT": "1"}
LOGIC = ["PSV01 := M2PT OR Z2GT OR 51S1T", "PLT01S := PB1_PUL", "PLT01R := PB2_PUL # off"]


def header(logic=LOGIC, model="SEL-421", **changes):
    """The active group is 2, and group 1 has other reaches."""

    def section(name, keys):
        lines = [f'"{key}","{value}"' if isinstance(value, str) else f'"{key}",{value}' for key, value in keys.items()]
        return [f"SET_{name}.TXT", "[INFO]", f"RELAYTYPE={model}", f"[{name}]", *lines]

    numbered = {f"PROTSEL{k + 1}": logic[k] if k < len(logic) else "" for k in range(100)}
    lines = ["Event: AG T    Location: 90.00", "Event Number: 1    Group: 2"]
    lines += section("G1", {"RID": "West line", "NFREQ": 60, "LINEI": changes.pop("LINEI", "IW")})
    lines += section("S1", GROUP | {"Z1P": 1.0}) + section("S2", GROUP | changes) + section("L2", numbered)
    return "\r\n".join(lines) + "\r\n\x1a\x1a"


def captured(**changes):
    """The same as a terminal or a CEV file shows it: short settings share a line, and a long one is broken."""
    keys = {key: str(value) for key, value in (GROUP | changes).items()}
    short = [f"{key:<7} := {value:<8}" for key, value in keys.items() if " " not in value]
    lines = ["Group 2", "Line Configuration", *(" ".join(short[k : k + 4]) for k in range(0, len(short), 4))]
    lines += [
        f"{key:<7} := " + value.replace(" OR ", " O\\\r\n      R ") for key, value in keys.items() if " " in value
    ]
    lines += ["Global", "RID     := West line", "NFREQ   := 60", "Protection 2"]
    return "\r\n".join([*lines, *(f"{k}: {line}" for k, line in enumerate(LOGIC, 1))]) + "\r\n"


def simulated(kind="AG", km=90, rate_hz=1920):
    """A fault at 0.1 s, which lasts until the record ends at 0.2 s."""
    plant = {"type": "line", "rated_kv": 230, "frequency_hz": 60, "length_km": 100}
    plant |= {"z1_ohm_km": [0.0349, 0.3985], "z0_ohm_km": [0.1046, 1.1954], "c1_uf_km": 0.0109, "c0_uf_km": 0.0065}
    fault = {"type": kind, "time_s": 0.1, "distance_km": km}
    record = Scenario.from_table({"plant": plant, "fault": fault, "recorder": {"rate_hz": rate_hz, "duration_s": 0.2}})
    return record.simulate().pick(["IA", "IB", "IC", "VA", "VB", "VC"])


def save(path, text, rises_s, kind="AG", km=90):
    """A COMTRADE record with this header, whose bits rise at these times. A third of each current is at terminal X."""
    waves = simulated(kind, km)
    times_s, currents = waves.times(0, waves.samples), waves.data[:, :3]
    is_split = "COMB" in text
    bits = [times_s >= (np.inf if rise_s is None else rise_s) for rise_s in rises_s.values()]
    data = np.column_stack([currents * (2 / 3 if is_split else 1), currents / 3, waves.data[:, 3:], *bits])
    names = [f"{kind}{phase}{terminal}" for kind, terminal in ("IW", "IX", "VY") for phase in "ABC"]
    units = ["A"] * 6 + ["V"] * 3 + [STATUS] * len(bits)
    record = Record.from_array(data, [*names, *rises_s], waves.rate_hz, units, 1_700_000_000 * 10**9)
    write(replace(record, frequency_hz=60), path)
    path.with_suffix(".hdr").write_bytes(text.encode("latin-1"))
    return path
