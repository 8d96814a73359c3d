"""Frequency tracking, from the times at which a filtered signal crosses zero.

A period is measured between two crossings in the same direction, so offset, unbalance and harmonics do not change it.
One is measured every half cycle. A fault or a phase jump spoils up to three in a row, so a period is accepted only when
four in a row agree.
"""

from relay.dsp.filters import BandPass, band_pass, design_band
from relay.dsp.fourier import MAXIMUM_CYCLE
from relay.dsp.timers import Counter, lasted, reset
from streams.jit import Array, Fixed, Measurement, array, inline, subroutine

RATED_RANGE = 0.8, 1.15
"""Times the nominal frequency: the range in which the elements keep their accuracy."""
RANGE_TOLERANCE = 0.01
"""Times the nominal frequency: a system right at the edge of that range raises no alarm."""
TRACKED_RANGE = 0.75, 1.25
"""The range in which the filters follow the system. It holds both standards, whichever of them is the nominal."""
FILTER_QUALITY = 0.7
"""A band-pass this wide takes offset and noise away, and settles within a cycle."""
AGREEING_PERIODS = 4
AGREEMENT = 0.01
"""The share within which those periods agree. A ramp of 10 Hz/s stays within it."""
DEAD_BAND = 0.005
"""Filters are retuned once they are off by this share, at which a phasor ripples by a quarter of a percent."""
SHORTEST_HALF_CYCLES = 0.2
"""In nominal cycles. A crossing that follows another sooner is noise."""
LONGEST_HALF_CYCLES = 2.0
"""In nominal cycles. After this long with no crossing, the signal is gone."""
KEPT_PERIODS = 32

ALARM = (
    "frequency",
    "the frequency is outside 0.8 to 1.15 times nominal, so the element is less accurate; below 0.75 and above 1.25 "
    "times nominal, what works on its phasors is blocked",
)


class FrequencyTracker(Measurement):
    """All times are in samples."""

    nominal_period: Fixed[float]
    minimum: Fixed[float]
    band: BandPass
    last: float
    # Since the last crossing: the time, and the signal's peak. Then the half period before that crossing
    elapsed: float
    peak: float
    last_half: float
    # The half cycles in a row that had a signal, and a ring of the periods that they gave
    half_cycles: Counter
    periods: Array[float] = array(KEPT_PERIODS)
    # The accepted period, or 0; and the one that the element's filters are tuned to
    period: float
    tuned_period: float
    # Set by the owner while the signal may not be the system's own, so that no period is accepted
    suspended: bool
    out_of_range: bool
    blocked: bool


def design_frequency(s: FrequencyTracker, cycle: float, minimum: float) -> None:
    """For a nominal cycle of so many samples. A signal whose peak is below the minimum shows no frequency."""
    s.nominal_period = s.tuned_period = cycle
    s.minimum = minimum
    design_band(s.band, cycle, FILTER_QUALITY)


@inline
def track_frequency(s: FrequencyTracker, value: float) -> bool:
    """Take a sample, and say whether it has completed a new measurement of the period."""
    filtered = band_pass(s.band, value)
    last, s.last = s.last, filtered
    s.elapsed += 1
    if not abs(filtered) >= 0 or s.elapsed > LONGEST_HALF_CYCLES * s.nominal_period:
        _lose_signal(s)
        return False
    s.peak = max(s.peak, abs(filtered))
    if not (min(last, filtered) < 0 <= max(last, filtered)) or s.elapsed < SHORTEST_HALF_CYCLES * s.nominal_period:
        return False
    return _take_crossing(s, filtered / (filtered - last))


@inline
def _lose_signal(s: FrequencyTracker) -> None:
    """The filters stay as they are tuned, but nothing is blocked for a frequency that is no longer known."""
    reset(s.half_cycles)
    s.elapsed = s.peak = s.period = 0.0
    s.out_of_range = s.blocked = False


@subroutine
def _take_crossing(s: FrequencyTracker, ago: float) -> bool:
    half, has_signal = s.elapsed - ago, s.peak > s.minimum
    if not has_signal:
        _lose_signal(s)
    period, s.last_half = half + s.last_half, half
    s.elapsed, s.peak = ago, 0.0
    count = lasted(s.half_cycles, has_signal)
    s.periods[count % KEPT_PERIODS] = period
    # The first half cycle is cut short, and the second completes no period.
    if count >= 2 + AGREEING_PERIODS and not s.suspended:
        _accept(s)
    return count > 2


@inline
def period_at(s: FrequencyTracker, age: int) -> float:
    """The period that was measured so many half cycles ago."""
    return s.periods[(s.half_cycles.samples - age) % KEPT_PERIODS]


@inline
def _accept(s: FrequencyTracker) -> None:
    shortest = longest = period_at(s, 0)
    for age in range(1, AGREEING_PERIODS):
        shortest, longest = min(shortest, period_at(s, age)), max(longest, period_at(s, age))
    if longest - shortest > AGREEMENT * shortest:
        return
    s.period = (period_at(s, 0) + period_at(s, 1)) / 2
    ratio = s.nominal_period / s.period
    s.out_of_range = not RATED_RANGE[0] - RANGE_TOLERANCE < ratio < RATED_RANGE[1] + RANGE_TOLERANCE
    s.blocked = not TRACKED_RANGE[0] < ratio < TRACKED_RANGE[1]


@inline
def mistuning(s: FrequencyTracker) -> float:
    """The share by which the filters are off the period that they should have."""
    if s.period == 0 or s.blocked:
        return 0.0
    return abs(min(s.period, MAXIMUM_CYCLE) / s.tuned_period - 1)


@inline
def retune(s: FrequencyTracker) -> bool:
    """Whether the filters must now be tuned to `tuned_period`, which this has brought up to date."""
    if mistuning(s) < DEAD_BAND:
        return False
    s.tuned_period = min(s.period, MAXIMUM_CYCLE)
    return True


@inline
def clarke_alpha(a: float, b: float, c: float) -> float:
    """One signal from three phases, which no single lost phase takes away."""
    return (2 * a - b - c) / 3
