"""Whether one phase's differential current can be believed. Currents are in peak per unit, and times in samples.

A saturated CT makes a through fault look internal to any slope. But CTs are true for the first milliseconds, so a
through current that rises before the differential one marks the fault as external. The phase is then secure: it trips
only on what saturation can't imitate.

    permitted = the samples confirm the phasor AND (NOT secure OR evolved OR sinusoidal)
"""

import math

import numpy as np

from relay.dsp.filters import CycleMean, cycle_mean, cycle_rms
from relay.dsp.fourier import magnitude
from relay.dsp.timers import Counter, held, lasted, reset, running
from relay.elements.differential.characteristic import Characteristic, Tuning
from streams.jit import Array, Measurement, array, inline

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
PASSING_SHARE = 0.3
"""Of the operate current: a recovered CT shows more than this, and the load that crosses a faulted bus is less."""
PASSING_CYCLES = 0.06
"""An internal fault's currents cancel for less than this as they pass through zero."""
BUS_EVOLVED_CYCLES = 2.25
"""A second saturated CT can hide a recovery of the first, so this spans more than two of them."""


class Security(Measurement):
    valid: Counter
    secure: Counter
    internal: Counter
    # An up-and-down count of the samples that show a differential current
    evidence: int
    in_phase: Counter
    bipolar: Counter
    passing: Counter
    sinusoidal: Counter
    # For the negative and the positive polarity: the lobe in progress, and the last complete one
    lobes: Array[Counter] = array(2)
    after_lobes: Array[Counter] = array(2)
    through_mean: CycleMean
    differential_mean: CycleMean
    differential_rms: CycleMean


class Currents(Measurement):
    """One phase at one sample. `flowing` sums the terminals' absolute values, and `largest` is one terminal's
    phasor."""

    differential: float
    flowing: float
    differential_change: float
    through_change: float
    operate: complex
    largest: complex
    restraint: float


