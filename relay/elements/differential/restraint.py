"""The percentage-restraint differential, for generators, transformers and buses. Currents are in peak per unit."""

import numpy as np

from relay.dsp.filters import CycleMean, cycle_rms, retune_mean
from relay.dsp.fourier import DEPTH, PhasorWindow, dft, magnitude, redesign, refill
from relay.dsp.timers import Timer, definite, running
from relay.elements.differential.characteristic import Characteristic, Tuning, threshold
from relay.elements.differential.harmonics import Harmonics, measure_harmonics, restrain, retune_harmonics
from relay.elements.differential.security import EVIDENCE_CYCLES, Currents, Security, permits, release
from relay.elements.logic import logic
from relay.elements.outputs import flag, outputs
from relay.measurement.frequency import AGREEMENT, FrequencyTracker, clarke_alpha, mistuning, retune, track_frequency
from relay.measurement.inputs import Input, Sample, read
from relay.measurement.selection import phases_carrying
from streams.jit import Array, Fields, Measured, Measurement, Setting, array, inline, portable, subroutine

MAX_TERMINALS = 64
MAX_WAVELET_TAPS = 40

_MASK = DEPTH - 1
_WAVELET_DEPTH = 2048
_DROPOUT_RATIO = 0.8
"""The differential current of a lasting fault does not ripple below this share of the pickup level."""
_LEADER_RATIO = 2
"""The frequency is taken from the terminal with the most current, and from another once that has this many times as
much."""
_INVOLVED_SHARE = 0.25
"""Of the largest differential current, for a phase to be named: at the trip, not all have crossed the
characteristic."""

SIGNALS = {
    "external_fault": "A phase is secure after a through fault, and trips only on what a saturated CT cannot imitate.",
    "inrush": "The second harmonic blocks a phase that is above the characteristic.",
    "overfluxing": "The fifth harmonic blocks a phase that is above the characteristic.",
}


class PhaseState(Measurement):
    now: Currents
    permitted: bool
    unblocked: Timer
    security: Security
    differential_detail: CycleMean
    through_detail: CycleMean
    wavelet_lines: Array[float] = array(2 * _WAVELET_DEPTH)
    terminals: Array[PhasorWindow] = array(MAX_TERMINALS)


@portable
def means_of(phase: PhaseState) -> tuple[CycleMean, CycleMean, CycleMean, CycleMean, CycleMean]:
    security = phase.security
    return (
        security.through_mean,
        security.differential_mean,
        security.differential_rms,
        phase.differential_detail,
        phase.through_detail,
    )


class DifferentialSetting(Setting):
    terminal_count: int
    mixes: bool
    mix: Array[float] = array(18)
    wavelet_taps: int
    wavelet_stride: int
    wavelet: Array[float] = array(MAX_WAVELET_TAPS)
    inputs: Array[Input] = array(3 * MAX_TERMINALS)


class PercentageRestraintState(Fields):
    setting: DifferentialSetting
    characteristic: Characteristic
    tuning: Tuning
    operate_pu: Measured[Array[float]] = array(3)
    restraint_pu: Measured[Array[float]] = array(3)
    secure: Measured[float]
    picked: bool
    operating: bool
    inrush: Measured[bool]
    overfluxing: Measured[bool]
    external_fault: Measured[bool]
    frequency: FrequencyTracker
    leader: Measured[int]
    harmonics: Harmonics
    phases: Array[PhaseState] = array(3)


@logic(PercentageRestraintState)
def percentage_restraint(s: PercentageRestraintState, sample: Sample) -> int:
    """operate = stage 2 OR (above the characteristic AND NOT (inrush OR overfluxing) AND permitted by the security), in
    any phase."""
    _follow_frequency(s, sample)
    for k in range(3):
        _measure(s, k, sample)
    if s.harmonics.setting.enabled:
        restrain(s.harmonics, s.operate_pu, s.characteristic.pickup, s.tuning.cycle)
    pickup = restrained = unrestrained = evident = False
    s.inrush = s.overfluxing = s.external_fault = False
    for k in range(3):
        phase, operate, evidence = s.phases[k], s.operate_pu[k], s.phases[k].security.evidence
        above = operate > threshold(s.characteristic, s.restraint_pu[k]) and not s.frequency.blocked
        inrush = above and s.harmonics.inrush >> k & 1 == 1
        overfluxing = above and s.harmonics.overfluxed >> k & 1 == 1
        restrained |= definite(phase.unblocked, above and not (inrush or overfluxing)) and phase.permitted
        unrestrained |= operate > s.characteristic.high_set and evidence > EVIDENCE_CYCLES * s.tuning.cycle
        pickup |= above and evidence > 1
        evident |= evidence > 0
        s.inrush |= inrush
        s.overfluxing |= overfluxing
        s.external_fault |= running(phase.security.secure)
    a, b, c = s.operate_pu[0], s.operate_pu[1], s.operate_pu[2]
    s.picked = pickup or (s.picked and evident and max(a, b, c) > _DROPOUT_RATIO * s.characteristic.pickup)
    s.operating = restrained or unrestrained or (s.operating and s.picked)
    s.secure = s.external_fault
    phases, alarms = phases_carrying(a, b, c, _INVOLVED_SHARE), flag(s.frequency.out_of_range, 1)
    return outputs(s.picked, s.operating, phases=phases, stage=2 if unrestrained else 1, alarms=alarms)


