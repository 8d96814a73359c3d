"""Location from both ends: where the voltages reckoned from each are equal.

The aerial sequences do without the zero sequence's data and the second circuit. The clocks need not agree.
"""

import numpy as np

from relay.elements.distance.location import trials as by_trial
from relay.elements.distance.location.long_line import Line
from relay.elements.distance.location.phasors import Fault
from relay.elements.distance.location.trials import Trials, judge
from relay.elements.location import OUTSIDE_LINE, Location
from relay.measurement.selection import THREE_PHASE
from streams.block import Floats, Spectra

_CLOSE = 0.02
"""A line's model that leads from one end to the other this closely, before the fault, is taken as exact."""
_INFEED_SHARE = 0.2
"""Of the near end's change in current: with less than this flowing into the line, the fault is outside."""
_UNTRANSPOSED = 0.02
"""Of the length: how far a line's own asymmetry moves a sequence's answer."""
_TURN_RAD = 0.02
"""How far the transducers and the rough model can turn the far voltage before the fault."""
_CLEAR_TURN_RAD = 0.04
"""Twice that: a series capacitor that would turn the voltage by more can be seen not to."""
_DISAGREE = 0.25
"""Of the voltage's change at the fault: ends that differ by more aren't looking at one fault on this line."""
_SPACE_VECTOR = 2 / 3 * np.exp(2j * np.pi * np.arange(3) / 3)
_PLACES = 401
_SAME_CLOCK_RAD = 0.06
"""Ends whose pre-fault voltages agree with the model within this angle may share a clock."""
SAME_CLOCK_S = 0.002
"""Such ends are taken to share a clock if they also find the inception within this time of each other."""


def locate(line: Line, near: Fault, far: Fault) -> tuple[Location | None, str | None]:
    """The location, or else why the ends can't be used together."""
    trials, length = Trials(line, near.frequency_hz), np.array([line.length_km])
    volts, amps = (each[:, 1] for each in trials.circuit.travel(length, *near.before[:2]))
    # Before the fault the line's model must lead from one end to the other, but for a turn: the clocks' difference.
    turns = np.exp(1j * np.angle(volts / far.before[0, 1]))
    if line.capacitor_ohm and not _capacitor_is_outside(line, near, far, float(np.angle(turns[0]))):
        return None, "the series capacitor may lie between the ends"
    same_clock = abs(np.angle(turns[0])) < _SAME_CLOCK_RAD and abs(near.onset_s - far.onset_s) < SAME_CLOCK_S
    if same_clock and (line.capacitor_ohm or near.from_inverter or far.from_inverter):
        spans_s = [min(near.end_s, far.end_s)]
        if line.capacitor_ohm:
            # A capacitor's subharmonic current builds up errors in the CTs, so the first cycle alone may fit better.
            spans_s.append(min(near.onset_s + 1 / line.nominal_hz, *spans_s))
        if fits := [fit for until_s in spans_s if (fit := _in_time(line, trials, near, far, until_s))]:
            return min(fits, key=lambda fit: fit.uncertainty_km or 0), None
    charging = abs(trials.circuit.shunt[1] * line.length_km * volts[0])
    volts_off = abs(abs(far.before[0, 1] / volts[0]) - 1)
    amps_off = abs(amps[0] + turns[0] * far.before[1, 1])
    exact = volts_off < _CLOSE and amps_off < _CLOSE * (abs(amps[0]) + 5 * charging + abs(near.change[1, 1]) / 10)
    if exact and (found := _exactly(line, trials, near, far, turns)):
        return found, None
    # Reactors take no power, so what the ends disagree on of that is their transducers' error.
    power_off = (
        abs(((amps[0] + turns[0] * far.before[1, 1]) / volts[0]).real) * abs(volts[0]) / (abs(amps[0]) + 2 * charging)
    )
    return _roughly(line, trials, near, far, turns, max(volts_off, power_off / 4))


def _capacitor_is_outside(line: Line, near: Fault, far: Fault, turn_rad: float) -> bool:
    """Whether the series capacitor is outside the measured line. It is if the source behind either end looks
    capacitive, or if the load angle lacks the capacitor's share."""
    behind = any((-end.change[0, 1] / end.change[1, 1]).imag < 0 for end in (near, far))
    its_turn_rad = line.capacitor_ohm * abs((near.before[1, 1] / near.before[0, 1]).real)
    return behind or (its_turn_rad > _CLEAR_TURN_RAD and abs(turn_rad) < its_turn_rad / 2)


def _exactly(line: Line, trials: Trials, near: Fault, far: Fault, turns: Spectra) -> Location | None:
    """From both sequences' full phasors. None if they don't meet."""
    circuit, ours, theirs = trials.circuit, trials.measured(near)[0], trials.measured(far)[0] * turns[:, None]

    def meeting(km: Floats) -> tuple[Spectra, Spectra]:
        (v, i), (far_v, far_i) = circuit.travel(km, *ours[:2]), circuit.travel(line.length_km - km, *theirs[:2])
        return (v - far_v)[:, 1:], (i + far_i)[:, 1:]

    km = np.full(by_trial.COUNT, line.length_km / 2)
    if np.linalg.norm(meeting(km)[1][0]) < _INFEED_SHARE * np.linalg.norm(near.change[1, 1:]):
        return Location("two-ended", reason=OUTSIDE_LINE)
    for _ in range(4):
        mismatch, into_fault = meeting(km)
        slope = circuit.own[:, 1:] * into_fault
        km = km + np.vecdot(slope, mismatch).real / np.vecdot(slope, slope).real
    unexplained_km = float(np.linalg.norm(mismatch[0]) / np.linalg.norm(slope[0]))
    if unexplained_km > _CLOSE / 2 * line.length_km:
        return None
    # A transposed line leaves nothing unexplained, and on a real one that shows how far to trust the answer.
    return judge("two-ended", line, km, 2 * unexplained_km)


