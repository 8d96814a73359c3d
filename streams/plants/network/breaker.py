"""A plant's circuit breaker, which obeys a relay's commands after its operating time."""

from collections.abc import Collection

import numpy as np

from streams.block import Floats
from streams.plants.network.stepping import NEVER, Flags

POLE_SPREAD_S = np.array([0, 0.0022, 0.0009])
"""An AC breaker's poles don't close together."""

_OPENS, _RECLOSES = 1, 2
"""Columns of a conductor's times."""


class Breaker:
    """It works by changing `times`, which has a row for each pole. `closing_s` has a time for each, and `stuck` has the
    numbers of those that stay closed."""

    def __init__(self, times: Floats, opening_s: float, closing_s: Floats, stuck: Collection[int]) -> None:
        self._opening_s, self._closing_s, self._stuck = opening_s, closing_s, stuck
        self._times = times
        self.operating_s = min(opening_s, float(closing_s.min()))
        """No command has any effect sooner than this."""

    @property
    def has_been_tripped(self) -> bool:
        return bool((self._times[:, _OPENS] != NEVER).any())

    def parted(self, times: Floats) -> Flags:
        """For each of these times and each pole, whether its contacts are apart."""
        return np.asarray((self._times[:, _OPENS] <= times[:, None]) & (times[:, None] < self._times[:, _RECLOSES]))

    def trip(self, pole: int, at_s: float) -> None:
        if pole >= len(self._times) or pole in self._stuck:
            return
        made_s, opens_s, recloses_s = self._times[pole]
        if opens_s == NEVER:
            self._times[pole] = made_s, at_s + self._opening_s, NEVER
        elif recloses_s <= at_s + self._opening_s:
            self._times[pole] = recloses_s, at_s + self._opening_s, NEVER
        else:
            # A trip that takes effect first cancels a closing.
            self._times[pole, _RECLOSES] = NEVER

    def close(self, at_s: float) -> None:
        for times, closing_s in zip(self._times, self._closing_s, strict=True):
            if times[_OPENS] != NEVER and times[_RECLOSES] == NEVER:
                times[_RECLOSES] = at_s + closing_s
