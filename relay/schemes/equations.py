"""The syntax of logic equations. An equation is parsed into a tree, and is never run as Python.

    either  = both {"or" both}
    both    = operand {"and" operand}
    operand = "not" operand | "(" either ")" | "True" | "False" | name | function "(" arguments ")"

Python's own parser would refuse the names that relays commonly have, such as `87G.operate`.
"""

import keyword
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from streams.errors import InputError, nearest

MAX_CHARACTERS = 4000
MAX_DEPTH = 32
"""Brackets, functions and `not` may be nested this deep."""
MAX_DELAY_S = 1e5

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_NAME = r"\w[\w.-]*"
_TOKEN = re.compile(rf"""'[^']*'|"[^"]*"|{_NUMBER}(?![\w.-])|{_NAME}|\S""")
_FUNCTIONS = {
    "timer": ("condition", "pickup seconds", "dropout seconds"),
    "latch": ("set condition", "reset condition"),
    "rise": ("condition",),
    "fall": ("condition",),
    "channel": ("'name'",),
    "signal": ("'name'",),
}


@dataclass(frozen=True)
class Term:
    """A node of an equation's tree. `kind` is an operator, a function, "True", "False" or "name"."""

    kind: str
    operands: tuple["Term", ...] = ()
    name: str = ""
    delays_s: tuple[float, ...] = ()

    def leaves(self) -> Iterator["Term"]:
        """The signals and channels that it names."""
        if self.kind in ("name", "signal", "channel"):
            yield self
        for operand in self.operands:
            yield from operand.leaves()


def parse(text: str) -> Term:
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"the equation has {len(text):,} characters, and the limit is {MAX_CHARACTERS:,}; split it")
    parser = _Parser(_TOKEN.findall(text))
    term = parser.either(depth=0)
    if parser.peek():
        raise parser.unexpected("'and' or 'or'")
    return term


def is_name(text: str) -> bool:
    """Whether an equation can use this text as a name, without quotes."""
    return bool(re.fullmatch(_NAME, text)) and not (re.fullmatch(_NUMBER, text) or keyword.iskeyword(text))


def with_channels_renamed(text: str, names: Mapping[str, str]) -> str:
    """The equation with these channels under other names. Only a name that needs quotes is ever changed."""

    def rename(token: re.Match[str]) -> str:
        quote, name = token[0][0], token[0][1:-1]
        return f"{quote}{names.get(name, name)}{quote}" if _is_quoted(token[0]) else token[0]

    return _TOKEN.sub(rename, text)


def _is_quoted(token: str) -> bool:
    return len(token) > 2 and token[0] in "'\""


class _Parser:
    def __init__(self, tokens: list[str]) -> None:
        self._tokens, self._position = tokens, 0

    def peek(self) -> str:
        """The next token, which is empty at the end."""
        return self._tokens[self._position] if self._position < len(self._tokens) else ""

    def unexpected(self, expected: str) -> InputError:
        found = repr(self.peek()[:60]) if self.peek() else "the end of the equation"
        return InputError(f"expected {expected}, but found {found}")

    def either(self, depth: int) -> Term:
        operands = [self._both(depth)]
        while self._accept("or"):
            operands.append(self._both(depth))
        return Term("or", tuple(operands)) if len(operands) > 1 else operands[0]

    def _both(self, depth: int) -> Term:
        operands = [self._operand(depth)]
        while self._accept("and"):
            operands.append(self._operand(depth))
        return Term("and", tuple(operands)) if len(operands) > 1 else operands[0]

    def _operand(self, depth: int) -> Term:
        if depth > MAX_DEPTH:
            raise InputError(f"the equation is nested more than {MAX_DEPTH} deep; split it")
        if self._accept("not"):
            return Term("not", (self._operand(depth + 1),))
        if self._accept("("):
            term = self.either(depth + 1)
            if not self._accept(")"):
                raise self.unexpected("'and', 'or' or ')'")
            return term
        if self.peek() in ("True", "False"):
            return Term(self._take())
        if not is_name(self.peek()):
            raise self.unexpected("a signal, a channel, a function, 'not', 'True', 'False' or '('")
        name = self._take()
        return self._call(name, depth + 1) if self._accept("(") else Term("name", name=name)

    def _call(self, function: str, depth: int) -> Term:
        if function not in _FUNCTIONS:
            raise InputError(f"there is no function {function!r}; {nearest(function, _FUNCTIONS)}")
        parameters = _FUNCTIONS[function]
        usage = f"as in {function}({', '.join(parameters)})"
        operands, delays_s, name = [], [], ""
        for position, parameter in enumerate(parameters, 1):
            if parameter.endswith("condition"):
                operands.append(self.either(depth))
            elif parameter.endswith("seconds"):
                delays_s.append(self._seconds())
            elif _is_quoted(self.peek()):
                name = self._take()[1:-1]
            else:
                raise self.unexpected(f"a name in quotes, {usage}")
            separator = "," if position < len(parameters) else ")"
            if not self._accept(separator):
                raise self.unexpected(f"{separator!r}, {usage}")
        return Term(function, tuple(operands), name, tuple(delays_s))

    def _seconds(self) -> float:
        if re.fullmatch(r"0\d+", self.peek()):
            raise InputError(
                f"the delay {self.peek()} has a leading zero; write a decimal point, as in 0.05, and no comma"
            )
        if not (re.fullmatch(_NUMBER, self.peek()) and 0 <= float(self.peek()) <= MAX_DELAY_S):
            raise self.unexpected(f"a delay from 0 to {MAX_DELAY_S:,.0f} seconds")
        return float(self._take())

    def _accept(self, token: str) -> bool:
        if self.peek() != token:
            return False
        self._position += 1
        return True

    def _take(self) -> str:
        self._position += 1
        return self._tokens[self._position - 1]
