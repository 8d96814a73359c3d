"""What happened on one three-phase circuit."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from relay.analysis.circuits import Circuit
from relay.analysis.waves import CYCLE, Waves, earlier
from relay.dsp.symmetrical import THREE_PHASE, faulted_loop, sequences
from relay.elements import checks
from relay.elements.distance.phasors import fault_type
from streams.block import Spectra

_SETTLED = CYCLE + CYCLE // 4
"""After a change, the samples until a phasor holds nothing of what came before."""
_MOST_CHANGES = 200
_INRUSH_SHARE, _INRUSH_CYCLES = 0.15, 4
"""Inrush has this much second harmonic, cycle after cycle. A fault's offset or a saturated CT has it for less long."""
_SURE_DIP, _LEAST_DIP, _BALANCED_DIP = 0.2, 0.015, 0.04
"""Changes in voltage: more than switching makes; the least of a fault; the least of one that looks like a load."""
_LEAST_RISE, _BALANCED_RISE = 1.15, 4.0
"""Times the load: the least current of a fault; and of a balanced one, where no voltage tells it from a load."""
_NO_CT = 0.002
"""Many feeders and motors have no CT in phase B, whose current is then what the others leave."""
_NOISE = 0.02
"""Of the circuit's largest current."""
_NEAR_OHM, _NEAR_A = 150.0, 1000.0
"""A line that is energised, looks like a smaller inductance than this, and draws more than this, has a fault."""
_OVER = 0.25
"""Of a fault's first current: with less than this left, it has been cleared."""
_OPEN = 0.15
"""Of the load: a pole that carries less is open."""


@dataclass(frozen=True)
class Fault:
    """Times count from the record's first sample. Currents and voltages are the fundamental's RMS."""

    start_s: float
    types: list[tuple[float, str]]
    """The first, and each that it became, with when."""
    current_a: float
    load_a: float
    voltage_pu: float | None
    """The lowest phase's, over what it was before."""
    cleared_s: float | None
    opened: str = ""
    """The poles that then carried no current."""
    reclosed_s: float | None = None
    energised: bool = False
    """Whether the circuit was dead until then."""

    @property
    def type(self) -> str:
        return self.types[0][1]


@dataclass(frozen=True)
class Disturbance:
    """A change that is no fault: inrush, energisation, interruption, load or voltage."""

    start_s: float
    kind: str
    before: float
    after: float


