"""The percentage-restraint differential, for generators, transformers and buses. Currents are in peak per unit.

A saturated CT makes a through fault look internal to any slope. But CTs are true for the first milliseconds, so a
through current that rises before the differential one marks the fault as external. The phase is then secure: it trips
only on what saturation can't imitate.
"""

import numpy as np
from numba.extending import register_jitable

from relay.dsp.dft import DEPTH, DESIGN, PHASOR, dft
from relay.dsp.filters import MEAN, cycle_mean, cycle_rms
from relay.elements.signals import CONTACTS, INPUT, PHASES_AT, STAGE_AT, read, report
from streams.jit import Ring, State, States, inline, kernel, slots

MAX_TERMINALS = 64
MAX_WAVELET_TAPS = 40

_MASK = DEPTH - 1
_WAVELET_DEPTH = 2048
_STIRS_PU = 0.2
"""The change in through current, from the cycle before, that may herald saturation."""

PHASE = slots(
    whole=int,
    secure=int,
    suspect=int,
    evidence=int,
    aligned=int,
    bipolar=int,
    sinusoidal=int,
    lobe=int,
    lobes=(int, 2),
    passing=int,
    ripe=bool,
    second=float,
    second_harmonic=PHASOR,
    through_mean=MEAN,
    differential_mean=MEAN,
    differential_rms=MEAN,
    differential_detail=MEAN,
    through_detail=MEAN,
    wavelet_lines=(float, 2 * _WAVELET_DEPTH),
    terminals=(PHASOR, MAX_TERMINALS),
)
RESTRAINT = slots(
    contacts=CONTACTS,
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
    inputs=(INPUT, 3 * MAX_TERMINALS),
    phases=(PHASE, 3),
)


@kernel
def step(states: States, ring: Ring, start: int, stop: int) -> tuple[int, int]:
    s = states[0]
    for n in range(start, stop):
        fundamental = second = 0.0
        for k in range(3):
            _watch(s, k, ring, n)
            fundamental, second = fundamental + s.operate_pu[k] ** 2, second + s.phases[k].second ** 2
        # One phase's inrush may hold little second harmonic, so the three also restrain together.
        inrush = second > s.second_ratio**2 * fundamental
        over = tripping = high = 0
        s.secure = 0.0
        for k in range(3):
            phase, operate = s.phases[k], s.operate_pu[k]
            is_over = operate > threshold(s, s.restraint_pu[k])
            passes = is_over and not (inrush or phase.second > s.second_ratio * operate)
            phase.passing = phase.passing + 1 if passes else 0
            over |= (is_over and phase.evidence > 1) << k
            tripping |= phase.passing > s.confirm and phase.ripe
            high |= operate > s.high_set and phase.evidence > s.cycle / 6
            s.secure = 1.0 if phase.secure else s.secure
        flags = report(s.contacts, n, over > 0 or (s.contacts.picked and _lingers(s)), bool(tripping | high), False)
        if flags:
            return n + 1, flags | _involved(s) << PHASES_AT | (2 if high else 1) << STAGE_AT
    return stop, 0


@register_jitable  # type: ignore[untyped-decorator]
def threshold(s: State, restraint: float) -> float:
    """The characteristic. It runs compiled in the kernel, and as Python in a report."""
    return float(max(s.pickup, s.slope * restraint + (s.high_slope - s.slope) * max(restraint - s.knee, 0.0)))


@inline
def _lingers(s: State) -> bool:
    return bool(
        max(s.operate_pu[0], s.operate_pu[1], s.operate_pu[2]) > 0.8 * s.pickup
        and s.phases[0].evidence + s.phases[1].evidence + s.phases[2].evidence > 0
    )


@inline
def _involved(s: State) -> int:
    """The phases with a fair share of the largest differential current; at the trip, not all have crossed the line."""
    least = 0.25 * max(s.operate_pu[0], s.operate_pu[1], s.operate_pu[2])
    return int((s.operate_pu[0] > least) | (s.operate_pu[1] > least) << 1 | (s.operate_pu[2] > least) << 2)


@inline
def _size(phasor: complex) -> float:
    return float(np.sqrt(phasor.real**2 + phasor.imag**2))


@inline
def _current(s: State, terminal: int, k: int, ring: Ring, n: int) -> float:
    if not s.mixes:
        return read(ring, n, s.inputs[3 * terminal + k])
    total = 0.0
    for j in range(3):
        total += s.mix[9 * terminal + 3 * k + j] * read(ring, n, s.inputs[3 * terminal + j])
    return total


