"""Locating a fault on an AC line from its phasors, by the best evidence that can be trusted."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from relay.elements.distance.location import two_ends
from relay.elements.distance.location.checks import distrust
from relay.elements.distance.location.long_line import Line
from relay.elements.distance.location.phasors import INCEPTION_MARGIN_CYCLES, Fault, inceptions_s, measure
from relay.elements.distance.location.trials import ANGLE_SHARE, COUNT, Trials, judge
from relay.elements.location import OUTSIDE_LINE, Location
from relay.measurement.selection import THREE_PHASE, is_earth_loop, measured_loop, on_loop
from relay.measurement.window import Window
from streams.block import Floats, Spectra

_SOURCE_SPREAD = 0.7
"""The logarithm of the far source's magnitude scatters by this about ours: a factor of two."""
_SOURCE_DEG = 84
"""The angle of a transmission grid's source impedance."""
_SOURCE_RAD = 0.06
"""The scatter of that angle."""
_ANGLE_ERRORS = 2.0
"""In radians, over the model's error: how far the angle of the fault's current is from what the model makes it. Each
phase's transducers, an untransposed line, the arc's own voltage and neighbouring circuits all turn it."""
_WORST_EARTH_RETURN = 8.5
"""Over the model's error, so a quarter of the distance by default: what an unmeasured parallel circuit on the same
towers can do to an earth loop."""
_OWN_SHARE = 0.02
"""With less of a difference than this between the circuits, the CTs' errors could have made it."""
_BRIDGED_CYCLES = 1 / 16
"""A straight line across this much of a sine wave is within 2 % of it."""
_MAXIMUM_TRIED = 6
"""This many of the far end's disturbances, the nearest in time, are tried as the same fault."""
_SAME_LOAD = 0.2
"""Two circuits between the same buses carry the same load within this share."""
_NOISE_SIGMAS = 5
"""They may also differ by this many standard deviations of their noise."""
_UNBALANCED_SHARE = 0.2
"""Of the positive-sequence current: a healthy line's load has less negative sequence than this."""
_EARLIER_FAULT_SHARE = 0.25
"""Of the change in current: an earlier unbalance that is smaller hardly affects the result."""
_OPEN_POLE_SHARE = 0.2
"""Of the largest phase current: an open pole carries less."""
_HEALTHY_VOLTAGE_SHARE = 0.9
"""Of the highest phase voltage: the phases that carry the load past an open pole have more, and faulted ones less."""
_FAR_BETTER = 2
"""One end is preferred only if it is this many times surer, since its own uncertainty is the less certain."""


def locate(line: Line, local: Window, remote: Window | None, no_remote: str | None) -> Location:
    longest_s = _BRIDGED_CYCLES / line.nominal_hz
    local, remote = local.bridged(longest_s).unbroken(), remote and remote.bridged(longest_s)
    given_reason = no_remote
    near = measure(local, line.nominal_hz, inverter_fed=line.inverter_fed)
    if near is None:
        reason = "the samples don't hold a healthy cycle and then a cycle and a half of the fault"
        return Location("one-ended", reason=reason, details={"fault_type": None}).without_remote(no_remote)
    if _was_already_faulted(near):
        reason = "the line was already faulted before this change, so there is no healthy state to go by"
        return Location("one-ended", reason=reason, details={"fault_type": None}).without_remote(no_remote)
    found, alone = None, _one_ended(line, near)
    if remote is not None:
        far = _same_fault(line, near, remote)
        why, doubt = distrust(line, near, far) if far else (None, None)
        if why:
            return replace(alone, details={"fault_type": near.type}, remote_doubt=doubt).without_remote(why)
        found, no_remote = (
            two_ends.locate(line, near, far) if far else (None, f"the remote end shows no {near.type} fault")
        )
    if (
        found
        and found.method != "two-ended"
        and _FAR_BETTER * (alone.uncertainty_km or np.inf) < (found.uncertainty_km or 0)
    ):
        no_remote = f"the ends disagree with the line's model, and leave ± {found.uncertainty_km:.1f} km"
        found = None
    found = found or alone.without_remote(no_remote)
    if found.reason == OUTSIDE_LINE and near.onset_s > 1 / line.nominal_hz:
        # Under heavy load, a breaker's opening changes the current by more than a faint fault did. The fault that
        # made the element pick up came before that.
        until_s = near.onset_s - INCEPTION_MARGIN_CYCLES / line.nominal_hz
        return locate(line, local.between(-np.inf, until_s), remote and remote.between(-np.inf, until_s), given_reason)
    return replace(found, details={"fault_type": near.type})


def _was_already_faulted(fault: Fault) -> bool:
    """When a breaker opens during a fault, the change is the breaker's and does not show the fault's type or place."""
    _, positive, negative = abs(fault.before[1])
    unbalanced = negative > _UNBALANCED_SHARE * positive and negative > _EARLIER_FAULT_SHARE * abs(fault.change[1, 1])
    return bool(unbalanced and not _had_pole_open(fault))


