"""The fault recorder, which writes one COMTRADE record for each fault."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from relay.dsp.interpolation import lagrange
from relay.elements.equation import Equation
from relay.engine.engine import Engine
from relay.engine.intake.channels import REMOTE_SUFFIX
from relay.engine.intake.history import History
from relay.engine.panel import decimation
from relay.engine.settings import Settings
from relay.engine.signal_log import SignalLog, states_at
from relay.measurement.inputs import resolve
from relay.schemes.equations import with_channels_renamed
from relay.service.storage import records
from relay.service.workers.worker import Task, Worker
from streams.block import MAX_CHANNELS, STATUS, Record, Samples
from streams.errors import InputError
from streams.events import Event
from streams.formats.channels import distinct
from streams.formats.comtrade_writer import as_field

BEFORE_S = 0.12
"""A record starts this long before the pickup, which gives a replay the healthy cycles that it needs."""
AFTER_S = 0.05
"""It ends this long after the last event."""

_LONGEST_SHARE = 0.75
"""An incident that fills this share of the ring buffer is written at once, before its start is overwritten."""
_OVERWRITTEN_SHARE = 0.125
"""A record leaves out this oldest share of a full ring buffer, which the stream may overwrite during the copy."""
_MAX_WAITING = 32
"""Once this many records are waiting for the disk, a further one is dropped with an alarm."""
_MAX_SIGNALS = 128
"""A record has status channels for at most this many of the relay's signals."""
_RESERVED_CHANNELS = 256
"""The far end's channels are recorded only if they leave room for this many status channels."""
_COPIED_ROWS = 8192
"""Samples are copied into a record this many at a time, which keeps the temporary arrays small."""
_LONGEST_NAME = 116
"""COMTRADE allows a name 128 characters. This leaves room for a duplicate's number and the far end's suffix."""


@dataclass
class Incident:
    """The samples of one fault. `changes` holds, for each element, the samples at which its trip came or was reset."""

    history: History
    log: SignalLog
    start: int
    trigger: int
    stop: int
    changes: dict[str, list[int]]
    remote: History | None = None
    complete_at: int | None = None
    """The `stop` at which the incident was last seen to be complete."""


class Recorder:
    """`note` and `tend` only track which samples belong to a fault. A worker copies and writes them."""

    def __init__(self, engine: Engine, folder: Path, quota_bytes: int, complain: Callable[[str], None]) -> None:
        self._engine, self._folder, self._complain = engine, folder / records.FOLDER, complain
        self._shelf = records.Shelf(self._folder, quota_bytes)
        self._names = list(engine.settings.elements)
        self._open: Incident | None = None
        self._latched: set[str] = set()
        self._worker = Worker([records.__name__])

    @property
    def is_recording(self) -> bool:
        return self._open is not None

    def note(self, event: Event) -> None:
        """Open or extend the incident for a trip, and mark where latched trips are reset."""
        history = self._engine.local.history
        if history is None or event["start_ns"] != history.start_ns or event["sample"] < history.first:
            return
        if event["kind"] == "trip":
            last_idle = self._engine.reporter.latched.get(event["element"], event["sample"])
            incident = self.cover(history, min(last_idle, event["sample"]), event["sample"])
            incident.changes[event["element"]].append(event["sample"])
            self._latched.add(event["element"])
        elif event["kind"] == "reset":
            self._unlatch(self._names, history, event["sample"])
        elif event["kind"] == "signal" and event["signal"] in self._engine.reporter.unlatched_by:
            # The record of a trip runs on through its reclosure.
            self.cover(history, event["sample"], event["sample"])
            if event["state"]:
                self._unlatch(self._engine.reporter.unlatched_by[event["signal"]], history, event["sample"])

    def _unlatch(self, elements: list[str], history: History, sample: int) -> None:
        self._latched.difference_update(elements)
        if self._open is None or self._open.history is not history:
            return
        for name in elements:
            is_tripped = len(self._open.changes[name]) % 2 == 1
            if is_tripped:
                self._open.changes[name].append(sample + 1)

    def cover(self, history: History, start: int, end: int) -> Incident:
        """Extend the open incident, or open one, so that it covers these samples and the margins around them."""
        first, stop = start - round(BEFORE_S * history.rate_hz), end + 1 + round(AFTER_S * history.rate_hz)
        if self._open and self._open.history is not history:
            self._finish(self._open)
        if self._open is None:
            earlier = {name: [-1] if name in self._latched else [] for name in self._names}
            assert self._engine.panel
            log = self._engine.panel.log
            self._open = Incident(history, log, start=first, trigger=start + 1, stop=stop, changes=earlier)
        self._open.start, self._open.stop = min(self._open.start, first), max(self._open.stop, stop)
        self._open.remote = self._engine.remote.history
        return self._open

    def tend(self, flush: bool = False) -> None:
        """Close the open incident once all its samples have arrived and no element is still timing."""
        if incident := self._open:
            history, engine = incident.history, self._engine
            if (
                history is not engine.local.history
                or flush
                or history.count - incident.start > _LONGEST_SHARE * len(history.ring)
            ):
                self._finish(incident)
            elif not engine.pending and (history.ended or (history.count >= incident.stop and not engine.timing())):
                # The sample path may have run past an event that `note` has not had yet. It has by the next call.
                if incident.complete_at == incident.stop:
                    incident.remote = engine.remote.history
                    self._finish(incident)
                incident.complete_at = incident.stop

    def close(self, deadline: float) -> None:
        self.tend(flush=True)
        self._worker.close(deadline)

    def _finish(self, incident: Incident) -> None:
        self._open = None
        incident.stop = min(incident.stop, incident.history.count)
        if len(self._worker) < _MAX_WAITING:
            self._worker.submit(Task(partial(self._prepare_save, incident), self._saved))
        else:
            self._complain("a fault record was dropped: the disk is too slow")

    def _prepare_save(self, incident: Incident) -> Callable[[], records.Saved]:
        """Copy the incident into a record, and return the call that writes it."""
        ends = [each.channels for each in (incident.history, incident.remote) if each]
        given = list(dict.fromkeys(name for channels in ends for name in channels))
        stored = dict(zip(given, distinct(as_field(name)[:_LONGEST_NAME] for name in given), strict=True))
        text = _renamed(self._engine.settings, stored)
        return self._shelf.place(as_record(incident, self._engine, stored, self._complain), text)

    def _saved(self, result: records.Saved | Exception) -> None:
        if isinstance(result, records.Saved):
            self._shelf.note(result)
        else:
            cause = getattr(result, "strerror", None) or str(result) or type(result).__name__
            self._complain(f"can't write a fault record in {self._folder}: {cause}")


