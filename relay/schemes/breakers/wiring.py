"""Setting a breaker's control up for a stream."""

from dataclasses import dataclass

from relay.schemes.breakers import control
from relay.schemes.breakers.control import Breaker
from relay.schemes.breakers.settings import BreakerSettings
from relay.schemes.gates import NEVER
from streams.jit import fill


@dataclass(frozen=True)
class Connections:
    """Where a breaker stands in its scheme. Signals and elements are given by their numbers."""

    first_signal: int
    inputs: dict[str, int | list[int]]
    """For each slot of `control.BreakerInputs`."""
    detected: dict[int, str]
    """The signals that its detectors give, each with the name that they give it."""
    phases_from: int
    elements: list[int]
    """The elements that its trip equation reads, directly or through other equations."""


def set_up(b: Breaker, breaker: BreakerSettings, connections: Connections, rate_hz: float, frequency_hz: float) -> None:
    cycle_s = 1 / frequency_hz if frequency_hz and not breaker.is_dc else 0.0
    seconds = {
        "single_pole_dead": breaker.single_pole_dead_s or 0,
        "reclaim": breaker.reclaim_s,
        "failure": breaker.failure_s or 0,
        "arrester": control.ARRESTER_S if breaker.is_dc else 0.0,
        "close_pulse": control.CLOSE_PULSE_S,
        "close_wait": breaker.close_wait_s,
        "selection": control.SELECTION_CYCLES * cycle_s,
        "dropout": control.DROPOUT_CYCLES * cycle_s,
        "lost": control.LOST_S,
    }
    fill(b.times, **{name: round(each * rate_hz) for name, each in seconds.items()})
    for shot, dead_s in enumerate(breaker.dead_s):
        b.times.dead[shot] = round(dead_s * rate_hz)
    fill(b.inputs, **connections.inputs)
    fill(b, first_signal=connections.first_signal, phases_from=connections.phases_from, missing_since=NEVER)
    fill(b, pole_count=len(breaker.currents), has_contacts=bool(breaker.closed), shots=len(breaker.dead_s))
