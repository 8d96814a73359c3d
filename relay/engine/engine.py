"""The engine: settings and blocks in, events out. It has no sockets, files or wall clock."""

import os
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from relay.elements import signals
from relay.engine import captures as surveys
from relay.engine import plausibility as doubts
from relay.engine.admission import Supervisor, Verdict
from relay.engine.bank import Bank
from relay.engine.captures import Job, Pending
from relay.engine.history import CHUNK, History
from relay.engine.settings import Settings
from streams.block import Block, Record, Samples, interleave
from streams.errors import InputError
from streams.events import Event
from streams.wire import VERSION

_NEVER = 2**63
_NEXT = Verdict.NEXT
_EPISODE_S = 0.01
"""Bad samples closer together than this are one alarm."""
_PLAIN = ((signals.PICKUP, "pickup"), (signals.CONTROL, "control"))


class Engine:
    """With `submit`, locations are handed to it to be fitted elsewhere, and the owner calls `settle` at the end."""

    def __init__(self, settings: Settings, submit: Callable[[Job], None] | None = None) -> None:
        self.settings = settings
        self._submit = submit
        self._names = list(settings.elements)
        self.ends = {"local": Supervisor(), "remote": Supervisor()}
        self.latched: dict[str, None] = {}
        self.history: History | None = None
        self.bank: Bank
        self.pending: list[Pending] = []
        self._due = _NEVER
        self._last_bad = -_NEVER
        self._head: dict[str, Any] = {"v": VERSION, "relay": settings.general.name}

    def feed(self, block: Block) -> list[Event]:
        """The events that this block decides. Raises InputError, and changes nothing, if the elements can't use it."""
        end, data = self.ends[block.terminal], block.data
        verdict = end.judge(block)
        if verdict is _NEXT and end.history is self.history and len(data) <= CHUNK and not block.last:
            return self.advance(data, len(data))
        events = self._admit(block, verdict, end) if verdict is not _NEXT else []
        if verdict in (Verdict.REPEATED, Verdict.SUPERSEDED):
            return events
        history = end.history
        assert history is not None
        for at in range(0, len(data), CHUNK):
            rows = data[at : at + CHUNK]
            if history is self.history:
                events += self.advance(rows, len(rows))
            else:
                history.store(history.ring, history.count, rows, len(rows))
                history.count += len(rows)
        history.ended = block.last
        if history is not self.history:
            events += [event for _, event in self._collect(self.history.count - 1 if self.history else 0)]
        elif block.last:
            events += self.settle(patient=self._submit is not None)
        return events

    def advance(self, values: Samples, rows: int) -> list[Event]:
        """Step through the first rows, at most CHUNK, of contiguous float32 samples that continue the local stream."""
        history: History = self.history  # type: ignore[assignment]
        start = history.count
        spoiled = history.store(history.ring, start, values, rows)
        history.count = stop = start + rows
        raised = self.bank.step(start, stop)
        if not (raised or spoiled or stop > self._due):
            return []
        decided = self._bad_samples(history, start) if spoiled else []
        raised.sort()
        for sample, number, flags in raised:
            decided += [(sample, event) for event in self._report(sample, number, flags)]
        if stop > self._due:
            decided += self._collect(start)
        decided.sort(key=lambda each: each[0])
        return [event for _, event in decided]

    def settle(self, patient: bool = False) -> list[Event]:
        """Finish pending locations with the samples at hand. If patient, some may still wait for the remote end."""
        for pending in self.pending:
            pending.end = pending.last
            pending.give_up = _NEVER if patient else pending.end
        return [event for _, event in self._collect(self.history.count - 1 if self.history else 0)]

    def reset(self) -> list[Event]:
        """Unlatch every trip. An element whose fault is still there trips again."""
        self.latched.clear()
        if self.history:
            self.bank.unlatch()
        return [self.event("reset")]

    def values(self) -> dict[str, dict[str, float]]:
        if not self.history:
            return {name: {} for name in self._names}
        return {name: element.values() for name, element in zip(self._names, self.bank.elements, strict=True)}

    def picked(self) -> list[str]:
        elements = zip(self._names, self.bank.elements, strict=True) if self.history else ()
        return [name for name, element in elements if element.states["contacts"]["picked"][0]]

    def event(self, kind: str, sample: int | None = None, **fields: Any) -> Event:
        """An event at this sample, or at the latest."""
        history = self.history
        if history is None:
            return Event(self._head, kind=kind, start_ns=0, sample=0, time_s=0.0, **fields)
        sample = max(history.count - 1, history.first) if sample is None else sample
        return Event(
            self._head, kind=kind, **fields, start_ns=history.start_ns, sample=sample, time_s=sample / history.rate_hz
        )

    def alarm(self, alarm: str, detail: str, sample: int | None = None) -> Event:
        return self.event("alarm", sample, alarm=alarm, detail=detail, count=1)

    def _admit(self, block: Block, verdict: Verdict, end: Supervisor) -> list[Event]:
        stream = f"the {block.terminal} stream"
        if verdict is Verdict.SUPERSEDED:
            return [self.alarm("overlap", f"dropped a block of {stream} {block.start_ns}, which a later one replaced")]
        if verdict is Verdict.REPEATED:
            return [self.alarm("repeat", f"dropped a repeated or late block of {stream}, from sample {block.index}")]
        before = end.history
        missing = block.index - before.count if before else 0
        if before and verdict is Verdict.GAP and missing <= len(before.ring) // 4:
            before.skip_to(block.index)
            raised = self.bank.step(block.index - 1, block.index) if before is self.history else []
            events = [event for each in raised for event in self._report(*each)]
        else:
            # After a long gap too, since skipping it would wipe a fault's samples before they are located or recorded.
            taken = before.taken if before and verdict is not Verdict.NEW else 0
            events = self._begin(History(block, taken), end, verdict)
        if verdict is Verdict.GAP:
            detail = f"{stream} lacks {missing} samples before sample {block.index}"
            events.append(self.alarm("gap", detail, block.index if end.history is self.history else None))
        if verdict is Verdict.CHANGED:
            events.append(self.alarm("changed", f"{stream} changed its rate or channels; the elements start afresh"))
        if verdict is Verdict.REWOUND:
            events.append(self.alarm("gap", f"{stream} goes on from sample {block.index}; its last jump was false"))
        return events

    def _begin(self, history: History, end: Supervisor, verdict: Verdict) -> list[Event]:
        if end is self.ends["remote"]:
            for name, element in self.settings.elements.items():
                wanted = [(channel, 1.0) for key, channel in element.channels() if key.startswith("remote_")]
                try:
                    surveys.inputs(wanted, history)
                except InputError as error:
                    raise InputError(f"elements.{name}: the remote end has {error}") from error
            end.adopt(history, verdict)
            return []
        bank = Bank(self.settings, history)
        events, first = self.settle(), self.history is None
        end.adopt(history, verdict)
        self.history, self.bank, self._last_bad = history, bank, -_NEVER
        return events + (self.reset() if verdict is Verdict.NEW and not first else [])

    def _report(self, sample: int, number: int, flags: int) -> list[Event]:
        name, element = self._names[number], self.bank.elements[number]
        events = [self.event(kind, sample, element=name) for flag, kind in _PLAIN if flags & flag]
        if flags & signals.ALARM:
            events.append(Event(self.alarm(*element.alarm, sample), element=name))
        if flags & signals.TRIP and name not in self.latched:
            self.latched[name] = None
            trip = self.event("trip", sample, element=name)
            if phases := flags >> signals.PHASES_AT & 7:
                trip["phases"] = signals.PHASE_NAMES[phases]
            if stage := flags >> signals.STAGE_AT:
                trip[element.stage_key] = stage
            events.append(trip)
        if flags & signals.DROPOUT:
            events.append(self.event("dropout", sample, element=name))
        if flags & signals.LOCATE and (history := self.history):
            for survey in element.surveys:
                end = sample + round(survey.after_s * history.rate_hz)
                give_up = end + round(self.settings.general.remote_wait_s * history.rate_hz)
                self.pending.append(Pending(survey, number, history, sample, end, give_up))
                self._due = min(self._due, end)
        return events

    def _collect(self, earliest: int) -> list[tuple[int, Event]]:
        """Run the surveys that are complete or can wait no longer. Each event comes with the sample that freed it."""
        released, waiting, self._due = [], [], _NEVER
        for pending in self.pending:
            at = pending.end
            if at < pending.history.count:
                remote, no_remote, may_come = pending.remote(self.ends["remote"].history)
                at = pending.give_up if may_come else at
            if at >= pending.history.count:
                waiting.append(pending)
                self._due = min(self._due, at)
                continue
            at, survey = max(at, earliest), pending.survey
            if survey.decide:
                flags = survey.decide(pending.local().window(), remote.window() if remote else None)
                released += [(at, event) for event in self._report(at, pending.number, flags)]
            elif survey.locate:
                event = self.event("location", pending.last, element=self._names[pending.number])
                job = Job(event, survey.locate, pending.local(), remote, no_remote)
                if self._submit:
                    self._submit(job)
                else:
                    released.append((at, job.answer(surveys.fit(*job.arguments()))))
        self.pending = waiting
        return released

    def _bad_samples(self, history: History, start: int) -> list[tuple[int, Event]]:
        bad = np.isnan(history.rows(start, history.count)[:, self.bank.columns])
        samples = start + np.flatnonzero(bad.any(axis=1))
        alarms = []
        if len(samples):
            previous = np.concatenate([[max(self._last_bad, -(2**62))], samples[:-1]])
            for sample in samples[samples - previous > max(_EPISODE_S * history.rate_hz, 1)].tolist():
                channel = history.channels[self.bank.columns[int(np.argmax(bad[sample - start]))]]
                alarms.append(
                    (sample, self.alarm("bad-sample", f"channel {channel!r} is missing or impossible", sample))
                )
            self._last_bad = int(samples[-1])
        return alarms


