"""The changes of a stream's signals, for traces and fault records."""

from bisect import bisect_left
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from relay.engine.intake.storing import CHUNK
from streams.jit import Fields, States


class Change(Fields):
    sample: int
    signal: int
    state: bool


_MIN_CHANGES = 1 << 19
"""A fault record is made some time after its fault, and a chattering signal must not overwrite it meanwhile."""
_MAX_CHANGES = 1 << 22


class SignalLog:
    """A ring of the latest changes. It holds at least a chunk of samples in which 1,024 signals all keep changing."""

    def __init__(self, names: Sequence[str], count: States) -> None:
        """`count` is where compiled code keeps the number of changes that it has logged."""
        self.names, self._count = names, count
        self.ring = np.empty(min(max(CHUNK << len(names).bit_length(), _MIN_CHANGES), _MAX_CHANGES), Change)
        # The first change may be a trip's, which must not wait for a new page.
        self.ring["sample"][:256] = 0
        self.states = np.zeros(len(names), bool)
        """Each signal's state after its latest change."""

    @property
    def count(self) -> int:
        return int(self._count.item())

    def since(self, first: int) -> States:
        """A copy of the changes from this number on, as far as the ring still holds them."""
        count = self.count
        return self.ring[np.arange(max(first, count - len(self.ring)), count) % len(self.ring)]

    def present(self) -> dict[str, bool]:
        return dict(zip(self.names, self.states.tolist(), strict=True))

    def at(self, samples: NDArray[np.int64]) -> dict[str, NDArray[np.bool_]] | None:
        """Each signal's state at these samples, or None if changes since the first of them have been overwritten. It
        is safe while another thread steps."""
        latest, count, times = self.states.copy(), self.count, self.ring["sample"]
        oldest = max(count - len(self.ring), 0)
        first = bisect_left(range(count), samples[0], oldest, key=lambda number: times[number % len(times)])
        changes = self.since(first)
        if self.count - len(self.ring) >= first and self.count > len(self.ring):
            return None
        found = {}
        for number, name in enumerate(self.names):
            own = changes[changes["signal"] == number]
            initial = not own["state"][0] if len(own) else latest[number]
            found[name] = states_at(samples, own["sample"], initial)
        return found


def states_at(samples: NDArray[np.int64], changes: NDArray[np.int64], initial: bool = False) -> NDArray[np.bool_]:
    """A signal's state at these samples, from the samples at which it changed."""
    return np.asarray(np.searchsorted(changes, samples, "right") % 2 != initial)
