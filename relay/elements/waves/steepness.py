"""Telling the front of a fault on a DC link from every other change of its waves.

A fault on the link makes the backward wave fall in a step. A fault beyond a reactor can only make it fall in a ramp,
and an echo is no steeper than the wave that it comes from. So, over any of a few spans of time:

    deep      = the backward wave is below its steady level by the pickup and beyond the noise, AND that is no spike
    steep     = its fall within the last span > the span's `steep` + restraint
    flattened = its fall within the span before, less any further fall since > the span's `ramp` + restraint
    front     = deep AND (steep OR flattened)
"""

from relay.dsp.median import extremes
from relay.elements.waves.dc_waves import Waves, backward_fall, change, forward_fall
from streams.jit import Array, Fixed, Measurement, array, inline

MAX_SPANS = 5
SPANS_BACK = 3
"""The history is read this many spans back: two for a front and what follows it, and one for the restraint."""
RESTRAINT_FACTOR = 2.0
"""The restraint is this many times the waves' largest recent change, which fades while its echo is on the way."""
LASTING_SHARE = 0.5
"""Of the pickup: what must be left of a front once spikes are removed. That removal also cuts the top off the short
pulse of a fault near a converter's capacitor."""
SPIKE_SHARE = 0.2
"""Behind a recorder's filter a spike rings, and up to this share of its height passes the median."""
NOISE_FACTOR = 10.0
"""The pickup is at least this many times the noise's mean magnitude, which is eight standard deviations."""
OUTLIER_FACTOR = 3.0
"""A sample counts as noise only up to this many times that mean, beyond the pickup. More is a spike or a front."""


class _FallSpan(Measurement):
    """A time over which falls are measured. `ramp` is the most that a fault outside can make the wave fall within it,
    and `steep` is that with a margin."""

    samples: Fixed[int]
    steep: Fixed[float]
    ramp: Fixed[float]
    recent_change: float


class Steepness(Measurement):
    pickup: Fixed[float]
    fading: Fixed[float]
    noise: float
    span_count: Fixed[int]
    spans: Array[_FallSpan] = array(MAX_SPANS)


@inline
def is_front(steepness: Steepness, waves: Waves) -> bool:
    lowest, highest = extremes(waves.backward.window)
    deepest = waves.backward.steady - lowest if waves.polarity > 0 else highest - waves.backward.steady
    least = max(LASTING_SHARE * _pickup(steepness), SPIKE_SHARE * (highest - lowest))
    if deepest <= _pickup(steepness) or -waves.polarity * change(waves.backward) <= least:
        return False
    poles_share = _share_of_both_poles(waves)
    for span in steepness.spans[: steepness.span_count]:
        restraint = RESTRAINT_FACTOR * span.recent_change
        if _arriving_fall(waves, 0, span.samples) > max(least, poles_share * span.steep + restraint):
            return True
        further_fall = max(backward_fall(waves, 0, span.samples), 0.0)
        flattened_fall = _arriving_fall(waves, span.samples, span.samples) - further_fall
        if flattened_fall > max(least, poles_share * span.ramp + restraint):
            return True
    return False


@inline
def _pickup(steepness: Steepness) -> float:
    return max(steepness.pickup, NOISE_FACTOR * steepness.noise)


@inline
def _arriving_fall(waves: Waves, age: int, span: int) -> float:
    """The backward wave's fall, less what the forward wave changed beyond that. A reflection is never larger than its
    wave, so the excess came from behind."""
    fall = backward_fall(waves, age, span)
    excess = abs(forward_fall(waves, age, span)) - fall
    return fall - max(excess, 0.0)


@inline
def _share_of_both_poles(waves: Waves) -> float:
    """The spans' levels are for a fault outside on both poles. One that changes the earth mode as much as the pole mode
    is on one pole, and can give only half of that."""
    earth_share = abs(change(waves.earth) / change(waves.backward))
    return 1 / (1 + min(earth_share, 1.0))


@inline
def is_front_from_behind(steepness: Steepness, waves: Waves) -> bool:
    """The forward wave fell as deeply and as steeply as a front, AND the backward wave did not."""
    span = steepness.spans[0]
    lowest, highest = extremes(waves.forward.window)
    least = max(_pickup(steepness), SPIKE_SHARE * (highest - lowest))
    fall = forward_fall(waves, 0, span.samples) - max(backward_fall(waves, 0, span.samples), 0.0)
    is_deep = -waves.polarity * change(waves.forward) > least
    return is_deep and fall > max(least, span.steep + RESTRAINT_FACTOR * span.recent_change)


@inline
def follow_changes(steepness: Steepness, waves: Waves) -> None:
    """Keep each span's largest recent change. It lags by two spans, so that a front does not restrain itself."""
    for span in steepness.spans[: steepness.span_count]:
        backward = backward_fall(waves, 2 * span.samples, span.samples)
        forward = forward_fall(waves, 2 * span.samples, span.samples)
        span.recent_change = max(abs(backward), abs(forward), span.recent_change * (1 - steepness.fading))


@inline
def follow_noise(steepness: Steepness, detail: float, weight: float) -> None:
    """Keep the mean magnitude of the wavelet detail, in which a ramp or a ripple hardly shows."""
    limited = min(abs(detail), OUTLIER_FACTOR * steepness.noise + steepness.pickup)
    steepness.noise += (limited - steepness.noise) * weight


@inline
def note_step(steepness: Steepness, height: float) -> None:
    """Restrain the echoes of a step that is not in the history."""
    for span in steepness.spans[: steepness.span_count]:
        span.recent_change = max(span.recent_change, height)


@inline
def forget(steepness: Steepness) -> None:
    steepness.noise = 0.0
    for span in steepness.spans[: steepness.span_count]:
        span.recent_change = 0.0
