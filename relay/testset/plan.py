"""A test plan: the healthy signals, and the tests with their expected values."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field

from streams.config import Model

MAX_TESTS = 20_000
MAX_STATES = 200
MAX_SHOT_S = 600.0
"""The longest injection. A longer delay is listed as untested."""
MAX_SHOT_SAMPLES = 50_000_000
HARMONICS = ("dc", *(f"h{order}" for order in range(1, 26)))

Pair = Annotated[list[float], Field(min_length=2, max_length=2)]


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e12


def _is_phasor(value: object) -> bool:
    return isinstance(value, list) and len(value) == 2 and all(map(_is_number, value))


def _is_component(key: str, value: object) -> bool:
    return _is_number(value) if key == "dc" else key in HARMONICS and _is_phasor(value)


def _waveform(value: Any) -> Any:
    is_table = isinstance(value, dict) and all(_is_component(*item) for item in value.items())
    if not (_is_number(value) or _is_phasor(value) or is_table):
        raise ValueError(
            "write a constant, a phasor [RMS, degrees], or a table such as { dc = 5, h2 = [RMS, degrees] }"
        )
    return value


def _number_or_pair(value: Any) -> Any:
    if not (_is_number(value) or _is_phasor(value)):
        raise ValueError("write one number, or two in brackets")
    return value


def _number_or_truth(value: Any) -> Any:
    if not (_is_number(value) or isinstance(value, bool)):
        raise ValueError("write a number, true or false")
    return value


Values = dict[str, Annotated[Any, AfterValidator(_waveform)]]
"""For each channel, in primary volts or amperes: a constant, a phasor, or a table of harmonics."""
NumberOrPair = Annotated[Any, AfterValidator(_number_or_pair)]


def as_pair(value: float | list[float]) -> tuple[float, float]:
    return (value[0], value[1]) if isinstance(value, list) else (value, value)


class State(Model):
    duration_s: float = Field(gt=0, le=MAX_SHOT_S)
    """How long the state lasts."""
    values: Values = Field(default={})
    """The channels that differ from the plan's `healthy`."""
    to: Values = Field(default={})
    """The channels that vary, with their values at the top of a search's span or at the end of a ramp."""
    frequency_hz: NumberOrPair = None
    """The frequency, if it is not the plan's. Two numbers vary it, as `to` does."""
    rate_hz_s: NumberOrPair = 0.0
    """How fast the frequency changes during the state. A search varies it between two numbers."""

    @property
    def varies(self) -> bool:
        return bool(self.to) or isinstance(self.frequency_hz, list) or isinstance(self.rate_hz_s, list)


class Point(Model):
    chart: str
    """The chart's title."""
    origin: Pair
    """The place of a result of 0."""
    step: Pair
    """How far the place moves for each unit of the result."""
    series: str | None = None
    """The points of one series are joined by a line."""


class Test(Model):
    name: str = Field(min_length=1, max_length=300)
    """What the results call the test."""
    element: str
    """The element, the breaker or the equation that is tested."""
    watch: str | None = None
    """The signal that is judged, or `NAME.trip` or `NAME.control` for those events. If absent, the element's
    `operate`."""
    measure: Literal["operates", "time", "distance", "search", "ramp"] = "operates"
    """Whether the signal is true; when it changes; the located distance; or the level at which it changes, found by
    repeated shots or on one ramp."""
    expected: Annotated[Any, AfterValidator(_number_or_truth)] = None
    """True or false for `operates`, and otherwise a number."""
    tolerance: NumberOrPair = 0.0
    """How far the result may be from the expected number, either way or as [below, above]."""
    unit: str = ""
    """The unit of a search's or a ramp's result. Times are always in seconds, and distances in kilometres."""
    span: Pair | None = None
    """The levels that a search's or a ramp's `values` and `to` inject, in that unit. The result is scaled between
    them, so change them together."""
    true_from: Literal["first", "last"] | None = None
    """The end of a search's span at which the signal must be true. If absent, either will do."""
    at_end: bool = False
    """Whether `operates` and `search` judge the signal at the end of the injection, and not at any time in it."""
    edge: Literal["rise", "fall"] = "rise"
    """The change that `time` and `ramp` wait for."""
    from_state: int | None = Field(None, ge=1)
    """The state at whose start the test begins to watch and to count time. If absent, the second, or the only one.
    With a record or a scenario, it begins at the trigger."""
    from_signal: str | None = None
    """`time` counts from when this signal then rises."""
    states: list[State] = Field([], max_length=MAX_STATES)
    """The sequence of states that is injected. Give exactly one of `states`, `record` and `scenario`."""
    record: str | None = None
    """A record's file, from the plan's folder."""
    scenario: dict[str, Any] | None = None
    """The tables `plant`, `fault` and `recorder` of a scenario."""
    vary: str | None = None
    """The scenario's key that a search varies, such as `fault.distance_km`."""
    channels: dict[str, str] | None = None
    """For each of the relay's channels, that of the record or the scenario. Any other is given its healthy value."""
    force_enabled: bool = False
    """Whether the element's `enabled_by` is lifted for this test, which only a relay in this process allows."""
    untested: str | None = None
    """Why the test cannot be made. It is then listed, and neither passes nor fails."""
    point: Point | None = None
    """Where the report draws the result."""

    @property
    def signal(self) -> str:
        return self.watch or f"{self.element}.operate"

    @property
    def shown_unit(self) -> str:
        return {"time": "s", "distance": "km"}.get(self.measure, self.unit)

    def conflicts(self) -> Iterator[str]:
        if self.untested:
            return
        if sum(bool(source) for source in (self.states, self.record, self.scenario)) != 1:
            yield "give exactly one of states, record and scenario"
        if self.expected is None:
            yield "expected: missing; add it"
        elif isinstance(self.expected, bool) != (self.measure == "operates"):
            yield 'expected is true or false for measure = "operates", and a number for any other'
        if min(as_pair(self.tolerance)) < 0:
            yield "tolerance must not be negative"
        if self.measure in ("search", "ramp") and not self.span:
            yield f"span: missing; a {self.measure} needs it"
        varying_states = sum(state.varies for state in self.states)
        if self.measure == "search" and not (varying_states or (self.scenario and self.vary)):
            yield "a search needs a state with `to`, or a scenario and `vary`"
        if self.measure == "ramp" and varying_states != 1:
            yield "a ramp needs exactly one state with `to`"
        if self.from_state and self.from_state > len(self.states):
            yield f"from_state is {self.from_state}, but the test has {len(self.states)} states"
        if sum(state.duration_s for state in self.states) > MAX_SHOT_S:
            yield f"the states last for more than {MAX_SHOT_S:g} s"


class Plan(Model):
    version: Literal[1] = 1
    """The format's version."""
    rate_hz: float = Field(4800.0, ge=100, le=2e7)
    """The rate at which states are sampled."""
    frequency_hz: float | None = Field(default=None, ge=10, le=100)
    """The frequency of the phasors. If absent, that of the settings."""
    healthy: Values = Field(default={})
    """What a channel carries unless a state says otherwise. A channel that is not listed carries zero."""
    tests: list[Test] = Field(min_length=1, max_length=MAX_TESTS)
    """A table for each test."""
