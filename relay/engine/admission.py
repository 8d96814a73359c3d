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


class Terminal:
    """One end of the line, and the stream that it is sending."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.history: History | None = None
        self._seen: dict[int, None] = {}
        self._hole = range(0)
        self._refilled = 0

    def adopt(self, history: History, verdict: Verdict) -> None:
        self.history = history
        if verdict in (Verdict.NEW, Verdict.REWOUND):
            self._hole, self._refilled = range(history.first if verdict is Verdict.NEW else 0), 0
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
        if block.index > history.count:
            # A jump that too few blocks have followed may have been false too.
            doubtful = self._hole and history.count - self._hole.stop <= _RESYNC_BLOCKS * len(block.data)
            self._hole, self._refilled = range(self._hole.start if doubtful else history.count, block.index), 0
        if block.rate_hz != history.rate_hz or block.channels != history.channels:
            return Verdict.CHANGED
        return Verdict.GAP if block.index > history.count else Verdict.NEXT

    def complaint(self, block: Block, verdict: Verdict) -> tuple[str, str]:
        """The alarm and its detail, for a block that is neither the next nor the first of a new stream."""
        stream, missing = f"the {self.name} stream", block.index - (self.history.count if self.history else 0)
        return {
            Verdict.SUPERSEDED: (
                "overlap",
                f"dropped a block of {stream} {block.start_ns}, which a later one replaced",
            ),
            Verdict.REPEATED: ("repeat", f"dropped a repeated or late block of {stream}, from sample {block.index}"),
            Verdict.GAP: ("gap", f"{stream} lacks {missing} samples before sample {block.index}"),
            Verdict.CHANGED: ("changed", f"{stream} changed its rate or channels; the elements start afresh"),
            Verdict.REWOUND: ("gap", f"{stream} goes on from sample {block.index}; its last jump was false"),
        }[verdict]

    def _refills_hole(self, block: Block) -> bool:
        """Whether the stream is going on from before the last gap. Then the jump was a spoiled index, and to believe it
        would leave the relay deaf for good."""
        if block.index not in self._hole:
            return False
        self._hole, self._refilled = range(block.index + len(block.data), self._hole.stop), self._refilled + 1
        return self._refilled >= _RESYNC_BLOCKS and len(self._hole) > len(block.data)