class Relay:
    """A relay in this process: feed it blocks, or replay a record."""

    def __init__(self, settings: Mapping[str, Any] | Settings) -> None:
        """`settings` has the keys of a settings file."""
        self._settings = settings if isinstance(settings, Settings) else Settings.from_table(dict(settings))
        self._engine = Engine(self._settings)

    @classmethod
    def from_file(cls, settings: str | os.PathLike[str]) -> "Relay":
        """A relay from a path, or from a shipped name such as "vsc-cable"."""
        return cls(Settings.from_file(settings if isinstance(settings, str) else Path(settings)))

    def feed(self, block: Block) -> list[Event]:
        """The events that this block decides. Send the remote end's block for a moment before the local one's."""
        return self._engine.feed(block)

    def replay(self, record: Record, remote: Record | None = None, block: int = CHUNK) -> Iterator[Event]:
        """The events of a whole record, from a fresh start."""
        if block < 1:
            raise InputError(f"a block holds at least 1 sample, not {block}")
        doubts.voice(self._settings, record)
        self._engine = engine = Engine(self._settings)
        for _, each in interleave(record, remote, min(block, CHUNK) if remote else block):
            yield from engine.feed(each)

    def reset(self) -> list[Event]:
        """Unlatch every trip."""
        return self._engine.reset()

    @property
    def latched(self) -> list[str]:
        """The elements that have tripped since the last reset."""
        return list(self._engine.latched)

    def values(self) -> dict[str, dict[str, float]]:
        """What each element measures at the latest sample."""
        return self._engine.values()
