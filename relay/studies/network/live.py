"""A network in a closed loop, in which one bay's relay runs in another process."""

import time
from collections.abc import Callable, Collection, Mapping

from relay.studies.network.loop import NetworkLoop
from relay.studies.network.relays import BayRelay, Connections, own_channels
from streams.errors import InputError, nearest
from streams.lockstep import Lockstep
from streams.plants.live_loop import breaker_of
from streams.plants.scenario import Scenario
from streams.player import Pace


def check_bay(scenario: Scenario, bay: str | None) -> str:
    if bay not in scenario.plant.bay_names:
        wanted = f"no bay {bay!r}" if bay else "say which bay the live relay protects"
        raise InputError(f"--bay: {wanted}; {nearest(bay or '', scenario.plant.bay_names)}")
    return str(bay)


def play(
    scenario: Scenario,
    relays: Mapping[str, BayRelay],
    bay: str,
    connect: Callable[[Collection[str]], Lockstep],
    speed: float,
) -> NetworkLoop:
    """The live relay gets its bay's and its far end's channels, and whatever else the network's file gives that bay.
    `connect` is told which of its signals the other relays read."""
    read = {link.signal for each in relays.values() for link in each.connections.links.values() if link.sender == bay}
    in_file = relays[bay].connections if bay in relays else Connections({})
    with connect(read) as relay:
        channels = own_channels(scenario.plant, bay) | in_file.channels
        connections = Connections(channels, in_file.links, {breaker_of(relay): [bay]} | in_file.breakers)
        loop, pace = NetworkLoop(scenario, relays, {bay: (connections, relay.step)}), Pace(speed)
        for now_s in loop.steps(time.time_ns()):
            pace.wait(now_s)
    return loop
