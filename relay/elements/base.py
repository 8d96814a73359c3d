"""What an element is: settings that wire compiled logic to a stream's channels."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import AfterValidator, Field

from relay.elements.checks import Check
from relay.elements.location import Capture
from relay.elements.logic import Logic
from relay.elements.signals import MAX_ALARMS, resolve
from streams.config import Model
from streams.errors import InputError
from streams.jit import State, States

MAX_PARTS = 4
LEAST_SAMPLES_A_CYCLE = 12

_UNITS = {"voltage": "V", "current": "A", "angle": "deg"}
_LABELS = ("a", "b", "c", "ab", "bc", "ca")


class _ChannelName(str):
    """Marks a setting's text as naming a channel."""


Channel = Annotated[str, Field(min_length=1), AfterValidator(_ChannelName)]
Phases = Annotated[list[Channel], Field(min_length=3, max_length=3)]
Rating = Annotated[float, Field(ge=1e-3, le=1e7)]
Pickup = Annotated[float, Field(gt=0, le=1000)]


@dataclass(frozen=True)
class Part:
    """One logic of an element, with its state."""

    logic: Logic
    states: States
    shown: Sequence[str]
    alarms: Sequence[tuple[str, str]]
    paired: bool
    decimated: bool

    def quantities(self) -> Iterator[tuple[str, States]]:
        """The name of each number that is shown, and a view of it. A slot of three or six holds phases or loops."""
        for name in self.shown:
            values = self.states[name].reshape(-1)
            quantity, _, unit = name.rpartition("_")
            for k in range(len(values)):
                label = _LABELS[k] if len(values) in (3, 6) else k + 1
                yield name if len(values) == 1 else "_".join(filter(None, [quantity, str(label), unit])), values[k:]


@dataclass
class Wiring:
    """What an element is told of its stream, and what it builds on it."""

    channels: tuple[str, ...]
    rate_hz: float
    """Of the samples that the element's logic gets."""
    frequency_hz: float
    decimated_rate_hz: float
    """Of the samples that decimated or paired logic gets."""
    pairs: list[tuple[str, bool]] = field(default_factory=list)
    """The channels of a paired sample, each with whether it is the far end's. All elements share the list."""
    used: set[int] = field(default_factory=set)
    parts: list[Part] = field(default_factory=list)
    captures: list[Capture] = field(default_factory=list)
    """What to do with the samples around a fault, when a logic raises `locate`."""
    checks: list[Check] = field(default_factory=list)
    """What judges the wiring and the settings by the healthy signals."""
    levels: Sequence[float] = ()
    """For reports: the stages' pickup levels, or the zones' reaches."""

    def add(
        self,
        logic: Logic,
        shown: Sequence[str] = (),
        alarms: Sequence[tuple[str, str]] = (),
        paired: bool = False,
        decimated: bool = False,
    ) -> State:
        """Have a logic stepped, and return its state, all zeros, to be set up.

        The `shown` slots go into the status and the trace. `alarms` has a name and a detail for each alarm's bit.
        `paired` logic steps through a moment once both ends have sent it, and is wired by `connect_pair`.
        """
        for name in shown:
            if name not in (logic.slots.names or ()) or logic.slots[name].base != np.float64:
                raise InputError(f"shows {name!r}, which is no float slot of its state")
        if len(self.parts) == MAX_PARTS or len(alarms) > MAX_ALARMS:
            raise InputError(f"an element has at most {MAX_PARTS} logics, each of {MAX_ALARMS} alarms")
        self.parts.append(Part(logic, np.zeros(1, logic.slots), shown, alarms, paired, decimated or paired))
        return self.parts[-1].states[0]

    def connect(self, inputs: State, names: str | Sequence[str], gain: float = 1.0) -> None:
        """Connect an INPUT slot to a channel, or an array of them to several."""
        for slot, given in [(inputs, names)] if isinstance(names, str) else zip(inputs, names, strict=False):
            name, sign = resolve(given, self.channels)
            slot["column"], slot["gain"] = self.channels.index(name), sign * gain
            self.used.add(self.channels.index(name))

    def connect_pair(self, inputs: State, names: Sequence[str], gain: float, remote: bool) -> None:
        """Connect an array of INPUT slots of paired logic to channels of one end."""
        self.require(() if remote else names)
        for slot, name in zip(inputs, names, strict=False):
            self.pairs += [(name, remote)] * ((name, remote) not in self.pairs)
            slot["column"], slot["gain"] = self.pairs.index((name, remote)), gain

    def require(self, names: Sequence[str]) -> None:
        """Channels that only a locator reads."""
        self.used |= {self.channels.index(resolve(name, self.channels)[0]) for name in names}

    def samples(self, seconds: float) -> int:
        return round(seconds * self.rate_hz)

    @property
    def cycle(self) -> float:
        """Samples to a cycle."""
        if not self.frequency_hz:
            raise InputError("it needs frequency_hz at the top of the settings")
        return self.rate_hz / self.frequency_hz

    def require_rate(self, least_hz: float, most_hz: float = np.inf) -> None:
        if self.rate_hz < least_hz * (1 - 1e-3):
            raise InputError(f"a rate of {self.rate_hz:g} Hz is too low; it needs at least {least_hz:g} Hz")
        if self.rate_hz > most_hz:
            raise InputError(f"a rate of {self.rate_hz:g} Hz is too high; it takes at most {most_hz:g} Hz")

    def values(self) -> dict[str, float]:
        shown = ((name, float(view[0])) for part in self.parts for name, view in part.quantities())
        return {name: value for name, value in shown if abs(value) < np.inf}


class Element(Model):
    """A type of element. Its fields are its settings, and their docstrings the descriptions."""

    type: str
    """The kind of element."""

    blocked_by: Channel | None = None
    """A status channel, such as a breaker's contact. The element is blocked while it is 1, or with a minus before the
    name while it is 0, and then starts afresh."""

    example: ClassVar[dict[str, Any]] = {}
    """Values for the required keys, for templates and benchmarks."""
    ansi: ClassVar[str] = ""
    """The ANSI device number."""
    decimated: ClassVar[bool] = True
    """Whether it works at the power frequency: it then needs `frequency_hz`, and gets 20,000 samples a second at
    most."""

    def channels(self) -> Iterator[tuple[str, str]]:
        """Each key that names channels, once with each name."""

        def names(value: object) -> list[str]:
            if isinstance(value, list):
                return [name for each in value for name in names(each)]
            return [str(value)] if isinstance(value, _ChannelName) else []

        return ((key, name) for key, value in self for name in names(value))

    def build(self, wiring: Wiring) -> None:
        """Add the element's logic to the wiring, and set its state up."""
        raise InputError("its class has no method `build`")

    def layout(self) -> dict[str, Any] | None:
        """For drawing the protected line, if there is one: its `sections_km` and its number of `poles`."""
        length_km = getattr(self, "length_km", None)
        return {"sections_km": [length_km], "poles": 1} if length_km else None

    @classmethod
    def stage_fields(cls, stage: int) -> dict[str, Any]:
        """What a trip says of the `stage` in its logic's outputs."""
        return {"stage": stage} if stage else {}

    @classmethod
    def about(cls) -> str:
        summary = (cls.__doc__ or "").strip().partition("\n")[0]
        return f"{summary} ANSI {cls.ansi}." if cls.ansi else summary


def unit_of(key: str) -> str:
    """Keys that name channels end in what they measure."""
    return _UNITS.get(key.removesuffix("s").rpartition("_")[2], "")
