"""What happened on one three-phase circuit."""

import math
from dataclasses import dataclass, replace

import numpy as np

from relay.analysis import earth_faults, swings
from relay.analysis.circuits import Circuit
from relay.analysis.findings import Disturbance, Fault
from relay.analysis.phasors import SETTLED, Phasors
from relay.analysis.waves import CYCLE, Waves
from relay.elements import checks
from relay.measurement.offline import earlier
from relay.measurement.selection import BALANCED_SHARE
from streams.block import Floats, Spectra

_CERTAIN_DIP = 0.2
"""A voltage that falls by this share has fallen further than switching makes it."""
_MINIMUM_DIP = 0.015
"""An unbalanced fault lowers the voltage by at least this share."""
_BALANCED_DIP = 0.04
"""A balanced one looks like a load, so it must lower the voltage by this share."""
_STEADY_VOLTAGE = 0.005
"""A voltage phasor that moves by less than this share, while the current rises severalfold, has no source impedance."""
_DEAD_SHARE = 0.3
"""A circuit, or a channel, with less than this share of the live voltage is dead."""
_MINIMUM_RISE = 1.15
"""A fault current is at least this many times the load current."""
_RISE_WITHOUT_VOLTAGE = 1.5
"""Where no voltage dip confirms an unbalanced fault, its current must be this many times the load current."""
_BALANCED_RISE = 4.0
"""Where no voltage dip confirms a balanced fault, its current must be this many times the load current, since a load
step looks similar."""
_CERTAIN_RISE = 10.0
"""No motor's start raises a loaded circuit's current by this factor."""
_LOW_VOLTAGE_V = 1000.0
_START_RISE = 100
"""A balanced current that rises by more than this factor has started from nothing."""
_MINIMUM_CHANGE = 0.3
"""Of the load: a fault changes the sequence currents by at least this in all."""
_MOTOR_BALANCE = 0.6
"""A motor's smallest phase current soon exceeds this share of its largest."""
_MOTOR_CYCLES = 8
"""A starting motor's currents reach _MOTOR_BALANCE within this many cycles."""
_FAR_OHM = 500.0
"""Where switching could explain a change, a fault must draw more than the voltage drives through this."""
_SWITCHING_UNBALANCE = 0.5
"""A fault on one or two phases changes another sequence by more than this share of the positive sequence's change."""
_NEAR_OHM = 120.0
"""A line that is energised and looks like a smaller inductance than this has a fault, or a reactor."""
_INDUCTIVE_RATIO = 2.0
"""A faulted line's reactance is more than this multiple of its resistance, and a load's is less."""
_NEAR_A = 1000.0
"""No reactor draws more than this."""
_LONGEST_S = 1.0
"""A balanced current with a small dip that lasts longer is a motor's start, or a load."""
_STARTING_DIP = 0.5
"""A current that starts from zero and lasts longer than _LONGEST_S is a motor or a load, unless the voltage falls by
more than this share."""
_SHORTEST_TYPED = 7 * CYCLE // 4
"""A shorter fault has no phasor that is free of both its start and the breaker's opening."""
_CLEARED_SHARE = 0.25
"""Of a fault's first current: with less than this left, it has been cleared."""
_LOAD_MARGIN = 0.1
"""A current within this share of the load, and that far below the fault's, is back to load."""
_STILL_FLOWING = 0.15
"""The fault is still flowing at a sample that differs from the one a cycle later by more than this share of the fault
current."""
_OPEN_SHARE = 0.15
"""Of the load: a pole that carries less is open."""
_OPENING_CYCLES = 3
"""All poles that open have done so this long after the fault's current stops."""
_CONTINUING_SHARE = 0.45
"""A current that keeps this share for another half cycle has not been interrupted."""
_RECLOSED_SHARE = 0.45
"""Of the load: an open pole that carries this much again has been closed."""
_RECLOSED_RISE = 4
"""Its current must also be this many times what was induced in it while it was open."""
_FIRST_FLOW_SHARE = 0.1
"""The reclosing is timed where the change in the open poles' current first exceeds this share of its peak."""
_SPREAD_READINGS = 4
"""A fault has spread once the new type has been read for a cycle, in quarter cycles."""
_MAXIMUM_READINGS = 2000
"""The type is followed for 500 cycles."""
_VOLTAGE_STEP = 0.1
"""A voltage that rises by less than this share is not reported as disturbed."""
_LOAD_STEP = 0.2
"""A current that changes by less than this share is not reported as disturbed."""
_SMALL_DIP_CAVEAT = "With so small a dip, it may be a load or switching."
_SHORT_CAVEAT = "It was so short that its type is uncertain."
_SWING_CAVEAT = "The machines swung during the fault, so it is taken to end at the next abrupt change of current."
_DISTORTED_CAVEAT = "The currents are distorted, as by a saturated CT or a converter, so the type is uncertain."
_INVERTER_CAVEAT = "The source behind behaves as an inverter plant does, so the type is taken from the voltages."


