"""From the frames of one or more merging units, and of GOOSE publishers, to blocks."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from streams.block import Block, Floats, Samples, Terminal
from streams.errors import InputError
from streams.gateways.iec61850 import frames, goose, sampled, scl
from streams.gateways.iec61850.settings import ProcessBusSettings, Unit
from streams.gateways.numbering import RESTART_S
from streams.jit import Bytes, States

WAIT_S = 0.01
"""How long one merging unit's samples wait for another's, which is five times the delay that the standard allows."""

_ON_TIME_S = 0.05
"""After a silence, a counter that is within this of where it should be has run on."""


@dataclass
class Source:
    sv_id: str | None
    stream: int | None
    terminal: Terminal
    channels: tuple[str, ...]
    scales: Floats
    revision: int | None
    simulated: bool = False
    synch: int = -1
    counter: States = field(default_factory=lambda: np.zeros(0, sampled.COUNTER))
    waiting: list[tuple[np.ndarray, Samples]] = field(default_factory=list)

    @property
    def latest(self) -> int:
        return int(self.counter["index"][0]) if len(self.counter) else -1


class Merger:
    """`complain` is given a kind of trouble, its words, and how often it came."""

    def __init__(self, settings: ProcessBusSettings, folder: Path, complain: Callable[[str, str, int], None]) -> None:
        self._settings, self._complain, self.sources = settings, complain, list[Source]()
        self.rate_hz = settings.rate_hz or 0.0
        for unit in (settings, *settings.units):
            self.sources.append(self._source(unit, folder))
        self._status, self._goose = tuple(each.name for each in settings.inputs), goose.Latest()
        self._ends = {end: [each for each in self.sources if each.terminal == end] for end in ("remote", "local")}
        self._channels = {end: sum((each.channels for each in group), ()) for end, group in self._ends.items()}
        self._channels["local"] += self._status
        if any(len(set(names)) < len(names) for names in self._channels.values()):
            raise InputError("the channels and inputs of one end must have distinct names")
        self._sent = dict.fromkeys(self._ends, 0)
        self.start_ns = self.streams = self.lost = self.repeated = self.foreign = 0

    def _source(self, unit: Unit, folder: Path) -> Source:
        settings, terminal = self._settings, getattr(unit, "terminal", "local")
        described = scl.choose(folder / settings.scl, unit.sv_id) if settings.scl else None
        if described:
            self.rate_hz = self.rate_hz or described.rate_hz(settings.frequency_hz)
        names, before = (
            tuple(unit.channels or (described.channels if described else sampled.CHANNELS)),
            [each for each in self.sources if each.terminal == terminal],
        )
        if not unit.channels and any(set(names) & set(each.channels) for each in before):
            names = tuple(f"{name}_{len(before) + 1}" for name in names)
        by_letter = [{"I": sampled.SCALES["A"], "V": sampled.SCALES["V"]}.get(name[0].upper()) for name in names]
        scales = unit.scale or (described.scales if described else by_letter)
        if len(scales) != len(names) or None in scales:
            raise InputError(f"give a scale for each of the {len(names)} channels of {unit.sv_id or 'the stream'}")
        sv_id = described.sv_id if described else unit.sv_id
        stream = None if sv_id is None else frames.stream_of(sv_id)
        return Source(sv_id, stream, terminal, names, np.array(scales, float), described and described.revision)  # type: ignore[arg-type]

    def take(self, buffer: Bytes, items: States, now_ns: int) -> Iterator[Block]:
        kinds = items["kind"]
        if kinds.any():
            self.foreign += int(np.count_nonzero(kinds == frames.FOREIGN))
            if malformed := int(np.count_nonzero(kinds == frames.MALFORMED)):
                self._complain("malformed", "dropped a frame that is cut, oversized or unsound", malformed)
            for item in items[kinds == frames.GOOSE] if self._status else ():
                self._hear(buffer, item)
            items = items[kinds == frames.SV]
        first = self.sources[0]
        if len(items) and first.stream is None:
            first.stream, first.sv_id = int(items["stream"][0]), frames.name_of(buffer, items[0])
        if (
            self._settings.sv_id is None
            and not self._settings.scl
            and len(others := items[items["stream"] != first.stream])
        ):
            name = frames.name_of(buffer, others[0])
            self._complain("strangers", f"following {first.sv_id!r}, but {name!r} is there too; set sv_id", len(others))
        for source in self.sources:
            if len(own := self._admitted(source, items[items["stream"] == source.stream])):
                self._place(source, buffer, own)
        for end, group in self._ends.items():
            yield from self._join(end, group, now_ns)  # type: ignore[arg-type]

    def _admitted(self, source: Source, items: States) -> States:
        marked = items["simulated"]
        source.simulated |= self._settings.simulation and bool(marked.any())
        if not source.simulated and marked.any():
            self._complain(
                "simulated",
                f"dropped a simulated frame of {source.sv_id}; set simulation = true to follow it",
                int(marked.sum()),
            )
        sound = items["data_bytes"] == 8 * len(source.channels)
        sound &= True if source.revision is None else items["revision"] == source.revision
        if not sound.all():
            wrong = items[~sound][0]
            found = f"{wrong['data_bytes'] // 8} channels and confRev {wrong['revision']}"
            self._complain(
                "malformed",
                f"dropped a frame of {source.sv_id} with {found}; check channels or scl",
                int((~sound).sum()),
            )
        return np.asarray(items[sound & (marked == source.simulated)])

    def _place(self, source: Source, buffer: Bytes, items: States) -> None:
        counter, time_ns = int(items["counter"][0]), int(items["time_ns"][0])
        wrap = self._settings.counter_wrap or sampled.wrap_of(self.rate_hz, int(items["counter_bytes"][0]))
        heard = max(
            (each.counter[0] for each in self.sources if len(each.counter)), key=lambda s: s.time_ns, default=None
        )
        if heard is None or self._has_restarted(heard, counter, time_ns, wrap):
            self.start_ns, self.streams = time.time_ns() - round(counter / self.rate_hz * 1e9), self.streams + 1
            heard, self._sent = np.array([(counter, time_ns, 0)], sampled.COUNTER)[0], dict.fromkeys(self._ends, -1)
            for each in self.sources:
                each.counter, each.waiting = each.counter[:0], []
        if not len(source.counter):
            # Another unit's latest sample tells which second this one is in.
            expected = heard["index"] + (time_ns - heard["time_ns"]) * 1e-9 * self.rate_hz
            source.counter = np.array(
                [(counter + wrap * round((expected - counter) / wrap) - 1, time_ns, 0)], sampled.COUNTER
            )
        indices, before = np.empty(len(items), np.int64), source.latest
        sampled.number(source.counter, items, self.rate_hz, wrap, indices)
        fresh = indices >= 0
        items, indices = items[fresh], indices[fresh]
        self.repeated, self.lost = (
            self.repeated + len(fresh) - len(items),
            self.lost + source.latest - before - len(items),
        )
        if len(items):
            source.waiting.append(
                (
                    indices,
                    self._synchronised(source, items, sampled.values(buffer, items, source.scales, source.simulated)),
                )
            )

    def _has_restarted(self, heard: np.record, counter: int, time_ns: int, wrap: int) -> bool:
        silence_s = (time_ns - heard["time_ns"]) / 1e9
        off = (heard["index"] + silence_s * self.rate_hz - counter + wrap / 2) % wrap - wrap / 2
        return bool(silence_s > RESTART_S and abs(off) > _ON_TIME_S * self.rate_hz)

    def _synchronised(self, source: Source, items: States, rows: Samples) -> Samples:
        """Samples that are on no common clock with the first unit's can't be set beside them, and are missing."""
        synch, first = int(items["synch"][-1]), self.sources[0]
        if source.synch > 0 and synch != source.synch:
            self._complain("unsynchronised", f"{source.sv_id} went from smpSynch {source.synch} to {synch}", 1)
        source.synch = synch
        if (
            source is not first
            and first.synch >= 0
            and (apart := (items["synch"] != first.synch) | (first.synch == 0)).any()
        ):
            rows[apart] = np.nan
            self._complain(
                "unsynchronised", f"{source.sv_id} shares no clock with {first.sv_id}, so its samples are missing", 1
            )
        return rows

    def _join(self, end: Terminal, group: list[Source], now_ns: int) -> Iterator[Block]:
        """Up to the last sample that every unit has sent, or that has waited long enough."""
        if not any(each.waiting for each in group):
            return
        latest, channels = [each.latest for each in group], self._channels[end]
        stop = max(min(latest), max(latest) - round(WAIT_S * self.rate_hz)) + 1
        parts = []
        for source in group:
            indices, rows = (
                map(np.concatenate, zip(*source.waiting, strict=True))
                if source.waiting
                else (np.zeros(0, int), np.zeros((0, len(source.channels)), np.float32))
            )
            low, high = np.searchsorted(indices, [self._sent[end], stop])
            source.waiting = [(indices[high:], rows[high:])] if high < len(indices) else []
            parts.append((indices[low:high], rows[low:high]))
        present = parts[0][0] if len(parts) == 1 else np.unique(np.concatenate([indices for indices, _ in parts]))
        if not len(present):
            return
        data, column = np.full((len(present), len(channels)), np.nan, np.float32), 0
        for indices, rows in parts:
            data[np.searchsorted(present, indices), column : column + rows.shape[1]] = rows
            column += rows.shape[1]
        if column < len(channels):
            data[:, column:] = self._status_values(now_ns)
        self._sent[end] = stop
        breaks = (np.flatnonzero(np.diff(present) > 1) + 1).tolist()
        for start, until in zip([0, *breaks], [*breaks, len(present)], strict=True):
            yield Block(self.start_ns, self.rate_hz, int(present[start]), channels, data[start:until], end)

    def _hear(self, buffer: Bytes, item: np.record) -> None:
        try:
            message = goose.decode(buffer, item)
        except InputError as error:
            self._complain("malformed", f"dropped a frame: {error}", 1)
            return
        wanted = any(each.go_cb_ref == message.reference for each in self._settings.inputs)
        if wanted and (self._settings.simulation or not message.simulated):
            self._goose.take(message, int(item["time_ns"]))

    def _status_values(self, now_ns: int) -> list[float]:
        values = []
        for each in self._settings.inputs:
            message, expires_ns = self._goose.messages.get(each.go_cb_ref, (None, 0))
            believed = (
                message
                and now_ns < expires_ns
                and not message.needs_commissioning
                and each.conf_rev in (None, message.revision)
            )
            value = (
                message.values[each.position - 1]
                if message and believed and each.position <= len(message.values)
                else None
            )
            values.append(np.nan if value is None else float(value))
        return values
