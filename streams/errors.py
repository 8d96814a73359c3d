"""What the project raises and warns about a user's input."""

import difflib
import traceback
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Self

_MAX_PROBLEMS = 30


class InputError(ValueError):
    """Input that can't be used. Each argument is a problem, which names the cause, and the remedy if there is one."""

    def __str__(self) -> str:
        return "\n".join(map(str, self.args))

    def within(self, place: object) -> Self:
        return type(self)(*(f"{place}: {problem}" for problem in self.args))


class InputWarning(UserWarning):
    """Input that was used, but not all of it or not without a doubt."""


def warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=2)


def nearest(name: str, valid: Iterable[str]) -> str:
    """Advice on a name that is not among the valid ones."""
    names = list(dict.fromkeys(valid))
    by_folded = {each.casefold(): each for each in names}
    close = difflib.get_close_matches(name[:200].casefold(), by_folded, n=3, cutoff=0.6)
    if close:
        return f"did you mean {' or '.join(repr(by_folded[each]) for each in close)}?"
    more = f" and {len(names) - 20} more" if len(names) > 20 else ""
    return f"choose from {', '.join(map(repr, names[:20]))}{more}"


class UnknownKey(InputError):
    """A key or a table that no file of this kind has."""


class Problems:
    """Gathers refusals, so that the user can mend them all at once."""

    def __init__(self) -> None:
        self.found: list[InputError] = []

    @contextmanager
    def gathered(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.found.append(error)

    def refuse(self) -> None:
        problems = list(dict.fromkeys(problem for error in self.found for problem in error.args))
        if len(problems) > _MAX_PROBLEMS:
            problems[_MAX_PROBLEMS:] = [f"and {len(problems) - _MAX_PROBLEMS} more problems"]
        if problems:
            raise (UnknownKey if any(isinstance(each, UnknownKey) for each in self.found) else InputError)(*problems)


def describe_failure(error: BaseException, file: str | None = None) -> str:
    """An error in a user's code in one line, with the place in this file, or else the innermost place."""
    if isinstance(error, SyntaxError):
        return f"{error.filename}, line {error.lineno}: {error.msg}"
    frames = list(traceback.extract_tb(error.__traceback__))
    frames = [frame for frame in frames if frame.filename == file] or frames
    said = str(error).strip().partition("\n")[0][:200]
    problem = said if isinstance(error, InputError) else f"{type(error).__name__}: {said}"
    return f"{frames[-1].filename}, line {frames[-1].lineno}: {problem}" if frames else problem
