"""Results that are computed as they are read, and that can also become one table."""

from collections.abc import Generator
from contextlib import suppress
from typing import Any, Generic, TypeVar

from streams.errors import InputError

T = TypeVar("T")

MAX_KEPT = 20_000
"""So many of the results that a loop has read are kept for a table. Beyond that, its memory stays flat."""


class Results(Generator[T, None, None], Generic[T]):
    """An iterator, which gives each result once. `everything` gives them all, also those that have been read."""

    def __init__(self, source: Generator[T, None, None]) -> None:
        self._source, self._read = source, 0
        self._kept: list[T] = []
        self.is_finished = False
        self._was_stopped = False

    def send(self, value: None) -> T:
        if self._read < len(self._kept):
            result = self._kept[self._read]
        else:
            result = self._compute()
            if self._read < MAX_KEPT:
                self._kept.append(result)
        self._read += 1
        return result

    def throw(self, *error: Any) -> T:
        self._was_stopped = not self.is_finished
        return self._source.throw(*error)

    def everything(self) -> list[T]:
        if self._read > len(self._kept):
            raise InputError(
                f"over {MAX_KEPT:,} results have been read and not kept; ask for the table before the loop"
            )
        with suppress(StopIteration):
            while True:
                self._kept.append(self._compute())
        if self._was_stopped:
            raise InputError(f"this run was stopped after {len(self._kept):,} results; start it again")
        return self._kept

    def _compute(self) -> T:
        """A source that has raised an exception gives no more, and must not then pass for a finished one."""
        try:
            return next(self._source)
        except StopIteration:
            self.is_finished = not self._was_stopped
            raise
        except BaseException:
            self._was_stopped = True
            raise

    def _progress(self, noun: str) -> str:
        count = max(self._read, len(self._kept))
        return f"{count:,} {noun}" + ("" if self.is_finished else " so far")
