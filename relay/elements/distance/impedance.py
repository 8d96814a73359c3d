"""Locating a fault on an AC line from its phasors, by the best evidence that can be trusted.

Every formula is solved for the measurements as they are, and again for trials in which noise, transducers and the
line's data are off by what they may be. The trials' scatter is the uncertainty.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from relay.dsp.symmetrical import THREE_PHASE, on_loop
from relay.elements.distance.long_line import Circuit, Line
from relay.elements.distance.phasors import Fault, frequency, measure
from relay.elements.location import Location, Window
from streams.block import Floats, Spectra

_TRIALS = 64
_VAGUEST = 0.25
"""The largest uncertainty, as a share of the length, that still counts as a location."""


class Trials:
    """The first trial has no error at all."""

    def __init__(self, line: Line, frequency_hz: float) -> None:
        self._rng, self._sigma = np.random.default_rng(0), line.model_error / 2
        self.circuit = Circuit(line, frequency_hz, 1 + self._sigma * self.normal(2)[:, [0, 1, 1]] * [3, 1, 1])

    def normal(self, *shape: int) -> Spectra:
        """Errors in magnitude, and smaller ones in angle."""
        draws = self._rng.normal(size=(_TRIALS, *shape)) + 0.3j * self._rng.normal(size=(_TRIALS, *shape))
        draws[0] = 0
        return draws

    def measured(self, fault: Fault) -> tuple[Spectra, Spectra]:
        """The phasors during the fault and their change, by set, then trial, then sequence."""
        sets = len(fault.during)
        gains = 1 + self._sigma / 2 * self.normal(sets, 1)
        noise = fault.noise[:, None] * (self.normal(sets, 3).real + 1j * self.normal(sets, 3).real)
        return ((fault.during + noise) * gains).swapaxes(0, 1), ((fault.change + noise) * gains).swapaxes(0, 1)


def locate(line: Line, local: Window, remote: Window | None, no_remote: str | None) -> Location:
    local = local.unbroken()
    first_cycle = local.between(local.start_s, local.start_s + 1 / line.nominal_hz)
    if len(first_cycle.data) > 8 and 0.1 < abs((found_hz := frequency(first_cycle)) / line.nominal_hz - 1) < 0.3:
        reason = f"the system runs at {found_hz:.0f} Hz; check frequency_hz"
        return Location("one-ended", reason=reason, details={"fault_type": None})
    near = measure(local, line.nominal_hz)
    if near is None:
        reason = "the samples don't hold a healthy cycle and then a cycle and a half of the fault"
        return Location("one-ended", reason=reason, details={"fault_type": None}).without_remote(no_remote)
    found = None
    if remote is not None:
        far = measure(remote.unbroken(), line.nominal_hz, near.frequency_hz, near.end_s - near.onset_s)
        found, no_remote = _two_ended(line, near, far) if far else (None, "the remote end shows no fault")
    return replace(found or _one_ended(line, near).without_remote(no_remote), details={"fault_type": near.type})


def _two_ended(line: Line, near: Fault, far: Fault) -> tuple[Location | None, str | None]:
    """Where the voltages reckoned from the two ends are equal. The aerial sequences do without the second circuit."""
    trials = Trials(line, near.frequency_hz)
    circuit, whole = trials.circuit, np.array([line.length_km])
    volts, amps = (each[0, 1] for each in circuit.travel(whole, *near.before[:2]))
    # Before the fault the line's model must lead from one end to the other, but for a turn: the clocks' difference.
    turn = np.exp(1j * np.angle(volts / far.before[0, 1]))
    charging = abs(circuit.shunt[1] * line.length_km * volts)
    volts_off, amps_off = abs(volts - turn * far.before[0, 1]), abs(amps + turn * far.before[1, 1])
    slack = max(2 * line.model_error, 0.002)
    if volts_off > slack * abs(volts) or amps_off > slack * (abs(amps) + 5 * charging) + 0.002 * abs(near.change[1, 1]):
        return None, "the ends disagree with the line's model before the fault"
    (ours, _), (theirs, _) = trials.measured(near), trials.measured(far)
    # The turn was found through the line's model, so it shares that model's errors.
    theirs = theirs * turn * np.exp(1j * np.angle(circuit.travel(whole, *near.before[:2])[0][:, [1]] / volts))

    def meeting(km: Floats) -> tuple[Spectra, Spectra]:
        (v, i), (far_v, far_i) = circuit.travel(km, *ours[:2]), circuit.travel(line.length_km - km, *theirs[:2])
        return (v - far_v)[:, 1:], (i + far_i)[:, 1:]

    km = np.full(_TRIALS, line.length_km / 2)
    if np.linalg.norm(meeting(km)[1][0]) < 0.2 * np.linalg.norm(near.change[1, 1:]):
        return Location("two-ended", reason="the fault is outside the line"), None
    for _ in range(4):
        mismatch, into_fault = meeting(km)
        slope = circuit.own[:, 1:] * into_fault
        km = km + np.vecdot(slope, mismatch).real / np.vecdot(slope, slope).real
    unexplained_km = float(np.linalg.norm(mismatch[0]) / np.linalg.norm(slope[0]))
    if unexplained_km > max(3 * np.std(km), 0.01 * line.length_km):
        return None, "the ends disagree during the fault"
    return _judge("two-ended", line, km, unexplained_km), None


def _one_ended(line: Line, fault: Fault) -> Location:
    """Where the faulted loop's voltage is in phase with the fault's current, as it is across a resistance."""
    trials = Trials(line, fault.frequency_hz)
    circuit, length = trials.circuit, line.length_km
    during, change = trials.measured(fault)
    loop = 3 if fault.loop == THREE_PHASE else fault.loop
    aerial = np.array([0, 1, fault.loop != THREE_PHASE])

    def solve(fault_current: Callable[[Floats], Spectra]) -> Floats:
        def reactive(km: Floats) -> Floats:
            volts = circuit.travel(km, *during)[0] * np.array([1, 1, aerial[2]])
            current = on_loop(loop, *(fault_current(np.clip(km, 0, length)) * aerial).T)
            return np.asarray((on_loop(loop, *volts.T) * np.conj(current) / np.abs(current)).imag)

        km, probe = np.full(_TRIALS, length / 2), 1e-4 * length
        for _ in range(7):
            value = reactive(km)
            km = np.clip(km - value * probe / (reactive(km + probe) - value), -length, 3 * length)
        return km

    if len(during) == 3 and _both_in_service(fault):
        # The circuits' difference sees a short at each bus, so it has the fault current's phase whatever the sources.
        difference = change[1] - change[2]
        own = (
            np.vdot(fault.change[1, 1:], difference[0, 1:]).real
            / np.vdot(fault.change[1, 1:], fault.change[1, 1:]).real
        )
        if own < max(2 * line.model_error, 0.005):
            return Location(
                "one-ended, parallel circuit", reason="the fault is on the other circuit, or at or beyond the far bus"
            )
        return _judge("one-ended, parallel circuit", line, solve(lambda km: difference / circuit.spread(length - km)))
    # This end's share of the fault current has an angle that depends on the far source, which is taken to be like ours.
    source = -np.vdot(fault.change[1, 1:], fault.change[0, 1:]) / np.vdot(fault.change[1, 1:], fault.change[1, 1:])
    far_source = abs(source) * np.exp(
        0.7 * trials.normal(1).real + 1j * (np.radians(84) + 0.06 * trials.normal(1).real)
    )

    def whole_current(km: Floats) -> Spectra:
        amps = circuit.travel(km, *change)[1]
        far_volts, far_amps = circuit.travel(length - km, far_source * np.ones(3), -np.ones(3, complex))
        ours = -source * np.ones(3), np.ones(3, complex)
        near_volts, near_amps = circuit.travel(km, *ours)
        return np.asarray(amps * (1 + near_volts / near_amps * far_amps / far_volts))

    return _judge("one-ended", line, solve(whole_current))


def _both_in_service(fault: Fault) -> bool:
    """Two circuits between the same buses carry the same load, or at least the same charging current."""
    ours, theirs = fault.before[1:, 1]
    return bool(abs(ours - theirs) < 0.2 * abs(ours) + 5 * min(fault.noise[1:]) and abs(theirs) > 0.5 * abs(ours))


def _judge(method: str, line: Line, km: Floats, unexplained_km: float = 0.0) -> Location:
    uncertainty = float(
        np.linalg.norm([2 * np.sqrt(np.mean((km - km[0]) ** 2)), unexplained_km, 2e-4 * line.length_km])
    )
    margin = min(uncertainty, 0.05 * line.length_km)
    if not -margin - 0.005 * line.length_km < km[0] < line.length_km + margin:
        return Location(method, reason="the fault is outside the line")
    if not uncertainty < _VAGUEST * line.length_km:
        return Location(method, reason="the fault's resistance hides its distance from one end")
    return Location(method, float(np.clip(km[0], 0, line.length_km)), uncertainty)
