"""Setting up for a new local stream: wiring its panel, and what it takes over from the panel before."""

from typing import NamedTuple

import numpy as np

from relay.engine.intake.admission import Verdict
from relay.engine.intake.history import History, RingPool
from relay.engine.panel import Panel, Shared
from relay.engine.settings import Settings
from relay.engine.supervision.wiring import Supervisor
from relay.schemes.breakers import control
from streams.block import Block


class PanelBuilder:
    """Wires a panel for each stream. It can keep a spare one, so that a stream like the last starts at once."""

    def __init__(self, settings: Settings, shared: Shared) -> None:
        self._settings, self._shared = settings, shared
        self._rings = RingPool()
        self._spare: tuple[Panel, Supervisor] | None = None

    def prepare_like(self, present: History) -> None:
        spare = self._spare
        if not (spare and _are_alike(spare[0].history, present)):
            start = Block(0, present.rate_hz, 0, present.channels, present.ring[:0])
            self._spare = self._wire(History(start, pool=self._rings))

    def panel_for(self, block: Block, taken: int) -> tuple[Panel, Supervisor]:
        """For a stream that begins with this block, or that begins afresh with it after `taken` samples."""
        spare = self._spare
        if spare and block.index == taken == 0 and _are_alike(spare[0].history, block):
            self._spare = None
            spare[0].history.begin_at(block.start_ns)
            return spare
        return self._wire(History(block, taken))

    def _wire(self, history: History) -> tuple[Panel, Supervisor]:
        panel = Panel(self._settings, history, self._shared)
        return panel, Supervisor(history, panel.wirings)


def _are_alike(history: History, stream: History | Block) -> bool:
    return history.rate_hz == stream.rate_hz and history.channels == stream.channels


class EarlierLockout(NamedTuple):
    """The stream and the sample at which a breaker was locked out, before the relay was restarted."""

    start_ns: int
    sample: int

    def holds_for(self, history: History) -> bool:
        """A stream that is played again from its start is a new one."""
        return history.start_ns == self.start_ns and history.first > self.sample


def keep_reclaiming(before: Panel, panel: Panel) -> None:
    """Across a long gap, a reclaim time runs on by the stream's clock, so that the gap restores no shot."""
    reclaiming = before.breakers["state"] == control.RECLAIM
    for slot in ("state", "since", "shot", "reclosures"):
        panel.breakers[slot][reclaiming] = before.breakers[slot][reclaiming]


def locked_out_breakers(before: Panel | None, verdict: Verdict) -> list[int]:
    """The breakers that start the next panel locked out. One that was reclosing locks out. An existing lockout
    survives a long gap, but not a new stream."""
    if before is None or before.history.ended:
        return []
    cut_short = control.in_sequence(before.breakers)
    stays = (before.breakers["state"] == control.LOCKOUT) & (verdict is not Verdict.NEW)
    return [int(number) for number in np.flatnonzero(cut_short | stays)]


def raised_signals(before: Panel | None, shared: Shared) -> list[int]:
    """The published signals that the last stream left true. They fall, since every signal starts false."""
    if before is None:
        return []
    return [int(number) for number in np.flatnonzero(before.log.states & shared.published)]
