"""Travelling waves on a three-phase line between buses: inside or outside, and where.

Windows hold the three currents in per unit, then the three voltages if there are any.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from relay.elements.location import Location
from relay.elements.outputs import PHASES_AT, TRIP
from relay.measurement.window import Window
from streams.block import Floats, Spectra

_CLARKE = 2 / 3 * np.exp(2j * np.pi * np.arange(3) / 3)
_FRONT_S = 30e-6
"""A front has risen, and a recorder's ringing peaked, within this time."""
_SMOOTH_S = 10e-6
"""A front is timed by the means over this long before and after it."""
_HEALTHY_S = 400e-6
"""The time before a front that gives the power frequency's slope and the noise."""
_SPEED_ERROR = 0.005
"""How far sag and weather are taken to move a line's travel time from its setting."""
_SAME_WAVE_COSINE = 0.5
"""cos 60°. Both ends see a fault's wave in the same mode, and neighbouring loops lie 60° apart."""
_CLOCK_ERROR_S = 2e-6
"""Two satellite clocks, and the timing of two fronts, agree within this."""
_FAULTED_SHARE = 0.75
"""A faulted phase carries more than this share of the largest phase's wave. A healthy phase carries half, or none."""
_THROUGH_SHARE = 0.7
"""Of the first wave: one that leaves by the far end this large has passed no fault."""
_BASELINE_S = 150e-6
"""The healthy time to which the power frequency's slope is fitted."""
_NOISE_MEDIANS = 8
"""A front stands out from the median of the noise by this factor."""
_FIRST_FRONT_SHARE = 0.2
"""Of the steepest step in the window: a smaller one before it is not the first wave."""
_SWING_START = 0.3
"""Of a front's largest swing: the first swing is the one that passes this."""
_SWING_END = 0.8
"""Of its own peak: that swing is over when it has fallen back to this."""
_VOLTAGE_SIGMAS = 5
"""A voltage's step must be this far above its noise to give a direction."""
_ECHO_MEDIANS = 5
"""An echo stands out from the median of all delays by this factor."""
_FAINTEST_ECHO = 0.01
"""Of the first wave: a fainter echo is lost in the transducers' ringing."""
_SIDE_LOBE_SHARE = 0.6
"""A peak below this share of one beside it is that one's ringing."""
_PAIR_SHARE = 0.05
"""Of the strongest echo: a weaker pair is two stray echoes that happen to sum to a round trip."""
_STRONG_ECHO_SHARE = 0.25
"""Of the strongest echo: one this large cannot be left unexplained."""
_MIDDLE_SHARE = 0.06
"""Of the line: this near the middle, the fault's and the far bus's echoes overlap."""


@dataclass(frozen=True)
class Line:
    length_km: float
    velocity_km_s: float
    pickup_pu: float

    @property
    def travel_s(self) -> float:
        return self.length_km / self.velocity_km_s

    @property
    def before_s(self) -> float:
        """From the healthy time before the far end's earliest front, to the local pickup."""
        return (1 + 4 * _SPEED_ERROR) * self.travel_s + _HEALTHY_S

    @property
    def far_front_s(self) -> float:
        """From the pickup until the far end's latest front has risen."""
        return (1 + 2 * _SPEED_ERROR) * self.travel_s + 4 * _FRONT_S

    @property
    def echoes_s(self) -> float:
        """From the pickup until a round trip's echo has risen."""
        return 2 * (1 + 6 * _SPEED_ERROR) * self.travel_s + _HEALTHY_S / 2


@dataclass(frozen=True)
class Front:
    """A first wave: when it is half up, how long that took, and its current as α + jβ."""

    time_s: float
    rise_s: float
    current: complex
    outgoing: bool
    """Whether the voltages show that it came from behind."""


