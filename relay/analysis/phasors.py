"""A circuit's phasors through a record, and where they change."""

import numpy as np

from relay.analysis.circuits import Circuit
from relay.analysis.findings import Disturbance
from relay.analysis.waves import CYCLE, SHORTEST_RECORD, Waves
from relay.dsp.symmetrical import sequences
from relay.elements import checks
from relay.measurement.inverters import fed_by_inverter
from relay.measurement.offline import cyclic_change, inceptions, sliding_phasors
from relay.measurement.selection import fault_type
from streams.block import Floats, Spectra

SETTLED = CYCLE + CYCLE // 4
"""After a change, the samples until a phasor holds nothing of what came before."""
_LASTING = 7 * CYCLE // 4
"""A breaker's poles part, and a phasor settles, in less than this."""
_FAULTED_VOLTS = 2 * checks.BALANCED_VOLTS
"""Twice the unbalance of a healthy system's voltages."""
_FAULTED_AMPS = 2 * checks.BALANCED_AMPS
"""Twice the unbalance of a healthy system's currents."""
_MARKED_SHARE = 0.2
"""Of the circuit's largest current: the unbalance of a smaller current means little."""
_HIGH_CURRENT = 2.0
"""Of the smallest current so far: load does not grow to this multiple within a record."""
_LOW_VOLTAGE = 0.85
"""Of the healthy voltage: a load does not pull it below this."""
_DIP = 0.9
"""The usual threshold of a voltage dip."""
_SEARCHED_CYCLES = 3
"""A phasor that a gap has spoiled is taken from no further away than this."""
_DISTORTED = 0.18
"""Harmonics over the fundamental, beyond which a current's angle is no guide to the type."""
_INRUSH_SHARE = 0.15
"""Inrush has at least this much second harmonic, over the fundamental."""
_INRUSH_CYCLES = 4
"""It keeps that for this long, which a fault's offset or a saturated CT does not."""
_OFFSET_SHARE = 0.2
"""Of the peak current: a three-phase inductive circuit starts with more DC offset than this in at least one phase."""
_NO_CT = 0.002
"""Many feeders and motors have no CT in phase B, whose current is then what the others leave."""
NOISE_SHARE = 0.02
"""Of the circuit's largest current: anything less may be noise, or crosstalk."""
VOLTAGE_STEP_SHARE = 0.05
"""Of the peak voltage: a tap changer or a load changes it by less."""


