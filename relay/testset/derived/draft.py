"""What the tests of one element or breaker are written into, and the waveforms that they share."""

import cmath
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from relay.testset.plan import MAX_SHOT_S, MAX_SHOT_SAMPLES, Values
from streams.config import Table

LEVEL_TOLERANCE = 0.01
"""The relative tolerance on a pickup, a dropout or a reach. A numerical relay's data sheet allows 2 to 5 %."""
TIME_TOLERANCE = 0.01
"""The relative tolerance on a delay. The time that the measurement takes is added to it."""
TIMER_SAMPLES = 2
"""A timer counts whole samples, and each of its two edges is rounded."""
PREFAULT_CYCLES = 8
"""Long enough for the filters to fill, the frequency to be tracked, and the pre-fault state to be remembered."""
SETTLING_CYCLES = 6
"""A state that is judged at its end lasts this long."""
SEARCHED = 0.7, 1.35
"""A search's span over the expected level. It is lopsided, so that no step lands exactly on that level."""

A = cmath.rect(1, 2 * math.pi / 3)
POSITIVE = 1, A * A, A
NEGATIVE = 1, A, A * A


@dataclass(frozen=True)
class Fault:
    """A state that should make the element operate, for the tests of breakers and equations, and for the benchmark."""

    values: Values
    operate_s: float
    """The element has surely operated by then."""
    on_phase_a: bool = False
    keys: Table = field(default_factory=dict)
    """Further keys of the state."""

    def state(self, extra_s: float = 0.0) -> Table:
        return state(self.operate_s + extra_s, self.values, **self.keys)


@dataclass(frozen=True)
class Chart:
    x_title: str
    y_title: str
    outlines: dict[str, Sequence[complex]] = field(default_factory=dict)
    """The characteristics that the settings give, as points x + jy."""
    logarithmic: bool = False
    equal_scales: bool = False


@dataclass
class Draft:
    name: str
    frequency_hz: float
    rate_hz: float
    healthy: Values
    tests: list[Table] = field(default_factory=list)
    charts: dict[str, Chart] = field(default_factory=dict)
    faults: list[Fault] = field(default_factory=list)

    @property
    def cycle_s(self) -> float:
        return 1 / self.frequency_hz

    @property
    def settling_s(self) -> float:
        return SETTLING_CYCLES * self.cycle_s

    @property
    def prefault(self) -> Table:
        return state(PREFAULT_CYCLES * self.cycle_s)

    def add(self, name: str, signal: str = "operate", **keys: Any) -> None:
        """A test of one of this element's signals."""
        duration_s = sum(each["duration_s"] for each in keys.get("states", ()))
        if duration_s > min(MAX_SHOT_S, MAX_SHOT_SAMPLES / self.rate_hz):
            self.leave_untested(name, f"it would need an injection of {duration_s:,.0f} s")
        else:
            self.tests.append({"name": name, "element": self.name, "watch": f"{self.name}.{signal}"} | keys)

    def leave_untested(self, name: str, reason: str) -> None:
        self.tests.append({"name": name, "element": self.name, "untested": reason})

    def add_search(
        self, name: str, signal: str, expected: float, unit: str, span: Sequence[float], **keys: Any
    ) -> None:
        keys = {"tolerance": LEVEL_TOLERANCE * abs(expected), "at_end": True, "true_from": "last"} | keys
        self.add(name, signal, measure="search", expected=expected, unit=unit, span=list(span), **keys)

    def add_time(self, name: str, signal: str, expected_s: float, early_s: float, late_s: float, **keys: Any) -> None:
        """`early_s` and `late_s` are what measuring may take from the time or add to it."""
        either_way = TIME_TOLERANCE * expected_s + TIMER_SAMPLES / self.rate_hz
        tolerance = [either_way + early_s, either_way + late_s]
        self.add(name, signal, measure="time", expected=expected_s, tolerance=tolerance, **keys)

    def point(self, chart: str, origin: complex, step: complex) -> Table:
        return {"chart": chart, "origin": [origin.real, origin.imag], "step": [step.real, step.imag]}

    def healthy_phasor(self, channel: str) -> complex:
        return phasor_of(self.healthy, channel)


def phasor_of(values: Values, channel: str) -> complex:
    rms, degrees = values[channel.removeprefix("-")]
    return cmath.rect(rms, math.radians(degrees)) * _sign(channel)


def state(duration_s: float, values: Values | None = None, to: Values | None = None, **keys: Any) -> Table:
    """`to` keeps only the channels that change."""
    changing = {name: value for name, value in (to or {}).items() if value != (values or {}).get(name)}
    return {
        key: each for key, each in {"duration_s": duration_s, "values": values, "to": changing}.items() if each
    } | keys


def with_margin(delay_s: float) -> float:
    """How long a test waits for a delay, so that one that is too long is still measured."""
    return 1.25 * delay_s


def constants(channels: Sequence[str] | None, levels: Iterable[float]) -> Values:
    """A minus before a channel's name reverses it, as in the settings."""
    pairs = zip(channels or (), levels, strict=False)
    return {name.removeprefix("-"): level * _sign(name) for name, level in pairs}


def phasors(channels: Sequence[str] | None, values: Iterable[complex], scale: complex = 1) -> Values:
    pairs = zip(channels or (), values, strict=False)
    return {name.removeprefix("-"): polar(value * scale * _sign(name)) for name, value in pairs}


def polar(value: complex) -> list[float]:
    return [abs(value), round(math.degrees(cmath.phase(value)), 4) if value else 0.0]


def lagging(degrees: float) -> complex:
    return cmath.rect(1, -math.radians(degrees))


def fed_from(channels: Sequence[str] | None, sources: Iterable[str]) -> dict[str, str]:
    """A test's `channels`: the plant's channel that feeds each of these."""
    pairs = zip(channels or (), sources, strict=False)
    return {name.removeprefix("-"): source if _sign(name) > 0 else f"-{source}" for name, source in pairs}


def _sign(channel: str) -> int:
    return -1 if channel.startswith("-") else 1