def _in_time(line: Line, trials: Trials, near: Fault, far: Fault, until_s: float) -> Location | None:
    """From the waveforms' changes, on a common clock. Capacitors, varistors and inverters leave no steady phasor, but
    the line's own equation holds at every instant."""
    times = near.window.between(near.onset_s - 0.5 / line.nominal_hz, until_s).times
    omega = 2 * np.pi * near.frequency_hz
    # Smoothing over half a cycle leaves what a resistance and an inductance describe.
    smooth = np.hanning(round(near.window.rate_hz / line.nominal_hz / 2) + 2)

    def change(end: Fault, which: int) -> Spectra:
        vector = np.interp(times, end.window.times, end.window.data[:, 3 * which : 3 * which + 3] @ _SPACE_VECTOR)
        before = end.before[which, 1] * np.exp(1j * omega * times) + np.conj(
            end.before[which, 2] * np.exp(1j * omega * times)
        )
        return np.convolve(vector - before, smooth / smooth.sum(), "valid")

    def slope(signal: Spectra) -> Spectra:
        return np.asarray(np.gradient(signal) * near.window.rate_hz)

    def drop(volts: Spectra, amps: Spectra) -> Spectra:
        series = amps - line.c1 * line.length_km / 4 * slope(volts)
        return line.z1.real * series + line.z1.imag / (2 * np.pi * line.nominal_hz) * slope(series)

    near_v, far_v = change(near, 0), change(far, 0)
    ours, theirs = drop(near_v, change(near, 1))[2:-2], drop(far_v, change(far, 1))[2:-2]
    if np.linalg.norm(ours + theirs) < _INFEED_SHARE * np.linalg.norm(ours):
        return None
    # A row for each trial, in which the line's impedance and each end's transducers are off.
    near_vt, far_vt, near_ct, far_ct = 1 + trials.sigma / 2 * trials.normal(4, 1).real.swapaxes(0, 1)
    impedance = 1 + trials.sigma * trials.normal(1).real
    ours, theirs = ours * near_ct * impedance, theirs * far_ct * impedance
    wanted, per_km = near_vt * near_v[2:-2] - far_vt * far_v[2:-2] + line.length_km * theirs, ours + theirs
    km = np.vecdot(per_km, wanted).real / np.vecdot(per_km, per_km).real
    left_km = np.linalg.norm(wanted[0] - km[0] * per_km[0]) / np.linalg.norm(per_km[0])
    unexplained_km = float(np.hypot(left_km, _UNTRANSPOSED * line.length_km))
    found = judge("two-ended, from the waveforms", line, km, unexplained_km)
    return found if found.distance_km is not None else None


def _roughly(
    line: Line, trials: Trials, near: Fault, far: Fault, turns: Spectra, volts_off: float
) -> tuple[Location | None, str | None]:
    """From the changes alone, which reactors and taps hardly touch, with the turn between the clocks free to give."""
    circuit, length, used = trials.circuit, line.length_km, slice(1, 2 if near.loop == THREE_PHASE else 3)
    places = np.linspace(-0.1, 1.1, _PLACES)[:, None] * length
    ours, theirs = trials.measured(near)[1], trials.measured(far)[1] * turns[:, None]
    v, i = (each[..., used] for each in circuit.travel(places, *ours[:2]))
    far_v, far_i = (each[..., used] for each in circuit.travel(length - places, *theirs[:2]))
    middle = _PLACES // 2, 0
    if np.linalg.norm((i + far_i)[middle]) < _INFEED_SHARE * np.linalg.norm(near.change[1, used]):
        return Location("two-ended", reason=OUTSIDE_LINE), None
    change_v = float(np.linalg.norm(v[:, 0], axis=-1).max())
    sigma_v = np.linalg.norm([trials.sigma * change_v, near.noise[0], far.noise[0]])
    # A weight on the turn, as one more measurement would have that found it to be nil.
    pull = (sigma_v / (_TURN_RAD + 2 * volts_off)) ** 2
    costs = np.sum(abs(v) ** 2 + abs(far_v) ** 2, axis=-1) + 2 * pull - 2 * abs(np.vecdot(far_v, v) + pull)
    best = costs.argmin(axis=0)
    left = float(np.sqrt(max(costs[best[0], 0], 0)))
    at_fault = float(np.linalg.norm(v[best[0], 0]))
    if left > _DISAGREE * at_fault:
        return None, f"the ends disagree by {left / at_fault:.0%} on the change of voltage at the fault".replace(
            "%", " %"
        )
    slope = abs(line.z1) * float(np.linalg.norm((i + far_i)[best[0], 0]))
    # What the model misses before the fault, it may miss in it.
    unexplained_km = float(np.linalg.norm([2 * left / slope, 2 * volts_off * at_fault / slope, _UNTRANSPOSED * length]))
    return judge("two-ended, from the changes", line, places[best, 0], unexplained_km), None
