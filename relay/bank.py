"""A relay's elements, wired to one stream and stepped together."""

import math

import numpy as np

from relay.elements.base import MAX_SLOW_RATE_HZ, Element, Wiring
from relay.history import CHUNK, History
from relay.kernels.decimator import decimate, decimator_taps
from relay.kernels.jit import bind
from relay.settings import Settings
from streams.errors import InputError

Raised = tuple[int, int, int]
"""The sample, the element's number and the flags that it raised."""


def decimation(rate_hz: float) -> int:
    return max(math.ceil(rate_hz / MAX_SLOW_RATE_HZ - 1e-9), 1)


class Bank:
    def __init__(self, settings: Settings, history: History) -> None:
        self._ring = history.ring
        self._factor = decimation(history.rate_hz)
        self.elements: list[Element] = []
        self.factors = [self._factor if each.decimated else 1 for each in settings.elements.values()]
        used: set[int] = set()
        for (name, each), factor in zip(settings.elements.items(), self.factors, strict=True):
            wiring = Wiring(history.channels, history.rate_hz / factor, settings.general.frequency_hz or 0.0, used)
            try:
                self.elements.append(each.build(wiring))
            except InputError as error:
                raise InputError(f"elements.{name}: {error}") from error
            self.elements[-1].states["contacts"]["rested"] = history.first // factor
        self.columns = sorted(used)
        steps = [bind(each.step, each.states, self._ring, 0, 0) for each in self.elements]
        lanes = [(steps[number], each.states, number) for number, each in enumerate(self.elements)]
        self._fast = [lane for lane in lanes if self.factors[lane[2]] == 1]
        self._slow = [lane for lane in lanes if self.factors[lane[2]] > 1]
        if self._slow:
            self._taps = decimator_taps(self._factor)
            if len(self._taps) + CHUNK > len(self._ring):
                raise InputError(
                    f"{len(history.channels)} channels are too many to decimate from {history.rate_hz:g} Hz"
                )
            self._slow_ring = np.zeros((CHUNK, len(history.channels)), np.float32)
            self._decimate = bind(decimate, self._ring, self._ring, self._taps, 1, 0, 0)
            history.blank(history.first - len(self._taps), history.first)

    def step(self, start: int, stop: int) -> list[Raised]:
        raised = []
        ring = self._ring
        for step, states, number in self._fast:
            at = start
            while at < stop:
                at, flags = step(states, ring, at, stop)
                if flags:
                    raised.append((at - 1, number, flags))
        if self._slow:
            factor, ring = self._factor, self._slow_ring
            start, stop = -(-start // factor), -(-stop // factor)
            if start < stop:
                self._decimate(ring, self._ring, self._taps, factor, start, stop)
                for step, states, number in self._slow:
                    at = start
                    while at < stop:
                        at, flags = step(states, ring, at, stop)
                        if flags:
                            raised.append(((at - 1) * factor, number, flags))
        return raised

    def rested(self, number: int) -> int:
        """The last sample at which an element was at rest."""
        return int(self.elements[number].states["contacts"]["rested"][0]) * self.factors[number]

    def timing(self) -> bool:
        """Whether an element is picked up and may yet trip."""
        contacts = (each.states["contacts"][0] for each in self.elements)
        return any(each["picked"] and not each["tripped"] for each in contacts)

    def unlatch(self) -> None:
        for each in self.elements:
            each.states["contacts"]["tripped"] = False
