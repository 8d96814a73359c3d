"""A relay's signals and equations: checking their names, and turning the equations into gates."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter

import numpy as np

from relay.elements.base import COMMON_SIGNALS, Element
from relay.elements.equation import Equation
from relay.schemes import gates
from relay.schemes.breakers.control import NO_ELEMENT
from relay.schemes.breakers.settings import COMMANDS, BreakerSettings
from relay.schemes.breakers.settings import SIGNALS as BREAKER_SIGNALS
from relay.schemes.breakers.wiring import Connections
from relay.schemes.equations import Term, is_name, parse
from streams.errors import InputError, Problems, nearest
from streams.jit import States

MAX_EQUATIONS = 256
MAX_STATUS_CHANNELS = 256

_OPERATORS = {"and": gates.AND, "or": gates.OR, "not": gates.NOT, "latch": gates.LATCH, "rise": gates.RISE}


@dataclass(frozen=True)
class _Gate:
    kind: int
    first: int
    second: int
    output: int
    delays_s: tuple[float, ...]


class Scheme:
    """Every signal has a number. The named ones come first, and then the status channels and the gates' own outputs.

    Raises InputError with all that is wrong with the equations.
    """

    def __init__(
        self, elements: Mapping[str, Element], equations: Mapping[str, str], breakers: Mapping[str, BreakerSettings]
    ) -> None:
        self.numbers: dict[str, int] = {}
        """Of the named signals: the elements', the breakers', and then the equations'."""
        self.equations = list(equations)
        self.channels: dict[str, int] = {}
        """The number of each status channel that an equation reads."""
        self.readers: dict[str, str] = {}
        """For each of those channels, the key of the first equation that reads it."""
        self._gates: list[_Gate] = []
        self._problems = Problems()

        self._name_signals(elements, breakers)
        self.size = len(self.numbers)
        self._false = self._new_signal()
        definitions = {name: self._parsed(f"logic.{name}", text) for name, text in equations.items()}
        enables = {
            name: self._parsed(f"elements.{name}.enabled_by", element.enabled_by)
            for name, element in elements.items()
            if element.enabled_by is not None
        }
        for name, element in elements.items():
            if isinstance(element, Equation):
                operate = self._parsed(f"elements.{name}.operate", element.operate)
                if name in enables:
                    operate = _enabled(operate, enables.pop(name))
                if element.blocked_by:
                    self._read_channel(f"elements.{name}.blocked_by", element.blocked_by)
                    operate = _enabled(operate, Term("not", (Term("channel", name=element.blocked_by),)))
                definitions[f"{name}.operate"] = operate
                definitions[f"{name}.pickup"] = Term("signal", name=f"{name}.operate")
        of_breakers = {name: self._parsed_breaker(name, each, elements) for name, each in breakers.items()}
        self._problems.refuse()

        self._definitions = definitions
        self._add_definitions(definitions)
        self.enables = {name: self._compile(term) for name, term in enables.items()}
        """For each measuring element with `enabled_by`, the number of the signal that enables it."""
        self.breakers = {
            name: self._connect(name, breakers[name], terms, list(elements), definitions)
            for name, terms in of_breakers.items()
        }
        self.published = [*self.equations, *(f"{name}.{command}" for name in breakers for command in COMMANDS)]
        """The signals whose changes are always events."""

    def follows_only_channels(self, equation: str) -> bool:
        """Whether the equation reads a status channel, and no element or breaker, directly or through others."""
        behind = _signals_behind(self._definitions[equation], self._definitions)
        measured = (behind & self.numbers.keys()) - self._definitions.keys()
        return bool(behind & self.channels.keys()) and not measured

    def gates(self, rate_hz: float) -> States:
        """The gates for a new stream."""
        table = np.zeros(len(self._gates), gates.Gate)
        for slot in ("kind", "first", "second", "output"):
            table[slot] = [getattr(gate, slot) for gate in self._gates]
        table["pickup_delay"] = [round(gate.delays_s[0] * rate_hz) for gate in self._gates]
        table["dropout_delay"] = [round(gate.delays_s[1] * rate_hz) for gate in self._gates]
        return table

    def _add_definitions(self, definitions: Mapping[str, Term]) -> None:
        """A timer that is on a circle breaks it: its condition is evaluated last, and reaches it a sample later."""
        conditions: list[tuple[int, Term]] = []

        def opened(term: Term, name: str) -> Term:
            operands = tuple(opened(each, name) for each in term.operands)
            if term.kind == "timer" and any(term.delays_s) and name in _signals_behind(operands[0], definitions):
                conditions.append((self._new_signal(), operands[0]))
                operands = Term("number", name=str(conditions[-1][0])), *operands[1:]
            return Term(term.kind, operands, term.name, term.delays_s)

        terms = {name: opened(term, name) for name, term in definitions.items()}
        for number, term in [*((self.numbers[name], terms[name]) for name in _in_order(terms)), *conditions]:
            self._add_gate(gates.OR, self._compile(term), self._false, output=number)

    def _name_signals(self, elements: Mapping[str, Element], breakers: Iterable[str]) -> None:
        names = [
            f"{name}.{signal}" for name, each in elements.items() for signal in COMMON_SIGNALS | {**each.own_signals()}
        ]
        names += [f"{name}.{signal}" for name in breakers for signal in BREAKER_SIGNALS]
        for name in names:
            if name in self.numbers:
                self._refuse("elements", f"two elements or breakers have a signal {name!r}; rename one")
            self.numbers[name] = len(self.numbers)
        for name in self.equations:
            if not is_name(name) or "." in name:
                self._refuse(f"logic.{name}", "name an equation with letters, digits, _ and -, and with no keyword")
            self.numbers[name] = len(self.numbers)

    def _parsed(self, key: str, text: str) -> Term:
        try:
            term = parse(text)
        except InputError as error:
            self._refuse(key, str(error))
            return Term("False")
        for leaf in term.leaves():
            if self._is_channel(leaf):
                self._read_channel(key, leaf.name)
            elif leaf.name not in self.numbers:
                self._refuse(key, f"there is no signal {leaf.name!r}; {self._advice(leaf.name)}")
        return term

    def _advice(self, unknown: str) -> str:
        """By its spelling, `trip` is nearest to `pickup`, which would bypass the element's timers."""
        owner, _, signal = unknown.rpartition(".")
        if signal == "trip" and (operate := f"{owner}.operate") in self.numbers:
            return f"did you mean {operate!r}?"
        return nearest(unknown, self.numbers)

    def _parsed_breaker(self, name: str, breaker: BreakerSettings, elements: Mapping[str, Element]) -> dict[str, Term]:
        if name in elements:
            self._refuse(f"breakers.{name}", "an element has this name; rename one")
        if breaker.phases_from is not None and breaker.phases_from not in elements:
            problem = f"there is no element {breaker.phases_from!r}; {nearest(breaker.phases_from, elements)}"
            self._refuse(f"breakers.{name}.phases_from", problem)
        return {key: self._parsed(f"breakers.{name}.{key}", text) for key, text in breaker.equations().items()}

    def _connect(
        self,
        name: str,
        breaker: BreakerSettings,
        terms: Mapping[str, Term],
        elements: list[str],
        definitions: Mapping[str, Term],
    ) -> Connections:
        compiled = {key: self._compile(term) for key, term in terms.items()}
        true, contacts = self._compile(Term("True")), len(breaker.closed or ())
        names = ["measured", "flowing_0", "flowing_1", "flowing_2"]
        if breaker.synchronism:
            names.append("synchronised")
        if breaker.watches_peak:
            names.append("at_peak")
        detected = {each: self._new_signal() for each in names}
        inputs: dict[str, int | list[int]] = {
            "trip": compiled["trip"],
            "no_reclose": compiled.get("no_reclose", self._false),
            "may_close": compiled.get("may_close", true),
            "in_step": detected.get("synchronised", true),
            "measured": detected["measured"],
            "at_peak": detected.get("at_peak", self._false),
            "flowing": [detected[f"flowing_{pole}"] for pole in range(3)],
            "closed": [compiled[f"closed.{pole % contacts}"] if contacts else self._false for pole in range(3)],
        }
        read = _signals_behind(terms["trip"], definitions)
        return Connections(
            first_signal=self.numbers[f"{name}.trip_a"],
            inputs=inputs,
            detected={number: each for each, number in detected.items()},
            phases_from=elements.index(breaker.phases_from) if breaker.phases_from else NO_ELEMENT,
            elements=[k for k, element in enumerate(elements) if any(each.startswith(f"{element}.") for each in read)],
        )

    def _is_channel(self, leaf: Term) -> bool:
        """A name with no dot is a channel of the stream, unless an equation has that name."""
        if leaf.kind == "name":
            return "." not in leaf.name and leaf.name not in self.numbers
        return leaf.kind == "channel"

    def _read_channel(self, key: str, name: str) -> None:
        if name in self.channels:
            return
        if len(self.channels) == MAX_STATUS_CHANNELS:
            self._refuse(key, f"the equations read more than {MAX_STATUS_CHANNELS} status channels")
            return
        self.channels[name], self.readers[name] = self._new_signal(), key

    def _refuse(self, key: str, problem: str) -> None:
        self._problems.found.append(InputError(f"{key}: {problem}"))

    def _compile(self, term: Term) -> int:
        """Add the gates of a term, and return the number of the signal that holds its value."""
        if term.kind == "number":
            return int(term.name)
        if term.name:
            return self.channels[term.name] if self._is_channel(term) else self.numbers[term.name]
        if term.kind == "False":
            return self._false
        if term.kind == "True":
            return self._add_gate(gates.NOT, self._false)
        first, *others = map(self._compile, term.operands)
        if term.kind == "timer":
            return self._add_gate(gates.TIMER, first, others[0] if others else self._false, delays_s=term.delays_s)
        if term.kind == "fall":
            # A signal that is false from the stream's start has not fallen.
            has_been_true = self._add_gate(gates.LATCH, first, self._false)
            fallen = self._add_gate(gates.AND, has_been_true, self._add_gate(gates.NOT, first))
            return self._add_gate(gates.RISE, fallen)
        for second in others or [self._false]:
            first = self._add_gate(_OPERATORS[term.kind], first, second)
        return first

    def _add_gate(
        self, kind: int, first: int, second: int = 0, output: int | None = None, delays_s: tuple[float, ...] = (0, 0)
    ) -> int:
        output = self._new_signal() if output is None else output
        self._gates.append(_Gate(kind=kind, first=first, second=second, output=output, delays_s=delays_s))
        return output

    def _new_signal(self) -> int:
        self.size += 1
        return self.size - 1