@inline
def _follow_frequency(s: PercentageRestraintState, sample: Sample) -> None:
    signal = clarke_alpha(
        _current(s, s.leader, 0, sample), _current(s, s.leader, 1, sample), _current(s, s.leader, 2, sample)
    )
    if track_frequency(s.frequency, signal):
        far_off = mistuning(s.frequency) > 2 * AGREEMENT
        if retune(s.frequency):
            _retune(s, s.frequency.tuned_period, far_off)


@subroutine
def _retune(s: PercentageRestraintState, cycle: float, far_off: bool) -> None:
    redesign(s.tuning.plan, cycle, 1)
    retune_harmonics(s.harmonics, cycle)
    s.tuning.cycle, s.tuning.part = int(cycle), cycle % 1
    # D1 of a sine wave grows as the square of its frequency.
    s.tuning.wavelet_gain = (cycle / s.frequency.nominal_period) ** 2
    for phase in s.phases:
        for track in phase.terminals[: s.setting.terminal_count]:
            refill(s.tuning.plan, track.dft, track.line)
        security = phase.security
        for mean in means_of(phase):
            retune_mean(mean, cycle)
        if far_off:
            release(security, phase.now, threshold(s.characteristic, phase.now.restraint))


@inline
def _current(s: PercentageRestraintState, terminal: int, k: int, sample: Sample) -> float:
    if not s.setting.mixes:
        return read(sample, s.setting.inputs[3 * terminal + k])
    total = 0.0
    for j in range(3):
        total += s.setting.mix[9 * terminal + 3 * k + j] * read(sample, s.setting.inputs[3 * terminal + j])
    return total


@inline
def _measure(s: PercentageRestraintState, k: int, sample: Sample) -> None:
    phase = s.phases[k]
    differential = flowing = differential_change = through_change = restraint = first = leading = 0.0
    operate = largest = 0j
    strongest = 0
    for terminal in range(s.setting.terminal_count):
        value, track = _current(s, terminal, k, sample), phase.terminals[terminal]
        at = track.dft.valid_samples - s.tuning.cycle
        change = value - (1 - s.tuning.part) * track.line[at & _MASK] - s.tuning.part * track.line[(at - 1) & _MASK]
        phasor = dft(s.tuning.plan, track.dft, track.line, value)
        first = value if terminal == 0 else first
        differential, flowing = differential + value, flowing + abs(value)
        differential_change, through_change = differential_change + change, through_change + abs(change) / 2
        operate, restraint = operate + phasor, restraint + magnitude(phasor) / 2
        if magnitude(phasor) > magnitude(largest):
            largest, strongest = phasor, terminal
        if terminal == s.leader:
            leading = magnitude(phasor)
    if k == 0 and magnitude(largest) > _LEADER_RATIO * leading:
        s.leader = strongest
    now = phase.now
    now.differential, now.flowing, now.operate, now.largest = differential, flowing, operate, largest
    now.differential_change, now.through_change, now.restraint = differential_change, through_change, restraint
    s.operate_pu[k], s.restraint_pu[k] = magnitude(operate), restraint
    if s.harmonics.setting.enabled:
        measure_harmonics(s.harmonics, k, differential)
    if s.setting.wavelet_taps:
        _wavelet(s, k, differential, first - differential / 2)
    phase.permitted = permits(s.characteristic, s.tuning, phase.security, now, threshold(s.characteristic, restraint))


@inline
def _wavelet(s: PercentageRestraintState, k: int, differential: float, through: float) -> None:
    """Put the RMS of each current's D1 in the place of its phasor."""
    phase, details, newest = s.phases[k], 0j, s.phases[k].security.valid.samples
    at = newest & (_WAVELET_DEPTH - 1)
    phase.wavelet_lines[2 * at], phase.wavelet_lines[2 * at + 1] = differential, through
    for tap in range(s.setting.wavelet_taps):
        at = (newest - tap * s.setting.wavelet_stride) & (_WAVELET_DEPTH - 1)
        details += (
            s.tuning.wavelet_gain
            * s.setting.wavelet[tap]
            * complex(phase.wavelet_lines[2 * at], phase.wavelet_lines[2 * at + 1])
        )
    if newest < (s.setting.wavelet_taps - 1) * s.setting.wavelet_stride:
        details = complex(np.nan, np.nan)
    s.operate_pu[k] = cycle_rms(phase.differential_detail, details.real)
    s.restraint_pu[k] = cycle_rms(phase.through_detail, details.imag)
