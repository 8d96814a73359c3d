"""The full-cycle DftSums, recursive, and with a decaying offset taken out (after Park and Park, 2016).

The window's two end samples weigh a little less where a cycle holds no whole number of them, so that the window's sum
holds none of the fundamental. What it does hold is the offset, and the ratio of two such sums is its decay.
"""

import math

import numpy as np

from streams.errors import InputError
from streams.jit import Array, Measurement, Records, States, array, inline, kernel, portable, subroutine

DEPTH = 512
"""A delay line that holds a cycle at any decimated rate."""
MAXIMUM_CYCLE = DEPTH - 2
MAX_LAG = 63


class DftDesign(Measurement):
    taps: int
    lag: int
    trim: float
    turn: complex
    whole_turn: complex
    last_turn: complex
    direct: complex
    image: complex


class DftSums(Measurement):
    valid_samples: int
    rebuilt: int
    total: float
    turned: complex
    fresh_total: float
    fresh_turned: complex
    totals: Array[float] = array(MAX_LAG + 1)


class PhasorWindow(Measurement):
    dft: DftSums
    line: Array[float] = array(DEPTH)


class Fundamental(Measurement):
    plan: DftDesign
    dft: DftSums
    line: Array[float] = array(DEPTH)


_NONE = complex(math.nan, math.nan)


@portable
def design(plan: DftDesign, cycle: float, lag: int, harmonic: int = 1) -> None:
    """For a cycle of so many samples. The decay is measured over `lag` samples; with 0, no offset is taken out."""
    step, taps, trim = 2 * math.pi / cycle, math.ceil(cycle - 1e-9), 0.0
    if abs(taps - cycle) > 1e-9:
        trim = -math.sin(step * taps / 2) / math.sin(step / 2) / (2 * math.cos(step * (taps - 1) / 2))
    plan.taps, plan.lag, plan.trim = taps, lag, trim
    plan.turn = _turn(harmonic * step)
    plan.whole_turn, plan.last_turn = _turn(harmonic * step * taps), _turn(harmonic * step * (taps - 1))
    # What the window makes of the wanted rotation, and of its image, which is a geometric series.
    gain = taps + 2 * trim
    image = (1 - plan.whole_turn * plan.whole_turn) / (1 - plan.turn * plan.turn)
    image += trim * (1 + plan.last_turn * plan.last_turn)
    scale = 2 / (gain**2 - abs(image) ** 2)
    plan.direct, plan.image = gain * scale, image * scale


@portable
def _turn(angle: float) -> complex:
    return complex(math.cos(angle), math.sin(angle))


@portable
def lag_for(cycle: float) -> int:
    """An eighth of a cycle: noise disturbs the decay over this much less than over one sample."""
    return min(max(round(cycle / 8), 1), MAX_LAG)


@subroutine
def redesign(plan: DftDesign, cycle: float, harmonic: int) -> None:
    """For another cycle, in compiled code. Each window that uses the plan must then be refilled."""
    design(plan, cycle, lag_for(cycle) if plan.lag else 0, harmonic)


@subroutine
def refill(plan: DftDesign, s: DftSums, line: Array[float]) -> None:
    """Make a window's sums again from its delay line, after its plan has changed."""
    s.total, s.turned, s.fresh_total, s.fresh_turned, s.rebuilt = 0.0, 0j, 0.0, 0j, 0
    for n in range(max(s.valid_samples - plan.taps, 0), s.valid_samples):
        s.total += line[n & (len(line) - 1)]
        s.turned = s.turned * plan.turn + line[n & (len(line) - 1)]


@inline
def magnitude(phasor: complex) -> float:
    """Faster than `abs`, which guards against an overflow that no phasor here can cause."""
    return np.float64(np.sqrt(phasor.real**2 + phasor.imag**2))


