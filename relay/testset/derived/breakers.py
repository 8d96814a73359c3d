"""Tests of a breaker's trip, its dead times, its reclaim time and lockout, and breaker failure.

The states open and close the poles at fixed times, so the tests need no closed loop.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

from relay.engine.settings import Settings
from relay.schemes.equations import parse
from relay.testset.derived import load
from relay.testset.derived.draft import (
    POSITIVE,
    Draft,
    Fault,
    constants,
    lagging,
    phasor_of,
    phasors,
    state,
    with_margin,
)
from relay.testset.derived.equations import MAX_FAULTS, expanded, inputs_at_end, settling_time_s, steady_value
from relay.testset.derived.healthy import contacts
from relay.testset.derived.trial import trial
from relay.testset.plan import Values
from streams.config import Table

DROPOUT_CYCLES = 1.5
"""A dead time counts from when the current detector has reset, and the element has dropped out."""
CLOSING_S = 0.1
"""The poles close this long after the dead time is due, which is within the close command."""
RECOVERY_S = 0.5
"""The healthy time between a reclosure and the next fault."""
SLOWEST_FAULT_S = 100.0
"""A fault that takes longer to trip is not tried."""
OPENING_CYCLES = 2
"""The poles open this long after the trip."""
SYNCHRONISM_CYCLES = 25
"""Long enough for the synchronism check to see that a step of angle is no slip."""
SYNCHRONISM_MARGIN = 0.02
"""The synchronism check is tried this share inside and outside each limit."""


class _Breaker:
    def __init__(self, draft: Draft, keys: Any, settings: Settings) -> None:
        self.draft, self.keys, self.settings = draft, keys, settings
        self.trip = f"{draft.name}.trip_a"
        self.load_a = load.load_a(draft, keys, settings)
        self.lead = state(draft.prefault["duration_s"], self.poles(open_poles=""))

    def poles(self, open_poles: str) -> Values:
        """The load current and the 52a contacts."""
        keys, closed = self.keys, [float(pole not in open_poles) for pole in "ABC"]
        values = dict(zip(contacts(keys) or (), closed, strict=False))
        if keys.is_dc:
            return values | constants(keys.currents, [0.0, 0.0] if open_poles else [])
        amps = [self.load_a * phase * is_closed for phase, is_closed in zip(POSITIVE, closed, strict=True)]
        return values | load.passing(self.settings, keys.currents, amps)

    def find_fault(self, faults: list[Fault], before: list[Table], single_pole: bool, recloses: bool) -> Table | None:
        """The state of the quickest fault that trips these poles after these states, cut to a breaker's time. If the
        breaker `recloses`, the fault must allow that."""
        name, start_s = self.draft.name, sum(each["duration_s"] for each in before)
        for loaded in islice(self.on_load(faults), MAX_FAULTS):
            signals = [self.trip, f"{name}.trip_b", f"{name}.lockout"]
            response = trial(self.settings, self.draft, [*before, loaded], signals)
            tripped_s = response.edge_s(self.trip, "rise", start_s)
            if tripped_s is None or (not self.keys.is_dc and response.at_end(f"{name}.trip_b") == single_pole):
                continue
            cut = self.until_opened(loaded, tripped_s - start_s)
            # Another function may lock the breaker out while its poles open, or as its own filters empty.
            cleared = [*before, cut, self.opened(0, "A" if single_pole else "ABC")]
            if not (recloses and trial(self.settings, self.draft, cleared, signals).at_end(f"{name}.lockout")):
                return cut
        return None

    def on_load(self, faults: list[Fault]) -> Iterator[Table]:
        """The state of each fault whose current passes through this breaker, the quickest first."""
        for fault in sorted(faults, key=lambda each: each.operate_s):
            if fault.operate_s <= SLOWEST_FAULT_S and self._flows(fault):
                # A phase that the fault leaves without current goes on carrying the load.
                faulted = {channel: value for channel, value in fault.values.items() if value != [0, 0]}
                values = self.poles("") | faulted
                yield replace(fault, values=values).state()
                if (outside := self._as_through_fault(values)) != values:
                    yield replace(fault, values=outside).state()

    def _as_through_fault(self, values: Values) -> Values:
        """The same currents in the breaker, for a fault outside every differential's zone."""
        if self.keys.is_dc or not all(isinstance(values[name.removeprefix("-")], list) for name in self.keys.currents):
            return values
        amps = [phasor_of(values, name) for name in self.keys.currents]
        own = {name.removeprefix("-") for name in self.keys.currents}
        passing = load.passing(self.settings, self.keys.currents, amps)
        return values | {channel: value for channel, value in passing.items() if channel not in own}

    def until_opened(self, fault: Table, tripped_s: float) -> Table:
        """The fault's state, ended when the poles open after a trip at this time from its start."""
        opening_s = min(OPENING_CYCLES * self.draft.cycle_s, (self.keys.failure_s or 1) / 4)
        return fault | {"duration_s": tripped_s + opening_s}

    def _flows(self, fault: Fault) -> bool:
        return any(name.removeprefix("-") in fault.values for name in self.keys.currents)

    def opened(self, dead_s: float, poles: str) -> Table:
        return state(dead_s + CLOSING_S, self.poles(poles))

    def add_dead_time(self, name: str, before: list[Table], dead_s: float, poles: str) -> None:
        states = [*before, self.opened(with_margin(dead_s), poles)]
        late_s = DROPOUT_CYCLES * self.draft.cycle_s
        self.draft.add_time(name, "close", dead_s, 0.0, late_s, from_state=len(states), states=states)


