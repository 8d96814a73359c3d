"""Judging each block by what its terminal has sent so far."""

from enum import Enum, auto

from relay.engine.intake.history import History
from streams.block import MAX_INDEX, Block

STALE_S = 0.5
"""A stream that has sent nothing for this long has stopped without ending."""
_REMEMBERED = 4096
"""The number of replaced streams whose late blocks are recognised."""
_RESYNC_BLOCKS = 3
"""This many blocks in a row from before a jump show that the jump was false."""


class Verdict(Enum):
    NEXT = auto()
    NEW = auto()
    GAP = auto()
    CHANGED = auto()
    REWOUND = auto()
    REPEATED = auto()
    SUPERSEDED = auto()


def gap_detail(terminal: str, missing: int, index: int) -> str:
    return f"the {terminal} stream lacks {missing} samples before sample {index}"


class Terminal:
    """One end of the line, and the stream that it is sending."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.history: History | None = None
        self.stale = False
        """Set by an owner that has a clock, while the stream is silent."""
        self._replaced: dict[int, int] = {}
        """For each stream that another has replaced, the sample from which it would go on."""
        self._rival: tuple[int, int, int] | None = None
        """A replaced stream that is still sending: its start, the present stream's count, and its own index then."""
        self._hole = range(0)
        self._refilled = 0

    @property
    def progress(self) -> tuple[History | None, int]:
        """It changes whenever samples are taken."""
        return self.history, self.history.count if self.history else 0

    def adopt(self, history: History, verdict: Verdict) -> None:
        if (before := self.history) and before.start_ns != history.start_ns:
            self._replaced[before.start_ns] = MAX_INDEX if before.ended else before.count
        self._replaced.pop(history.start_ns, None)
        self.history, self.stale = history, False
        if verdict in (Verdict.NEW, Verdict.REWOUND):
            self._hole, self._refilled = range(history.first if verdict is Verdict.NEW else 0), 0
        if len(self._replaced) > _REMEMBERED:
            del self._replaced[next(iter(self._replaced))]

    def judge(self, block: Block) -> Verdict:
        history = self.history
        if history is None or block.start_ns != history.start_ns:
            replaced = block.start_ns in self._replaced and not self._takes_over(block)
            return Verdict.SUPERSEDED if replaced else Verdict.NEW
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
            Verdict.GAP: ("gap", gap_detail(self.name, missing, block.index)),
            Verdict.CHANGED: ("changed", f"{stream} changed its rate or channels; the elements start afresh"),
            Verdict.REWOUND: ("gap", f"{stream} goes on from sample {block.index}; its last jump was false"),
        }[verdict]

    def _takes_over(self, block: Block) -> bool:
        """Whether a stream that was replaced is still running, while the one that replaced it has ended or is stale.
        Without a clock, the time is told by the samples that the running one sends."""
        assert self.history
        if block.index < self._replaced[block.start_ns]:
            return False
        if self._rival is None or self._rival[:2] != (block.start_ns, self.history.count):
            self._rival = block.start_ns, self.history.count, block.index
        return self.history.ended or self.stale or block.index - self._rival[2] >= STALE_S * block.rate_hz

    def _refills_hole(self, block: Block) -> bool:
        """Whether the stream is going on from before the last gap. Then the jump was a spoiled index, and to believe it
        would leave the relay deaf for good."""
        if block.index not in self._hole:
            return False
        self._hole, self._refilled = range(block.index + len(block.data), self._hole.stop), self._refilled + 1
        return self._refilled >= _RESYNC_BLOCKS and len(self._hole) > len(block.data)
