"""A band-pass, a low-pass, and a mean over one cycle."""

import math

from relay.dsp.fourier import DEPTH
from streams.errors import InputError
from streams.jit import Array, Measurement, array, fill, inline, portable, subroutine


class BandPass(Measurement):
    gain: float
    a1: float
    a2: float
    primed: bool
    x1: float
    x2: float
    y1: float
    y2: float


class LowPass(Measurement):
    gain: float
    a1: float
    a2: float
    x1: float
    x2: float
    y1: float
    y2: float


class CycleMean(Measurement):
    taps: int
    part: float
    valid_samples: int
    rebuilt: int
    total: float
    fresh: float
    line: Array[float] = array(DEPTH)


@portable
def design_band(band: BandPass, period: float, quality: float) -> None:
    """Unit gain at a period of so many samples, and none at all for DC."""
    step = 2 * math.pi / period
    damping = math.sin(step) / (2 * quality)
    band.gain, band.a1, band.a2 = (
        damping / (1 + damping),
        -2 * math.cos(step) / (1 + damping),
        (1 - damping) / (1 + damping),
    )


def design_low_pass(low: LowPass, period: float) -> None:
    """Set up a second-order Bessel filter, which hardly overshoots. Its corner frequency has this period, in
    samples."""
    warped = math.tan(math.pi / period)
    scale = 1 + math.sqrt(3) * warped + warped**2
    low.gain, low.a1 = warped**2 / scale, 2 * (warped**2 - 1) / scale
    low.a2 = (1 - math.sqrt(3) * warped + warped**2) / scale


def design_mean(mean: CycleMean, cycle: float) -> None:
    if cycle >= DEPTH - 1:
        raise InputError(f"a mean over {cycle:.0f} samples is over the limit of {DEPTH - 2}; use decimated = True")
    # A plugin may pass an array of means, so the fields are set by name.
    fill(mean, taps=int(cycle), part=cycle - int(cycle))


@subroutine
def retune_mean(s: CycleMean, cycle: float) -> None:
    """Go on with a cycle of so many samples, as when the system's frequency has changed."""
    s.taps, s.part = int(cycle), cycle - int(cycle)
    s.total, s.fresh, s.rebuilt = 0.0, 0.0, 0
    for n in range(max(s.valid_samples - s.taps, 0), s.valid_samples):
        s.total += s.line[n & (DEPTH - 1)]


@inline
def band_pass(s: BandPass, value: float) -> float:
    if not abs(value) < math.inf:
        s.primed = False
        return math.nan
    if not s.primed:
        # As if the first value had always been there: a stream's start, or a jump across a gap, must not ring.
        s.primed, s.x1, s.x2, s.y1, s.y2 = True, value, value, 0.0, 0.0
    # The tiny constant keeps a silent filter out of denormal numbers, which are slow.
    out = s.gain * (value - s.x2) - s.a1 * s.y1 - s.a2 * s.y2 + 1e-30
    s.x2, s.x1, s.y2, s.y1 = s.x1, value, s.y1, out
    return out


@inline
def low_pass(s: LowPass, value: float, restart: bool) -> float:
    """With `restart`, as if this value had always been there."""
    if restart:
        s.x1 = s.x2 = s.y1 = s.y2 = value
    out = s.gain * (value + 2 * s.x1 + s.x2) - s.a1 * s.y1 - s.a2 * s.y2 + 1e-30
    s.x2, s.x1, s.y2, s.y1 = s.x1, value, s.y1, out
    return out


@inline
def cycle_mean(s: CycleMean, value: float) -> float:
    """NaN until the window is full. The oldest sample counts in part where a cycle holds no whole number of them."""
    if not abs(value) < math.inf:
        s.valid_samples, s.rebuilt, s.total, s.fresh = 0, 0, 0.0, 0.0
        return math.nan
    leaving = s.line[(s.valid_samples - s.taps) & (DEPTH - 1)] if s.valid_samples >= s.taps else 0.0
    s.line[s.valid_samples & (DEPTH - 1)] = value
    s.valid_samples += 1
    s.total += value - leaving
    # A running sum gathers rounding errors, so each cycle it is replaced by a fresh one.
    s.fresh += value
    s.rebuilt += 1
    if s.rebuilt == s.taps:
        s.total, s.fresh, s.rebuilt = s.fresh, 0.0, 0
    return float((s.total + s.part * leaving) / (s.taps + s.part)) if s.valid_samples > s.taps else math.nan


@inline
def cycle_rms(s: CycleMean, value: float) -> float:
    return math.sqrt(abs(cycle_mean(s, value * value)))