def decide(line: Line, local: Window, remote: Window | None) -> int:
    """Trip only if both ends see the same wave enter the line's zone, within one travel time of each other."""
    near, far = _first_front(line, local, 0.0), _first_front(line, remote, line.travel_s) if remote else None
    if not (remote and near and far and _inside(line, (local, near), (remote, far))):
        return 0
    # One phase to earth points along that phase; two phases point between theirs.
    shares = np.abs((near.current * _CLARKE.conj()).real)
    return TRIP | int(np.sum((shares > _FAULTED_SHARE * shares.max()) << np.arange(3))) << PHASES_AT


def locate(line: Line, local: Window, remote: Window | None, no_remote: str | None) -> Location:
    near = _first_front(line, local, 0.0)
    if near is None or near.outgoing:
        reason = "the wave came from behind, or the CTs are reversed" if near else "no clear first wave"
        return Location("one-ended", reason=reason).without_remote(no_remote)
    far = _first_front(line, remote, line.travel_s) if remote else None
    if remote is None or far is None:
        return _one_ended(line, local.unbroken(), near).without_remote(
            "the remote end shows no first wave" if remote else no_remote
        )
    if not _inside(line, (local, near), (remote, far)):
        return Location(
            "two-ended", reason="the fault is outside the line, or a CT is reversed, or the clocks disagree"
        )
    beyond_middle = line.velocity_km_s * (near.time_s - far.time_s) / 2
    timing_s = np.hypot(max(near.rise_s, far.rise_s) / 2, 1 / local.rate_hz)
    uncertainty = np.hypot(line.velocity_km_s * timing_s / 2, _SPEED_ERROR * beyond_middle)
    found = Location("two-ended", np.clip(line.length_km / 2 + beyond_middle, 0, line.length_km), uncertainty)
    return found.timed([near.time_s * 1e6], [far.time_s * 1e6])


def _inside(line: Line, *ends: tuple[Window, Front]) -> bool:
    (_, near), (_, far) = ends
    alike = (near.current * far.current.conjugate()).real > _SAME_WAVE_COSINE * abs(near.current * far.current)
    in_time = abs(near.time_s - far.time_s) < line.travel_s * (1 + _SPEED_ERROR) + _CLOCK_ERROR_S
    if not (alike and in_time) or near.outgoing or far.outgoing:
        return False
    return not _passes_through(line, *sorted(ends, key=lambda end: end[1].time_s))


def _passes_through(line: Line, first: tuple[Window, Front], second: tuple[Window, Front]) -> bool:
    """Whether the first wave leaves by the other end one travel time later, as one from a parallel circuit does.

    That bus then adds its reflection to it. An internal fault's wave gets there only as an echo that crossed the fault.
    """
    front, slack_s = first[1], _SPEED_ERROR * line.travel_s + 3 * _SMOOTH_S

    def largest_step(window: Window, time_s: float, direction: complex) -> float:
        currents = np.asarray(window.between(time_s - slack_s, time_s + slack_s).data[:, :3] @ _CLARKE, complex)
        span = max(round(_SMOOTH_S * window.rate_hz), 2)
        return float((_steps(currents, span) * direction.conjugate()).real.max()) if len(currents) > span else 0.0

    leaving = largest_step(second[0], front.time_s + line.travel_s, -front.current)
    return not leaving < _THROUGH_SHARE * largest_step(first[0], front.time_s, front.current)


def _aerial(window: Window, column: int) -> Spectra:
    """α + jβ of three phases, less the power frequency's slope at the window's start."""
    modes = window.data[:, column : column + 3] @ _CLARKE
    baseline = np.arange(min(max(round(_BASELINE_S * window.rate_hz), 8), len(modes)))
    return np.asarray(modes - np.polyval(np.polyfit(baseline, modes[baseline], 1), np.arange(len(modes))))


