"""Earth faults that the phase currents do not show.

On a network with an isolated or compensated neutral, an earth fault draws only a few amperes. It displaces the neutral
instead: the faulted phase's voltage collapses, the other two rise, and the voltages between lines stay as they were.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from relay.analysis.findings import Fault
from relay.analysis.phasors import Phasors
from relay.analysis.waves import CYCLE, cycle_mean
from relay.dsp.symmetrical import A
from relay.measurement.offline import earlier, sliding_phasors
from streams.block import Floats, Spectra

_DISPLACED = 0.25
"""An earth fault displaces the neutral by more than this share of the phase voltage. Unequal capacitances in a healthy
network displace it by 0.15 at most."""
_NEGATIVE_SHARE = 0.12
"""In such an earth fault, V2 stays below this share of V1. A blown VT fuse or an open pole exceeds it, because V2 then
equals V0."""
_STEADY_SHARE = 0.08
"""A live network's positive sequence changes by less than this share in a cycle. That of a line which has been switched
off and rings with its reactors changes by more, since it runs at a frequency of its own."""
_SHORTEST = 3 * CYCLE // 2
"""A single spike keeps a cycle's RMS high for one cycle, so a fault must last longer."""
_LONGEST_PAUSE_CYCLES = 15
"""An arc that strikes again within this time belongs to the same fault."""
_ARCING_SHARE = 0.2
"""An arcing fault leaves more than this share of the residual voltage's power outside the fundamental."""
_STRIKE_SHARE = 0.5
"""Of the largest step in the residual voltage: a larger step than this is taken for a strike of the arc."""
_STRIKE = CYCLE // 16
"""The samples over which a strike discharges the faulted phase."""
_SOLID = 0.5
"""With the neutral displaced by more than this, the lowest voltage is the faulted phase's."""
_RESISTIVE_LAG_RAD = np.radians(60)
"""Where the displacement is below _SOLID, the fault's resistance and the network's capacitance make it lag by 60° to
90°."""
_RESIDUAL_RISE = 5.0
"""A lone residual channel has no reference, so a fault must raise it to this many times its standing level."""
_SINUSOIDAL_SHARE = 0.8
"""In a fault, the fundamental exceeds this share of a lone residual channel's RMS. In inrush, drift and noise it does
not."""
_SECONDARY_V = 400.0
"""An open delta's secondary voltage stays below this peak. Recorders often leave it unscaled beside primary ones."""
_RESISTIVE_CAVEAT = "The fault has a high resistance, so its phase is named as if the neutral were isolated."
_UNKNOWN_PHASE_CAVEAT = "Only the residual channel {} shows it, so its phase is not known."


def find(circuit: Phasors) -> Fault | None:
    """Find the first earth fault that shows in the neutral's displacement or in a residual channel."""
    names = circuit.circuit
    if names.voltages and not names.between_lines:
        return _by_displacement(circuit, names.phase_voltages(circuit.waves).mean(axis=1))
    if names.voltages and names.residual_voltage:
        return _by_open_delta(circuit, names.residual_voltage)
    lone = (_by_lone_residual(circuit, name) for name in (names.residual_voltage, names.residual_current) if name)
    return next(filter(None, lone), None)


def _by_displacement(circuit: Phasors, neutral: Floats) -> Fault | None:
    sequences = circuit.sequences_over_time(circuit.volts)
    _, positive, negative = np.abs(sequences)
    displaced = np.sqrt(cycle_mean(neutral**2)) > _DISPLACED * positive
    displaced &= (negative < _NEGATIVE_SHARE * positive) & (positive > circuit.live_v)
    displaced &= ~(np.abs(sequences[1] - earlier(sequences[1:2].T, CYCLE)[:, 0]) > _STEADY_SHARE * positive)
    if (during := _first_interval(displaced)) is None:
        return None
    phase_v = float(np.median(positive[during]))
    volts = np.abs(circuit.volts[during])
    fundamental = sliding_phasors(neutral[:, None], CYCLE)[during, 0]
    arcing = np.mean(np.abs(fundamental) ** 2) < (1 - _ARCING_SHARE) * np.mean(cycle_mean(neutral**2)[during])
    solid = np.abs(fundamental).max() > _SOLID * phase_v
    if arcing:
        phase = _struck_phase(circuit.circuit.phase_voltages(circuit.waves)[during[0] : during[-1]])
    elif solid:
        phase = int(volts[np.abs(fundamental) > _SOLID * phase_v].mean(axis=0).argmin())
    else:
        phase = int(np.argmax((_displacements(circuit, fundamental, during) * np.exp(1j * _RESISTIVE_LAG_RAD)).real))
    fault = _timed(circuit, f"{'ABC'[phase]}G", np.abs(neutral) > _DISPLACED * phase_v, during)
    caveat = "" if arcing or solid else _RESISTIVE_CAVEAT
    return replace(fault, voltage_pu=float(volts[:, phase].min() / phase_v), arcing=bool(arcing), caveat=caveat)