@dataclass(frozen=True)
class _Step:
    """A change on a circuit: the samples before it and once it has settled, and what differs between them."""

    onset: int
    before: int
    at: int
    load: Floats
    """Each phase's RMS current before the change."""
    amps: Floats
    """Each phase's RMS current after it."""
    change: Floats
    """The size of the change in the zero-, positive- and negative-sequence currents."""
    level_v: float
    live: bool
    dead: bool
    """A circuit without voltage channels is neither live nor dead."""
    dip: float
    """The share by which the lowest voltage fell."""

    def rose_by(self, factor: float) -> bool:
        return bool(self.amps.max() > factor * self.load.max())

    @property
    def balanced(self) -> bool:
        return bool(max(self.change[0], self.change[2]) < BALANCED_SHARE * self.change[1])

    @property
    def is_huge(self) -> bool:
        return bool(self.rose_by(_CERTAIN_RISE) and self.amps.max() > _NEAR_A)

    @property
    def may_be_load(self) -> bool:
        return self.live and self.balanced and self.dip < _CERTAIN_DIP / 2 and not self.is_huge

    @property
    def looks_like_switching(self) -> bool:
        """Switching a series capacitor changes all three currents by little, and one soon after another."""
        mostly_positive = max(self.change[0], self.change[2]) < _SWITCHING_UNBALANCE * self.change[1]
        small = self.dip < _CERTAIN_DIP and self.change[1] * _FAR_OHM < self.level_v
        return bool(self.live and mostly_positive and small)