def breaker(draft: Draft, keys: Any, settings: Settings, faults: list[Fault]) -> None:
    if keys.synchronism:
        _add_synchronism_tests(draft, keys.synchronism)
    if contacts(keys) is None:
        draft.leave_untested("sequence", "its 52a contacts are equations, which the test set cannot drive")
        return
    tested = _Breaker(draft, keys, settings)
    if tested.load_a < load.LEAST * keys.open_a and not (keys.is_dc or keys.closed):
        draft.leave_untested("sequence", "no load is both above its open_a and below every element's pickup")
        return
    draft.add("no trip on load", "trip_a", expected=False, from_state=1, states=[tested.lead])
    _add_equation_tests(tested, faults)
    fault = tested.find_fault(faults, [tested.lead], single_pole=False, recloses=bool(keys.dead_s))
    if fault is None:
        draft.leave_untested(
            "three-pole sequence",
            "no element's test fault trips all its poles without locking it out; check its equations",
        )
    else:
        _add_three_pole_tests(tested, fault, faults)
    if keys.single_pole_dead_s:
        on_phase_a = [each for each in faults if each.on_phase_a]
        _add_single_pole_tests(tested, tested.find_fault(on_phase_a, [tested.lead], single_pole=True, recloses=True))


def _add_equation_tests(tested: _Breaker, faults: list[Fault]) -> None:
    """Each set of inputs that makes `trip` true must trip, and must lock out if it makes `no_reclose` true too."""
    draft, keys, settings = tested.draft, tested.keys, tested.settings
    trip, no_reclose = (
        expanded(parse(text), settings.general.logic or {}) for text in (keys.trip, keys.no_reclose or "False")
    )
    if settling_time_s(trip) != 0 or settling_time_s(no_reclose) != 0:
        # With a timer or a latch, the inputs at one moment do not give the value.
        return
    names = list(dict.fromkeys(leaf.name for term in (trip, no_reclose) for leaf in term.leaves()))
    seen = set()
    for fault in islice(tested.on_load(faults), MAX_FAULTS):
        response = trial(settings, draft, [tested.lead, fault], [tested.trip])
        tripped_s = response.edge_s(tested.trip, "rise", tested.lead["duration_s"])
        cut = fault if tripped_s is None else tested.until_opened(fault, tripped_s - tested.lead["duration_s"])
        states = [tested.lead, cut]
        inputs = inputs_at_end(settings, draft, states, names)
        true_inputs = " and ".join(name for name in names if inputs[name])[:250]
        if true_inputs in seen or not steady_value(trip, inputs):
            continue
        seen.add(true_inputs)
        draft.add(f"trip with {true_inputs} true", "trip_a", expected=True, states=states)
        if steady_value(no_reclose, inputs):
            draft.add(f"lockout with {true_inputs} true", "lockout", expected=True, states=states)


