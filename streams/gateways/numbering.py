"""From a simulator's sequence numbers, or from its silences, to streams and their samples' indices."""

import time

RESTART_S = 0.5
"""A simulator that was silent for this long, and whose numbers don't go on, has been restarted."""

_WRAP = 2**31
"""Differences taken modulo this survive a counter that wraps at either 2^31 or 2^32."""
_REORDERED = 64
"""A packet that is at most this many numbers behind has only been delayed."""
_CONFIRMING = 8
"""This many packets in a row confirm that the numbers go on from elsewhere."""


class Numbering:
    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._sequence, self._heard_s = 0, -float("inf")
        self._index = self.start_ns = 0
        self._strays = range(0)
        self.streams = self.lost = self.late = 0

    def interrupt(self) -> None:
        """The connection was lost, so only a sequence number can show that the stream goes on."""
        self._heard_s -= RESTART_S

    def place(self, sequence: int | None, now_s: float) -> int | None:
        """A sample's index in the stream `start_ns`, or None for one that is repeated or late."""
        silence_s = now_s - self._heard_s
        if sequence is None:
            step, restarts = 1, silence_s >= RESTART_S
        else:
            step = (sequence - self._sequence + _WRAP // 2) % _WRAP - _WRAP // 2
            restarts = not (self.streams and 0 < step <= (silence_s + 10) * self._rate_hz)
            from_the_top = sequence <= 1 and step < -2
            if restarts and silence_s < RESTART_S and not from_the_top and not self._persists(sequence, step):
                self.late += 1
                return None
            self._sequence, self._strays = sequence, range(0)
        self._heard_s = now_s
        if restarts:
            self.start_ns, self._index = max(time.time_ns(), self.start_ns + 1), 0
            self.streams += 1
        else:
            self._index += step
            self.lost += step - 1
        return self._index

    def _persists(self, sequence: int, step: int) -> bool:
        """A restart unlatches the trips, so a number out of line is believed only once others have followed it."""
        self._strays = range(
            self._strays.start if self._strays and sequence == self._strays.stop else sequence, sequence + 1
        )
        return len(self._strays) >= _CONFIRMING and not -_REORDERED < step <= 0
