"""Turning SEL's logic equations into Relay's. The two have the same operators in the same order of precedence, so the
words are replaced one by one, and Relay's parser checks the result. Nothing is ever run."""

import re

from relay.schemes.equations import MAX_CHARACTERS, is_name, parse
from streams.errors import InputError

_WORDS = {"AND": "and", "OR": "or", "NOT": "not", "1": "True", "0": "False", "NA": "False", "(": "(", ")": ")"}
_EDGES = {"R_TRIG": "rise", "F_TRIG": "fall"}
_ARITHMETIC = re.compile(r"[<>=+*/-]")
_COMPARISON = re.compile(r"(?<![\w.])[\w.]+ *(?:<>|[<>]=?|=) *-?[\w.]+")
_TOKEN = re.compile(r"\w+|\S", re.ASCII)


def is_analogue(equation: str) -> bool:
    """Whether it calculates with measured values, or compares them."""
    return bool(_ARITHMETIC.search(equation))


def without_comparisons(equation: str, name: str) -> tuple[str, dict[str, str]]:
    """The equation with a new bit for each plain comparison of two values, and what each of those bits stands for."""
    comparisons: dict[str, str] = {}

    def bit_for(found: re.Match[str]) -> str:
        bit = f"{name}_COMPARISON_{len(comparisons) + 1}"
        comparisons[bit] = found[0]
        return bit

    return _COMPARISON.sub(bit_for, equation[: MAX_CHARACTERS + 1]), comparisons


def translated(equation: str) -> str:
    """Raises InputError with what is wrong with the equation, which must have no comment."""
    if len(equation) > MAX_CHARACTERS:
        raise InputError(f"it is longer than the limit of {MAX_CHARACTERS:,} characters")
    tokens, words = iter(_TOKEN.findall(equation.upper())), []
    for token in tokens:
        if token in _EDGES:
            words.append(f"{_EDGES[token]}({_bit(next(tokens, ''))})")
        else:
            words.append(_WORDS.get(token) or _bit(token))
    text = " ".join(words).replace("( ", "(").replace(" )", ")") or "False"
    parse(text)
    return text


def _bit(token: str) -> str:
    if token in _WORDS or token in _EDGES or not (token.isascii() and is_name(token)):
        raise InputError(f"expected a bit's name, but found {repr(token) if token else 'the end of the equation'}")
    return token
