"""The file beside a sweep's output that keeps the finished rows, so that an interrupted sweep can resume."""

import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from streams.errors import InputError
from streams.formats.overwriting import check_outputs

FORMAT = 1


class ResumeFile:
    """A file of JSON lines. The first holds the format and the sweep's fingerprint, and each later one holds a row."""

    def __init__(self, output: Path, fingerprint: str) -> None:
        self._path = output.with_name(f"{output.name}.resume")
        check_outputs(output, self._path)
        self._head = {"format": FORMAT, "sweep": fingerprint}
        # `count` is the number of rows. It is −1 until the first line has been read or written.
        self.count, size = -1, 0
        with self._path.open("a+b") as file:
            file.seek(0)
            # A kill may have cut the last line short.
            with suppress(json.JSONDecodeError, UnicodeDecodeError):
                for line in file:
                    fields = json.loads(line if line.endswith(b"\n") else b"")
                    if self.count < 0 and fields != self._head:
                        if not file.read(1):
                            break
                        raise InputError(f"{self._path}: holds another, unfinished sweep; delete it, or change -o")
                    self.count, size = self.count + 1, size + len(line)
            file.truncate(size)
        if self.count < 0:
            self.add(self._head)

    def rows(self) -> Iterator[dict[str, Any]]:
        with self._path.open("rb") as file:
            next(file)
            yield from map(json.loads, file)

    def add(self, row: dict[str, Any]) -> None:
        with self._path.open("a", encoding="utf-8") as file:
            file.write(json.dumps(row) + "\n")
        self.count += 1

    def finish(self) -> None:
        self._path.unlink()
