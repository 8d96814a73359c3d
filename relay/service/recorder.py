"""The fault recorder: one COMTRADE record to a fault, written by a thread of its own."""

import math
import queue
import threading
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from relay.engine.bank import decimation
from relay.engine.captures import REMOTE_SUFFIX
from relay.engine.engine import Engine
from relay.engine.history import History
from streams.block import MAX_CHANNELS, STATUS, Record, Samples
from streams.errors import InputError
from streams.events import Event
from streams.formats.channels import distinct
from streams.formats.files import write
from streams.formats.storage import replacing

FOLDER = "records"
BEFORE_S, AFTER_S = 0.12, 0.05

_MAX_WAITING = 32
_SUFFIXES = (".cfg", ".dat", ".toml")


@dataclass
class Incident:
    """The samples of one fault. `changes` holds, for each element, the samples at which its trip came or was reset."""

    history: History
    start: int
    trigger: int
    stop: int
    changes: dict[str, list[int]]
    remote: History | None = None


class Recorder:
    """`note` and `tend` run on the sample path's thread and only keep count."""

    def __init__(self, engine: Engine, folder: Path, quota_bytes: int, complain: Callable[[str], None]) -> None:
        self._engine, self._folder, self._quota, self._complain = engine, folder / FOLDER, quota_bytes, complain
        self._names = list(engine.settings.elements)
        self._open: Incident | None = None
        self._latched: set[str] = set()
        self._incidents: queue.SimpleQueue[Incident | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._keep, daemon=True)
        self._thread.start()

    def note(self, event: Event) -> None:
        history = self._engine.history
        if history is None or event["start_ns"] != history.start_ns or event["sample"] < history.first:
            return
        if event["kind"] == "trip":
            rested = self._engine.bank.rested(self._names.index(event["element"]))
            self.cover(history, min(rested, event["sample"]), event["sample"]).changes[event["element"]].append(
                event["sample"]
            )
            self._latched.add(event["element"])
        elif event["kind"] == "reset":
            self._latched.clear()
            if self._open and self._open.history is history:
                for changes in self._open.changes.values():
                    changes += [event["sample"] + 1] * (len(changes) % 2)

    def cover(self, history: History, start: int, end: int) -> Incident:
        """Have the record reach over these samples, with its margins."""
        first, stop = start - round(BEFORE_S * history.rate_hz), end + 1 + round(AFTER_S * history.rate_hz)
        if self._open and self._open.history is not history:
            self._finish(self._open)
        if self._open is None:
            earlier = {name: [-1] * (name in self._latched) for name in self._names}
            self._open = Incident(history, first, start + 1, stop, earlier)
        self._open.start, self._open.stop = min(self._open.start, first), max(self._open.stop, stop)
        self._open.remote = self._engine.ends["remote"].history
        return self._open

    def tend(self, flush: bool = False) -> None:
        """Close the open incident once its samples are in and no element is still timing."""
        if incident := self._open:
            history, engine = incident.history, self._engine
            if history is not engine.history or flush or history.count - incident.start > 0.75 * len(history.ring):
                self._finish(incident)
            elif not engine.pending and (
                history.ended or (history.count >= incident.stop and not engine.bank.timing())
            ):
                incident.remote = engine.ends["remote"].history
                self._finish(incident)

    def close(self, timeout_s: float) -> None:
        self.tend(flush=True)
        self._incidents.put(None)
        self._thread.join(timeout_s)
        if self._thread.is_alive():
            self._complain("the relay was stopped before its last fault record was written")

    def _finish(self, incident: Incident) -> None:
        self._open = None
        incident.stop = min(incident.stop, incident.history.count)
        if self._incidents.qsize() < _MAX_WAITING:
            self._incidents.put(incident)
        else:
            self._complain("a fault record was dropped: the disk is too slow")

    def _keep(self) -> None:
        while incident := self._incidents.get():
            try:
                self._save(incident)
            except (OSError, InputError, OverflowError, ValueError) as error:
                self._complain(
                    f"can't write a fault record in {self._folder}: {getattr(error, 'strerror', None) or error}"
                )

    def _save(self, incident: Incident) -> None:
        record = as_record(incident, self._engine)
        self._folder.mkdir(parents=True, exist_ok=True)
        for partial in self._folder.glob(".*.part"):
            partial.unlink()
        # Numbered, because a source's clock need not rise from one stream to the next.
        stored = names(self._folder)
        number = _number(stored[-1]) + 1 if stored else 1
        moment = datetime.fromtimestamp(record.start_ns / 1e9 + record.trigger_s, UTC)
        path = self._folder / f"{number:06d}-{moment:%Y%m%dT%H%M%S}.cfg"
        self._make_room(record.samples * (4 * len(record.channels) + 8))
        with replacing(path.with_suffix(".toml")) as file:
            file.write(self._engine.settings.text.encode())
        write(record, path)

    def _make_room(self, needed: int) -> None:
        """Drop the oldest records, and whatever a kill left half-written, until the next one fits the quota."""
        stems = sorted({path.stem for path in self._folder.glob("[0-9]*-*T*") if path.suffix in _SUFFIXES}, key=_number)
        files = [
            [path for suffix in _SUFFIXES if (path := self._folder / f"{stem}{suffix}").exists()] for stem in stems
        ]
        total = needed + sum(path.stat().st_size for group in files for path in group)
        for group in files:
            if total > self._quota or group[0].suffix != ".cfg":
                for path in group:
                    total -= path.stat().st_size
                    path.unlink()


