"""What every element is made of: settings that build a kernel's state, wired to a stream's channels."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from relay.elements.location import Location, Window
from streams.config import Model
from streams.errors import InputError, nearest
from streams.jit import Ring, State, States

MAX_SLOW_RATE_HZ = 20_000
"""Faster streams are decimated to between half of this and this, for the elements that need no more."""

UNITS = {"voltage": "V", "current": "A", "angle": "deg"}

Channel = Annotated[str, Field(min_length=1)]
Phases = Annotated[list[Channel], Field(min_length=3, max_length=3)]

Step = Callable[[States, Ring, int, int], tuple[int, int]]
"""A kernel that steps from one sample up to another. It returns early after any sample that raises flags, with the
number of the next sample and those flags. One that can step several states puts each one's flags in a slot `raised`."""


@dataclass(frozen=True)
class Survey:
    """A look at the samples around a fault, which an element asks for by raising LOCATE.

    Either `locate` runs off the sample path and gives a location, or `decide` runs at once and gives flags.
    Both get a window of each end, or for a missing remote one the reason.
    """

    before_s: float
    after_s: float
    local: Sequence[tuple[str, float]]
    remote: Sequence[tuple[str, float]]
    locate: Callable[[Window, Window | None, str | None], Location] | None = None
    decide: Callable[[Window, Window | None], int] | None = None


@dataclass(frozen=True)
class Element:
    """A kernel with its state. The state has a slot `contacts`, and the `shown` slots go into the status."""

    step: Step
    states: States
    shown: tuple[str, ...]
    surveys: tuple[Survey, ...] = ()
    stage_key: str = "stage"
    alarm: tuple[str, str] = ("", "")
    """The name and the words for the kernel's ALARM flag."""
    levels: tuple[float, ...] = ()
    """For reports: the stages' pickup levels, or the zones' reaches."""

    def values(self) -> dict[str, float]:
        values: dict[str, float] = {}
        for name in self.shown:
            value = self.states[name][0].tolist()
            if isinstance(value, list):
                quantity, _, unit = name.rpartition("_")
                labels = ("a", "b", "c", "ab", "bc", "ca")
                values |= {f"{quantity}_{label}_{unit}": each for label, each in zip(labels, value, strict=False)}
            else:
                values[name] = float(value)
        return {name: value for name, value in values.items() if abs(value) < np.inf}


@dataclass
class Wiring:
    """What an element is told of its stream. It notes which columns are used."""

    channels: tuple[str, ...]
    rate_hz: float
    frequency_hz: float
    used: set[int] = field(default_factory=set)

    def connect(self, inputs: State, names: Sequence[str], gain: float, at: int = 0) -> None:
        for k, name in enumerate(names, at):
            name, sign = resolve(name, self.channels)
            inputs[k] = self.channels.index(name), sign * gain
            self.used.add(self.channels.index(name))

    def require(self, names: Sequence[str]) -> None:
        """Channels that only a locator reads."""
        self.used |= {self.channels.index(resolve(name, self.channels)[0]) for name in names}

    def samples(self, seconds: float) -> int:
        return round(seconds * self.rate_hz)

    @property
    def cycle(self) -> float:
        """Samples to a cycle."""
        return self.rate_hz / self.frequency_hz

    def require_rate(self, least_hz: float, most_hz: float = np.inf) -> None:
        if self.rate_hz < least_hz * (1 - 1e-3):
            raise InputError(f"a rate of {self.rate_hz:g} Hz is too low; it needs at least {least_hz:g} Hz")
        if self.rate_hz > most_hz:
            raise InputError(f"a rate of {self.rate_hz:g} Hz is too high; it takes at most {most_hz:g} Hz")


def resolve(name: str, channels: Sequence[str]) -> tuple[str, float]:
    """A channel's name in the stream, and its sign: a leading minus reverses it."""
    if name in channels:
        return name, 1.0
    if name.startswith("-") and name[1:] in channels:
        return name[1:], -1.0
    raise InputError(f"no channel {name!r}; {nearest(name.removeprefix('-'), channels)}")


def scaled(names: Sequence[str] | None, gain: float = 1.0) -> list[tuple[str, float]]:
    return [(name, gain) for name in names or ()]


def new_state(slots: np.dtype[Any]) -> tuple[States, State]:
    states = np.zeros(1, slots)
    return states, states[0]


class ElementSettings(Model):
    type: str
    """The kind of element."""

    example: ClassVar[dict[str, Any]]
    """Values for the required keys, for templates and benchmarks."""
    decimated: ClassVar[bool] = True
    needs_frequency: ClassVar[bool] = True

    def channels(self) -> Iterator[tuple[str, str]]:
        """Each key that names channels, once with each name. Such keys end in what they measure."""
        for key, value in self:
            if value and key.removesuffix("s").endswith(tuple(UNITS)):
                yield from ((key, str(name)) for name in np.ravel(value))

    def build(self, wiring: Wiring) -> Element:
        raise NotImplementedError
