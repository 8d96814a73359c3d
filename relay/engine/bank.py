"""A relay's elements, wired to one stream and stepped together."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from relay.dsp.decimator import decimate, decimator_taps
from relay.elements.base import MAX_SLOW_RATE_HZ, Element, Step, Wiring
from relay.engine.history import CHUNK, History
from relay.engine.settings import Settings
from streams.errors import InputError
from streams.jit import Ring, States, bind

Raised = tuple[int, int, int]
"""The sample, the element's number and the flags that it raised."""
Lane = tuple[Step, States, list[int]]
"""A kernel, its states, and the numbers of their elements."""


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
        lanes = list(self._lanes())
        self._fast = [lane for lane in lanes if self.factors[lane[2][0]] == 1]
        self._slow = [lane for lane in lanes if self.factors[lane[2][0]] > 1]
        if self._slow:
            self._taps = decimator_taps(self._factor)
            if len(self._taps) + CHUNK > len(self._ring):
                raise InputError(
                    f"{len(history.channels)} channels are too many to decimate from {history.rate_hz:g} Hz"
                )
            self._slow_ring = np.zeros((CHUNK, len(history.channels)), np.float32)
            self._decimate = bind(decimate, self._ring, self._ring, self._taps, 1, 0, 0)
            history.blank(history.first - len(self._taps), history.first)

    def _lanes(self) -> Iterator[Lane]:
        """Elements whose kernel can step several get their states side by side, and share one call."""
        groups: dict[object, list[int]] = {}
        for number, each in enumerate(self.elements):
            groups.setdefault(each.step if "raised" in (each.states.dtype.names or ()) else number, []).append(number)
        for numbers in groups.values():
            first = self.elements[numbers[0]]
            states = first.states
            if len(numbers) > 1:
                states = np.zeros(len(numbers), states.dtype)
                for k, number in enumerate(numbers):
                    states[k] = self.elements[number].states[0]
                    self.elements[number] = replace(self.elements[number], states=states[k : k + 1])
            yield bind(first.step, states, self._ring, 0, 0), states, numbers

    def step(self, start: int, stop: int) -> list[Raised]:
        raised = _run(self._fast, self._ring, start, stop, 1) if self._fast else []
        if self._slow:
            factor = self._factor
            start, stop = -(-start // factor), -(-stop // factor)
            if start < stop:
                self._decimate(self._slow_ring, self._ring, self._taps, factor, start, stop)
                raised += _run(self._slow, self._slow_ring, start, stop, factor)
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


def _run(lanes: list[Lane], ring: Ring, start: int, stop: int, factor: int) -> list[Raised]:
    raised = []
    for step, states, numbers in lanes:
        at = start
        while at < stop:
            at, flags = step(states, ring, at, stop)
            if flags:
                every = states["raised"].tolist() if len(numbers) > 1 else [flags]
                raised += [((at - 1) * factor, k, each) for k, each in zip(numbers, every, strict=True) if each]
    return raised
