"""The values of a random sweep. Each depends only on the seed, the fault's number and its key."""

import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from streams.errors import InputError

NOISE_SEED = "recorder.seed"
"""Unless the sweep gives this key values itself, each fault draws it, and so has noise of its own."""
_DIGITS = 6
"""A drawn number is rounded to so many significant digits, so that a printed row repeats its fault exactly."""


@dataclass(frozen=True)
class Interval:
    """Numbers that are spread evenly between two ends, or with `logarithmic` evenly over their decades."""

    low: float
    high: float
    logarithmic: bool = False

    @classmethod
    def parse(cls, key: str, text: str) -> "Interval":
        """LOW..HIGH or log:LOW..HIGH."""
        try:
            low, high = map(float, text.strip().removeprefix("log:").split(".."))
        except ValueError:
            low = high = math.nan
        interval = cls(low, high, text.strip().startswith("log:"))
        if not (math.isfinite(high - low) and low <= high and (low > 0 or not interval.logarithmic)):
            raise InputError(f"--draw {key}={text}: write LOW..HIGH, or log:LOW..HIGH with LOW above 0")
        return interval

    def at(self, share: float) -> float:
        if self.logarithmic:
            value = self.low * (self.high / self.low) ** share
        else:
            value = self.low + (self.high - self.low) * share
        return min(max(float(f"{value:.{_DIGITS}g}"), self.low), self.high)


Draw = Interval | Sequence[Any]


def drawn(draw: Draw, seed: int, number: int, key: str) -> Any:
    """Each key has random numbers of its own, so adding a key to a sweep does not change the others' values."""
    share = np.random.default_rng([seed, number, zlib.crc32(key.encode())]).random()
    return draw.at(share) if isinstance(draw, Interval) else draw[int(share * len(draw))]