def names(folder: Path) -> list[str]:
    """The records in a folder, oldest first."""
    return sorted((path.stem for path in folder.glob("[0-9]*-*T*.cfg")), key=_number)


def _number(stem: str) -> int:
    head = stem.partition("-")[0]
    return int(head) if head.isdecimal() else 0


def as_record(incident: Incident, engine: Engine) -> Record:
    history, remote = incident.history, incident.remote
    # Starting on a sample that the decimator keeps makes a replay decide at the same samples.
    factor = decimation(history.rate_hz)
    start = max(incident.start, history.oldest + len(history.ring) // 8 * (history.oldest > history.first))
    start = min(-(-start // factor) * factor, incident.stop - 1)
    local = np.concatenate(
        [history.rows(at, min(at + 8192, incident.stop)) for at in range(start, incident.stop, 8192)]
    )
    far = list(remote.channels) if remote and len(history.channels) + len(remote.channels) < MAX_CHANNELS - 256 else []
    channels = [*history.channels, *(name + REMOTE_SUFFIX * (name in history.channels) for name in far)]
    units = [engine.settings.units.get(name.removesuffix(REMOTE_SUFFIX), "") for name in channels]

    def rows(a: int, b: int) -> Samples:
        samples = np.arange(start + a, start + b)
        parts = [local[a:b], *([_on_local_times(remote, history, samples)] if remote and far else [])]
        trips = [np.searchsorted(changes, samples, "right") % 2 for changes in incident.changes.values()]
        return np.column_stack([*parts, *trips]).astype(np.float32)

    return Record(
        distinct([*channels, *(f"{name} trip" for name in incident.changes)]),
        (*units, *[STATUS] * len(incident.changes)),
        history.rate_hz,
        history.start_ns + round(start / history.rate_hz * 1e9),
        incident.stop - start,
        rows,
        frequency_hz=engine.settings.general.frequency_hz or 0.0,
        trigger_s=(incident.trigger - start) / history.rate_hz,
    )


def _on_local_times(remote: History, local: History, samples: np.ndarray) -> Samples:
    """The remote stream at these local samples, by cubic interpolation."""
    first = remote.sample_at(local, int(samples[0]))
    places = first + np.arange(len(samples)) * (remote.rate_hz / local.rate_hz)
    if not remote.first - len(remote.ring) < first < remote.count:
        return np.full((len(samples), len(remote.channels)), np.nan, np.float32)
    base = math.floor(first) - 1
    rows = remote.rows(base, math.floor(places[-1]) + 4)
    whole = np.floor(places + 1e-6).astype(np.int64)
    t, (a, b, c, d) = (places - whole)[:, None], (rows[np.maximum(whole - base + k, 0)] for k in (-1, 0, 1, 2))
    cubic = b + t * (c - a / 3 - b / 2 - d / 6 + t * ((a + c) / 2 - b + t * ((d - a) / 6 + (b - c) / 2)))
    return np.asarray(np.where(np.abs(t) < 1e-6, b, cubic), np.float32)