@inline
def _watch(s: State, k: int, ring: Ring, n: int) -> None:
    """Measure one phase, and judge whether its differential current can be believed."""
    phase = s.phases[k]
    differential = flowing = differential_change = change = restraint = largest_size = first = 0.0
    operate = largest = 0j
    for terminal in range(s.count):
        value, track = _current(s, terminal, k, ring, n), phase.terminals[terminal]
        at = track.dft.whole - s.cycle
        moved = value - (1 - s.part) * track.line[at & _MASK] - s.part * track.line[(at - 1) & _MASK]
        phasor = dft(s.plan, track.dft, track.line, value)
        size = _size(phasor)
        first = value if terminal == 0 else first
        differential, flowing = differential + value, flowing + abs(value)
        differential_change, change = differential_change + moved, change + abs(moved) / 2
        operate, restraint = operate + phasor, restraint + size / 2
        if size > largest_size:
            largest, largest_size = phasor, size
    s.operate_pu[k], s.restraint_pu[k] = _size(operate), restraint
    if s.second_ratio < np.inf:
        phase.second = _size(dft(s.second_plan, phase.second_harmonic.dft, phase.second_harmonic.line, differential))
    if s.wavelet_taps:
        _wavelet(s, k, differential, first - differential / 2)
    size = abs(differential)
    through_share = cycle_mean(phase.through_mean, (flowing - size) / 2) / (
        cycle_mean(phase.differential_mean, size) + 1e-9
    )
    rms = cycle_rms(phase.differential_rms, differential)
    if np.isnan(differential):
        phase.whole = phase.evidence = phase.suspect = phase.aligned = phase.bipolar = phase.lobe = 0
        phase.lobes[0] = phase.lobes[1] = phase.sinusoidal = 0
        return
    phase.whole += 1

    # A lone bad sample stays in a DFT for a cycle, so the samples themselves must bear the phasor out.
    phase.evidence = min(phase.evidence + 1, s.cycle // 2) if size > s.pickup / 2 else max(phase.evidence - 1, 0)
    phase.secure, phase.suspect = max(phase.secure - 1, 0), max(phase.suspect - 1, 0)
    if phase.whole <= s.plan.taps + s.plan.lag + 1:
        # A stream may begin, or come back, in the middle of a through fault.
        phase.secure = max(phase.secure, 2)
    elif phase.secure == 0 and abs(differential_change) > max(s.pickup / 2, change):
        phase.suspect = max(phase.suspect, 2 * s.cycle if phase.evidence > 1 else 2)
    elif phase.suspect == 0 and change > _STIRS_PU and abs(differential_change) < 0.25 * change:
        phase.secure = s.securing
    if phase.secure and (restraint > 1.5 or _size(operate) > 0.8 * threshold(s, restraint)):
        phase.secure = max(phase.secure, s.securing // 2)

    # A saturated CT's current leads the true one by less than a right angle, so it never seems to flow inwards.
    rest = operate - largest
    inwards = (
        _size(rest) > max(s.pickup, 0.1 * largest_size)
        and (rest * largest.conjugate()).real > 0.5 * _size(rest) * largest_size
    )
    phase.aligned = phase.aligned + 1 if inwards else 0
    # Saturation by an offset gives lobes of one polarity; by AC, it lets much of each half cycle through.
    sign = int(np.sign(differential)) * (size > s.pickup and size > 0.7 * flowing)
    phase.lobe = phase.lobe + sign if phase.lobe * sign > 0 else sign
    phase.lobes[0], phase.lobes[1] = max(phase.lobes[0] - 1, 0), max(phase.lobes[1] - 1, 0)
    if abs(phase.lobe) >= 0.24 * s.cycle:
        phase.lobes[int(sign > 0)] = s.cycle
    phase.bipolar = phase.bipolar + 1 if phase.lobes[0] and phase.lobes[1] and through_share < 0.1 else 0
    # Nor does saturation of either kind give a pure sine wave.
    pure = _size(operate) > s.pickup and abs(_size(operate) / (np.sqrt(2) * rms) - 1) < 0.005
    phase.sinusoidal = phase.sinusoidal + 1 if pure else 0
    evolved = max(phase.aligned, phase.bipolar) > 0.75 * s.cycle or phase.sinusoidal > s.cycle
    phase.ripe = phase.evidence > s.cycle / 6 and (phase.secure == 0 or evolved)


@inline
def _wavelet(s: State, k: int, differential: float, through: float) -> None:
    """Put the RMS of each current's D1 in the place of its phasor."""
    phase, details = s.phases[k], 0j
    at = phase.whole & (_WAVELET_DEPTH - 1)
    phase.wavelet_lines[2 * at], phase.wavelet_lines[2 * at + 1] = differential, through
    for tap in range(s.wavelet_taps):
        at = (phase.whole - tap * s.wavelet_stride) & (_WAVELET_DEPTH - 1)
        details += s.wavelet[tap] * complex(phase.wavelet_lines[2 * at], phase.wavelet_lines[2 * at + 1])
    if phase.whole < (s.wavelet_taps - 1) * s.wavelet_stride:
        details = complex(np.nan, np.nan)
    s.operate_pu[k] = cycle_rms(phase.differential_detail, details.real)
    s.restraint_pu[k] = cycle_rms(phase.through_detail, details.imag)