@inline
def permits(characteristic: Characteristic, tuning: Tuning, phase: Security, now: Currents, threshold: float) -> bool:
    """A missing sample fails every condition, which resets its timer."""
    valid = lasted(phase.valid, not np.isnan(now.differential)) > 0
    if characteristic.two_ends:
        evolved = _evolved_between_two_ends(characteristic, tuning, phase, now)
    else:
        evolved = _evolved_onto_bus(characteristic, tuning, phase, now)
    sinusoidal = lasted(phase.sinusoidal, _sinusoidal(characteristic, phase, now)) > tuning.cycle
    if not valid:
        phase.evidence = 0
        for timer in (phase.internal, phase.after_lobes[0], phase.after_lobes[1]):
            reset(timer)
        return False
    step = 1 if abs(now.differential) > characteristic.pickup / 2 else -1
    phase.evidence = min(max(phase.evidence + step, 0), tuning.cycle // 2)
    secure = _secure(characteristic, tuning, phase, now, threshold)
    return phase.evidence > EVIDENCE_CYCLES * tuning.cycle and (not secure or evolved or sinusoidal)


@inline
def _secure(characteristic: Characteristic, tuning: Tuning, phase: Security, now: Currents, threshold: float) -> bool:
    """Set when the through current changes before the differential one. It holds for SECURE_S, and for as long as the
    through current is heavy or the differential one is near the characteristic."""
    secure, internal = held(phase.secure, False, 0), held(phase.internal, False, 0)
    # A stream may begin, or come back, in the middle of a through fault.
    starting = phase.valid.samples <= tuning.plan.taps + tuning.plan.lag + 1
    differential_first = abs(now.differential_change) > max(characteristic.pickup / 2, now.through_change)
    through_first = now.through_change > max(DISTURBED_PU, abs(now.differential_change) / EXTERNAL_RATIO)
    if starting:
        _extend(phase.secure, 2)
    elif differential_first and not secure:
        # A single sample may be a spike, and counts only until the next.
        _extend(phase.internal, INTERNAL_CYCLES * tuning.cycle if phase.evidence > 1 else 2)
    elif through_first and not internal:
        _extend(phase.secure, characteristic.secure_delay)
    if running(phase.secure) and (now.restraint > HEAVY_PU or magnitude(now.operate) > NEAR_PICKUP * threshold):
        _extend(phase.secure, characteristic.secure_delay // 2)
    return running(phase.secure)


@inline
def _extend(timer: Counter, samples: int) -> None:
    timer.samples = max(timer.samples, samples)


@inline
def release(phase: Security, now: Currents, threshold: float) -> None:
    """After the filters have been retuned from far off. The through current then changed only because the cycle was
    wrong, unless it is heavy or leaves a differential current."""
    if now.restraint < HEAVY_PU and magnitude(now.operate) < NEAR_PICKUP * threshold:
        reset(phase.secure)


@inline
def _evolved_between_two_ends(characteristic: Characteristic, tuning: Tuning, phase: Security, now: Currents) -> bool:
    """Both ends feed the fault, OR the current is bipolar with little through current, for EVOLVED_CYCLES.
    Saturation by AC lets current through between the lobes."""
    through = cycle_mean(phase.through_mean, (now.flowing - abs(now.differential)) / 2)
    little_through = through < THROUGH_SHARE * cycle_mean(phase.differential_mean, abs(now.differential))
    bipolar = lasted(phase.bipolar, _bipolar(characteristic, tuning, phase, now, LOBE_SHARE) and little_through)
    both_feed = lasted(phase.in_phase, _both_ends_feed(characteristic, now))
    return max(both_feed, bipolar) > EVOLVED_CYCLES * tuning.cycle


@inline
def _evolved_onto_bus(characteristic: Characteristic, tuning: Tuning, phase: Security, now: Currents) -> bool:
    """The current is bipolar, AND none passes through the bus, for BUS_EVOLVED_CYCLES.

    Several feeders feed a fault outside in phase, so their angles prove nothing. But its CT recovers once a cycle, and
    then shows the current that flows out again.
    """
    passing = now.flowing > max(PASSING_SHARE * magnitude(now.operate), abs(now.differential) / EXTERNAL_RATIO)
    passes = lasted(phase.passing, passing) > PASSING_CYCLES * tuning.cycle
    bipolar = _bipolar(characteristic, tuning, phase, now, EXTERNAL_RATIO)
    return lasted(phase.bipolar, bipolar and not passes) > BUS_EVOLVED_CYCLES * tuning.cycle


@inline
def _both_ends_feed(characteristic: Characteristic, now: Currents) -> bool:
    """The two ends' currents are within 60° of each other."""
    others, largest = now.operate - now.largest, magnitude(now.largest)
    infeed = magnitude(others)
    in_phase = (others * now.largest.conjugate()).real > IN_PHASE_COSINE * infeed * largest
    return infeed > max(characteristic.pickup, INFEED_SHARE * largest) and in_phase


@inline
def _bipolar(characteristic: Characteristic, tuning: Tuning, phase: Security, now: Currents, share: float) -> bool:
    """The last cycle had a lobe of each polarity, in which this share of the current was differential. Saturation by
    an offset gives lobes of only one."""
    both_polarities, level = True, max(characteristic.pickup, share * now.flowing)
    for side in range(2):
        in_lobe = (now.differential if side else -now.differential) > level
        complete = lasted(phase.lobes[side], in_lobe) >= LOBE_CYCLES * tuning.cycle
        both_polarities &= held(phase.after_lobes[side], complete, tuning.cycle)
    return both_polarities


@inline
def _sinusoidal(characteristic: Characteristic, phase: Security, now: Currents) -> bool:
    """The differential current's fundamental equals its RMS."""
    operate, peak = magnitude(now.operate), math.sqrt(2) * cycle_rms(phase.differential_rms, now.differential)
    return operate > characteristic.pickup and abs(operate / peak - 1) < DISTORTION
