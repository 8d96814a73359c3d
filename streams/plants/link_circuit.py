"""The MMC cable link in the time domain, with a DC breaker at each end, for a closed loop.

It is the network of `link.py`, which stays the reference. The poles are the first two phases of each branch.
"""

import numpy as np

from streams.block import Floats
from streams.errors import InputError
from streams.plants import link
from streams.plants.breaker import Breaker
from streams.plants.circuit import EARTH, NEVER, Branch, Circuit, Nodes
from streams.plants.lines import Line
from streams.plants.recorder import Recorder, Sampler

SOLVED_HZ = 1_000_000
"""The circuit is solved at this rate or more, so that a front rises within one of a recorder's samples."""
_SOURCE_OHM = 1e7
"""A current source is a voltage behind this resistance."""
_BOTH_POLES = 2 / 3 * (1 - np.exp(2j * np.pi / 3))
"""The space vector that gives the first phase 1, the second −1 and the third nothing."""
_EARTH = [EARTH] * 3


class _Network(Circuit):
    def __init__(self, plant: link.Plant, fault: link.Fault, step_s: float) -> None:
        super().__init__()
        self._plant, self._step_s, self.emfs = plant, step_s, list[complex]()
        self._load_a = plant.power_mw * 1e3 / plant.rated_kv / 2
        local, remote, third = (self._converter(amps) for amps in (self._load_a, -self._load_a, 0.0))
        near, far, next_start, next_end = (self.nodes() for _ in range(4))
        self.terminals = [*near, *far]
        self.breakers = [self._breaker(local, near), self._breaker(remote, far)]
        self._reactor(remote, next_start)
        self._reactor(third, next_end)
        places = {"local-bus": local, "remote-bus": remote}
        cables = {
            "line": (near, far, plant.length_km, self._load_a),
            "next-line": (next_start, next_end, plant.next_km, 0),
        }
        for place, (start, end, length_km, amps) in cables.items():
            km = fault.distance_km if fault.place == place else 0.0
            if km > length_km:
                raise InputError(f"fault.distance_km: {km:g} is not on the {place}")
            places[place] = self._cable_with_point(start, end, length_km, km, amps)
        if fault.type != "none":
            self._fault(places[fault.place], fault)

    def _source(self, volts: float) -> int:
        self.emfs.append(volts * _BOTH_POLES)
        return len(self.emfs) - 1

    def _converter(self, amps: float) -> list[int]:
        """Its arms and their capacitors, which its AC side charges with a steady current."""
        bus, volts = self.nodes(), self._plant.rated_kv * 1e3
        self.add(Branch(bus, _EARTH, link.ARM_OHM, link.ARM_H, 1 / link.ARM_F))
        self.add(Branch(_EARTH, bus, _SOURCE_OHM, source=self._source(volts + amps * _SOURCE_OHM)))
        return bus

    def _reactor(self, start: Nodes, end: Nodes) -> None:
        self.add(Branch(start, end, henry=self._plant.reactor_mh / 1e3))

    def _breaker(self, bus: Nodes, terminal: Nodes) -> int:
        between, clamp_v = self.nodes(), self._plant.arrester_pu * self._plant.rated_kv * 1e3
        self._reactor(bus, between)
        return self.add(Branch(between, terminal, clamp_v=clamp_v, forced=True))

    def _cable_with_point(self, start: Nodes, end: Nodes, length_km: float, km: float, amps: float) -> list[int]:
        """Returns the nodes at this distance. A point that a wave reaches within two steps is taken at the end."""
        shortest_km = 2 * self._step_s * self._plant.waves("cable")[0]
        if min(km, length_km - km) < shortest_km:
            self._cable(start, end, length_km, amps)
            return list(start if km < length_km / 2 else end)
        point = self.nodes()
        self._cable(start, point, km, amps)
        self._cable(point, end, length_km - km, amps)
        return point

    def _cable(self, start: Nodes, end: Nodes, length_km: float, amps: float) -> None:
        plant, (velocity_km_s, surge_ohm) = self._plant, self._plant.waves("cable")
        volts = plant.rated_kv * 1e3
        ends = [
            self.add(Branch(node, _EARTH, surge_ohm, source=self._source(surge_ohm * inflow - volts)))
            for node, inflow in ((start, amps), (end, -amps))
        ]
        self.lines.append(Line(ends, length_km, velocity_km_s, surge_ohm, lambda s: plant.constants("cable", -1, s)))

    def _fault(self, at: Nodes, fault: link.Fault) -> None:
        """A fault between the poles is half its resistance from each to earth, since the two are symmetrical."""
        faulted = "P" in fault.type, "N" in fault.type, False
        times = np.array([[fault.time_s if each else NEVER, NEVER, NEVER] for each in faulted])
        self.add(Branch(at, _EARTH, fault.resistance_ohm / len(fault.type), times=times))


class Simulation:
    """The link as it runs, with its two breakers at a relay's command."""

    channels = link.CHANNELS
    poles = "PN"

    def __init__(self, plant: link.Plant, fault: link.Fault, recorder: Recorder) -> None:
        if plant.terminal != "mmc" or any(each.type != "cable" for each in plant.sections):
            raise InputError("a link has breakers only between MMCs, and with cable alone")
        if fault.type not in ("P", "N", "PN", "none"):
            raise InputError(f"fault.type: in a closed loop it is P, N, PN or none, not {fault.type}")
        self._factor = recorder.check_length(SOLVED_HZ)
        self._step_s = 1 / (recorder.rate_hz * self._factor)
        network = _Network(plant, fault, self._step_s)
        self._emfs, self._sampler = np.array(network.emfs), Sampler(recorder, self._factor)
        self._stepper = network.start(self._emfs, 0.0, self._step_s, network.terminals, network.breakers)
        self._clamp_v = plant.arrester_pu * plant.rated_kv * 1e3
        self._interrupted_a = self._energy_j = 0.0
        self.ratings = plant.rated_kv * 1e3, plant.power_mw * 1e3 / plant.rated_kv / 2, 0.0
        closing_s = np.full(3, plant.breaker_s)
        self.breakers = [Breaker(self._stepper, branch, plant.breaker_s, closing_s) for branch in network.breakers]

    def advance(self, samples: int) -> tuple[Floats, Floats]:
        times = (self._stepper.steps + np.arange(samples * self._factor)) * self._step_s
        solved = self._stepper.run(np.tile(self._emfs, (len(times), 1)))
        volts, amps, closed = (solved[:, at : at + 6].reshape(-1, 2, 3)[:, :, :2] for at in (0, 6, 12))
        in_arrester = np.abs(amps[:, 0]) * self.breakers[0].parted(times)[:, :2]
        self._interrupted_a = max(self._interrupted_a, float(in_arrester.max(initial=0)))
        self._energy_j += float(in_arrester.sum()) * self._clamp_v * self._step_s
        fine = np.concatenate([volts, amps], axis=2).reshape(len(times), -1)
        return self._sampler(fine), closed.reshape(len(times), -1)[:: self._factor]

    def figures(self) -> dict[str, float]:
        """Of the local breaker: the largest current that its arresters took over, and the energy of both."""
        return {"interrupted_ka": round(self._interrupted_a / 1e3, 3), "arrester_mj": round(self._energy_j / 1e6, 3)}
