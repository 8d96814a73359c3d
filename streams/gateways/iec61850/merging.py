"""From the frames of one or more merging units, and of GOOSE publishers, to blocks."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from streams.block import Block, Samples, Terminal
from streams.errors import InputError
from streams.gateways.iec61850 import frames, goose, sampled, scl, subscription
from streams.gateways.iec61850.frames import FrameItem
from streams.gateways.iec61850.settings import HIGHEST_RATE_HZ, LOWEST_RATE_HZ, ProcessBusSettings, Unit
from streams.gateways.iec61850.subscription import ANY, Subscription
from streams.gateways.numbering import RESTART_S
from streams.jit import Bytes, States

WAIT_S = 0.01
"""How long one merging unit's samples wait for another's, which is five times the delay that the standard allows."""

_ON_TIME_S = 0.05
"""After a silence, a counter that is within this of where it should be has run on."""
_REPEATS_IN_A_ROW = 100
"""Redundant paths repeat each frame once, with fresh ones between."""


@dataclass
class Source:
    sv_id: str | None
    subscription: Subscription
    terminal: Terminal
    channels: tuple[str, ...]
    scalings: States
    synch: int = -1
    repeated_in_a_row: int = 0
    counter: States = field(default_factory=lambda: np.zeros(0, sampled.SampleCounter))
    waiting: list[tuple[np.ndarray, Samples]] = field(default_factory=list)

    @property
    def latest(self) -> int:
        return int(self.counter["index"][0]) if len(self.counter) else -1


class Merger:
    """Merges the frames of merging units and GOOSE publishers into blocks. `complain` is called with each problem's
    kind, message and count."""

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
        self._heard_ns = self.start_ns = self.streams = self.lost = self.repeated = self.foreign = 0

    def _source(self, unit: Unit, folder: Path) -> Source:
        settings = self._settings
        terminal: Terminal = getattr(unit, "terminal", "local")
        described = scl.choose(folder / settings.scl, unit.sv_id, unit.appid) if settings.scl else None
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
        subscribed = Subscription(
            sv_id,
            len(names),
            source=frames.mac_number(unit.source_mac) if unit.source_mac else ANY,
            appid=ANY if unit.appid is None else unit.appid,
            revision=described.revision if described else ANY,
            simulation=settings.simulation,
        )
        # A scale that the user gives takes the place of the file's scale and offset.
        offsets = described.offsets if described and not unit.scale else ()
        are_floats = described.are_floats if described and len(described.are_floats) == len(names) else ()
        scalings = sampled.scaling([each or 0.0 for each in scales], offsets, are_floats)
        return Source(sv_id, subscribed, terminal, names, scalings)

    def take(self, buffer: Bytes, items: States, now_ns: int) -> Iterator[Block]:
        kinds = items["kind"]
        if kinds.any():
            self.foreign += int(np.count_nonzero(kinds == frames.FOREIGN))
            if malformed := int(np.count_nonzero(kinds == frames.MALFORMED)):
                self._complain("malformed", "dropped a frame that is cut, oversized or unsound", malformed)
            for item in items[kinds == frames.GOOSE] if self._status else ():
                self._hear(buffer, item)
        judged = [source.subscription.judge(items) for source in self.sources]
        for source, verdicts in zip(self.sources, judged, strict=True):
            own = items
            if verdicts.any():
                own = items[verdicts == subscription.OWN]
                unwanted = np.min(judged, axis=0) != subscription.OWN
                self._report_dropped(source, buffer, items[unwanted], verdicts[unwanted])
            if len(own) and self._knows_rate(own):
                source.sv_id = source.sv_id or frames.name_of(buffer, own[0])
                self._place(source, buffer, own)
        for end, group in self._ends.items():
            yield from self._join(end, group, now_ns)  # type: ignore[arg-type]

    def _report_dropped(self, source: Source, buffer: Bytes, items: States, verdicts: States) -> None:
        for verdict in set(verdicts.tolist()) - {subscription.UNRELATED}:
            dropped = items[verdicts == verdict]
            first, name = dropped[0], frames.name_of(buffer, dropped[0])
            found = f"{first['data_bytes'] // 8} channels and confRev {first['revision']}"
            kind, text = {
                subscription.OTHER_STREAM: (
                    "strangers",
                    f"following {source.sv_id!r}, but {name!r} is there too; set sv_id",
                ),
                subscription.OTHER_SENDER: (
                    "strangers",
                    f"dropped a frame of {name} from another unit, {frames.sender_of(first)}; set source_mac or appid",
                ),
                subscription.SIMULATED: (
                    "simulated",
                    f"dropped a simulated frame of {name}; set simulation = true to follow it",
                ),
                subscription.MISFIT: ("malformed", f"dropped a frame of {name} with {found}; check channels or scl"),
            }[verdict]
            self._complain(kind, text, len(dropped))

    def _knows_rate(self, items: States) -> bool:
        """Without a rate in the settings or the SCL file, it is the one that the frames state."""
        if not self.rate_hz:
            stated = sampled.stated_rates_hz(items[0], self._settings.frequency_hz)
            if len(stated) == 1 and LOWEST_RATE_HZ <= stated[0] <= HIGHEST_RATE_HZ:
                self.rate_hz = stated[0]
            else:
                needed = "frequency_hz or rate_hz" if stated else "rate_hz, or scl"
                self._complain("malformed", f"dropped a frame that does not state its rate; give {needed}", len(items))
        return bool(self.rate_hz)

    def _place(self, source: Source, buffer: Bytes, items: States) -> None:
        if not len(source.counter) or items["time_ns"][0] - self._heard_ns > RESTART_S * 1e9:
            self._start_counting(source, items[0])
        self._heard_ns = int(items["time_ns"][-1])
        indices, before = np.empty(len(items), np.int64), source.latest
        heard_ns = int(source.counter["time_ns"][0]) if len(self.sources) > 1 else 0
        sampled.number(source.counter, items, self.rate_hz, indices)
        if len(self.sources) > 1 and self._runs_ahead(source, before, heard_ns):
            # Its next frame is aligned with the other units again.
            source.counter = source.counter[:0]
            text = f"the counter of {source.sv_id} is ahead of the other units', so its samples are missing"
            self._complain("unsynchronised", text, len(items))
            return
        if indices.min() < 0:
            self._count_repeated(source, int(np.count_nonzero(indices < 0)), any_fresh=indices.max() >= 0)
            items, indices = items[indices >= 0], indices[indices >= 0]
        else:
            source.repeated_in_a_row = 0
        self.lost += source.latest - before - len(items)
        if len(items):
            rows = sampled.values(buffer, items, source.scalings, source.subscription.simulating)
            source.waiting.append((indices, self._synchronised(source, items, rows)))

    def _runs_ahead(self, source: Source, index_before: int, time_before_ns: int) -> bool:
        """Whether a unit's count has jumped, or leads the first unit's. It would make every other unit seem late."""
        now_ns, first = int(source.counter["time_ns"][0]), self.sources[0]
        references = [(index_before, time_before_ns)]
        if source is not first and len(first.counter):
            references.append((first.latest, int(first.counter["time_ns"][0])))
        expected = (index + (now_ns - time_ns) * 1e-9 * self.rate_hz for index, time_ns in references)
        others_count = any(len(each.counter) for each in self.sources if each is not source)
        return others_count and source.latest - min(expected) > _ON_TIME_S * self.rate_hz

    def _count_repeated(self, source: Source, count: int, any_fresh: bool) -> None:
        self.repeated += count
        source.repeated_in_a_row = 0 if any_fresh else source.repeated_in_a_row + count
        if source.repeated_in_a_row > _REPEATS_IN_A_ROW:
            self._complain(
                "stuck", f"the counter of {source.sv_id} does not count on; check counter_wrap and rate_hz", count
            )

    def _start_counting(self, source: Source, item: FrameItem) -> None:
        """At a unit's first frame, or after a silence. A counter that has not run on starts a new stream."""
        counter, time_ns = int(item.counter), int(item.time_ns)
        counting = [each.counter[0] for each in self.sources if len(each.counter)]
        index = counter
        if counting:
            # The latest sample of any unit tells which wrap this one is in.
            heard = max(counting, key=lambda each: each["time_ns"])
            elapsed, wrap = (time_ns - int(heard["time_ns"])) * 1e-9 * self.rate_hz, int(heard["wrap"])
            step = counter - int(heard["counter"])
            step += wrap * round((elapsed - step) / wrap)
            index = int(heard["index"]) + step
            if elapsed > RESTART_S * self.rate_hz and abs(step - elapsed) > _ON_TIME_S * self.rate_hz:
                counting, index = [], counter
        if not counting:
            self.start_ns, self.streams = time.time_ns() - round(counter / self.rate_hz * 1e9), self.streams + 1
            self._sent = dict.fromkeys(self._ends, -1)
            for each in self.sources:
                each.counter, each.waiting = each.counter[:0], []
        if not len(source.counter):
            source.counter = sampled.new_counter(item, index, self.rate_hz, self._settings.counter_wrap)

    def _synchronised(self, source: Source, items: States, rows: Samples) -> Samples:
        """Replace with NaN the samples of a unit that shares no clock with the first unit, since they cannot be
        aligned."""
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
        """Yield one end's blocks up to the last sample that every unit has sent. A unit that lags by more than WAIT_S
        gives NaN."""
        if not any(each.waiting for each in group):
            return
        latest, channels = [each.latest for each in group], self._channels[end]
        if len(channels) == len(group[0].channels) and len(group[0].waiting) == 1:
            # The usual case, which a trip waits for: one unit, no status, and samples that follow one another.
            indices, rows = group[0].waiting[0]
            if indices[-1] - indices[0] + 1 == len(indices):
                group[0].waiting, self._sent[end] = [], latest[0] + 1
                yield Block(self.start_ns, self.rate_hz, int(indices[0]), channels, rows, end)
                return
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

    def _hear(self, buffer: Bytes, item: frames.FrameItem) -> None:
        try:
            message = goose.decode(buffer, item)
        except InputError as error:
            self._complain("malformed", f"dropped a frame: {error}", 1)
            return
        if any(each.go_cb_ref == message.reference for each in self._settings.inputs):
            self._goose.take(message, int(item.time_ns))

    def _status_values(self, now_ns: int) -> list[float]:
        values, simulation = [], self._settings.simulation
        for each in self._settings.inputs:
            message, state = self._goose.current(each.go_cb_ref, now_ns, simulation), None
            if message and each.conf_rev in (None, message.revision):
                state = next(iter(message.states(testing=simulation)[each.position - 1 :]), None)
            values.append(np.nan if state is None else float(state))
        return values
