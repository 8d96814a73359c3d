"""Compiling a user's step on its own, to say in one line what is wrong with it."""

import dis
import inspect
import re
from collections.abc import Callable
from pathlib import Path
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
        raise InputError(f"{file}, line {at}: can't be compiled: {problem}") from error
    if not isinstance(step.nopython_signatures[0].return_type, numba.types.Integer):
        raise InputError(f"{file}, line {line}: every path must return relay.outputs(...) or relay.UNCHANGED")


def _explain(error: Exception, step: Callable[..., Any]) -> tuple[int, str]:
    """The line and the cause of a failure to compile, out of Numba's many lines."""
    code, text = step.__code__, re.sub(r"\x1b\[[\d;]*m", "", str(error))
    if isinstance(error, KeyError):
        uses = (each.positions for each in dis.get_instructions(code) if each.argval == error.args[0])
        return next((use.lineno or 0 for use in uses if use), code.co_firstlineno), f"the state has no slot {error}"
    lines = re.findall(rf'{re.escape(Path(code.co_filename).name)}(?:", line | \()(\d+)', text)
    said = [each.strip() for each in text.splitlines() if each.strip() and not each.startswith("Failed in")]
    problem = re.sub(r"(?:unaligned )?Record\(.*\)", "the state", said[0] if said else type(error).__name__)[:200]
    if "NRT" in text:
        problem = "it allocates; keep arrays in the state"
    return int(lines[0]) if lines else code.co_firstlineno, problem
