"""Judging each block by what its terminal has sent so far."""

from enum import Enum, auto

from relay.engine.history import History
from streams.block import Block

_REMEMBERED = 4096
_RESYNC_BLOCKS = 3


class Verdict(Enum):
    NEXT = auto()
    NEW = auto()
    GAP = auto()
    CHANGED = auto()
    REWOUND = auto()
    REPEATED = auto()
    SUPERSEDED = auto()


class Supervisor:
    def __init__(self) -> None:
        self.history: History | None = None
        self._seen: dict[int, None] = {}
        self._hole = range(0)
        self._refilled = 0

    def adopt(self, history: History, verdict: Verdict) -> None:
        self.history, self._hole = history, self._hole if verdict is Verdict.GAP else range(0)
        self._seen[history.start_ns] = None
        if len(self._seen) > _REMEMBERED:
            del self._seen[next(iter(self._seen))]

    def judge(self, block: Block) -> Verdict:
        history = self.history
        if history is None or block.start_ns != history.start_ns:
            return Verdict.SUPERSEDED if block.start_ns in self._seen else Verdict.NEW
        if history.ended:
            return Verdict.REPEATED
        if block.index < history.count:
            return Verdict.REWOUND if self._refills_hole(block) else Verdict.REPEATED
        if block.rate_hz != history.rate_hz or block.channels != history.channels:
            return Verdict.CHANGED
        if block.index > history.count:
            self._hole, self._refilled = range(history.count, block.index), 0
            return Verdict.GAP
        return Verdict.NEXT

    def _refills_hole(self, block: Block) -> bool:
        """Whether the stream is going on from before the last gap. Then the jump was a spoiled index, and to believe it
        would leave the relay deaf for good."""
        if block.index not in self._hole:
            return False
        self._hole, self._refilled = range(block.index + len(block.data), self._hole.stop), self._refilled + 1
        return self._refilled >= _RESYNC_BLOCKS and len(self._hole) > len(block.data)
