"""Travelling waves on a three-phase line between buses: whether both ends see a fault inside it.

Windows hold the three currents in per unit, then the three voltages if there are any.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from relay.elements.location import Location
from relay.elements.outputs import PHASES_AT, TRIP
from relay.elements.waves.overhead import line as overhead
from relay.elements.waves.overhead import locator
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
    def for_locator(self) -> overhead.Line:
        """A bus sends a current's wave back as a fault does, so the fault's echo has the first front's sign."""
        return overhead.Line(
            self.length_km,
            self.velocity_km_s,
            _SPEED_ERROR,
            length_error=0.0,
            fault_polarity=1,
            far_polarity=-1,
            has_neighbours=True,
        )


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
    """The fronts' polarities tell whether the fault is on the line, and the overhead locator tells where."""
    near = _first_front(line, local, 0.0)
    if near is None or near.outgoing:
        reason = "the wave came from behind, or the CTs are reversed" if near else "no clear first wave"
        return Location("one-ended", reason=reason).without_remote(no_remote)
    far = _first_front(line, remote, line.travel_s) if remote else None
    if remote and far:
        if _inside(line, (local, near), (remote, far)):
            return locator.locate(line.for_locator, _modes(local), _modes(remote), None)
        return Location(
            "two-ended", reason="the fault is outside the line, or a CT is reversed, or the clocks disagree"
        )
    no_remote = "the remote end shows no first wave" if remote else no_remote
    found = locator.locate(line.for_locator, _modes(local), None, no_remote)
    if found.distance_km is not None or local.data.shape[1] == 3:
        return found
    # The voltages take away the echoes from behind the relay.
    arriving = replace(local, data=local.data[:, :3] - local.data[:, 3:])
    ahead = locator.locate(replace(line.for_locator, is_directional=True), _modes(arriving), None, no_remote)
    return found if ahead.distance_km is None else ahead


def _modes(window: Window) -> Window:
    """The α and β of its first three columns."""
    aerial = window.data[:, :3] @ _CLARKE
    return replace(window, data=np.column_stack([aerial.real, aerial.imag]))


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