class Phasors:
    def __init__(self, waves: Waves, circuit: Circuit) -> None:
        self.waves, self.circuit = waves, circuit
        volts, self._currents = circuit.phase_voltages(waves), circuit.phase_currents(waves)
        peaks = np.nanmax(np.abs(self._currents), axis=0, initial=0)
        if peaks[1] < _NO_CT * min(peaks[0], peaks[2]):
            self._currents[:, 1] = -self._currents[:, 0] - self._currents[:, 2]
        nothing = np.zeros(volts.shape, complex)
        self.volts = sliding_phasors(volts, CYCLE) if circuit.voltages else nothing
        self.amps = sliding_phasors(self._currents, CYCLE, offset_free=True) if circuit.currents else nothing
        self.live_v = np.nanmax(np.median(np.abs(self.volts), axis=1), initial=0) / 2
        """Half the healthy voltage. It goes by the middle phase, since an open one may be dead or resonate."""
        self.minimum_a = NOISE_SHARE * np.nanmax(np.abs(self.amps), initial=0)
        self._harmonics: dict[int, Floats] = {}
        self.watched = self._currents if circuit.currents else volts
        self.reversed, self.healthy = self._rotation()
        """Whether the rotation is A-C-B, and a sample at which the circuit is balanced, if there is one."""
        if self.healthy is not None and self._currents_rotate_otherwise(self.healthy + CYCLE // 4):
            # The type is named by the currents, so theirs is the order that counts.
            self.reversed, self.volts = not self.reversed, self.volts[:, [0, 2, 1]]

    def _currents_rotate_otherwise(self, at: int) -> bool:
        amps = self.amps[min(at, len(self.amps) - 1)]
        is_load = np.abs(amps).min() > self.minimum_a and checks.unbalance(amps) < checks.BALANCED_AMPS
        return bool(is_load and (checks.rotation(amps) < 0) != self.reversed)

    @property
    def rated_kv(self) -> float | None:
        """Between lines, as measured."""
        if self.healthy is None or not self.circuit.voltages:
            return None
        return float(np.abs(self.volts[self.healthy]).mean() * np.sqrt(3) / 1e3)

    @property
    def is_long_enough(self) -> bool:
        return len(self.amps) > SHORTEST_RECORD

    def unexplained(self) -> tuple[int, str] | None:
        """The first sample from which the circuit looks as a fault would leave it, and how."""
        volts, amps = np.abs(self.volts), np.abs(self.amps)
        largest_a = amps.max(axis=1)
        load_a, marked_a = np.fmin.accumulate(largest_a), _MARKED_SHARE / NOISE_SHARE * self.minimum_a
        with np.errstate(all="ignore"):
            of_volts, of_amps = checks.unbalances(self.volts), checks.unbalances(self.amps)
        signs = {
            "the currents are unbalanced": (of_amps > _FAULTED_AMPS) & (largest_a > marked_a),
            "the voltages are unbalanced": (of_volts > _FAULTED_VOLTS) & (volts.max(axis=1) > self.live_v),
            "the current is high and the voltage low": (largest_a > _HIGH_CURRENT * load_a + marked_a)
            & (volts.min(axis=1) < _LOW_VOLTAGE * 2 * self.live_v),
        }
        lasting = (
            (np.convolve(sign, np.ones(_LASTING))[: len(sign)] == _LASTING, text) for text, sign in signs.items()
        )
        found = [(int(sign.argmax()) - _LASTING - CYCLE // 2, text) for sign, text in lasting if sign.any()]
        return min(found, key=lambda each: each[0], default=None)

    def first_dip(self) -> Disturbance | None:
        """As IEC 61000-4-30 has it: the lowest voltage between lines stays below nine tenths of what it was."""
        between_lines = np.abs(self.volts - np.roll(self.volts, 1, axis=1)).min(axis=1)
        if self.healthy is None:
            return None
        before = between_lines[self.healthy : self.healthy + CYCLE].max()
        low = np.flatnonzero(between_lines[self.healthy :] < _DIP * before) + self.healthy
        low = np.split(low, np.flatnonzero(np.diff(low) > CYCLE) + 1)[0]
        if len(low) < CYCLE // 2:
            return None
        duration_s = (low[-1] - low[0]) / self.waves.rate_hz if low[-1] < len(between_lines) - 1 else None
        start_s, lowest = self.waves.time_s(low[0] - CYCLE // 2), between_lines[low].min()
        return Disturbance(start_s, "dip", float(before), float(lowest), duration_s)

    def nearest_valid(self, at: int, step: int) -> int | None:
        """The nearest sample in this direction whose phasors no gap has spoiled."""
        near = (k for k in range(at, at + _SEARCHED_CYCLES * CYCLE * step, step) if 0 <= k < len(self.amps))
        return next((k for k in near if np.isfinite(self.amps[k] + self.volts[k]).all()), None)

    def is_distorted(self, at: int) -> bool:
        """Whether the currents have strong second, third or fifth harmonics, as from a saturated CT or a converter."""
        harmonics, sizes = np.linalg.norm([self._harmonic(n)[at] for n in (2, 3, 5)], axis=0), np.abs(self.amps[at])
        return bool((harmonics > _DISTORTED * np.maximum(sizes, sizes.max() / 2)).any())

    def _harmonic(self, order: int) -> Floats:
        if order not in self._harmonics:
            self._harmonics[order] = np.abs(sliding_phasors(self._currents, CYCLE, order, offset_free=True))
        return self._harmonics[order]

    def doubt(self) -> checks.Finding:
        """Check the wiring against the record's first cycles, and return any doubt."""
        circuit, level_kv = self.circuit, np.abs(self.volts[:CYCLE][-1]).max() * np.sqrt(3) / 1e3
        if not (circuit.is_complete and level_kv * 1e3 > 2 * self.live_v):
            return None
        end = checks.AcEnd(circuit.voltages, circuit.currents, 0.0, level_kv)
        first = self.waves.window([*circuit.voltages, *circuit.currents], 0, SETTLED)
        return (end.judge_voltages(first) or end.judge_currents(first)) if np.isfinite(first.data).all() else None

    def _rotation(self) -> tuple[bool, int | None]:
        for phasors, minimum in ((self.volts, self.live_v), (self.amps, 0.0)):
            live = np.abs(phasors).min(axis=1) > minimum
            for at in np.flatnonzero(live)[:: CYCLE // 2].tolist():
                if checks.unbalance(phasors[at]) < checks.BALANCED_AMPS:
                    return checks.rotation(phasors[at]) < 0, at if phasors is self.volts else None
        return False, None

    def inceptions(self) -> list[int]:
        """The last sample of the steady state before each disturbance."""
        change = cyclic_change(self.watched, CYCLE)
        if np.isnan(change).all():
            return []
        if self.circuit.currents:
            return inceptions(change, CYCLE, NOISE_SHARE * np.nanmax(change))
        return inceptions(change, CYCLE, VOLTAGE_STEP_SHARE * np.nanmax(np.abs(self.watched)))

    def sequences(self, phases: Spectra) -> Spectra:
        return np.array(sequences(*(phases[[0, 2, 1]] if self.reversed else phases)))

    def sequences_over_time(self, phases: Spectra) -> Spectra:
        """A row each for the zero, positive and negative sequence, from phasors with a column for each phase."""
        return np.asarray(np.column_stack([self.sequences(each) for each in np.eye(3, dtype=complex)]) @ phases.T)

    def type_at(self, before: int, at: int) -> str:
        volts, amps = (tuple(self.sequences(each[at] - each[before])) for each in (self.volts, self.amps))
        return fault_type(volts, volts if self.is_inverter_fed(before, at) else amps, self.reversed)

    def is_inverter_fed(self, before: int, at: int) -> bool:
        was, now = (np.array([self.sequences(self.volts[k]), self.sequences(self.amps[k])]) for k in (before, at))
        return fed_by_inverter(was, now - was)

    def has_offset(self, onset: int) -> bool:
        """Whether the currents start with a DC offset, as in an inductive circuit and not in a resistive load."""
        first_cycle = self._currents[onset : onset + CYCLE]
        return bool(np.abs(first_cycle.mean(axis=0)).max() > _OFFSET_SHARE * np.abs(first_cycle).max())

    def is_inrush(self, onset: int, recovering: bool = False) -> bool:
        """A transformer whose supply is `recovering` is partly magnetised, so its inrush may end sooner."""
        span = slice(onset + SETTLED, onset + (2 if recovering else _INRUSH_CYCLES) * CYCLE)
        first = np.abs(self.amps[span] - self.amps[onset - CYCLE // 8]).sum(axis=1)
        second = self._harmonic(2)[span].sum(axis=1)
        return bool(np.all(second > _INRUSH_SHARE * first))