def _had_pole_open(fault: Fault) -> bool:
    """Two phases carried current before the fault, each at a healthy voltage."""
    volts, amps = (np.abs([on_loop(phase, *each) for phase in range(3)]) for each in fault.before[:2])
    carrying = amps > _OPEN_POLE_SHARE * amps.max()
    return bool(carrying.sum() == 2 and volts[carrying].min() > _HEALTHY_VOLTAGE_SHARE * volts.max())


def _same_fault(line: Line, near: Fault, remote: Window) -> Fault | None:
    """The far end's view: where its clock puts the fault, or else the nearest disturbance of the same type."""
    cycle_s = 1 / line.nominal_hz
    for at_s in [
        near.onset_s,
        *sorted(inceptions_s(remote, line.nominal_hz), key=lambda at_s: abs(at_s - near.onset_s))[:_MAXIMUM_TRIED],
    ]:
        window = remote.between(at_s - 4.5 * cycle_s, at_s + near.end_s - near.onset_s + cycle_s).unbroken(at_s)
        far = measure(window, line.nominal_hz, near.frequency_hz, near.end_s - near.onset_s)
        if far and far.loop == near.loop and not _restores_balance(far):
            return far
    return None


def _restores_balance(change: Fault) -> bool:
    """Clearing a fault, or reclosing a pole, changes the same loop as the fault did, but removes the unbalance."""
    before, during = abs(change.before[:2, 2]), abs(change.during[:2, 2])
    return change.loop != THREE_PHASE and bool((during < before / 2).all())


def _one_ended(line: Line, fault: Fault) -> Location:
    """Where the faulted loop's voltage is in phase with the fault's current, as it is across a resistance."""
    if line.capacitor_ohm:
        return Location("one-ended", reason="the series capacitor may be in the fault's loop")
    if fault.from_inverter:
        reason = "an inverter feeds this end, so its current does not show the angle of the fault's; it takes both ends"
        return Location("one-ended", reason=reason)
    trials = Trials(line, fault.frequency_hz)
    circuit, length = trials.circuit, line.length_km
    during, change = trials.measured(fault)
    loop = measured_loop(fault.loop)
    aerial = np.array([0, 1, fault.loop != THREE_PHASE])

    turned = np.exp(1j * _ANGLE_ERRORS * trials.sigma * trials.normal().real)

    def solve(fault_current: Callable[[Floats], Spectra]) -> Floats:
        def reactive(km: Floats) -> Floats:
            volts = circuit.travel(km, *during)[0] * np.array([1, 1, aerial[2]])
            current = on_loop(loop, *(fault_current(np.clip(km, 0, length)) * aerial).T) * turned
            return np.asarray((on_loop(loop, *volts.T) * np.conj(current) / np.abs(current)).imag)

        km, probe = np.full(COUNT, length / 2), 1e-4 * length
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
        if own < _OWN_SHARE:
            return Location(
                "one-ended, parallel circuit", reason="the fault is on the other circuit, or at or beyond the far bus"
            )
        return judge("one-ended, parallel circuit", line, solve(lambda km: difference / circuit.spread(length - km)))
    # This end's share of the fault current has an angle that depends on the far source, which is taken to be like ours.
    source = -np.vdot(fault.change[1, 1:], fault.change[0, 1:]) / np.vdot(fault.change[1, 1:], fault.change[1, 1:])
    far_source = abs(source) * np.exp(
        _SOURCE_SPREAD * trials.normal(1).real + 1j * (np.radians(_SOURCE_DEG) + _SOURCE_RAD * trials.normal(1).real)
    )

    def fault_current(km: Floats) -> Spectra:
        amps = circuit.travel(km, *change)[1]
        far_volts, far_amps = circuit.travel(length - km, far_source * np.ones(3), -np.ones(3, complex))
        ours = -source * np.ones(3), np.ones(3, complex)
        near_volts, near_amps = circuit.travel(km, *ours)
        return np.asarray(amps * (1 + near_volts / near_amps * far_amps / far_volts))

    found = judge("one-ended", line, solve(fault_current))
    if is_earth_loop(loop) and found.distance_km is not None:
        # What lies off the line's angle may be resistance, or else the smaller part of an error in the earth's return.
        volts, amps = on_loop(loop, *fault.during[0]), on_loop(loop, *fault.during[1] * [line.z0 / line.z1, 1, 1])
        hidden_km = min(
            abs((volts / amps / line.z1).imag) / ANGLE_SHARE, _WORST_EARTH_RETURN * line.model_error * found.distance_km
        )
        return replace(found, uncertainty_km=float(np.hypot(found.uncertainty_km or 0, hidden_km)))
    return found


def _both_in_service(fault: Fault) -> bool:
    """Two circuits between the same buses carry the same load, or at least the same charging current."""
    ours, theirs = fault.before[1:, 1]
    return bool(
        abs(ours - theirs) < _SAME_LOAD * abs(ours) + _NOISE_SIGMAS * min(fault.noise[1:])
        and abs(theirs) > abs(ours) / 2
    )
