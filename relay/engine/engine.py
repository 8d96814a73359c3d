"""The engine. A block goes down through it in three steps.

Its terminal judges whether it continues the stream. The panel, which is that stream's compiled elements, steps through
it. The attendant turns what the panel has noted into events.
"""

from collections.abc import Callable, Collection, Iterator

import numpy as np

from relay.engine.attendant import Attendant
from relay.engine.captures import SEARCHED_S, Job
from relay.engine.intake.admission import Terminal, Verdict
from relay.engine.intake.channels import require
from relay.engine.intake.history import History
from relay.engine.intake.storing import CHUNK, store_only
from relay.engine.panel import MAX_REQUESTED, Panel, Shared, Watcher
from relay.engine.reporting import Reporter
from relay.engine.settings import Settings
from relay.engine.starting import EarlierLockout, PanelBuilder, keep_reclaiming, locked_out_breakers, raised_signals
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
"""The most values of the far end that a replay feeds ahead of the local stream."""


class Engine:
    """One relay, from blocks to events.

    With `submit`, locations are handed to it to be fitted elsewhere. The owner then calls `attend` and `supervise` now
    and then, and `settle` at the end.
    """

    def __init__(
        self, settings: Settings, submit: Callable[[Job], None] | None = None, watcher: Watcher | None = None
    ) -> None:
        require_compiler()
        self.settings, self._is_live, self._watcher = settings, submit is not None, watcher
        self.local, self.remote = Terminal("local"), Terminal("remote")
        self.reporter = Reporter(settings)
        self.panel: Panel | None = None
        self.earlier_lockouts: dict[int, EarlierLockout] = {}
        """By the breaker's number: those that hold if the first stream is the one on which they came."""
        self._shared = Shared(settings)
        self._panels = PanelBuilder(settings, self._shared)
        self._attendant = Attendant(settings, self.reporter, submit)
        self.supervisors = self._attendant.supervisors

    def prepare_next_stream(self) -> None:
        """Have a panel ready for a stream like the present one. It is safe while another thread steps."""
        if present := self.local.history:
            self._panels.prepare_like(present)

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

    def attend(self, until: int | None = None) -> list[Event]:
        """The events that are ready. With `until`, another thread is stepping, as for `Attendant.attend`."""
        return self._attendant.attend(self.panel, self.remote.history, until) if self.panel else []

    def supervise(self) -> list[Event]:
        return self._attendant.supervise()

    def end(self, end: Terminal) -> list[Event]:
        """This end's stream has sent its last block."""
        assert end.history
        end.history.end()
        if end is self.local:
            return self.settle(patient=self._is_live)
        if self.panel:
            self.panel.conclude_decisions(force=False)
        return self.attend()

    def settle(self, patient: bool = False) -> list[Event]:
        """Finish what is pending with the samples at hand. If patient, some may still wait for the remote end."""
        if self.panel:
            self.panel.conclude_decisions(force=not patient)
        self._attendant.captures.cut_short(patient)
        return self.attend()

    def reset(self) -> list[Event]:
        """Unlatch every trip, and clear every lockout. An element whose fault is still there trips again."""
        self.reporter.latched.clear()
        self.earlier_lockouts = {}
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

    @property
    def pending(self) -> int:
        """How many locations and decisions are waiting for samples."""
        return len(self._attendant.captures.pending) + (self.panel.decisions.pending if self.panel else 0)

    def timing(self) -> bool:
        """Whether an element is picked up and may yet trip, or a breaker may yet reclose."""
        reclosing = self.panel is not None and control.in_sequence(self.panel.breakers).any()
        return bool(reclosing or ((self._shared.contacts["picked"] > 0) & ~self._shared.contacts["latched"]).any())

    def picked(self) -> list[str]:
        return [name for name, on in zip(self.settings.elements, self._shared.contacts["picked"], strict=True) if on]

    def _take(self, end: Terminal, rows: Samples, announced: bool = False) -> list[Event]:
        """Step these rows. `announced` ones fill a gap that has had its alarm."""
        if (panel := self.panel) is None:
            assert end.history
            store_only(end.history.stream, rows)
            return []
        if end is self.remote:
            panel.feed(rows, True, announced)
            return self.attend()
        if panel.feed(rows, False, announced, self._watcher):
            return self._attendant.attend(panel, self.remote.history, earliest=panel.history.count - len(rows))
        return []

    def _admit(self, end: Terminal, block: Block, verdict: Verdict) -> list[Event]:
        before, events = end.history, []
        complaint = end.complaint(block, verdict) if verdict is not Verdict.NEW else None
        if before and verdict is Verdict.GAP and block.index - before.count <= before.longest_gap:
            before.stream["missing"] += block.index - before.count
            while missing := min(block.index - before.count, CHUNK):
                events += self._take(end, np.full((missing, len(before.channels)), np.nan, np.float32), True)
        else:
            # A long gap starts a new history too.
            taken = before.taken if before and verdict is not Verdict.NEW else 0
            if end is self.local:
                events = self._begin(*self._panels.panel_for(block, taken), verdict)
            else:
                events = self._begin_remote(History(block, taken), verdict)
        if complaint:
            at = block.index if verdict is Verdict.GAP and end is self.local else None
            events.append(self.reporter.alarm(*complaint, at, terminal=end.name))
        return events

    def _begin(self, panel: Panel, supervisor: Supervisor, verdict: Verdict) -> list[Event]:
        history = panel.history
        before, events = self.panel, self.settle()
        events += [self.reporter.signal(number, False) for number in raised_signals(before, self._shared)]
        locked_out = locked_out_breakers(before, verdict)
        locked_out += [number for number, each in self.earlier_lockouts.items() if each.holds_for(history)]
        self.earlier_lockouts = {}
        if before and verdict is Verdict.GAP:
            keep_reclaiming(before, panel)
        self.local.adopt(history, verdict)
        self.reporter.history, self.panel = history, panel
        panel.take_over(self.remote.history)
        self.supervisors.append(supervisor)
        panel.wake_at(NEVER if self._is_live else supervisor.due)
        events += self.reset() if verdict is Verdict.NEW and before else []
        panel.breakers["state"][locked_out] = control.LOCKOUT
        return events

    def _begin_remote(self, history: History, verdict: Verdict) -> list[Event]:
        require(self.settings, history.channels, remote=True)
        self.remote.adopt(history, verdict)
        if self.panel:
            self.panel.pair(history)
        return []