class Course:
    """A circuit's phasors through a record."""

    def __init__(self, waves: Waves, circuit: Circuit) -> None:
        self.waves, self.circuit = waves, circuit
        nothing = np.zeros((len(waves.data), 3), complex)
        self.volts = waves.phasors(circuit.voltages) if circuit.voltages else nothing
        self.amps = waves.phasors(circuit.currents, offset_free=True) if circuit.currents else nothing
        largest = np.nanmax(np.abs(self.amps), axis=0, initial=0)
        if not circuit.voltages and largest[1] < _NO_CT * largest.min(where=[True, False, True], initial=np.inf):
            self.amps[:, 1] = -self.amps[:, 0] - self.amps[:, 2]
        self._least_a = _NOISE * largest.max()
        self.faults: list[Fault] = []
        self.disturbances: list[Disturbance] = []
        self._watched = waves[circuit.currents or circuit.voltages]
        self.reversed, self.healthy = self._rotation()
        """Whether the rotation is A-C-B, and a sample at which the circuit is balanced, if there is one."""
        busy_until = 0
        for onset in self._onsets():
            if onset < busy_until:
                continue
            if fault := self._fault(onset):
                self.faults.append(fault)
                busy_until = waves.sample(fault.cleared_s) + CYCLE if fault.cleared_s else len(waves.data)
            elif not self.faults and (other := self._disturbance(onset)):
                self.disturbances.append(other)

    @property
    def rated_kv(self) -> float | None:
        """Between lines, as measured."""
        if self.healthy is None or not self.circuit.voltages:
            return None
        return float(np.abs(self.volts[self.healthy]).mean() * np.sqrt(3) / 1e3)

    @property
    def is_long_enough(self) -> bool:
        return len(self.amps) > 3 * CYCLE

    @property
    def starts_unbalanced(self) -> bool:
        """As a fault from before the first sample leaves the currents."""
        first = self.amps[: _SETTLED + 1][-1]
        return bool(np.abs(first).max() > 10 * self._least_a and checks.unbalance(first) > 2 * checks.BALANCED_AMPS)

    def doubt(self) -> checks.Finding:
        """Of the wiring, by the first cycles."""
        circuit, level_kv = self.circuit, np.abs(self.volts[: 2 * CYCLE][-1]).max() * np.sqrt(3) / 1e3
        if not (circuit.voltages and circuit.currents and level_kv > np.nanmax(np.abs(self.volts)) / 1e3):
            return None
        end = checks.AcEnd(circuit.voltages, circuit.currents, 0.0, level_kv)
        first = self.waves.window([*circuit.voltages, *circuit.currents], 0, _SETTLED)
        return (end.judge_voltages(first) or end.judge_currents(first)) if np.isfinite(first.data).all() else None

    def _rotation(self) -> tuple[bool, int | None]:
        for phasors, least in ((self.volts, 0.5), (self.amps, 0.0)):
            live = np.abs(phasors).min(axis=1) > least * np.nanmax(np.abs(phasors), initial=0)
            for at in np.flatnonzero(live)[:: CYCLE // 2].tolist():
                if checks.unbalance(phasors[at]) < checks.BALANCED_AMPS:
                    return checks.rotation(phasors[at]) < 0, at if phasors is self.volts else None
        return False, None

    def _onsets(self) -> Iterator[int]:
        """The samples at which the waves leave the course of their previous cycle, each after a calmer half cycle."""
        change = np.linalg.norm(self._watched - earlier(self._watched, CYCLE), axis=1)
        if np.isnan(change).all():
            return
        floor = 0.02 * np.nanmax(change) if self.circuit.currents else 0.05 * np.nanmax(np.abs(self._watched))
        calm = np.full(len(change), np.inf)
        if len(change) > 2 * CYCLE:
            # The largest change in the half cycle that ended a quarter of a cycle ago.
            peaks = np.lib.stride_tricks.sliding_window_view(change, CYCLE // 2).max(axis=1)
            calm[3 * CYCLE // 4 :] = peaks[: -CYCLE // 4 - 1]
        marked = np.flatnonzero(change > np.maximum(2.5 * calm, floor))
        for sure in marked[np.diff(marked, prepend=-CYCLE) > CYCLE // 2][:_MOST_CHANGES].tolist():
            quiet = max(1.5 * calm[sure], 0.02 * np.nanmax(change[sure : sure + CYCLE // 2]))
            rises = sure + int(np.argmax(change[sure : sure + CYCLE // 2] > quiet))
            yield sure - CYCLE // 2 + int(np.flatnonzero(~(change[sure - CYCLE // 2 : rises] > quiet)).max(initial=0))

    def _sequences(self, phases: Spectra) -> Spectra:
        return np.array(sequences(*(phases[[0, 2, 1]] if self.reversed else phases)))

    def _type(self, before: int, at: int) -> str:
        change = np.array([self._sequences(each[at] - each[before]) for each in (self.volts, self.amps)])
        # An end with only an earthed transformer behind it feeds the zero sequence alone.
        by_voltage = self.circuit.voltages and abs(change[1, 1]) < 0.2 * abs(change[1, 0])
        zero, positive, negative = change[0 if by_voltage else 1]
        loop, thirds = int(faulted_loop(positive, negative)), np.angle(zero / negative) * 1.5 / np.pi
        # Near a machine the positive sequence also swings, and the other two are the surer guide to the phase.
        if loop != THREE_PHASE and abs(change[1, 0]) > 0.5 * abs(change[1, 2]) and abs(thirds - np.round(thirds)) < 0.2:
            phase = round(thirds) % 3
            single = (negative / positive * np.exp(-2j * np.pi / 3 * phase)).real > 0
            loop = phase if single else 3 + (phase + 1) % 3
        return fault_type(loop, change, self.reversed)

    def _is_inrush(self, onset: int) -> bool:
        span = slice(onset + _SETTLED, onset + _INRUSH_CYCLES * CYCLE)
        first = np.abs(self.amps[span] - self.amps[onset - CYCLE // 8]).sum(axis=1)
        second = np.abs(self.waves.phasors(self.circuit.currents, 2)[span]).sum(axis=1)
        return bool(np.all(second > _INRUSH_SHARE * first))

    def _fault(self, onset: int) -> Fault | None:
        before, at = onset - CYCLE // 8, onset + _SETTLED
        if not self.circuit.currents or at >= len(self.amps) or not np.isfinite(self.amps[[before, at]]).all():
            return None
        load, amps = np.abs(self.amps[[before, at]])
        change = np.abs(self._sequences(self.amps[at] - self.amps[before]))
        balanced = max(change[0], change[2]) < 0.2 * change[1]
        level = np.abs(self.volts[before]).max()
        dead = bool(level < 0.3 * np.abs(self.volts[at]).max())
        live = level > 0.5 * np.nanmax(np.abs(self.volts), initial=0)
        dip = 1 - _lowest(self.volts[at], self.volts[before]) if live else 0.0
        # In a power swing a fault's current may be less than what flowed before.
        rises = amps.max() > _LEAST_RISE * load.max() or (
            dip > _SURE_DIP and not balanced and amps.min() > load.min() / 2
        )
        if not rises or change.sum() < max(0.3 * load.max(), self._least_a):
            return None
        # A transformer that already carries load draws no large inrush.
        surges = self._least_a < load.min() and amps.max() > _BALANCED_RISE * load.max()
        if dip < _SURE_DIP and not (surges and not live) and self._is_inrush(onset):
            return None
        if dead:
            # A breaker's poles close one by one, so a fault is what still unbalances the circuit a cycle later.
            later = min(at + CYCLE // 2, len(self.amps) - 1)
            sure = min(checks.unbalance(each[later]) for each in (self.volts, self.amps)) > checks.BALANCED_AMPS / 2
            ohms = self._sequences(self.volts[later])[1] / self._sequences(self.amps[later])[1]
            sure |= ohms.real < ohms.imag < _NEAR_OHM and abs(self.amps[later]).max() > _NEAR_A
        elif live and self.healthy is not None and np.abs(self.volts[before]).min() < level / 2:
            # An open pole recloses.
            sure = _lowest(self.volts[at], self.volts[self.healthy]) < 1 - _SURE_DIP / 2 and amps.max() > 2 * load.max()
        elif live and balanced:
            # A load takes mostly real power, and a fault reactive.
            drawn = self._sequences(self.amps[at] - self.amps[before])[1] / self._sequences(self.volts[before])[1]
            sure = dip > _BALANCED_DIP and (abs(drawn.imag) > abs(drawn.real) or dip > _SURE_DIP / 2)
        elif live:
            sure = dip > _LEAST_DIP
        else:
            # Without a voltage, a balanced current that starts from nothing is as likely a load's.
            # A motor's start saturates its CTs unevenly at first.
            soon = np.abs(self.amps[at : at + 8 * CYCLE : CYCLE])
            balanced |= load.max() < self._least_a and (soon.min(axis=1) > 0.6 * soon.max(axis=1)).any()
            sure = not balanced or _BALANCED_RISE * load.max() < amps.max() < 100 * load.min()
            sure &= amps.max() > 1.5 * load.max()
        return self._followed(onset, before, live, dead) if sure else None

    def _followed(self, onset: int, before: int, live: bool, energised: bool) -> Fault:
        at, waves = onset + _SETTLED, self.waves
        sizes, changes = np.abs(self.amps), np.abs(self.amps - self.amps[before])
        over = np.maximum(_OVER * sizes[at].max(), np.minimum(1.1 * sizes[before], 0.9 * sizes[at]))
        ended = ((sizes[at:] <= over) | (changes[at:] <= _OVER * changes[at].max())).all(axis=1)
        stop = at + int(ended.argmax()) if ended.any() else len(sizes)
        # The last cycle's phasors already hold the breaker's opening.
        during = slice(at, max(stop - CYCLE * bool(ended.any()), at + 1))
        types = self._types(onset, before, during)
        lowest = np.nanmin(np.abs(self.volts[during]) / np.abs(self.volts[before]).max()) if live else None
        fault = Fault(
            waves.time_s(onset),
            types,
            float(np.nanmax(sizes[during])),
            float(sizes[before].max()),
            None if lowest is None else float(lowest),
            None,
            energised=energised,
        )
        return self._cleared(fault, before, stop) if ended.any() else fault

    def _types(self, onset: int, before: int, during: slice) -> list[tuple[float, str]]:
        """A fault only spreads: one that seems to lose a phase is being cleared."""
        step = CYCLE // 4
        looks = [at for at in range(during.start, during.stop, step)[:2000] if np.isfinite(self.amps[at]).all()]
        seen = [self._type(before, at) for at in looks]
        types = [(self.waves.time_s(onset), max(seen[:3], key=seen[:3].count))]
        for k, kind in enumerate(seen):
            spread = _involved(kind) > _involved(types[-1][1])
            if spread and seen[k : k + 4].count(kind) == 4:
                types.append((self.waves.time_s(max(looks[k] - CYCLE // 2, onset)), kind))
        return types

    def _cleared(self, fault: Fault, before: int, stop: int) -> Fault:
        """The current stops at the last sample that differs from the cycle after it."""
        waves, first = self.waves, max(stop - _SETTLED, before)
        now, later = self._watched[first : stop + CYCLE // 4], self._watched[first + CYCLE : stop + _SETTLED]
        now, later = now[: len(later)], later[: len(now)]
        differs = np.flatnonzero(np.abs(now - later).max(axis=1, initial=0) > 0.15 * fault.current_a)
        whole = len(now) == stop + CYCLE // 4 - first and len(differs)
        end = first + int(differs[-1]) + 1 if whole else stop - 3 * CYCLE // 4
        sizes, after = np.abs(self.amps), end + 3 * CYCLE
        fault = replace(fault, cleared_s=waves.time_s(end))
        if after >= len(sizes):
            return fault
        opened = sizes[after] < _OPEN * fault.load_a
        back = (sizes[after:, opened] > 3 * _OPEN * fault.load_a).any(axis=1)
        back &= (sizes[after:, opened] > 4 * sizes[after, opened]).any(axis=1)
        reclosed_s = None
        if back.any():
            seen = after + int(back.argmax())
            flows = np.abs(self._watched - earlier(self._watched, CYCLE))[seen - CYCLE : seen + 1, opened].max(axis=1)
            reclosed_s = waves.time_s(seen - CYCLE + int(np.argmax(flows > 0.1 * np.nanmax(flows))))
        return replace(fault, opened="".join(np.array(list("ABC"))[opened]), reclosed_s=reclosed_s)

    def _disturbance(self, onset: int) -> Disturbance | None:
        before, at = onset - CYCLE // 8, min(onset + _SETTLED, len(self.amps) - 1)
        start_s, (was, now) = self.waves.time_s(onset), np.abs(self.amps[[before, at]]).max(axis=1).tolist()
        if not self.circuit.currents:
            was, now = np.abs(self.volts[before]).max().item(), np.abs(self.volts[at]).min().item()
            return Disturbance(start_s, "voltage", was, now) if abs(now - was) > 0.1 * max(was, now) else None
        if not abs(now - was) > 0.2 * max(was, now):
            return None
        kind = "energisation" if was < _OPEN * now else "interruption" if now < _OPEN * was else "load"
        return Disturbance(start_s, "inrush" if now > was and self._is_inrush(onset) else kind, was, now)


def _involved(kind: str) -> set[str]:
    return set("ABCG" if kind == "ABC" else kind)


def _lowest(now: Spectra, before: Spectra) -> float:
    """Of the voltages to earth and between lines: the lowest over what it was. A dead channel doesn't count."""
    now, before = (np.abs([*each, *(each - np.roll(each, 1))]) for each in (now, before))
    return float((now / before)[before > 0.3 * before.max()].min())