class CircuitEvents(Phasors):
    """A circuit's faults, and what else disturbed it before the first."""

    def __init__(self, waves: Waves, circuit: Circuit) -> None:
        super().__init__(waves, circuit)
        self.faults: list[Fault] = []
        self.disturbances: list[Disturbance] = []
        busy_until = 0
        for onset in self.inceptions():
            if onset < busy_until:
                continue
            if fault := self._fault(onset):
                self.faults.append(fault)
                busy_until = waves.sample(fault.cleared_s) + CYCLE if fault.cleared_s else len(waves.data)
            elif not self.faults and (other := self._disturbance(onset)):
                self.disturbances.append(other)
        self._add_from_voltages()

    def _add_from_voltages(self) -> None:
        """Add any earth fault or dip that only the voltages show, if it comes before the first fault found in the
        currents."""
        first_s = self.faults[0].start_s - SETTLED / self.waves.rate_hz if self.faults else math.inf
        if (earth_fault := earth_faults.find(self)) and earth_fault.start_s < first_s:
            self.faults.insert(0, earth_fault)
        if (dip := self.first_dip()) and dip.start_s < first_s:
            self.disturbances = sorted([*self.disturbances, dip], key=lambda each: each.start_s)

    @property
    def _was_interrupted(self) -> bool:
        return any(each.kind == "interruption" for each in self.disturbances)

    def _fault(self, onset: int) -> Fault | None:
        """The fault that begins at this sample, unless the change there has another cause."""
        if (step := self._step(onset)) is None:
            return None
        if self._is_inverter_fault(step):
            return replace(self._measure_fault(step), caveat=_INVERTER_CAVEAT, inverter_fed=True)
        if not self._current_rose(step) or step.looks_like_switching or self._is_transformer_inrush(step):
            return None
        if not self._looks_like_fault(step):
            return None
        fault = self._measure_fault(step)
        return None if self._is_lasting_load(step, fault) else self._with_caveat(step, fault)

    def _step(self, onset: int) -> _Step | None:
        before, at = self.nearest_valid(onset - CYCLE // 8, -1), self.nearest_valid(onset + SETTLED, 1)
        if not self.circuit.currents or before is None or at is None:
            return None
        level_v = float(np.abs(self.volts[before]).max())
        live = bool(level_v > self.live_v)
        return _Step(
            onset=onset,
            before=before,
            at=at,
            load=np.abs(self.amps[before]),
            amps=np.abs(self.amps[at]),
            change=np.abs(self.sequences(self.amps[at] - self.amps[before])),
            level_v=level_v,
            live=live,
            dead=bool(level_v < _DEAD_SHARE * np.abs(self.volts[at]).max()),
            dip=1 - _lowest(self.volts[at], self.volts[before]) if live else 0.0,
        )

    def _half_cycle_later(self, step: _Step) -> int:
        return min(step.at + CYCLE // 2, len(self.amps) - 1)

    def _is_inverter_fault(self, step: _Step) -> bool:
        """The voltage dipped, and the source limited its current, also once its controls had settled."""
        later = self._half_cycle_later(step)
        flows_on = np.abs(self.amps[later]).max() > _CONTINUING_SHARE * step.amps.max()
        limited = flows_on and all(self.is_inverter_fed(step.before, at) for at in (step.at, later))
        return bool(step.dip > _BALANCED_DIP and limited)

    def _current_rose(self, step: _Step) -> bool:
        """In a power swing a fault may draw less than what flowed before, so a deep unbalanced dip counts too."""
        deep_unbalanced_dip = step.dip > _CERTAIN_DIP and not step.balanced
        conducts = step.amps.min() > step.load.min() / 2 and step.amps.max() * _FAR_OHM > step.level_v
        changed = step.change.sum() >= max(_MINIMUM_CHANGE * step.load.max(), self.minimum_a)
        return bool(changed and (step.rose_by(_MINIMUM_RISE) or (deep_unbalanced_dip and conducts)))

    def _is_transformer_inrush(self, step: _Step) -> bool:
        """A transformer that already carries load draws no large inrush."""
        was_loaded = self.minimum_a < step.load.min() and not (step.live or self._was_interrupted)
        if step.dip >= _CERTAIN_DIP or (was_loaded and step.rose_by(_BALANCED_RISE)):
            return False
        return self.is_inrush(step.onset, self._was_interrupted)

    def _looks_like_fault(self, step: _Step) -> bool:
        """Which test applies depends on the state that the circuit was in."""
        if step.dead:
            return self._is_energised_onto_fault(self._half_cycle_later(step))
        if self.healthy is not None and self._is_open(step.before, self.healthy):
            # An open pole's voltage is no measure of a dip.
            healthy = self.volts[self.healthy]
            dipped = _lowest(self.volts[step.at], healthy) < 1 - _CERTAIN_DIP / 2
            return bool(dipped and step.rose_by(2) and step.amps.max() * _FAR_OHM > abs(healthy).max())
        if not step.live:
            return self._is_fault_by_currents(step)
        if step.balanced:
            return self._is_balanced_fault(step)
        # Above low voltage, no load returns its current through the earth.
        to_earth = step.level_v > _LOW_VOLTAGE_V and step.change[0] > _SWITCHING_UNBALANCE * step.change[1]
        return step.dip > _MINIMUM_DIP or (
            (to_earth or self._has_ideal_source(step)) and self._is_fault_by_currents(step)
        )

    def _is_balanced_fault(self, step: _Step) -> bool:
        """A load takes mostly real power, and a fault mostly reactive power."""
        added = self.sequences(self.amps[step.at] - self.amps[step.before])[1]
        admittance = added / self.sequences(self.volts[step.before])[1]
        reactive = abs(admittance.imag) > abs(admittance.real)
        if step.dip > _BALANCED_DIP and (reactive or step.rose_by(_BALANCED_RISE)):
            return True
        # Behind a series capacitor, even a close fault may leave the voltage where it was.
        if reactive and step.is_huge:
            return True
        inductive = reactive or self.has_offset(step.onset)
        return bool(inductive and self._has_ideal_source(step) and self._is_fault_by_currents(step))

    def _has_ideal_source(self, step: _Step) -> bool:
        """The voltages of a simulator's ideal source, or of VTs on another bus, say nothing about the fault."""
        moved_v = np.abs(self.volts[step.at] - self.volts[step.before]).max()
        return bool(step.rose_by(_BALANCED_RISE) and moved_v < _STEADY_VOLTAGE * step.level_v)

    def _is_lasting_load(self, step: _Step, fault: Fault) -> bool:
        """A motor's start, or a load, lasts longer than protection would let a fault."""
        lasted_s = (fault.cleared_s or self.waves.time_s(len(self.amps))) - fault.start_s
        from_zero = step.live and step.load.max() < self.minimum_a and step.dip < _STARTING_DIP
        return bool(lasted_s > _LONGEST_S and (from_zero or step.may_be_load))

    def _with_caveat(self, step: _Step, fault: Fault) -> Fault:
        if step.may_be_load:
            return replace(fault, caveat=_SMALL_DIP_CAVEAT)
        if fault.cleared_s and (fault.cleared_s - fault.start_s) * self.waves.rate_hz < _SHORTEST_TYPED:
            return replace(fault, caveat=_SHORT_CAVEAT)
        if self.is_distorted(step.at):
            return replace(fault, types=fault.types[:1], caveat=_DISTORTED_CAVEAT, distorted=True)
        return fault

    def _is_open(self, at: int, healthy: int) -> bool:
        """Whether a pole has lost the current or the voltage that it had."""
        settled = healthy + CYCLE // 4
        volts, amps = (np.abs(each[at]) / np.abs(each[settled]) for each in (self.volts, self.amps))
        loaded = np.abs(self.amps[settled]).min() > self.minimum_a / 4
        voltage_moved = (np.abs(volts - 1) > _CERTAIN_DIP / 2).any() and (not loaded or amps.min() < _MINIMUM_RISE)
        return healthy < at - CYCLE and bool(voltage_moved or (loaded and amps.min() < _OPEN_SHARE))

    def _is_energised_onto_fault(self, at: int) -> bool:
        """A breaker's poles close one by one, so a fault is what still unbalances the circuit a cycle later."""
        volts, amps = self.volts[at], self.amps[at]
        if min(checks.unbalance(volts), checks.unbalance(amps)) > checks.BALANCED_AMPS / 2:
            return bool(abs(amps).max() * _FAR_OHM > abs(volts).max())
        ohms = self.sequences(volts)[1] / self.sequences(amps)[1]
        return bool(_INDUCTIVE_RATIO * abs(ohms.real) < ohms.imag < _NEAR_OHM and abs(amps).max() > _NEAR_A)

    def _is_fault_by_currents(self, step: _Step) -> bool:
        """Whether the rise in current alone indicates a fault. A balanced current that starts from zero does not, since
        it may be a load."""
        load, amps, at = step.load, step.amps, step.at
        # A motor's start saturates its CTs unevenly at first.
        soon = np.abs(self.amps[at : at + _MOTOR_CYCLES * CYCLE : CYCLE])
        if step.balanced or (
            load.max() < self.minimum_a and (soon.min(axis=1) > _MOTOR_BALANCE * soon.max(axis=1)).any()
        ):
            return bool(_BALANCED_RISE * load.max() < amps.max() < _START_RISE * load.min())
        return bool(amps.max() > _RISE_WITHOUT_VOLTAGE * load.max())

    def _measure_fault(self, step: _Step) -> Fault:
        waves, onset, before, at = self.waves, step.onset, step.before, step.at
        sizes, changes = np.abs(self.amps), np.abs(self.amps - self.amps[before])
        over = np.maximum(
            _CLEARED_SHARE * sizes[at].max(),
            np.minimum((1 + _LOAD_MARGIN) * sizes[before], (1 - _LOAD_MARGIN) * sizes[at]),
        )
        ended = ((sizes[at:] <= over) | (changes[at:] <= _CLEARED_SHARE * changes[at].max())).all(axis=1)
        stop = at + int(ended.argmax()) if ended.any() else None
        swinging = stop is not None and swings.is_null(self.amps, at, stop)
        if stop is not None and (swinging or swings.has_only_faded(self.amps, at, stop)):
            stop = swings.next_abrupt_change(self.amps, at, stop)
        # The last cycle's phasors already hold the breaker's opening.
        during = slice(at, max(len(sizes) if stop is None else stop - CYCLE, at + 1))
        types = self._types(onset, before, during)
        lowest = np.nanmin(np.abs(self.volts[during]) / np.abs(self.volts[before]).max()) if step.live else None
        fault = Fault(
            start_s=waves.time_s(onset),
            types=types,
            current_a=float(np.nanmax(sizes[during])),
            load_a=float(sizes[before].max()),
            voltage_pu=None if lowest is None else float(lowest),
            cleared_s=None,
            energised=step.dead,
        )
        if stop is None:
            return fault
        if swinging:
            return replace(fault, types=types[:1], cleared_s=waves.time_s(stop), caveat=_SWING_CAVEAT)
        return self._cleared(fault, before, stop)

    def _types(self, onset: int, before: int, during: slice) -> list[tuple[float, str]]:
        """Return the fault's types with their start times. Only added phases count, since a fault that loses a phase is
        being cleared."""
        step = CYCLE // 4
        readings = [
            at for at in range(during.start, during.stop, step)[:_MAXIMUM_READINGS] if np.isfinite(self.amps[at]).all()
        ]
        readings = [at for at in readings if not self.is_distorted(at)] or readings
        seen = [self.type_at(before, at) for at in readings]
        types = [(self.waves.time_s(onset), max(seen[:3], key=seen[:3].count))]
        for k, kind in enumerate(seen):
            spread = _involved(kind) > _involved(types[-1][1])
            if spread and seen[k : k + _SPREAD_READINGS].count(kind) == _SPREAD_READINGS:
                types.append((self.waves.time_s(max(readings[k] - CYCLE // 2, onset)), kind))
        return types

    def _cleared(self, fault: Fault, before: int, stop: int) -> Fault:
        """The current stops at the last sample that differs from the cycle after it."""
        waves, first = self.waves, max(stop - SETTLED, before)
        now, later = self.watched[first : stop + CYCLE // 4], self.watched[first + CYCLE : stop + SETTLED]
        now, later = now[: len(later)], later[: len(now)]
        flowing_a = _STILL_FLOWING * (fault.current_a or 0.0)
        differs = np.flatnonzero(np.abs(now - later).max(axis=1, initial=0) > flowing_a)
        complete = len(now) == stop + CYCLE // 4 - first and len(differs)
        end = first + int(differs[-1]) + 1 if complete else stop - 3 * CYCLE // 4
        sizes, after = np.abs(self.amps), end + _OPENING_CYCLES * CYCLE
        fault = replace(fault, cleared_s=waves.time_s(end))
        if after >= len(sizes):
            return fault
        # After a reclosing onto a fault, the load is still the one from before the first fault.
        load_a = max(each.load_a for each in [fault, *self.faults])
        opened = sizes[after] < _OPEN_SHARE * load_a
        back = (sizes[after:, opened] > _RECLOSED_SHARE * load_a).any(axis=1)
        back &= (sizes[after:, opened] > _RECLOSED_RISE * sizes[after, opened]).any(axis=1)
        reclosed_s = None
        if back.any():
            seen = after + int(back.argmax())
            flows = np.abs(self.watched - earlier(self.watched, CYCLE))[seen - CYCLE : seen + 1, opened].max(axis=1)
            reclosed_s = waves.time_s(seen - CYCLE + int(np.argmax(flows > _FIRST_FLOW_SHARE * np.nanmax(flows))))
        return replace(fault, opened="".join(np.array(list("ABC"))[opened]), reclosed_s=reclosed_s)

    def _disturbance(self, onset: int) -> Disturbance | None:
        before, at = onset - CYCLE // 8, min(onset + SETTLED, len(self.amps) - 1)
        start_s, (was, now) = self.waves.time_s(onset), np.abs(self.amps[[before, at]]).max(axis=1).tolist()
        if not self.circuit.currents:
            was, now = np.abs(self.volts[before]).max().item(), np.abs(self.volts[at]).min().item()
            return Disturbance(start_s, "voltage", was, now) if now - was > _VOLTAGE_STEP * now else None
        if not abs(now - was) > _LOAD_STEP * max(was, now):
            return None
        kind = "energisation" if was < _OPEN_SHARE * now else "interruption" if now < _OPEN_SHARE * was else "load"
        is_inrush = now > was and self.is_inrush(onset, self._was_interrupted)
        return Disturbance(start_s, "inrush" if is_inrush else kind, was, now)


def _involved(kind: str) -> set[str]:
    return set("ABCG" if kind == "ABC" else kind)


def _lowest(now: Spectra, before: Spectra) -> float:
    """Return the lowest ratio of present to pre-fault voltage, to earth or between lines. Dead channels are ignored."""
    now, before = (np.abs([*each, *(each - np.roll(each, 1))]) for each in (now, before))
    return float((now / before)[before > _DEAD_SHARE * before.max()].min())
