"""Compiling a user's step on its own, to say in one line what is wrong with it."""

import dis
import inspect
import linecache
import re
from collections.abc import Callable
from pathlib import Path
from types import CodeType
from typing import Any

import numba
import numpy as np

from streams.errors import InputError


def check_step(step: Any, state: np.dtype[Any]) -> None:
    """Raise InputError, with the file and the line, unless this inlined function compiles and returns an integer."""
    file, line = inspect.getfile(step.py_func), step.py_func.__code__.co_firstlineno
    try:
        step.compile((numba.from_dtype(state), numba.float32[::1]))
    except Exception as error:
        at, problem = _explain(error, step.py_func)
        source = linecache.getline(file, at).strip()
        raise InputError(
            f"{file}, line {at}: can't be compiled: {problem}" + (source and f". The line is: {source}")
        ) from error
    if not isinstance(step.nopython_signatures[0].return_type, numba.types.Integer):
        raise InputError(f"{file}, line {line}: every path must return relay.outputs(...) or relay.UNCHANGED")


def _explain(error: Exception, step: Callable[..., Any]) -> tuple[int, str]:
    """The line and the cause of a failure to compile, out of Numba's many lines."""
    code, text = step.__code__, re.sub(r"\x1b\[[\d;]*m", "", str(error))
    if isinstance(error, KeyError):
        return _line_of(error.args[0], code), f"the state has no slot {error}"
    lines = re.findall(rf'{re.escape(Path(code.co_filename).name)}(?:", line | \()(\d+)', text)
    at = int(lines[0]) if lines else _line_of(getattr(error, "name", None), code)
    return at, "it allocates; keep arrays in the state" if "NRT" in text else _cause(text) or type(error).__name__


def _line_of(name: object, code: CodeType) -> int:
    """The first line that uses this name, or else the function's own."""
    uses = (each.positions for each in dis.get_instructions(code) if name and each.argval == name)
    return next((use.lineno or 0 for use in uses if use), code.co_firstlineno)


def _cause(text: str) -> str:
    """All that Numba says before it lists its candidates or the places of the calls, without its own long types."""
    text = re.split(r"\n\s*(?:There are \d+ candidate|File \"|During:)", text)[0]
    said = " ".join(line.strip() for line in text.splitlines() if line.strip() and not line.startswith("Failed in"))
    said = re.sub(r"No implementation of function .*? found for signature: >>>", "there is no compiled form of", said)
    said = re.sub(r"(?:unaligned )?Record\(.*?;\d+;(?:True|False)\)(?!;)", "the state", said)
    return re.sub(r': %".*', "", said).rstrip(".")