@inline
def dft(plan: DftDesign, s: DftSums, line: Records[float], value: float) -> complex:
    """The peak phasor, turned to the newest sample; NaN until the window is full. `line` has a power of two of slots,
    more than the window's."""
    if not abs(value) < math.inf:
        s.valid_samples = s.rebuilt = 0
        s.total, s.turned, s.fresh_total, s.fresh_turned = 0.0, 0j, 0.0, 0j
        return _NONE
    n, mask = s.valid_samples, len(line) - 1
    leaving = line[(n - plan.taps) & mask] if n >= plan.taps else 0.0
    line[n & mask] = value
    s.valid_samples += 1
    s.total += value - leaving
    s.turned = s.turned * plan.turn + value - leaving * plan.whole_turn
    # Running sums gather rounding errors, so each cycle they are replaced by fresh ones.
    s.fresh_total += value
    s.fresh_turned = s.fresh_turned * plan.turn + value
    s.rebuilt += 1
    if s.rebuilt == plan.taps:
        s.total, s.turned, s.fresh_total, s.fresh_turned, s.rebuilt = s.fresh_total, s.fresh_turned, 0.0, 0j, 0
    if s.valid_samples < plan.taps:
        return _NONE
    oldest = line[(n - plan.taps + 1) & mask]
    turned = s.turned + plan.trim * (value + oldest * plan.last_turn)
    if plan.lag:
        total = s.totals[n & MAX_LAG] = s.total + plan.trim * (value + oldest)
        if s.valid_samples < plan.taps + plan.lag:
            return _NONE
        earlier = s.totals[(n - plan.lag) & MAX_LAG]
        if total * earlier > 0 and abs(total) < abs(earlier) * (1 - 1e-12):
            decay = total / earlier if plan.lag == 1 else (total / earlier) ** (1 / plan.lag)
            turned -= total * _offset_share(plan, decay)
    return plan.direct * turned - plan.image * turned.conjugate()


@inline
def _offset_share(plan: DftDesign, decay: float) -> complex:
    """The DftSums of an offset that shrinks by this factor a sample, over its sum: two geometric series."""
    gap = plan.turn - decay
    over_gap = gap.conjugate() * (1 / (gap.real**2 + gap.imag**2))
    if plan.trim == 0:
        return (1 - decay) * over_gap
    newest = decay ** (plan.taps - 1)
    turned = (plan.whole_turn - newest * decay) * over_gap + plan.trim * (newest + plan.last_turn)
    return turned * (1 / ((1 - newest * decay) / (1 - decay) + plan.trim * (newest + 1)))


def design_fundamental(s: Fundamental, cycle: float, offset_removal: bool = False) -> None:
    """For a cycle of so many samples."""
    if cycle >= DEPTH - 1:
        raise InputError(
            f"a cycle of {cycle:.0f} samples is over a phasor's limit of {DEPTH - 2}; use decimated = True"
        )
    design(s.plan, cycle, lag_for(cycle) if offset_removal else 0)


@inline
def retune_fundamental(s: Fundamental, cycle: float) -> None:
    """Go on with a cycle of so many samples, as when the system's frequency has changed."""
    redesign(s.plan, cycle, 1)
    refill(s.plan, s.dft, s.line)


@inline
def fundamental(s: Fundamental, value: float) -> complex:
    """The RMS phasor, turned to the newest sample; NaN until the window is full."""
    return dft(s.plan, s.dft, s.line, value) * math.sqrt(0.5)


@kernel
def dft_block(
    plans: Records[DftDesign], states: Records[DftSums], line: States, values: States, phasors: States
) -> None:
    for n in range(len(values)):
        phasors[n] = dft(plans[0], states[0], line, values[n])


class SlidingDft:
    """One signal's DftSums at any rate, for use outside an element."""

    def __init__(self, cycle: float, lag: int = 1) -> None:
        self._plans, self._states = np.zeros(1, DftDesign), np.zeros(1, DftSums)
        self._line = np.zeros(1 << math.ceil(cycle).bit_length())
        design(self._plans[0], cycle, lag)

    def __call__(self, values: States) -> States:
        phasors = np.empty(len(values), complex)
        dft_block(self._plans, self._states, self._line, np.array(values, float), phasors)
        return phasors
