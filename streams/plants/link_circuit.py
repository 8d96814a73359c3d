"""The MMC cable link in the time domain, with a DC breaker at each end, for a closed loop.

It is the network of `link.py`, which stays the reference.
"""

from dataclasses import replace

import numpy as np

from streams.block import Floats
from streams.errors import InputError
from streams.plants import link
from streams.plants.network.breaker import Breaker
from streams.plants.network.circuit import Circuit, Nodes, between, to_earth
from streams.plants.network.stepping import NEVER
from streams.plants.network.waves import Integers, fitted_mode
from streams.plants.recorder import Recorder, Sampler

SOLVED_HZ = 1_000_000
"""The circuit is solved at this rate or more, so that a front rises within one of a recorder's samples."""
_SOURCE_OHM = 1e7
"""A current source is a voltage behind this resistance."""
_POLES = np.array([1, -1])


class _Network(Circuit):
    def __init__(self, plant: link.Plant, fault: link.Fault, step_s: float) -> None:
        super().__init__(0.0, step_s)
        self._plant = plant
        self._load_a = plant.power_mw * 1e3 / plant.rated_kv / 2
        local, remote, third = (self._converter(amps) for amps in (self._load_a, -self._load_a, 0.0))
        near, far, next_start, next_end = (self.nodes(2) for _ in range(4))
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

    def _converter(self, amps: float) -> list[int]:
        """Its arms and their capacitors, which its AC side charges with a steady current."""
        bus, volts = self.nodes(2), self._plant.rated_kv * 1e3
        self.add(to_earth(bus, ohm=link.ARM_OHM, henry=link.ARM_H, per_farad=1 / link.ARM_F))
        self.add(to_earth(bus, ohm=_SOURCE_OHM, emf=-(volts + amps * _SOURCE_OHM) * _POLES))
        return bus

    def _reactor(self, start: Nodes, end: Nodes) -> None:
        self.add(between(start, end, henry=self._plant.reactor_mh / 1e3))

    def _breaker(self, bus: Nodes, terminal: Nodes) -> Integers:
        middle, clamp_v = self.nodes(2), self._plant.arrester_pu * self._plant.rated_kv * 1e3
        self._reactor(bus, middle)
        return self.add(between(middle, terminal, clamp_v=clamp_v, forced=True))

    def _cable_with_point(self, start: Nodes, end: Nodes, length_km: float, km: float, amps: float) -> list[int]:
        """Returns the nodes at this distance. A point that a wave reaches within two steps is taken at the end."""
        shortest_km = 2 * self.step_s * self._plant.waves("cable")[0]
        if min(km, length_km - km) < shortest_km:
            self._cable(start, end, length_km, amps)
            return list(start if km < length_km / 2 else end)
        point = self.nodes(2)
        self._cable(start, point, km, amps)
        self._cable(point, end, length_km - km, amps)
        return point

    def _cable(self, start: Nodes, end: Nodes, length_km: float, amps: float) -> None:
        plant, (velocity_km_s, surge_ohm) = self._plant, self._plant.waves("cable")
        emf = np.outer(surge_ohm * np.array([amps, -amps]) - plant.rated_kv * 1e3, _POLES).ravel()
        mode = fitted_mode((0, 2), surge_ohm, length_km, velocity_km_s, lambda s: plant.constants("cable", -1, s))
        self.add(to_earth([*start, *end], ohm=surge_ohm, emf=emf, modes=[mode, replace(mode, rows=(1, 3))]))

    def _fault(self, at: Nodes, fault: link.Fault) -> None:
        """A fault between the poles is half its resistance from each to earth, since the two are symmetrical."""
        faulted = [node for node, pole in zip(at, "PN", strict=True) if pole in fault.type]
        self.add(to_earth(faulted, ohm=fault.resistance_ohm / len(faulted), times=(fault.time_s, NEVER, NEVER)))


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
        rows = [row for breaker in network.breakers for row in breaker]
        self._stepper = network.start(np.ones(1, complex), network.terminals, rows, rows)
        self._sampler = Sampler(recorder, self._factor)
        self._clamp_v = plant.arrester_pu * plant.rated_kv * 1e3
        self._interrupted_a = self._energy_j = 0.0
        self.ratings = plant.rated_kv * 1e3, plant.power_mw * 1e3 / plant.rated_kv / 2, 0.0
        closing_s = np.full(2, plant.breaker_s)
        self.breakers = [
            Breaker(self._stepper.times[own[0] :][:2], plant.breaker_s, closing_s) for own in network.breakers
        ]

    def advance(self, samples: int) -> tuple[Floats, Floats]:
        times = (self._stepper.steps + np.arange(samples * self._factor)) * self._step_s
        solved = self._stepper.run(np.ones((len(times), 1), complex))
        volts, amps, closed = (solved[:, at : at + 4].reshape(-1, 2, 2) for at in (0, 4, 8))
        in_arrester = np.abs(amps[:, 0]) * self.breakers[0].parted(times)
        self._interrupted_a = max(self._interrupted_a, float(in_arrester.max(initial=0)))
        self._energy_j += float(in_arrester.sum()) * self._clamp_v * self._step_s
        fine = np.concatenate([volts, amps], axis=2).reshape(len(times), -1)
        return self._sampler(fine), closed.reshape(len(times), -1)[:: self._factor]

    def figures(self) -> dict[str, float]:
        """Of the local breaker: the largest current that its arresters took over, and the energy of both."""
        return {"interrupted_ka": round(self._interrupted_a / 1e3, 3), "arrester_mj": round(self._energy_j / 1e6, 3)}