def _steps(signal: Spectra, span: int) -> Spectra:
    """The mean of the coming `span` samples less that of the last ones, which peaks at a front."""
    means = uniform_filter1d(signal, span, origin=-(span // 2), mode="reflect")
    return np.asarray(means - np.concatenate([np.full(span, means[0]), means[:-span]]))


def _first_front(line: Line, window: Window, reach_s: float) -> Front | None:
    """The first wave that comes within `reach_s` of the local pickup, give or take its own rise."""
    latest = reach_s * (1 + 2 * _SPEED_ERROR) + 3 * _FRONT_S
    window = window.between(-latest - 300e-6, latest + _FRONT_S)
    window = window.unbroken(window.start_s + 200e-6)
    width, span = round(_FRONT_S * window.rate_hz), max(round(_SMOOTH_S * window.rate_hz), 2)
    if len(window.data) < 8 * width:
        return None
    current = _aerial(window, 0)
    steps = _steps(current, span)
    # Padding with the last sample would smear a front that a gap cuts short into an earlier one.
    strength = np.abs(steps - uniform_filter1d(steps, 10 * width, mode="reflect"))
    floor = max(
        _NOISE_MEDIANS * np.median(strength[: 5 * width]), line.pickup_pu / 4, _FIRST_FRONT_SHARE * strength.max()
    )
    found = int(np.argmax(strength > floor))
    if found < 3 * width:
        return None
    # The polarity is that of the first swing: later ones may be a CT's or a secondary cable's ringing.
    start, fine = found - width, max(round(1.5e-6 * window.rate_hz), 1)
    swing = uniform_filter1d(current[start : found + 2 * width] - current[start - width : start].mean(), fine)
    height = np.abs(swing)
    rising = int(np.argmax(height > _SWING_START * height.max()))
    fallen = np.flatnonzero(height[rising:] < _SWING_END * np.maximum.accumulate(height[rising:]))
    top = rising + int(np.argmax(height[rising : rising + min(fallen[0] if len(fallen) else span, span)]))
    quarter, half, three_quarters = (_crossing(height[: top + 1], share * height[top]) for share in (0.25, 0.5, 0.75))
    outgoing = False
    if window.data.shape[1] > 3:
        voltage = _aerial(window, 3)
        change = voltage[start + rising : start + top + 1].mean() - voltage[start - width : start].mean()
        outgoing = (change * swing[top].conjugate()).real > 0 and abs(change) > _VOLTAGE_SIGMAS * np.std(
            voltage[start - width : start]
        )
    time_s = window.start_s + (start + half) / window.rate_hz
    return Front(
        time_s,
        rise_s=2 * (three_quarters - quarter) / window.rate_hz,
        current=complex(swing[top]),
        outgoing=bool(outgoing),
    )


def _crossing(rising: Floats, level: float) -> float:
    """Where a signal last comes up through a level, between samples."""
    below = np.flatnonzero(rising < level)
    return (
        float(below[-1] + (level - rising[below[-1]]) / (rising[below[-1] + 1] - rising[below[-1]]))
        if len(below)
        else 0.0
    )


def _one_ended(line: Line, window: Window, front: Front) -> Location:
    """The fault's echo has the first wave's polarity, the far bus's the opposite, and their delays sum to a round trip.

    A neighbouring line's echo has no such partner.
    """
    round_trip_s, km_per_s = 2 * line.travel_s, line.velocity_km_s / 2
    likeness = _likeness(window, 0, front)
    strength, width = np.abs(likeness), round(_FRONT_S * window.rate_hz)
    tops = (strength == maximum_filter1d(strength, width // 2)) & (
        strength > _SIDE_LOBE_SHARE * maximum_filter1d(strength, 2 * width)
    )
    peaks = np.flatnonzero(tops & (strength > max(_ECHO_MEDIANS * np.median(strength), _FAINTEST_ECHO)))
    # A recorder may turn a step into a pulse, whose back is as steep as its front: the earlier one is the wave.
    peaks = peaks[np.diff(peaks, prepend=-width) >= width]
    peaks = peaks[(peaks > width) & (peaks < min(len(strength) - 1, 1.02 * round_trip_s * window.rate_hz))]
    bend = likeness[peaks - 1] - 2 * likeness[peaks] + likeness[peaks + 1]
    delays = (peaks + (likeness[peaks - 1] - likeness[peaks + 1]) / (2 * bend)) / window.rate_hz
    heights = likeness[peaks]
    mismatch = np.abs(delays[:, None] + delays - round_trip_s)
    scores = np.where(mismatch < 2 * _SPEED_ERROR * round_trip_s + _SMOOTH_S, np.minimum(heights[:, None], -heights), 0)
    # A fault's echo comes again at twice and three times its delay, ever weaker.
    repeats = np.any([np.abs(delays[:, None] - times * delays) < _SMOOTH_S for times in (2, 3)], axis=0)
    scores[(repeats & (heights > heights[:, None])).any(axis=1)] = 0
    ranked = np.sort(scores, axis=None)[::-1]
    # The pair must hold its own among the echoes, or it is two stray ones that happen to sum to it.
    stands_out = len(peaks) > 1 and ranked[0] > max(2 * ranked[1], _PAIR_SHARE * np.abs(heights).max())
    if stands_out:
        near, far = np.unravel_index(np.argmax(scores), scores.shape)
        # A stronger echo of the far bus's polarity may be the true one, whose partner another wave has hidden.
        stands_out = heights[far] == heights.min() or ranked[0] > -_STRONG_ECHO_SHARE * heights.min()
    # A gap or a record's end within the round trip may have cut off a better pair.
    if stands_out and len(likeness) > round_trip_s * window.rate_hz:
        uncertainty = km_per_s * np.hypot(mismatch[near, far], max(front.rise_s / 2, _SMOOTH_S / 3))
        found = Location("one-ended", line.length_km * delays[near] / (delays[near] + delays[far]), uncertainty)
        return found.timed([(front.time_s + delay) * 1e6 for delay in (0, delays[near], delays[far])])
    if len(peaks) and window.data.shape[1] > 3:
        # A fault that lets no wave through has one echo. The voltages tell whether it came from ahead.
        first = int(np.argmax(np.abs(heights) > _STRONG_ECHO_SHARE * np.abs(heights).max()))
        ahead = _likeness(window, 3, front)[peaks[first]] > 0.5 * heights[first] > 0
        # Near the middle the far bus's echo can cancel the fault's, and leave a stray one first.
        ahead &= abs(delays[first] / round_trip_s - 0.5) > _MIDDLE_SHARE
        # Its repeats are ever weaker.
        ahead &= heights[first] == heights.max()
        if (
            ahead
            and delays[first] < (1 - 4 * _SPEED_ERROR) * round_trip_s
            and heights.min() > -_STRONG_ECHO_SHARE * heights[first]
        ):
            km = km_per_s * delays[first]
            found = Location("one-ended", km, np.hypot(_SPEED_ERROR * km, km_per_s * max(front.rise_s / 2, 2e-6)))
            return found.timed([(front.time_s + delay) * 1e6 for delay in (0, delays[first])])
    strongest = np.argsort(-np.abs(heights))[:4]
    candidates = km_per_s * np.where(heights > 0, delays, round_trip_s - delays)[strongest]
    reason = "no pair of echoes stands out as the fault's and the far bus's"
    return Location(
        "one-ended", reason=reason, details={"candidates_km": np.round(candidates.clip(0, line.length_km), 1).tolist()}
    )


def _likeness(window: Window, column: int, front: Front) -> Floats:
    """How much of the first wave the signal holds at each delay after it, in the first wave's own mode."""
    span = max(round(_SMOOTH_S * window.rate_hz), 2)
    steps = _steps(_aerial(window, column), span)
    steps = ((steps - uniform_filter1d(steps, 30 * span, mode="reflect")) * front.current.conjugate()).real
    start = max(round((front.time_s - window.start_s) * window.rate_hz) - span, 0)
    pattern = steps[start : start + 4 * span]
    return np.asarray(np.correlate(steps[start:], pattern, "valid") / (pattern @ pattern))