def _by_open_delta(circuit: Phasors, name: str) -> Fault | None:
    """An open delta's ratio and polarity vary between stations. The phase is the one on whose axis its voltage lies."""
    residual = circuit.waves[[name]][:, 0]
    phase_v = np.abs(circuit.volts).mean(axis=1)
    displaced = (np.sqrt(cycle_mean(residual**2)) > np.sqrt(3) * _DISPLACED * phase_v) & (phase_v > circuit.live_v)
    if (during := _first_interval(displaced)) is None:
        is_secondary = np.nanmax(np.abs(residual)) < _SECONDARY_V < np.nanmax(phase_v)
        return _by_lone_residual(circuit, name) if is_secondary else None
    displacements = _displacements(circuit, circuit.waves.phasors([name])[during, 0], during)
    kind = f"{'ABC'[int(np.abs(displacements.real).argmax())]}G"
    fault = _timed(circuit, kind, np.abs(residual) > np.sqrt(3) * _DISPLACED * np.median(phase_v[during]), during)
    return replace(fault, caveat=f"The phase is named from the angle of {name}, as if the fault had no resistance.")


def _by_lone_residual(circuit: Phasors, name: str) -> Fault | None:
    values, sizes = circuit.waves[[name]][:, 0], np.abs(circuit.waves.phasors([name])[:, 0])
    rms = np.sqrt(cycle_mean(values**2))
    if not (np.isfinite(rms).any() and np.nanmax(rms) > _RESIDUAL_RISE * np.nanmin(rms)):
        return None
    level = np.nanmax(rms) / 2
    is_current = name == circuit.circuit.residual_current
    if (during := _first_interval((rms > level) & (sizes > _SINUSOIDAL_SHARE * rms))) is None:
        return None
    fault = _timed(circuit, "G", np.abs(values) > level, during)
    current_a = float(sizes[during].max()) if is_current else None
    return replace(fault, current_a=current_a, caveat=_UNKNOWN_PHASE_CAVEAT.format(name))


def _first_interval(displaced: NDArray[np.bool_]) -> NDArray[np.intp] | None:
    """Return the displaced samples of the first stretch that is long enough to be a fault. A short pause of the arc
    does not end a stretch."""
    samples = np.flatnonzero(displaced)
    intervals = np.split(samples, np.flatnonzero(np.diff(samples) > _LONGEST_PAUSE_CYCLES * CYCLE) + 1)
    return next((interval for interval in intervals if len(interval) >= _SHORTEST), None)


def _timed(circuit: Phasors, kind: str, beyond: NDArray[np.bool_], during: NDArray[np.intp]) -> Fault:
    """An RMS value lags by up to a cycle, so the times are those of the first and last sample `beyond` the limit."""
    waves, earliest = circuit.waves, max(during[0] - CYCLE, 0)
    samples = earliest + np.flatnonzero(beyond[earliest : during[-1] + 1])
    first, last = samples[[0, -1]] if len(samples) else during[[0, -1]]
    standing = bool(first < CYCLE // 2)
    start_s = waves.time_s(0 if standing else first - 1)
    return Fault(
        start_s=start_s,
        types=[(start_s, kind)],
        current_a=None,
        load_a=float(np.nan_to_num(np.abs(circuit.amps[during[0]]).max())),
        voltage_pu=None,
        cleared_s=waves.time_s(last + 1) if during[-1] < len(beyond) - CYCLE // 2 else None,
        unearthed=True,
        standing=standing,
    )


def _displacements(circuit: Phasors, residual: Spectra, during: NDArray[np.intp]) -> Spectra:
    """Minus the residual voltage, over each phase's source voltage. A solid fault makes its own phase's real."""
    positive = circuit.sequences_over_time(circuit.volts[during])[1]
    turns = np.array([1, A, A * A] if circuit.reversed else [1, A * A, A])
    return np.asarray(np.mean(-residual / positive) / turns)


def _struck_phase(volts: Floats) -> int:
    """Each strike of an arc steps all three voltages alike, and leaves the faulted phase's at zero."""
    neutral = volts.mean(axis=1)
    steps = np.nan_to_num(np.abs(neutral[_STRIKE:] - neutral[:-_STRIKE]))
    after_strikes = volts[_STRIKE:][steps > _STRIKE_SHARE * steps.max()]
    return int(np.abs(after_strikes).mean(axis=0).argmin())
