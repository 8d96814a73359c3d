"""The engine: it admits blocks, has the panel step through them, and gathers the events."""

from collections import deque
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress

import numpy as np

from relay.elements import outputs
from relay.elements.location import fit
from relay.engine.captures import SEARCHED_S, Captures, Job, Pending, Segment
from relay.engine.intake.admission import Terminal, Verdict
from relay.engine.intake.channels import require
from relay.engine.intake.history import History, RingPool
from relay.engine.intake.storing import CHUNK, store_only
from relay.engine.panel import MAX_REQUESTED, Entry, Panel, Shared, Watcher
from relay.engine.reporting import Reporter
from relay.engine.settings import Settings
from relay.engine.supervision import plausibility
from relay.engine.supervision.wiring import Supervisor
from relay.schemes.breakers import control
from relay.schemes.gates import NEVER
from streams.block import Block, Record, Samples, interleave
from streams.errors import InputError
from streams.events import Event
from streams.jit import require_compiler

_NEXT = Verdict.NEXT
_LEAD_VALUES = 4_000_000
_MAX_PENDING_SUPERVISORS = 4


def _are_alike(history: History, stream: History | Block) -> bool:
    return history.rate_hz == stream.rate_hz and history.channels == stream.channels


class Engine:
    """With `submit`, locations are handed to it to be fitted elsewhere, and the owner calls `attend` and `supervise`
    now and then, and `settle` at the end."""

    def __init__(
        self, settings: Settings, submit: Callable[[Job], None] | None = None, watcher: Watcher | None = None
    ) -> None:
        require_compiler()
        self.settings, self._submit, self._watcher = settings, submit, watcher
        self.local, self.remote = Terminal("local"), Terminal("remote")
        self.reporter, self.captures = Reporter(settings), Captures(settings.general.remote_wait_s)
        self.panel: Panel | None = None
        self._shared = Shared(settings)
        self._picked_at = [0] * len(settings.elements)
        self.supervisors: deque[Supervisor] = deque(maxlen=_MAX_PENDING_SUPERVISORS)
        """The latest stream's comes last."""
        self._rings = RingPool()
        self._spare: tuple[Panel, Supervisor] | None = None

    def prepare_next_stream(self) -> None:
        """Wire a panel for a stream like the present one, so that the next starts at once. It is safe while another
        thread steps."""
        present, spare = self.local.history, self._spare
        if present and not (spare and _are_alike(spare[0].history, present)):
            start = Block(0, present.rate_hz, 0, present.channels, present.ring[:0])
            self._spare = self._wire(History(start, pool=self._rings))

    def _wire(self, history: History) -> tuple[Panel, Supervisor]:
        panel = Panel(self.settings, history, self._shared)
        return panel, Supervisor(history, panel.wirings)

    def feed(self, block: Block) -> list[Event]:
        """The events that this block decides. Raises InputError, and changes nothing, if the elements can't use it."""
        end = self.local if block.terminal == "local" else self.remote
        verdict = end.judge(block)
        if verdict is _NEXT and len(block.data) <= CHUNK and not block.last:
            return self._take(end, block.data)
        if verdict in (Verdict.REPEATED, Verdict.SUPERSEDED):
            return [self.reporter.alarm(*end.complaint(block, verdict), terminal=end.name)]
        events = self._admit(end, block, verdict) if verdict is not _NEXT else []
        for at in range(0, len(block.data), CHUNK):
            events += self._take(end, block.data[at : at + CHUNK])
        return events + (self.end(end) if block.last else [])

    def replay(self, record: Record, remote: Record | None = None, block: int = CHUNK) -> Iterator[Event]:
        if block < 1:
            raise InputError(f"a block holds at least 1 sample, not {block}")
        plausibility.check(self.settings, record)
        # The far end runs ahead, as far as its history surely holds, in case its clock is off.
        lead_s = min(SEARCHED_S - 0.5, _LEAD_VALUES / remote.rate_hz / len(remote.channels)) if remote else 0.0
        for _, each in interleave(record, remote, min(block, CHUNK) if remote else block, lead_s):
            yield from self.feed(each)

    def attend(self, until: int | None = None, earliest: int | None = None) -> list[Event]:
        """The events of the outbox, and of the captures that are ready.

        With `until`, another thread is stepping: the outbox is read up to that entry, and nothing is decided.
        A capture's events fall no earlier than the sample `earliest`, which by default is the latest.
        """
        if (panel := self.panel) is None:
            return []
        decided = [(entry.sample, event) for entry in panel.entries(until) for event in self._report(entry, panel)]
        if not self._submit:
            decided += [(event["sample"], event) for event in self.supervise()]
        for at, *ready in self.captures.ready(self.remote.history, decisions=until is None):
            at = max(at, panel.history.count - 1 if earliest is None else earliest)
            decided += [(at, event) for event in self._conclude(panel, at, *ready)]  # type: ignore[arg-type]
        panel.expect_decision(self.captures.next_decision(panel.history.count))
        if self._submit:
            panel.wake_at(self.captures.due(len(panel.history.ring) // 8))
        else:
            panel.wake_at(min(self.captures.due(0), self.supervisors[-1].due))
        decided.sort(key=lambda each: each[0])
        return [event for _, event in decided]

    def supervise(self) -> list[Event]:
        """Alarms about the wiring. It is safe while another thread steps."""
        events = []
        for supervisor in (seen := list(self.supervisors)):
            for sample, name, doubt in supervisor.look():
                events.append(self.reporter.alarm("wiring", doubt, sample, supervisor.history, element=name))
            if supervisor is not seen[-1]:
                with suppress(ValueError):
                    self.supervisors.remove(supervisor)
        return events

    def end(self, end: Terminal) -> list[Event]:
        """This end's stream has sent its last block."""
        assert end.history
        end.history.end()
        return self.settle(patient=self._submit is not None) if end is self.local else self.attend()

    def settle(self, patient: bool = False) -> list[Event]:
        """Finish pending locations with the samples at hand. If patient, some may still wait for the remote end."""
        self.captures.cut_short(patient)
        return self.attend()

    def reset(self) -> list[Event]:
        """Unlatch every trip, and clear every lockout. An element whose fault is still there trips again."""
        self.reporter.latched.clear()
        self._shared.contacts["latched"] = False
        if self.panel:
            self.panel.unlatch()
            self.panel.clear_lockouts()
        return [self.reporter.event("reset"), *(self.attend() if self.settings.breakers else ())]

    def lose_stream(self) -> list[Event]:
        """The local stream has stopped without ending. A recloser that was on its way to closing locks out."""
        if self.panel:
            self.panel.force_breakers(control.in_sequence(self.panel.breakers), control.LOCKOUT)
        return self.attend()

    def values(self) -> dict[str, dict[str, float]]:
        return {name: self.panel.wirings[name].values() if self.panel else {} for name in self.settings.elements}

    def signals(self) -> dict[str, bool]:
        return self.panel.log.present() if self.panel else dict.fromkeys(self.settings.scheme.numbers, False)

    def publish(self, requested: Collection[str]) -> None:
        """Make events of the changes of these signals too, besides the equations' and the breakers' commands."""
        scheme = self.settings.scheme
        known = [name for name in requested if name in scheme.numbers][:MAX_REQUESTED]
        self._shared.published[:] = np.isin(list(scheme.numbers), [*scheme.published, *known])

    def timing(self) -> bool:
        """Whether an element is picked up and may yet trip, or a breaker may yet reclose."""
        reclosing = self.panel is not None and control.in_sequence(self.panel.breakers).any()
        return bool(reclosing or ((self._shared.contacts["picked"] > 0) & ~self._shared.contacts["latched"]).any())

    def picked(self) -> list[str]:
        return [name for name, on in zip(self.settings.elements, self._shared.contacts["picked"], strict=True) if on]

    def _take(self, end: Terminal, rows: Samples, announced: bool = False) -> list[Event]:
        if (panel := self.panel) is None:
            assert end.history
            store_only(end.history.stream, rows)
            return []
        if end is self.remote:
            panel.feed(rows, True, announced)
            return self.attend()
        events = []
        while panel.waits_for_decisions and len(rows) > (longest := panel.longest_block()):
            events += self._take(end, rows[:longest], announced)
            rows = rows[longest:]
        if panel.feed(rows, False, announced, self._watcher):
            events += self.attend(earliest=panel.history.count - len(rows))
        return events

    def _admit(self, end: Terminal, block: Block, verdict: Verdict) -> list[Event]:
        before, events = end.history, []
        complaint = end.complaint(block, verdict) if verdict is not Verdict.NEW else None
        if before and verdict is Verdict.GAP and block.index - before.count <= len(before.ring) // 4:
            before.missing += block.index - before.count
            while missing := min(block.index - before.count, CHUNK):
                events += self._take(end, np.full((missing, len(before.channels)), np.nan, np.float32), True)
        else:
            # After a long gap too, since skipping it would wipe a fault's samples before they are located or recorded.
            taken = before.taken if before and verdict is not Verdict.NEW else 0
            if end is self.local:
                events = self._begin(*self._panel_for(block, taken), verdict)
            else:
                events = self._begin_remote(History(block, taken), verdict)
        if complaint:
            at = block.index if verdict is Verdict.GAP and end is self.local else None
            events.append(self.reporter.alarm(*complaint, at, terminal=end.name))
        return events

    def _panel_for(self, block: Block, taken: int) -> tuple[Panel, Supervisor]:
        spare = self._spare
        if spare and block.index == taken == 0 and _are_alike(spare[0].history, block):
            self._spare = None
            spare[0].history.begin_at(block.start_ns)
            return spare
        return self._wire(History(block, taken))

    def _begin(self, panel: Panel, supervisor: Supervisor, verdict: Verdict) -> list[Event]:
        history = panel.history
        events, first = self.settle() + self._drop_signals(), self.panel is None
        locked_out = self._locked_out(verdict)
        self.local.adopt(history, verdict)
        self.reporter.history, self.panel = history, panel
        panel.take_over(self.remote.history)
        self.supervisors.append(supervisor)
        panel.wake_at(NEVER if self._submit else self.supervisors[-1].due)
        events += self.reset() if verdict is Verdict.NEW and not first else []
        panel.breakers["state"][locked_out] = control.LOCKOUT
        return events

    def _locked_out(self, verdict: Verdict) -> list[int]:
        """The breakers that start the next panel locked out: those whose sequence is cut short, and after a long gap
        also those that were locked out. A new stream resets these, as it does the trips."""
        if self.panel is None or self.panel.history.ended:
            return []
        cut_short = control.in_sequence(self.panel.breakers)
        stays = (self.panel.breakers["state"] == control.LOCKOUT) & (verdict is not Verdict.NEW)
        return [int(number) for number in np.flatnonzero(cut_short | stays)]

    def _drop_signals(self) -> list[Event]:
        """Every signal starts false with a stream, so those that the last stream left true fall with it."""
        raised = np.flatnonzero(self.panel.log.states & self._shared.published).tolist() if self.panel else []
        return [self.reporter.signal(number, False) for number in raised]

    def _begin_remote(self, history: History, verdict: Verdict) -> list[Event]:
        require(self.settings, history.channels, remote=True)
        self.remote.adopt(history, verdict)
        if self.panel:
            self.panel.pair(history)
        return []

    def _report(self, entry: Entry, panel: Panel) -> Iterator[Event]:
        if entry.flags & outputs.BAD_SAMPLE:
            return self.reporter.events(entry, panel)
        if entry.flags & outputs.PICKUP:
            self._picked_at[entry.element] = entry.sample
        wiring = panel.wirings[self.reporter.names[entry.element]]
        for capture in wiring.captures if entry.flags & (outputs.LOCATE | outputs.TRIP) else ():
            if capture.part is not None and wiring.parts[capture.part] is not panel.parts[entry.source]:
                continue
            if entry.flags & outputs.LOCATE:
                self.captures.open(capture, entry.element, panel.history, entry.sample)
            elif capture.after_every_trip:
                picked_at = self._picked_at[entry.element]
                self.captures.open_after_trip(capture, entry.element, panel.history, entry.sample, picked_at)
        return self.reporter.events(entry, panel)

    def _conclude(
        self, panel: Panel, at: int, pending: Pending, remote: Segment | None, no_remote: str | None
    ) -> Iterator[Event]:
        capture, contacts = pending.capture, self._shared.contacts[pending.element]
        if capture.decide:
            ends = pending.local().window(), remote.window() if remote else None
            flags = capture.decide(*ends)
            if flags & outputs.TRIP:
                panel.decide(at, pending.element, flags, last_idle=pending.onset - 1)
                for entry in panel.entries():
                    yield from self.reporter.events(entry, panel)
            elif not contacts.latched and any(end and np.isnan(end.data).any() for end in ends):
                detail = "samples are missing around a front, so a fault can't be ruled out"
                yield self.reporter.alarm("blind", detail, at, element=self.reporter.names[pending.element])
        elif capture.locate:
            event = self.reporter.event("location", pending.last, element=self.reporter.names[pending.element])
            job = Job(event, capture.locate, pending.local(), remote, no_remote, self.supervisors[-1])
            if self._submit:
                self._submit(job)
            else:
                yield from job.answer(fit(*job.arguments()))
