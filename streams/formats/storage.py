"""Rows of fixed size on disk, read on demand, so that a record of any length takes the same memory."""

import os
import tempfile
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from streams.errors import InputError
from streams.formats.overwriting import check_outputs
from streams.formats.text import open_binary


class Rows:
    """Rows in a file from an offset on, or in a scratch file that `append` fills."""

    def __init__(self, row: DTypeLike, path: Path | None = None, offset: int = 0) -> None:
        self._row, self._offset, self._path = np.dtype(row), offset, path
        self._file = open_binary(path) if path else tempfile.SpooledTemporaryFile(32 << 20)  # noqa: SIM115
        self._lock = threading.Lock()
        weakref.finalize(self, self._file.close)
        self.count = max(self._file.seek(0, os.SEEK_END) - offset, 0) // self._row.itemsize

    def append(self, rows: NDArray[Any]) -> None:
        self._file.seek(0, os.SEEK_END)
        self._file.write(np.ascontiguousarray(rows, self._row.base).tobytes())
        self.count += len(rows)

    def __call__(self, start: int, stop: int) -> NDArray[Any]:
        size = (stop - start) * self._row.itemsize
        with self._lock:
            self._file.seek(self._offset + start * self._row.itemsize)
            raw = self._file.read(size)
        if len(raw) < size:
            raise InputError(f"{self._path}: the file became shorter while it was read")
        return np.frombuffer(raw, self._row)

    def chunks(self, count: int | None = None) -> Iterator[tuple[int, NDArray[Any]]]:
        """The first `count` rows, a few megabytes at a time, each piece with the number of its first row."""
        count = self.count if count is None else count
        step = max(1, (4 << 20) // self._row.itemsize)
        for start in range(0, count, step):
            yield start, self(start, min(start + step, count))


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A file that takes the path's place only once it is whole."""
    check_outputs(path)
    partial = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        if partial.exists():
            partial.unlink()
