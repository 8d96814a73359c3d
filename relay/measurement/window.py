"""A stretch of samples, for work that is done off the sample path."""

from dataclasses import dataclass, replace

import numpy as np

from streams.block import Floats

_FRONT_CHANGES = 10
"""Noise never changes in one sample by this many times its mean change."""


@dataclass(frozen=True)
class Window:
    """One end's samples around a fault, a column per signal. Time counts from the local element's pickup."""

    data: Floats
    rate_hz: float
    start_s: float

    @property
    def times(self) -> Floats:
        return self.start_s + np.arange(len(self.data)) / self.rate_hz

    @property
    def end_s(self) -> float:
        return self.start_s + (len(self.data) - 1) / self.rate_hz

    def between(self, from_s: float, to_s: float) -> "Window":
        first, stop = np.searchsorted(self.times, [from_s, to_s])
        return replace(self, data=self.data[first:stop], start_s=self.start_s + first / self.rate_hz)

    def largest_change(self) -> tuple[float, int]:
        """The largest change of any signal in one sample, over that signal's mean change, and its row."""
        changes = np.nan_to_num(np.abs(np.diff(self.data, axis=0, prepend=self.data[:1])))
        if not changes.any():
            return 0.0, 0
        # A dead channel's rare change of one count is no front.
        counts = np.where(changes > 0, changes, np.inf).min(axis=0)
        relative = (changes / np.maximum(changes.mean(axis=0), counts)).max(axis=1)
        return float(relative.max()), int(relative.argmax())

    def has_front(self) -> bool:
        return self.largest_change()[0] > _FRONT_CHANGES

    def bridged(self, longest_s: float) -> "Window":
        """With a straight line across each gap of up to this length."""
        missing = ~np.isfinite(self.data).all(axis=1)
        known, at = np.flatnonzero(~missing), np.flatnonzero(missing)
        if len(known) < 2 or not len(at):
            return self
        after = np.searchsorted(known, at).clip(1, len(known) - 1)
        inside = (known[after - 1] < at) & (at < known[after])
        at = at[inside & (known[after] - known[after - 1] - 1 <= max(longest_s * self.rate_hz, 1))]
        data = self.data.copy()
        for column in data.T:
            column[at] = np.interp(at, known, column[known])
        return replace(self, data=data)

    def unbroken(self, around_s: float = 0.0) -> "Window":
        """The longest stretch around a moment that has no missing sample."""
        bad = self.times[~np.isfinite(self.data).all(axis=1)]
        half = 0.5 / self.rate_hz
        return self.between(
            bad[bad <= around_s].max(initial=-np.inf) + half, bad[bad > around_s].min(initial=np.inf) - half
        )