def _enabled(term: Term, enable: Term) -> Term:
    """An equation that is false, and whose timers and latches stay reset, unless `enable` is true."""
    disabled = Term("not", (enable,))

    def with_resets(each: Term) -> Term:
        operands = tuple(map(with_resets, each.operands))
        if each.kind == "timer":
            operands = Term("and", (*operands, enable)), disabled
        elif each.kind == "latch":
            operands = operands[0], Term("or", (operands[1], disabled))
        return Term(each.kind, operands, each.name, each.delays_s)

    return Term("and", (with_resets(term), enable))


def _signals_behind(term: Term, definitions: Mapping[str, Term]) -> set[str]:
    """The names that an equation reads, directly or through other equations."""
    found, waiting = set[str](), [term]
    while waiting:
        new = {leaf.name for leaf in waiting.pop().leaves()} - found
        found |= new
        waiting += [definitions[name] for name in new if name in definitions]
    return found


def _in_order(definitions: Mapping[str, Term]) -> list[str]:
    """The names of the equations, each after those that it reads."""
    reads = {
        name: [leaf.name for leaf in term.leaves() if leaf.kind != "channel" and leaf.name in definitions]
        for name, term in definitions.items()
    }
    try:
        return list(TopologicalSorter(reads).static_order())
    except CycleError as error:
        circle = " → ".join(reversed(error.args[1]))
        raise InputError(
            f"logic: these equations name one another in a circle: {circle}; to seal in, use latch(), or add a timer()"
        ) from None
