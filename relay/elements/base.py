"""What an element is: settings that wire compiled logic to a stream's channels."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from types import MethodType
from typing import Annotated, Any, ClassVar, NamedTuple, cast

import numpy as np
from pydantic import AfterValidator, Field

from relay.elements.checks import Check
from relay.elements.location import Capture
from relay.elements.logic import Logic, S, Tap
from relay.elements.outputs import MAX_ALARMS
from relay.measurement.inputs import resolve
from streams.config import Model
from streams.errors import InputError
from streams.jit import F, State, States, address_of, field_at

MAX_PARTS = 4
MINIMUM_SAMPLES_A_CYCLE = 12
RATE_TOLERANCE = 1e-3
"""A rate that a record gives by its time stamps may be this share below the recorder's own."""
COMMON_SIGNALS = {
    "pickup": "The element has seen a fault, and may be timing.",
    "operate": "The element would trip. Unlike its `trip` event, this drops out with the fault.",
}
FROZEN_CT = {"frozen": "A frozen CT makes the currents differ as a fault does, sooner than it can be recognised."}
LOST_VOLTAGE = {"shutdown": "The voltage is lost, which is what the element is for. Use `enabled_by` to block it."}
FROZEN_VT = {"frozen": "A voltage that freezes near zero cannot be told from one that a fault has taken away."}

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

    logic: Logic[Any]
    states: States
    shown: Sequence[str]
    alarms: Sequence[tuple[str, str]]
    paired: bool
    decimated: bool

    def running_addresses(self) -> States:
        return self.logic.running + np.uintp(self.states.ctypes.data)

    def refuse_preset_running_state(self) -> None:
        """Disabling the element would clear a setting that is declared as running state, and it might then trip."""
        words = self.states.view(np.int64)
        preset = self.logic.running[words[self.logic.running // words.itemsize] != 0]
        if self.logic.has_lifetimes and len(preset):
            name = field_at(self.logic.slots, int(preset[0]))
            raise InputError(f"`build` sets {name!r}, which is running state; mark it as Fixed or Measured")

    def quantities(self) -> Iterator[tuple[str, States]]:
        """The name of each number that is shown, and a view of it. A slot of three or six holds phases or loops."""
        for path in self.shown:
            values = self.states
            for name in path.split("."):
                values = values[name]
            values = values.reshape(-1)
            quantity, _, unit = name.rpartition("_")
            for k in range(len(values)):
                label = _LABELS[k] if len(values) in (3, 6) else k + 1
                yield name if len(values) == 1 else "_".join(filter(None, [quantity, str(label), unit])), values[k:]


class Meter(NamedTuple):
    """A measurement that elements share, and the columns of its readings."""

    part: Part
    first_column: int
    readings: int
    blocked_by: str | None


def _has_channel(name: str, channels: Sequence[str]) -> bool:
    return name.removeprefix("-").casefold() in map(str.casefold, channels) or name in channels


def _is_float_slot(kind: np.dtype[Any], path: str) -> bool:
    """A slot within another is named with a dot."""
    for name in path.split("."):
        if name not in (kind.names or ()):
            return False
        kind = kind[name]
    return bool(kind.base == np.float64)


def _holder_of(record: State, name: str) -> State | None:
    """The record, or else the first one within it, that has a slot of this name."""
    if name in record.dtype.names:
        return record
    inner = (record[slot] for slot in record.dtype.names if record.dtype[slot].names)
    return next((each for each in inner if name in each.dtype.names), None)


@dataclass
class Wiring:
    """What an element is told of its stream, and what it builds on it."""

    channels: tuple[str, ...]
    rate_hz: float
    """The rate of the samples that the element's logic gets."""
    frequency_hz: float
    decimated_rate_hz: float
    """The rate of the samples that decimated or paired logic gets."""
    pairs: list[tuple[str, bool]] = field(default_factory=list)
    """The channels of a paired sample, each with whether it is the far end's. All elements share the list."""
    remote_channels: Sequence[str] = ()
    """The channels that the element's keys name as the far end's."""
    used: set[int] = field(default_factory=set)
    parts: list[Part] = field(default_factory=list)
    captures: list[Capture] = field(default_factory=list)
    """What to do with the samples around a fault, when a logic raises `locate`."""
    checks: list[Check] = field(default_factory=list)
    """What judges the wiring and the settings by the healthy signals."""
    levels: Sequence[float] = ()
    """For reports: the stages' pickup levels, or the zones' reaches."""
    thresholds: dict[str, float] = field(default_factory=dict)
    """For reports: the level at which a shown quantity operates the element, by the quantity's name."""
    taps: dict[str, int] = field(default_factory=dict)
    """The address of each signal's slot, where `signal` has named one."""
    meters: dict[Hashable, Meter] = field(default_factory=dict)
    """The measurements that elements share. All elements share this table too."""
    blocked_by: str | None = None
    """The status channel that clears the element's measurement."""
    is_under: bool = False
    """For reports: whether the element picks up below its levels."""

    def add(
        self,
        logic: Logic[S],
        shown: Sequence[str] = (),
        alarms: Sequence[tuple[str, str]] = (),
        paired: bool = False,
        decimated: bool = False,
    ) -> S:
        """Have a logic stepped, and return its state, all zeros, to be set up.

        The `shown` slots go into the status and the trace. `alarms` has a name and a detail for each alarm's bit.
        `paired` logic steps through a moment once both ends have sent it, and is wired by `connect_pair`.
        """
        for name in shown:
            if not _is_float_slot(logic.slots, name):
                raise InputError(f"shows {name!r}, which is no float slot of its state; only floats can be shown")
        if len(self.parts) == MAX_PARTS or len(alarms) > MAX_ALARMS:
            raise InputError(f"an element has at most {MAX_PARTS} logics, each of {MAX_ALARMS} alarms")
        states = np.zeros(1, logic.slots)
        self.parts.append(Part(logic, states, shown, alarms, paired=paired, decimated=decimated or paired))
        return cast(S, states[0])

    def share(self, meter: Logic[S], channels: Sequence[str], readings: int, variant: Hashable) -> tuple[S, int, bool]:
        """Have a measurement stepped on the decimated samples, once for all the elements that ask for the same.

        It writes so many `readings` into each sample, after the channels, before any element reads that sample. Returns
        its state, the column of its first reading, and whether it is new and must be set up.
        """
        key = meter, tuple(resolve(name, self.channels) for name in channels), variant, self.blocked_by
        is_new = key not in self.meters
        if is_new:
            column = len(self.channels) + sum(each.readings for each in self.meters.values())
            part = Part(meter, np.zeros(1, meter.slots), (), (), paired=False, decimated=True)
            self.meters[key] = Meter(part, column, readings, self.blocked_by)
        return self.meters[key].part.states[0], self.meters[key].first_column, is_new

    def signal(self, name: str, record: State, slot: str) -> None:
        """Take a signal from this bool slot. Without this call, a signal comes from the slot of its own name."""
        if slot not in record.dtype.names or record.dtype[slot] != np.bool_:
            raise InputError(f"takes the signal {name!r} from {slot!r}, which is no bool slot")
        self.taps[name] = address_of(record) + record.dtype.fields[slot][1]

    def find_signals(self, names: Iterable[str]) -> None:
        """Take each signal that `signal` has not placed from the first logic that has a slot of its name."""
        for name in names:
            if name not in self.taps:
                holders = [found for part in self.parts if (found := _holder_of(part.states[0], name)) is not None]
                if not holders:
                    raise InputError(f"declares the signal {name!r}, but its logic has no bool slot of that name")
                self.signal(name, holders[0], name)

    def taps_of(self, part: Part, signals: Mapping[int, str]) -> States:
        """A Tap for each of these signals, given by number and name, whose slot lies in this part's state."""
        start = part.states.ctypes.data
        own = {number: name for number, name in signals.items() if 0 <= self.taps[name] - start < part.states.nbytes}
        taps = np.zeros(len(own), Tap)
        taps["signal"], taps["address"] = list(own), [self.taps[name] for name in own.values()]
        taps["needs_enable"] = [name.rpartition(".")[2] in COMMON_SIGNALS for name in own.values()]
        taps["needs_enable"] |= (taps["address"][:, None] == part.running_addresses()).any(axis=1)
        return taps

    def connect(self, inputs: State, names: str | Sequence[str], gain: float = 1.0) -> None:
        """Connect an `Input` to a channel, or an array of them to several."""
        for slot, given in [(inputs, names)] if isinstance(names, str) else zip(inputs, names, strict=False):
            if given in self.remote_channels and not _has_channel(given, self.channels):
                raise InputError(f"{given!r} is the far end's channel, so its logic needs paired=True and connect_pair")
            name, sign = resolve(given, self.channels)
            slot["column"], slot["gain"] = self.channels.index(name), sign * gain
            self.used.add(self.channels.index(name))

    def connect_pair(self, inputs: State, names: str | Sequence[str], gain: float = 1.0, remote: bool = False) -> None:
        """As `connect`, for paired logic. With `remote`, the channels are the far end's."""
        if isinstance(names, str):
            inputs, names = [inputs], [names]
        self.require(() if remote else names)
        for slot, name in zip(inputs, names, strict=False):
            if (name, remote) not in self.pairs:
                self.pairs.append((name, remote))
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

    def has_rate(self, minimum_hz: float) -> bool:
        return self.rate_hz >= minimum_hz * (1 - RATE_TOLERANCE)

    def require_rate(self, least_hz: float, most_hz: float = np.inf) -> None:
        if not self.has_rate(least_hz):
            raise InputError(f"a rate of {self.rate_hz:g} Hz is too low; it needs at least {least_hz:g} Hz")
        if self.rate_hz > most_hz:
            raise InputError(f"a rate of {self.rate_hz:g} Hz is too high; it takes at most {most_hz:g} Hz")

    def values(self) -> dict[str, float]:
        shown = ((name, float(view[0])) for part in self.parts for name, view in part.quantities())
        return {name: value for name, value in shown if abs(value) < np.inf}


class _AlsoOnTheClass(classmethod):  # type: ignore[type-arg]
    """A method that may be called on the class too, with or without an element as its first argument. Plugins call
    `stage_fields` in all three ways."""

    def __get__(self, element: Any, owner: Any = None) -> Any:
        def on_class(*arguments: Any, **keywords: Any) -> Any:
            has_element = bool(arguments) and isinstance(arguments[0], Element)
            return self.__func__(*(arguments if has_element else (owner, *arguments)), **keywords)

        return on_class if element is None else MethodType(self.__func__, element)


def _also_on_the_class(method: F) -> F:
    return cast(F, _AlsoOnTheClass(method))


class Element(Model):
    """A type of element. Its fields are its settings, and their docstrings the descriptions."""

    type: str
    """The kind of element."""

    blocked_by: Channel | None = None
    """A status channel, such as a breaker's contact. The element is blocked while it is 1, or with a minus before the
    name while it is 0, and then starts afresh."""
    enabled_by: str | None = None
    """An equation. While it is false the element goes on measuring, but it does not pick up and its timers and
    latches stay reset."""

    SIGNALS: ClassVar[Mapping[str, str]] = {}
    """The name and the description of each signal besides `pickup` and `operate`."""
    TRIPS_ON: ClassVar[Mapping[str, str]] = {}
    """The awkward conditions on which a real relay of this kind trips too, each with the reason."""
    STAGES: ClassVar[int] = 8
    """The logic's `stage` is less than this, which is at most 64."""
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

    def own_signals(self) -> Mapping[str, str]:
        """SIGNALS. An element whose signals depend on its settings overrides this."""
        return self.SIGNALS

    def build(self, wiring: Wiring) -> None:
        """Add the element's logic to the wiring, and set its state up."""
        raise InputError("its class has no method `build`")

    def injection_tests(self) -> Iterable[dict[str, Any]]:
        """A plugin's tests for `relay test`, as the tables of a plan. They leave `element` out, and name a signal
        without it."""
        return ()

    def layout(self) -> dict[str, Any] | None:
        """For drawing the protected line, if there is one: its `sections_km` and its number of `poles`."""
        length_km = getattr(self, "length_km", None)
        return {"sections_km": [length_km], "poles": 1} if length_km else None

    @_also_on_the_class
    def stage_fields(self, stage: int) -> dict[str, Any]:
        """What a trip says of the `stage` in its logic's outputs."""
        return {"stage": stage} if stage else {}

    @classmethod
    def about(cls) -> str:
        summary = (cls.__doc__ or "").strip().partition("\n")[0]
        return f"{summary} ANSI {cls.ansi}." if cls.ansi else summary


def unit_of(key: str) -> str:
    """Keys that name channels end in what they measure."""
    return _UNITS.get(key.removesuffix("s").rpartition("_")[2], "")
