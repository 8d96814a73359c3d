"""Tests of an equation element's logic in the steady state, for each combination of its status channels.

The elements' signals that it reads are taken as they come, since their own tests judge them.
"""

import itertools
from collections.abc import Mapping
from typing import Any

from relay.engine.settings import Settings
from relay.schemes.equations import Term, parse
from relay.testset.derived.draft import Draft, Fault, state
from relay.testset.derived.trial import trial
from streams.config import Table

MAX_CHANNELS = 4
"""Of the status channels, this many are varied, which gives 16 combinations."""
MAX_FAULTS = 32
"""Of the faults of the elements that it reads, this many of the quickest are injected."""
LONGEST_S = 30.0
"""An equation whose timers add up to more is left untested."""


def equation(draft: Draft, element: Any, settings: Settings, drafts: Mapping[str, Draft]) -> None:
    term = expanded(parse(element.operate), settings.general.logic or {})
    timers_s = settling_time_s(term)
    if timers_s is None or timers_s > LONGEST_S:
        draft.leave_untested("logic", "it has a latch, an edge or a long timer; write its sequence in a plan")
        return
    names = list(dict.fromkeys(leaf.name for leaf in term.leaves()))
    channels = [name for name in names if name in settings.scheme.channels]
    signals = [name for name in names if name not in channels]
    read = dict.fromkeys(name.partition(".")[0] for name in signals)
    # A breaker's signals follow any element's fault.
    owners = settings.elements if read.keys() - settings.elements.keys() else read
    faults = [fault for owner in owners for fault in drafts[owner].faults]
    quickest = sorted(faults, key=lambda each: each.operate_s)[:MAX_FAULTS]
    seen = set()
    for fault in [Fault({}, draft.cycle_s), *(each for each in quickest if each.operate_s < LONGEST_S)]:
        for levels in itertools.product([0.0, 1.0], repeat=min(len(channels), MAX_CHANNELS)):
            values = fault.values | dict(zip(channels, levels, strict=False))
            states = [draft.prefault, state(fault.operate_s + timers_s + draft.cycle_s, values, **fault.keys)]
            inputs = inputs_at_end(settings, draft, states, names)
            true_inputs = tuple(name for name in names if inputs[name])
            if true_inputs not in seen:
                seen.add(true_inputs)
                name = f"with {' and '.join(true_inputs) or 'no input'} true"[:300]
                draft.add(name, expected=steady_value(term, inputs), at_end=True, states=states)
                if steady_value(term, inputs):
                    draft.faults.append(Fault(values, fault.operate_s + timers_s + draft.cycle_s, keys=fault.keys))
    if not draft.faults:
        draft.leave_untested("operation", "no injected fault makes its equation true")


def inputs_at_end(settings: Settings, draft: Draft, states: list[Table], names: list[str]) -> dict[str, bool]:
    """An equation's inputs after these states: the signals as the relay gives them, and the channels as injected."""
    signals = [name for name in names if name not in settings.scheme.channels]
    response = trial(settings, draft, states, signals)
    levels = draft.healthy | states[-1].get("values", {})
    return {name: response.at_end(name) if name in signals else levels.get(name) == 1 for name in names}


def expanded(term: Term, equations: Mapping[str, str], budget: list[int] | None = None) -> Term:
    """The term with the equations that it names written out, as far as a budget of characters reaches."""
    budget = [5000] if budget is None else budget
    if term.kind in ("name", "signal") and term.name in equations and budget[0] > 0:
        budget[0] -= len(equations[term.name])
        return expanded(parse(equations[term.name]), equations, budget)
    operands = tuple(expanded(each, equations, budget) for each in term.operands)
    return Term(term.kind, operands, term.name, term.delays_s)


def settling_time_s(term: Term) -> float | None:
    """How long the term may take to follow its inputs. None if it has a memory of its own."""
    waits = [settling_time_s(each) for each in term.operands]
    if term.kind in ("latch", "rise", "fall") or None in waits:
        return None
    return max(term.delays_s, default=0.0) + max(filter(None, waits), default=0.0)


def steady_value(term: Term, inputs: Mapping[str, bool]) -> bool:
    values = [steady_value(each, inputs) for each in term.operands]
    if term.name:
        return inputs[term.name]
    if term.kind == "not":
        return not values[0]
    if term.kind == "or":
        return any(values)
    if term.kind in ("True", "False"):
        return term.kind == "True"
    # What is left is an `and`, or a timer, which settles at its input.
    return all(values)