def _renamed(settings: Settings, stored: Mapping[str, str]) -> str:
    """Return the settings as TOML, with each channel under the name that it has in the COMTRADE record."""
    if all(name == kept for name, kept in stored.items()):
        return settings.text

    def rename(value: Any) -> Any:
        if isinstance(value, list):
            return [rename(each) for each in value]
        with suppress(InputError):
            name, sign = resolve(value, list(stored))
            return f"-{stored[name]}" if sign < 0 else stored[name]
        return value

    table = settings.table
    for name, element in settings.elements.items():
        table["elements"][name] |= {key: rename(getattr(element, key)) for key, _ in element.channels()}
        for key in ("enabled_by", "operate") if isinstance(element, Equation) else ("enabled_by",):
            if text := getattr(element, key):
                table["elements"][name][key] = with_channels_renamed(text, stored)
    for name, text in table.get("logic", {}).items():
        table["logic"][name] = with_channels_renamed(text, stored)
    for name, breaker in settings.breakers.items():
        keys = table["breakers"][name]
        keys["currents"] = rename(breaker.currents)
        keys |= {key: with_channels_renamed(text, stored) for key, text in breaker.equations().items() if key in keys}
        if breaker.closed:
            keys["closed"] = [with_channels_renamed(text, stored) for text in breaker.closed]
        if breaker.synchronism:
            keys["synchronism"] |= {key: rename(channel) for key, channel in breaker.channels() if key != "currents"}
    return tomli_w.dumps(table)


def as_record(incident: Incident, engine: Engine, stored: Mapping[str, str], complain: Callable[[str], None]) -> Record:
    """Build an incident's record: both ends' channels under their `stored` names, the trips and the signals."""
    history, remote = incident.history, incident.remote
    # Starting on a sample that the decimator keeps makes a replay decide at the same samples.
    factor = decimation(history.rate_hz)
    start = max(incident.start, history.oldest)
    if history.oldest > history.first:
        start = max(start, history.oldest + int(_OVERWRITTEN_SHARE * len(history.ring)))
    start = min(-(-start // factor) * factor, incident.stop - 1)
    far: list[str] = []
    if remote and len(history.channels) + len(remote.channels) < MAX_CHANNELS - _RESERVED_CHANNELS:
        far = list(remote.channels)
    channels = [stored[name] for name in history.channels]
    channels += [stored[name] + REMOTE_SUFFIX if name in history.channels else stored[name] for name in far]
    units = [engine.settings.unit(name.removesuffix(REMOTE_SUFFIX)) for name in (*history.channels, *far)]

    every_sample = np.arange(start, incident.stop)
    statuses = [(f"{name} trip", states_at(every_sample, np.array(each))) for name, each in incident.changes.items()]
    # Where not all signals fit, those that were true at some time are kept.
    signals = incident.log.at(every_sample)
    if signals is None:
        complain("a fault record has no channels for the signals, since a flood of changes had overwritten them")
        signals = {}
    room = min(_MAX_SIGNALS, MAX_CHANNELS - len(channels) - len(statuses))
    kept = set(sorted(signals, key=lambda name: not signals[name].any())[: max(room, 0)])
    statuses += [(name, states) for name, states in signals.items() if name in kept]
    data = np.empty((len(every_sample), len(channels) + len(statuses)), np.float32)
    for at in range(start, incident.stop, _COPIED_ROWS):
        samples = np.arange(at, min(at + _COPIED_ROWS, incident.stop))
        parts = [history.rows(at, at + len(samples))]
        if remote and far:
            parts.append(_on_local_times(remote, history, samples))
        data[samples - start] = np.column_stack([*parts, *(states[samples - start] for _, states in statuses)])
    names = distinct([*channels, *(as_field(name)[:_LONGEST_NAME] for name, _ in statuses)])
    start_ns = history.start_ns + round(start / history.rate_hz * 1e9)
    return replace(
        Record.from_array(data, names, history.rate_hz, (*units, *[STATUS] * len(statuses)), start_ns),
        frequency_hz=engine.settings.general.frequency_hz or 0.0,
        trigger_s=(incident.trigger - start) / history.rate_hz,
    )


def _on_local_times(remote: History, local: History, samples: np.ndarray) -> Samples:
    """The remote stream at these local samples, by cubic interpolation."""
    first = remote.sample_at(local, int(samples[0]))
    places = first + np.arange(len(samples)) * (remote.rate_hz / local.rate_hz)
    if not remote.first - len(remote.ring) < first < remote.count or places[-1] - first > len(remote.ring):
        return np.full((len(samples), len(remote.channels)), np.nan, np.float32)
    base = math.floor(first) - 1
    rows = remote.rows(base, math.floor(places[-1]) + 4)
    return lagrange(rows, places - base).astype(np.float32)
