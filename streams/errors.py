"""What the project raises and warns about a user's input."""

import difflib
import traceback
import warnings
from collections.abc import Iterable


class InputError(ValueError):
    """Input that can't be used. The message names the cause, and the remedy where there is one."""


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


def describe_failure(error: BaseException, file: str | None = None) -> str:
    """An error in a user's code in one line, with the place in this file, or else the innermost place."""
    if isinstance(error, SyntaxError):
        return f"{error.filename}, line {error.lineno}: {error.msg}"
    frames = list(traceback.extract_tb(error.__traceback__))
    frames = [frame for frame in frames if frame.filename == file] or frames
    said = str(error).strip().partition("\n")[0][:200]
    problem = said if isinstance(error, InputError) else f"{type(error).__name__}: {said}"
    return f"{frames[-1].filename}, line {frames[-1].lineno}: {problem}" if frames else problem
