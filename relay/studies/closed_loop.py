"""A plant and the relays at its two ends, stepped together in this process."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from relay.engine.engine import Engine
from relay.engine.settings import Settings
from relay.engine.signal_log import states_at
from relay.schemes.breakers.settings import COMMANDS
from streams.block import STATUS, Record
from streams.errors import InputError, warn
from streams.events import Event, Events
from streams.plants.closed_loop import Loop, from_far_end
from streams.plants.scenario import Scenario


@dataclass(frozen=True)
class Outcome:
    record: Record
    """The plant's channels, its breakers' contacts, and the local relay's commands."""
    events: Events
    """The local relay's events."""
    far_events: Events
    figures: dict[str, Any]
    """It holds `clearing_ms`, `open_poles` and `lockout`. It also holds `reclosing` if the run ends in a dead time, and
    `interrupted_ka`, `arrester_mj` and the `blocked` converters on DC."""


def run(settings: Settings, scenario: Scenario) -> Outcome:
    """Run a scenario with these settings at both ends. Each relay's first breaker opens and closes its own end."""
    loop = Loop(scenario)
    if not settings.breakers:
        raise InputError(f"{settings.origin}: there is no [breakers.NAME] table, so the relay would open nothing")
    if preset := {"local_opens_s", "remote_opens_s"} & scenario.fault.model_fields_set:
        warn(f"the scenario also opens its breakers by itself, at fault.{min(preset)}")
    breaker, *others = settings.breakers
    if others:
        warn(f"only the breaker {breaker!r} is in the loop; a network can connect {', '.join(map(repr, others))} too")
    # The far relay's locations are not fitted.
    near, far = Engine(settings), Engine(settings, submit=lambda _: None)
    events = Events(), Events()
    for block in loop.blocks():
        for end, decided in enumerate((near.feed(block), far.feed(from_far_end(block)))):
            loop.obey(decided, breaker, end)
            events[end].extend(decided)
    figures = loop.figures() | {"lockout": near.signals()[f"{breaker}.lockout"]}
    if near.signals()[f"{breaker}.dead_time"]:
        figures["reclosing"] = True
    return Outcome(_with_commands(loop.record(), events[0], breaker), *events, figures)


def _with_commands(record: Record, events: list[Event], breaker: str) -> Record:
    """Return the record with a status channel added for each of the breaker's commands."""
    names, samples = [f"{breaker}.{command}" for command in COMMANDS], np.arange(record.samples)
    commands = [states_at(samples, np.array([each.sample for each in events if each.signal == name])) for name in names]
    data, units = np.column_stack([record.data, *commands]), [*record.units, *[STATUS] * len(names)]
    extended = Record.from_array(data, [*record.channels, *names], record.rate_hz, units)
    return replace(extended, frequency_hz=record.frequency_hz, trigger_s=record.trigger_s)
