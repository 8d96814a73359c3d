"""A sweep's waveforms and labels, saved as a folder that NumPy and pandas open."""

import shutil
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.lib.format import open_memmap

from relay.studies.runner import Row
from relay.studies.sweep import WAVEFORMS, Sweep
from relay.views import tables
from streams.block import Samples
from streams.errors import InputError
from streams.formats.overwriting import check_outputs

SAMPLES, LABELS, CHANNELS = FILES = "waveforms.npy", "labels.csv", "channels.csv"
_UNFINISHED = ".unfinished"
"""A file has this further ending until the sweep is done, so that a part is never taken for the whole."""
_SHAPE_KEYS = "recorder.rate_hz", "recorder.duration_s"


class DataSet:
    """The waveforms are one array, of records by samples by channels. Row n of the labels belongs to record n, and a
    record whose point failed is all NaN."""

    def __init__(self, folder: Path, sweep: Sweep) -> None:
        grid = sweep.grid
        if varied := set(_SHAPE_KEYS).intersection(grid.keys):
            raise InputError(f"--dataset: its records must have one length, so {min(varied)} cannot vary")
        check_outputs(*(folder / name for name in FILES))
        self._folder, self._keys = folder, [*grid.keys, "in_zone", *sweep.columns]
        self._records = len(grid) // max(len(sweep.case.compared), 1)
        self._count = 0
        self._waiting: list[Row] = []
        """The rows of the points that failed before any had given the records' shape."""
        self._columns: list[str] = []

    def add(self, row: Row) -> None:
        """The rows come in order. One that an interrupted sweep had finished comes without its waveforms."""
        if not self._columns and "labels" in row:
            self._start(row)
        if not self._columns:
            self._waiting.append(row)
            return
        for each in [*self._waiting, row]:
            self._write(each)
        self._waiting.clear()

    def finish(self) -> None:
        for name in FILES if self._columns else ():
            self._path(name).replace(self._folder / name)

    def _path(self, name: str) -> Path:
        return self._folder / (name + _UNFINISHED)

    def _start(self, row: Row) -> None:
        if WAVEFORMS in row:
            self._create(*row[WAVEFORMS])
        elif not (self._path(SAMPLES).is_file() and self._path(CHANNELS).is_file()):
            raise InputError(f"{self._folder}: the interrupted sweep's waveforms are not here; delete its .resume file")
        self._columns = list(dict.fromkeys([*row["labels"], *self._keys]))
        self._write_csv(LABELS, "w", [self._columns])

    def _create(self, data: Samples, channels: Sequence[str], units: Sequence[str]) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)
        self._path(SAMPLES).unlink(missing_ok=True)
        needed, free = self._records * data.nbytes, shutil.disk_usage(self._folder).free
        if needed > free:
            raise InputError(
                f"--dataset: it would take {needed / 1e9:.3g} GB, and {free / 1e9:.3g} GB are free; "
                "choose --channels, or a shorter recorder.duration_s"
            )
        open_memmap(self._path(SAMPLES), "w+", np.float32, (self._records, *data.shape))
        self._write_csv(CHANNELS, "w", [("name", "unit"), *zip(channels, units, strict=True)])

    def _write(self, row: Row) -> None:
        if WAVEFORMS in row or "labels" not in row:
            # It is mapped afresh for each record, so that what has been written leaves the memory.
            records = open_memmap(self._path(SAMPLES), "r+")
            data = row.pop(WAVEFORMS)[0] if WAVEFORMS in row else np.full(records.shape[1:], np.nan)
            if data.shape != records.shape[1:]:
                raise InputError(f"--dataset: record {self._count} has other channels or another length than the first")
            records[self._count] = data
        labels = row | row.get("labels", {})
        self._write_csv(LABELS, "a", [[tables.joined(labels.get(key)) for key in self._columns]])
        self._count += 1

    def _write_csv(self, name: str, mode: str, rows: Sequence[Sequence[object]]) -> None:
        with self._path(name).open(mode, encoding="utf-8", newline="") as file:
            tables.write_csv(file, rows)
