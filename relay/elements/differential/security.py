"""Whether one phase's differential current can be believed. Currents are in peak per unit, and times in samples.

A saturated CT makes a through fault look internal to any slope. But CTs are true for the first milliseconds, so a
through current that rises before the differential one marks the fault as external. The phase is then secure: it trips
only on what saturation can't imitate.

    permitted = the samples confirm the phasor AND (NOT secure OR both ends feed OR bipolar OR sinusoidal)
"""

import math

import numpy as np

from relay.dsp.filters import MEAN, cycle_mean, cycle_rms
from relay.dsp.fourier import magnitude
from relay.dsp.timers import COUNTER, held, lasted, reset, running
from streams.jit import State, inline, slots

SECURE_S = 0.5
"""How long a through fault keeps a phase secure: until its breaker has opened and the CTs have recovered."""
EVIDENCE_CYCLES = 1 / 6
"""A lone bad sample stays in a DFT for a cycle, so the samples themselves must confirm the phasor for this long."""
DISTURBED_PU = 0.2
"""A through current that changes by more than this from the cycle before may go on to saturate a CT."""
EXTERNAL_RATIO = 0.25
"""While the CTs are true, a through fault's differential current changes by less than this share of its own change."""
INTERNAL_CYCLES = 2
"""A fault whose differential current came first cannot be marked as external for this long."""
HEAVY_PU = 1.5
"""A through current above any load's, which keeps the phase secure."""
NEAR_PICKUP = 0.8
"""A differential current above this share of the characteristic keeps it secure too."""
INFEED_SHARE = 0.1
"""Of the largest terminal's current: less than this from the others has no angle to go by."""
IN_PHASE_COSINE = 0.5
"""cos 60°. A saturated CT's current leads the true one by less than a right angle, so never comes this near."""
LOBE_SHARE = 0.7
"""Of all the current that flows: in a lobe, more than this is differential current."""
LOBE_CYCLES = 0.24
"""A lobe lasts for about a quarter of a cycle."""
THROUGH_SHARE = 0.1
"""Saturation by AC lets more than this of each half cycle through."""
DISTORTION = 0.005
"""How far the fundamental may be from the RMS in a pure sine wave, which no saturation gives."""
EVOLVED_CYCLES = 0.75
"""Longer than any pulse of a saturated CT."""

SECURITY = slots(
    valid=COUNTER,
    secure=COUNTER,
    internal=COUNTER,
    # An up-and-down count of the samples that show a differential current
    evidence=int,
    in_phase=COUNTER,
    bipolar=COUNTER,
    sinusoidal=COUNTER,
    # For the negative and the positive polarity: the lobe in progress, and the last complete one
    lobes=(COUNTER, 2),
    after_lobes=(COUNTER, 2),
    through_mean=MEAN,
    differential_mean=MEAN,
    differential_rms=MEAN,
)
CURRENTS = slots(
    differential=float,
    flowing=float,
    differential_change=float,
    through_change=float,
    operate=complex,
    largest=complex,
    restraint=float,
)
"""One phase at one sample. `flowing` sums the terminals' absolute values, and `largest` is one terminal's phasor."""


@inline
def permits(s: State, phase: State, now: State, threshold: float) -> bool:
    """`s` has the element's settings. A missing sample fails every condition, which resets its timer."""
    valid = lasted(phase.valid, not np.isnan(now.differential)) > 0
    both_feed = lasted(phase.in_phase, _both_ends_feed(s, now)) > EVOLVED_CYCLES * s.cycle
    bipolar = lasted(phase.bipolar, _bipolar(s, phase, now)) > EVOLVED_CYCLES * s.cycle
    sinusoidal = lasted(phase.sinusoidal, _sinusoidal(s, phase, now)) > s.cycle
    if not valid:
        phase.evidence = 0
        for timer in (phase.internal, phase.after_lobes[0], phase.after_lobes[1]):
            reset(timer)
        return False
    step = 1 if abs(now.differential) > s.pickup / 2 else -1
    phase.evidence = min(max(phase.evidence + step, 0), s.cycle // 2)
    secure = _secure(s, phase, now, threshold)
    return bool(phase.evidence > EVIDENCE_CYCLES * s.cycle and (not secure or both_feed or bipolar or sinusoidal))


@inline
def _secure(s: State, phase: State, now: State, threshold: float) -> bool:
    """Set when the through current changes before the differential one. It holds for SECURE_S, and for as long as the
    through current is heavy or the differential one is near the characteristic."""
    secure, internal = held(phase.secure, False, 0), held(phase.internal, False, 0)
    # A stream may begin, or come back, in the middle of a through fault.
    starting = phase.valid.samples <= s.plan.taps + s.plan.lag + 1
    differential_first = abs(now.differential_change) > max(s.pickup / 2, now.through_change)
    through_first = now.through_change > max(DISTURBED_PU, abs(now.differential_change) / EXTERNAL_RATIO)
    if starting:
        _extend(phase.secure, 2)
    elif differential_first and not secure:
        # A single sample may be a spike, and counts only until the next.
        _extend(phase.internal, INTERNAL_CYCLES * s.cycle if phase.evidence > 1 else 2)
    elif through_first and not internal:
        _extend(phase.secure, s.secure_delay)
    if running(phase.secure) and (now.restraint > HEAVY_PU or magnitude(now.operate) > NEAR_PICKUP * threshold):
        _extend(phase.secure, s.secure_delay // 2)
    return running(phase.secure)


@inline
def _extend(timer: State, samples: int) -> None:
    timer.samples = max(timer.samples, samples)


@inline
def release(s: State, phase: State, now: State, threshold: float) -> None:
    """After the filters have been retuned from far off. The through current then changed only because the cycle was
    wrong, unless it is heavy or leaves a differential current."""
    if now.restraint < HEAVY_PU and magnitude(now.operate) < NEAR_PICKUP * threshold:
        reset(phase.secure)


@inline
def _both_ends_feed(s: State, now: State) -> bool:
    """The largest terminal's current and the sum of the others' are within 60° of each other."""
    others, largest = now.operate - now.largest, magnitude(now.largest)
    infeed = magnitude(others)
    in_phase = (others * now.largest.conjugate()).real > IN_PHASE_COSINE * infeed * largest
    return bool(infeed > max(s.pickup, INFEED_SHARE * largest) and in_phase)


@inline
def _bipolar(s: State, phase: State, now: State) -> bool:
    """The last cycle had a lobe of each polarity, AND little through current. Saturation by an offset gives lobes of
    one polarity, and saturation by AC lets current through between them."""
    through = cycle_mean(phase.through_mean, (now.flowing - abs(now.differential)) / 2)
    differential = cycle_mean(phase.differential_mean, abs(now.differential))
    both_polarities, level = True, max(s.pickup, LOBE_SHARE * now.flowing)
    for side in range(2):
        in_lobe = (now.differential if side else -now.differential) > level
        complete = lasted(phase.lobes[side], in_lobe) >= LOBE_CYCLES * s.cycle
        both_polarities &= held(phase.after_lobes[side], complete, s.cycle)
    return bool(both_polarities and through < THROUGH_SHARE * differential)


@inline
def _sinusoidal(s: State, phase: State, now: State) -> bool:
    """The differential current's fundamental equals its RMS."""
    operate, peak = magnitude(now.operate), math.sqrt(2) * cycle_rms(phase.differential_rms, now.differential)
    return bool(operate > s.pickup and abs(operate / peak - 1) < DISTORTION)