def _add_synchronism_tests(draft: Draft, check: Any) -> None:
    """The slip is not tested, because a state has one frequency for all its channels."""

    def add(name: str, expected: bool, line_pu: complex) -> None:
        volts = phasors([check.line_voltage], [line_pu], check.rated_kv * 1e3 / math.sqrt(3))
        states = [draft.prefault, state(SYNCHRONISM_CYCLES * draft.cycle_s, volts)]
        draft.add(f"synchronism check {name}", "synchronised", expected=expected, at_end=True, states=states)

    for share, side in ((1 - SYNCHRONISM_MARGIN, "within"), (1 + SYNCHRONISM_MARGIN, "beyond")):
        add(f"just {side} the angle", share < 1, lagging(share * check.angle_deg))
        add(f"just {side} the difference of voltage", share < 1, 1 + share * check.difference_pu)
    add("with a dead line", check.dead_line, 0j)


def _add_three_pole_tests(tested: _Breaker, fault: Table, faults: list[Fault]) -> None:
    draft, keys, states = tested.draft, tested.keys, [tested.lead, fault]
    draft.add("trip", "trip_a", expected=True, states=states)
    if keys.failure_s:
        stuck = [tested.lead, fault | {"duration_s": fault["duration_s"] + with_margin(keys.failure_s)}]
        draft.add_time("breaker failure time", "failure", keys.failure_s, 0, 0, from_signal=tested.trip, states=stuck)
        cleared = [*states, tested.opened(keys.failure_s, "ABC")]
        draft.add("no breaker failure once the poles have opened", "failure", expected=False, states=cleared)
    if keys.dead_s and _is_held_by_condition(tested, [*states, tested.opened(keys.dead_s[0], "ABC")]):
        return
    for shot, dead_s in enumerate(keys.dead_s, 1):
        tested.add_dead_time(f"dead time of shot {shot}", states, dead_s, "ABC")
        states = [*states, tested.opened(dead_s, "ABC")]
        if shot == 1:
            reclaiming = [*states, state(with_margin(keys.reclaim_s), tested.poles(""))]
            timed = {"from_signal": f"{draft.name}.reclaim", "edge": "fall", "states": reclaiming}
            draft.add_time("reclaim time", "reclaim", keys.reclaim_s, 0.0, 0.0, **timed)
        states += [state(min(RECOVERY_S, keys.reclaim_s / 2), tested.poles(""))]
        # After a reclosure other elements may be in service, as in a scheme that saves fuses.
        again = tested.find_fault(faults, states, single_pole=False, recloses=shot < len(keys.dead_s))
        if again is None:
            draft.leave_untested(f"sequence after shot {shot}", "no element's test fault trips it again as it should")
            return
        states += [again]
    name = "lockout after the last shot" if keys.dead_s else "lockout after a three-pole trip"
    draft.add(name, "lockout", expected=True, at_end=True, states=[*states, tested.opened(0, "ABC")])


def _add_single_pole_tests(tested: _Breaker, fault: Table | None) -> None:
    draft, dead_s = tested.draft, tested.keys.single_pole_dead_s
    if fault is None:
        draft.leave_untested("single-pole sequence", "no injected fault trips one pole alone")
        return
    states = [tested.lead, fault, tested.opened(dead_s, "A")]
    if not _is_held_by_condition(tested, states):
        tested.add_dead_time("single-pole dead time", states[:2], dead_s, "A")
        draft.add("a fault on phase A leaves pole B closed", "trip_b", expected=False, states=states)


def _is_held_by_condition(tested: _Breaker, states: list[Table]) -> bool:
    """Whether the breaker has a `may_close` that the injected signals do not meet. The tests then say so."""
    close = f"{tested.draft.name}.close"
    if not tested.keys.may_close or trial(tested.settings, tested.draft, states, [close]).changes[close]:
        return False
    tested.draft.leave_untested("reclosing", "its may_close is false on the injected signals")
    return True
