"""The percentage-restraint differential, for generators, transformers and buses. Currents are in peak per unit."""

import numpy as np
from numba.extending import register_jitable

from relay.dsp.filters import MEAN, cycle_rms
from relay.dsp.fourier import DEPTH, DESIGN, PHASOR, dft, magnitude
from relay.elements.differential.security import CURRENTS, EVIDENCE_CYCLES, SECURITY, permits
from relay.elements.logic import logic
from relay.elements.outputs import outputs
from relay.measurement.inputs import INPUT, Sample, read
from streams.jit import State, inline, slots

MAX_TERMINALS = 64
MAX_WAVELET_TAPS = 40

_MASK = DEPTH - 1
_WAVELET_DEPTH = 2048
_DROPOUT_RATIO = 0.8
_INVOLVED_SHARE = 0.25
"""Of the largest differential current, for a phase to be named: at the trip, not all have crossed the
characteristic."""

PHASE = slots(
    now=CURRENTS,
    permitted=bool,
    passing=int,
    second=float,
    security=SECURITY,
    second_harmonic=PHASOR,
    differential_detail=MEAN,
    through_detail=MEAN,
    wavelet_lines=(float, 2 * _WAVELET_DEPTH),
    terminals=(PHASOR, MAX_TERMINALS),
)


@register_jitable  # type: ignore[untyped-decorator]
def threshold(s: State, restraint: float) -> float:
    """The characteristic. It runs compiled in the kernel, and as Python in a report."""
    return float(max(s.pickup, s.slope * restraint + (s.high_slope - s.slope) * max(restraint - s.knee, 0.0)))


@logic(
    count=int,
    mixes=bool,
    mix=(float, 18),
    plan=DESIGN,
    second_plan=DESIGN,
    pickup=float,
    slope=float,
    knee=float,
    high_slope=float,
    high_set=float,
    second_ratio=float,
    cycle=int,
    part=float,
    confirm=int,
    securing=int,
    wavelet_taps=int,
    wavelet_stride=int,
    wavelet=(float, MAX_WAVELET_TAPS),
    operate_pu=(float, 3),
    restraint_pu=(float, 3),
    secure=float,
    picked=bool,
    inputs=(INPUT, 3 * MAX_TERMINALS),
    phases=(PHASE, 3),
)
def percentage_restraint(s: State, sample: Sample) -> int:
    fundamental = second = 0.0
    for k in range(3):
        _measure(s, k, sample)
        fundamental, second = fundamental + s.operate_pu[k] ** 2, second + s.phases[k].second ** 2
    # One phase's inrush may hold little second harmonic, so the three also restrain together.
    common_inrush = second > s.second_ratio**2 * fundamental
    pickup = restrained = unrestrained = evident = secure = False
    for k in range(3):
        phase, operate, evidence = s.phases[k], s.operate_pu[k], s.phases[k].security.evidence
        operates = operate > threshold(s, s.restraint_pu[k])
        inrush = common_inrush or phase.second > s.second_ratio * operate
        phase.passing = phase.passing + 1 if operates and not inrush else 0
        pickup |= operates and evidence > 1
        restrained |= phase.passing > s.confirm and phase.permitted
        unrestrained |= operate > s.high_set and evidence > EVIDENCE_CYCLES * s.cycle
        evident |= evidence > 0
        secure |= phase.security.secure > 0
    a, b, c = s.operate_pu[0], s.operate_pu[1], s.operate_pu[2]
    s.picked = pickup or (s.picked and evident and max(a, b, c) > _DROPOUT_RATIO * s.pickup)
    s.secure = 1.0 if secure else 0.0
    least = _INVOLVED_SHARE * max(a, b, c)
    involved = (a > least) | (b > least) << 1 | (c > least) << 2
    return outputs(s.picked, restrained or unrestrained, phases=involved, stage=2 if unrestrained else 1)


@inline
def _current(s: State, terminal: int, k: int, sample: Sample) -> float:
    if not s.mixes:
        return read(sample, s.inputs[3 * terminal + k])
    total = 0.0
    for j in range(3):
        total += s.mix[9 * terminal + 3 * k + j] * read(sample, s.inputs[3 * terminal + j])
    return total


@inline
def _measure(s: State, k: int, sample: Sample) -> None:
    phase = s.phases[k]
    differential = flowing = differential_change = through_change = restraint = most = first = 0.0
    operate = largest = 0j
    for terminal in range(s.count):
        value, track = _current(s, terminal, k, sample), phase.terminals[terminal]
        at = track.dft.whole - s.cycle
        change = value - (1 - s.part) * track.line[at & _MASK] - s.part * track.line[(at - 1) & _MASK]
        phasor = dft(s.plan, track.dft, track.line, value)
        first = value if terminal == 0 else first
        differential, flowing = differential + value, flowing + abs(value)
        differential_change, through_change = differential_change + change, through_change + abs(change) / 2
        operate, restraint = operate + phasor, restraint + magnitude(phasor) / 2
        if magnitude(phasor) > most:
            largest, most = phasor, magnitude(phasor)
    now = phase.now
    now.differential, now.flowing, now.operate, now.largest = differential, flowing, operate, largest
    now.differential_change, now.through_change, now.restraint = differential_change, through_change, restraint
    s.operate_pu[k], s.restraint_pu[k] = magnitude(operate), restraint
    if s.second_ratio < np.inf:
        track = phase.second_harmonic
        phase.second = magnitude(dft(s.second_plan, track.dft, track.line, differential))
    if s.wavelet_taps:
        _wavelet(s, k, differential, first - differential / 2)
    phase.permitted = permits(s, phase.security, now, threshold(s, restraint))


@inline
def _wavelet(s: State, k: int, differential: float, through: float) -> None:
    """Put the RMS of each current's D1 in the place of its phasor."""
    phase, details, whole = s.phases[k], 0j, s.phases[k].security.whole
    at = whole & (_WAVELET_DEPTH - 1)
    phase.wavelet_lines[2 * at], phase.wavelet_lines[2 * at + 1] = differential, through
    for tap in range(s.wavelet_taps):
        at = (whole - tap * s.wavelet_stride) & (_WAVELET_DEPTH - 1)
        details += s.wavelet[tap] * complex(phase.wavelet_lines[2 * at], phase.wavelet_lines[2 * at + 1])
    if whole < (s.wavelet_taps - 1) * s.wavelet_stride:
        details = complex(np.nan, np.nan)
    s.operate_pu[k] = cycle_rms(phase.differential_detail, details.real)
    s.restraint_pu[k] = cycle_rms(phase.through_detail, details.imag)
