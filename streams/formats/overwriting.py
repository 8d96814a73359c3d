"""Keeping a command from overwriting a file that it reads.

Every reader notes its file here, and every writer asks here first. Outside `guarded` both do nothing, so a program may
still read a record and write it back.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from streams.errors import InputError

_inputs: ContextVar[set[str] | None] = ContextVar("inputs", default=None)


@contextmanager
def guarded() -> Iterator[None]:
    """The scope of one command."""
    token = _inputs.set(set())
    try:
        yield
    finally:
        _inputs.reset(token)


def note_inputs(*paths: Path | None) -> None:
    inputs = _inputs.get()
    if inputs is not None:
        inputs.update(os.path.realpath(path) for path in paths if path)


def check_outputs(*paths: Path | None) -> None:
    """Raise InputError if the command has read any of these files."""
    for path in filter(None, paths):
        if any(_is_same(path, each) for each in _inputs.get() or ()):
            raise InputError(f"{path}: would overwrite a file that this command reads; choose another name")


def _is_same(output: Path, source: str) -> bool:
    """Letter case is ignored, as Windows ignores it, and as the files of one record are matched."""
    with suppress(OSError):
        if output.samefile(source):
            return True
    return os.path.realpath(output).casefold() == source.casefold()
