"""A plant's circuit breaker, which obeys a relay's commands after its operating time."""

import numpy as np

from streams.block import Floats
from streams.plants.circuit import NEVER, Flags, Stepper

_OPENS, _RECLOSES = 1, 2
"""Columns of a branch's times."""


class Breaker:
    """Its poles are the phases of one branch. `closing_s` has a time for each, and `stuck` names those that stay
    closed."""

    def __init__(self, stepper: Stepper, branch: int, opening_s: float, closing_s: Floats, stuck: str = "") -> None:
        self._opening_s, self._closing_s, self._stuck = opening_s, closing_s, stuck
        self._times = stepper.network.times[branch]
        self.operating_s = min(opening_s, float(closing_s.min()))
        """No command has any effect sooner than this."""

    def parted(self, times: Floats) -> Flags:
        """For each of these times and each pole, whether its contacts are apart."""
        return np.asarray((self._times[:, _OPENS] <= times[:, None]) & (times[:, None] < self._times[:, _RECLOSES]))

    def trip(self, pole: int, at_s: float) -> None:
        made_s, opens_s, recloses_s = self._times[pole]
        if "abc"[pole] in self._stuck:
            return
        if np.isinf(opens_s):
            self._times[pole] = made_s, at_s + self._opening_s, NEVER
        elif recloses_s <= at_s + self._opening_s:
            self._times[pole] = recloses_s, at_s + self._opening_s, NEVER
        else:
            # A trip that takes effect first cancels a closing.
            self._times[pole, _RECLOSES] = NEVER

    def close(self, at_s: float) -> None:
        for times, closing_s in zip(self._times, self._closing_s, strict=True):
            if np.isfinite(times[_OPENS]) and np.isinf(times[_RECLOSES]):
                times[_RECLOSES] = at_s + closing_s
