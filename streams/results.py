"""Results that are computed as they are read, and that can also become one table."""

from collections.abc import Generator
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

    def send(self, value: None) -> T:
        if self._read < len(self._kept):
            result = self._kept[self._read]
        else:
            try:
                result = next(self._source)
            except StopIteration:
                self.is_finished = True
                raise
            if self._read < MAX_KEPT:
                self._kept.append(result)
        self._read += 1
        return result

    def throw(self, *error: Any) -> T:
        return self._source.throw(*error)

    def everything(self) -> list[T]:
        if self._read > len(self._kept):
            raise InputError(
                f"over {MAX_KEPT:,} results have been read and not kept; ask for the table before the loop"
            )
        self._kept += self._source
        self.is_finished = True
        return self._kept

    def _progress(self, noun: str) -> str:
        count = max(self._read, len(self._kept))
        return f"{count:,} {noun}" + ("" if self.is_finished else " so far")
