"""Whether one phase's differential current can be believed. Currents are in peak per unit, and times in samples.

A saturated CT makes a through fault look internal to any slope. But CTs are true for the first milliseconds, so a
through current that rises before the differential one marks the fault as external. The phase is then secure: it trips
only on what saturation can't imitate.
"""

import math

import numpy as np

from relay.dsp.filters import MEAN, cycle_mean, cycle_rms
from relay.dsp.fourier import magnitude
from streams.jit import State, inline, slots

SECURE_S = 0.5
"""How long a through fault keeps a phase secure: until its breaker has opened and the CTs have recovered."""
EVIDENCE_CYCLES = 1 / 6
"""A lone bad sample stays in a DFT for a cycle, so the samples themselves must bear the phasor out for this long."""

_DISTURBED_PU = 0.2
"""The change in through current, from the cycle before, that may herald saturation."""
_EXTERNAL_RATIO = 0.25
"""While the CTs are true, a through fault's differential current changes by less than this share of its own change."""
_HEAVY_PU = 1.5
"""A through current above any load's, which keeps the phase secure."""
_NEAR_PICKUP = 0.8
_INFEED_SHARE = 0.1
"""Of the largest terminal's current: less than this from the others has no angle to go by."""
_IN_PHASE = 0.5
"""cos 60°. A saturated CT's current leads the true one by less than a right angle, so never comes this near."""
_LOBE_SHARE, _LOBE_CYCLES = 0.7, 0.24
"""A lobe is nearly all differential current, for about a quarter of a cycle."""
_THROUGH_SHARE = 0.1
"""Saturation by AC lets more than this of each half cycle through."""
_DISTORTION = 0.005
"""How far the fundamental may be from the RMS in a pure sine wave, which no saturation gives."""
_EVOLVED_CYCLES = 0.75
"""Longer than any pulse of a saturated CT."""

SECURITY = slots(
    whole=int,
    secure=int,
    internal=int,
    evidence=int,
    in_phase=int,
    bipolar=int,
    sinusoidal=int,
    lobe=int,
    lobes=(int, 2),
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
    """`s` has the element's settings."""
    absolute = abs(now.differential)
    through = cycle_mean(phase.through_mean, (now.flowing - absolute) / 2)
    mostly_differential = through < _THROUGH_SHARE * (cycle_mean(phase.differential_mean, absolute) + 1e-9)
    rms = cycle_rms(phase.differential_rms, now.differential)
    if np.isnan(now.differential):
        phase.whole = phase.evidence = phase.internal = phase.in_phase = phase.bipolar = phase.lobe = 0
        phase.lobes[0] = phase.lobes[1] = phase.sinusoidal = 0
        return False
    phase.whole += 1
    borne_out = absolute > s.pickup / 2
    phase.evidence = min(phase.evidence + 1, s.cycle // 2) if borne_out else max(phase.evidence - 1, 0)
    _detect_external(s, phase, now, threshold)
    evolved = _evolved(s, phase, now, mostly_differential, rms)
    return bool(phase.evidence > EVIDENCE_CYCLES * s.cycle and (phase.secure == 0 or evolved))


@inline
def _detect_external(s: State, phase: State, now: State, threshold: float) -> None:
    phase.secure, phase.internal = max(phase.secure - 1, 0), max(phase.internal - 1, 0)
    # A stream may begin, or come back, in the middle of a through fault.
    starting = phase.whole <= s.plan.taps + s.plan.lag + 1
    differential_first = abs(now.differential_change) > max(s.pickup / 2, now.through_change)
    disturbed = now.through_change > _DISTURBED_PU
    through_first = disturbed and abs(now.differential_change) < _EXTERNAL_RATIO * now.through_change
    if starting:
        phase.secure = max(phase.secure, 2)
    elif differential_first and phase.secure == 0:
        phase.internal = max(phase.internal, 2 * s.cycle if phase.evidence > 1 else 2)
    elif through_first and phase.internal == 0:
        phase.secure = s.securing
    if phase.secure and (now.restraint > _HEAVY_PU or magnitude(now.operate) > _NEAR_PICKUP * threshold):
        phase.secure = max(phase.secure, s.securing // 2)


@inline
def _evolved(s: State, phase: State, now: State, mostly_differential: bool, rms: float) -> bool:
    """Whether the differential current has for long enough been what saturation can't make it."""
    others, operate, largest = now.operate - now.largest, magnitude(now.operate), magnitude(now.largest)
    infeed = magnitude(others)
    both_feed = infeed > max(s.pickup, _INFEED_SHARE * largest)
    inwards = both_feed and (others * now.largest.conjugate()).real > _IN_PHASE * infeed * largest
    phase.in_phase = phase.in_phase + 1 if inwards else 0

    # Saturation by an offset gives lobes of one polarity.
    sign = int(np.sign(now.differential)) * (abs(now.differential) > max(s.pickup, _LOBE_SHARE * now.flowing))
    phase.lobe = phase.lobe + sign if phase.lobe * sign > 0 else sign
    phase.lobes[0], phase.lobes[1] = max(phase.lobes[0] - 1, 0), max(phase.lobes[1] - 1, 0)
    if abs(phase.lobe) >= _LOBE_CYCLES * s.cycle:
        phase.lobes[int(sign > 0)] = s.cycle
    phase.bipolar = phase.bipolar + 1 if phase.lobes[0] and phase.lobes[1] and mostly_differential else 0

    pure = operate > s.pickup and abs(operate / (math.sqrt(2) * rms) - 1) < _DISTORTION
    phase.sinusoidal = phase.sinusoidal + 1 if pure else 0
    return bool(max(phase.in_phase, phase.bipolar) > _EVOLVED_CYCLES * s.cycle or phase.sinusoidal > s.cycle)
