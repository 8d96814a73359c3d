"""What happened on one three-phase circuit."""

import math
from dataclasses import replace

import numpy as np

from relay.analysis import earth_faults, swings
from relay.analysis.circuits import Circuit
from relay.analysis.findings import Disturbance, Fault
from relay.analysis.phasors import SETTLED, Phasors
from relay.analysis.waves import CYCLE, Waves
from relay.elements import checks
from relay.measurement.offline import earlier
from relay.measurement.selection import BALANCED_SHARE
from streams.block import Spectra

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
"""Times the load: the smallest current of a fault."""
_RISE_WITHOUT_VOLTAGE = 1.5
"""The same for an unbalanced fault, where no voltage confirms it."""
_BALANCED_RISE = 4.0
"""The same for a balanced fault, which a load's step can otherwise imitate."""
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
"""That takes no longer than this."""
_FAR_OHM = 500.0
"""Where switching could explain a change, a fault must draw more than the voltage drives through this."""
_SWITCHING_UNBALANCE = 0.5
"""Of the change in positive sequence. A fault on one or two phases changes another sequence by more than this."""
_NEAR_OHM = 120.0
"""A line that is energised and looks like a smaller inductance than this has a fault, or a reactor."""
_NEAR_A = 1000.0
"""No reactor draws more than this."""
_LONGEST_S = 1.0
"""A balanced current with a small dip that lasts longer is a motor's start, or a load."""
_STARTING_DIP = 0.5
"""So is a current that starts from nothing and lasts as long, unless the voltage falls by more than this."""
_SHORTEST_TYPED = 7 * CYCLE // 4
"""A shorter fault has no phasor that is free of both its start and the breaker's opening."""
_CLEARED_SHARE = 0.25
"""Of a fault's first current: with less than this left, it has been cleared."""
_LOAD_MARGIN = 0.1
"""A current within this share of the load, and that far below the fault's, is back to load."""
_STILL_FLOWING = 0.15
"""Of the fault's current: a sample that differs by more from the cycle after it is the fault's."""
_OPEN_SHARE = 0.15
"""Of the load: a pole that carries less is open."""
_OPENING_CYCLES = 3
"""All poles that open have done so this long after the fault's current stops."""
_RECLOSED_SHARE = 0.45
"""Of the load: an open pole that carries this much again has been closed."""
_RECLOSED_RISE = 4
"""Its current must also be this many times what was induced in it while it was open."""
_FIRST_FLOW_SHARE = 0.1
"""Of that current's change: the reclosing is timed where the change first passes this."""
_SPREAD_READINGS = 4
"""A fault has spread once the new type has been read for a cycle, in quarter cycles."""
_MAXIMUM_READINGS = 2000
"""The type is followed for 500 cycles."""
_VOLTAGE_STEP = 0.1
"""A voltage that rises by less than this share is not reported as disturbed."""
_LOAD_STEP = 0.2
"""The same for a current."""
_SMALL_DIP_CAVEAT = "With so small a dip, it may be a load or switching."
_SHORT_CAVEAT = "It was so short that its type is uncertain."
_SWING_CAVEAT = "The machines swung during the fault, so it is taken to end at the next abrupt change of current."
_INVERTER_CAVEAT = "The source behind behaves as an inverter plant does, so the type is taken from the voltages."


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
        """What the currents do not show, up to the first fault that they do."""
        first_s = self.faults[0].start_s - SETTLED / self.waves.rate_hz if self.faults else math.inf
        if (earth_fault := earth_faults.find(self)) and earth_fault.start_s < first_s:
            self.faults.insert(0, earth_fault)
        if (dip := self.first_dip()) and dip.start_s < first_s:
            self.disturbances = sorted([*self.disturbances, dip], key=lambda each: each.start_s)

    @property
    def _was_interrupted(self) -> bool:
        return any(each.kind == "interruption" for each in self.disturbances)

    def _fault(self, onset: int) -> Fault | None:
        before, at = self.nearest_valid(onset - CYCLE // 8, -1), self.nearest_valid(onset + SETTLED, 1)
        if not self.circuit.currents or before is None or at is None:
            return None
        load, amps = np.abs(self.amps[[before, at]])
        change = np.abs(self.sequences(self.amps[at] - self.amps[before]))
        balanced = max(change[0], change[2]) < BALANCED_SHARE * change[1]
        level = np.abs(self.volts[before]).max()
        dead = bool(level < _DEAD_SHARE * np.abs(self.volts[at]).max())
        live = level > self.live_v
        dip = 1 - _lowest(self.volts[at], self.volts[before]) if live else 0.0
        # An inverter's controls take a cycle or so to settle.
        settled = min(at + CYCLE // 2, len(self.amps) - 1)
        flows_on = np.abs(self.amps[settled]).max() > _RECLOSED_SHARE * amps.max()
        limited = flows_on and self.is_inverter_fed(before, at) and self.is_inverter_fed(before, settled)
        if live and dip > _BALANCED_DIP and limited:
            return replace(self._followed(onset, before, at, live, dead), caveat=_INVERTER_CAVEAT, inverter_fed=True)
        # In a power swing a fault's current may be less than what flowed before.
        swinging = dip > _CERTAIN_DIP and not balanced and amps.min() > load.min() / 2 and amps.max() * _FAR_OHM > level
        if not (swinging or amps.max() > _MINIMUM_RISE * load.max()) or change.sum() < max(
            _MINIMUM_CHANGE * load.max(), self.minimum_a
        ):
            return None
        # Switching a series capacitor changes the current of all three phases, one soon after another, and by little.
        mostly_positive = max(change[0], change[2]) < _SWITCHING_UNBALANCE * change[1]
        if live and mostly_positive and dip < _CERTAIN_DIP and change[1] * _FAR_OHM < level:
            return None
        # A transformer that already carries load draws no large inrush.
        large = amps.max() > _BALANCED_RISE * load.max()
        surges = large and self.minimum_a < load.min() and not (live or self._was_interrupted)
        if dip < _CERTAIN_DIP and not surges and self.is_inrush(onset, self._was_interrupted):
            return None
        # A simulator's ideal source, or VTs on another bus, say nothing of the fault.
        steady = live and large and np.abs(self.volts[at] - self.volts[before]).max() < _STEADY_VOLTAGE * level
        if dead:
            is_fault = self._is_energised_onto_fault(min(at + CYCLE // 2, len(self.amps) - 1))
        elif self.healthy is not None and self._is_open(before, self.healthy):
            # An open pole's voltage is no measure of a dip.
            is_fault = (
                _lowest(self.volts[at], self.volts[self.healthy]) < 1 - _CERTAIN_DIP / 2 and amps.max() > 2 * load.max()
            )
            is_fault &= amps.max() * _FAR_OHM > abs(self.volts[self.healthy]).max()
        elif live and balanced:
            # A load takes mostly real power, and a fault reactive.
            drawn = self.sequences(self.amps[at] - self.amps[before])[1] / self.sequences(self.volts[before])[1]
            reactive = abs(drawn.imag) > abs(drawn.real)
            is_fault = dip > _BALANCED_DIP and (reactive or large)
            inductive = reactive or self.has_offset(onset)
            # Behind a series capacitor, even a close fault may leave the voltage where it was.
            is_fault |= reactive and amps.max() > max(_CERTAIN_RISE * load.max(), _NEAR_A)
            is_fault |= steady and inductive and self._is_fault_by_currents(before, at, balanced)
        elif live:
            # Above low voltage, no load returns its current through the earth.
            to_earth = level > _LOW_VOLTAGE_V and change[0] > _SWITCHING_UNBALANCE * change[1]
            is_fault = dip > _MINIMUM_DIP or ((steady or to_earth) and self._is_fault_by_currents(before, at, balanced))
        else:
            is_fault = self._is_fault_by_currents(before, at, balanced)
        if not is_fault:
            return None
        fault = self._followed(onset, before, at, live, dead)
        lasted_s = (fault.cleared_s or self.waves.time_s(len(self.amps))) - fault.start_s
        if live and load.max() < self.minimum_a and dip < _STARTING_DIP and lasted_s > _LONGEST_S:
            return None
        if live and balanced and dip < _CERTAIN_DIP / 2 and amps.max() < max(_CERTAIN_RISE * load.max(), _NEAR_A):
            return None if lasted_s > _LONGEST_S else replace(fault, caveat=_SMALL_DIP_CAVEAT)
        if fault.cleared_s and lasted_s * self.waves.rate_hz < _SHORTEST_TYPED:
            return replace(fault, caveat=_SHORT_CAVEAT)
        if self.is_distorted(at):
            caveat = "The currents are distorted, as by a saturated CT or a converter, so the type is uncertain."
            return replace(fault, types=fault.types[:1], caveat=caveat, distorted=True)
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
        return bool(2 * abs(ohms.real) < ohms.imag < _NEAR_OHM and abs(amps).max() > _NEAR_A)

    def _is_fault_by_currents(self, before: int, at: int, balanced: bool) -> bool:
        """A balanced current that starts from nothing is as likely a load's."""
        load, amps = np.abs(self.amps[[before, at]])
        # A motor's start saturates its CTs unevenly at first.
        soon = np.abs(self.amps[at : at + _MOTOR_CYCLES * CYCLE : CYCLE])
        if balanced or (load.max() < self.minimum_a and (soon.min(axis=1) > _MOTOR_BALANCE * soon.max(axis=1)).any()):
            return bool(_BALANCED_RISE * load.max() < amps.max() < _START_RISE * load.min())
        return bool(amps.max() > _RISE_WITHOUT_VOLTAGE * load.max())

    def _followed(self, onset: int, before: int, at: int, live: bool, energised: bool) -> Fault:
        waves = self.waves
        sizes, changes = np.abs(self.amps), np.abs(self.amps - self.amps[before])
        over = np.maximum(
            _CLEARED_SHARE * sizes[at].max(),
            np.minimum((1 + _LOAD_MARGIN) * sizes[before], (1 - _LOAD_MARGIN) * sizes[at]),
        )
        ended = ((sizes[at:] <= over) | (changes[at:] <= _CLEARED_SHARE * changes[at].max())).all(axis=1)
        stop = at + int(ended.argmax()) if ended.any() else None
        swinging = stop is not None and swings.is_null(self.amps, at, stop)
        if stop is not None and swinging:
            stop = swings.next_abrupt_change(self.amps, at, stop)
        # The last cycle's phasors already hold the breaker's opening.
        during = slice(at, max(len(sizes) if stop is None else stop - CYCLE, at + 1))
        types = self._types(onset, before, during)
        lowest = np.nanmin(np.abs(self.volts[during]) / np.abs(self.volts[before]).max()) if live else None
        fault = Fault(
            start_s=waves.time_s(onset),
            types=types,
            current_a=float(np.nanmax(sizes[during])),
            load_a=float(sizes[before].max()),
            voltage_pu=None if lowest is None else float(lowest),
            cleared_s=None,
            energised=energised,
        )
        if stop is None:
            return fault
        if swinging:
            return replace(fault, types=types[:1], cleared_s=waves.time_s(stop), caveat=_SWING_CAVEAT)
        return self._cleared(fault, before, stop)

    def _types(self, onset: int, before: int, during: slice) -> list[tuple[float, str]]:
        """A fault only spreads: one that seems to lose a phase is being cleared."""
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
        opened = sizes[after] < _OPEN_SHARE * fault.load_a
        back = (sizes[after:, opened] > _RECLOSED_SHARE * fault.load_a).any(axis=1)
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
    """Of the voltages to earth and between lines: the lowest over what it was. A dead channel doesn't count."""
    now, before = (np.abs([*each, *(each - np.roll(each, 1))]) for each in (now, before))
    return float((now / before)[before > _DEAD_SHARE * before.max()].min())
