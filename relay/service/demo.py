"""The demonstration. It runs a player and a relay as two processes on loopback ports, and subscribes to the relay."""

import signal
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any, Self

from relay.files import shipped, sources
from relay.service.workers import processes
from streams import config, player
from streams.block import Record
from streams.errors import InputError
from streams.events import Event
from streams.jit import cache
from streams.lockstep import Lockstep
from streams.plants import live_loop
from streams.plants.closed_loop import Loop
from streams.plants.scenario import Scenario
from streams.publisher import Publisher
from streams.subscriber import Subscriber

HEALTHY_S = 2.0
"""The healthy time that is added before the fault, so that the viewer sees the steady state first."""
CLOSED_LOOP = ("reclosing",)
"""The demonstrations in which the relay operates the plant's breakers."""

_ANY_PORT = "tcp://127.0.0.1:*"
_SILENCE_S = 10
"""A running relay sends several statuses a second, so one that is silent for this long has stopped."""
_LOCATING_S = 20
"""After the player has finished, the demonstration waits this long for pending locations."""
_EXIT_S = 2
"""A relay stops within a second of SIGTERM. A child that is still alive after this long is killed."""
_PAUSE_S = 6.0
"""The pause before the fault is played again, in which the viewer can read the result."""
_SEQUENCE_PAUSE_S = 20.0
"""A closed loop's sequence of events takes longer to read."""


def lengthened(name: str, changes: Mapping[str, Any]) -> Scenario:
    """Return the scenario with HEALTHY_S added before the fault, unless the user has set the fault's time."""
    scenario = sources.scenario(name, changes)
    if "fault.time_s" in changes:
        return scenario
    times = {
        "fault.time_s": scenario.fault.time_s + HEALTHY_S,
        "recorder.duration_s": scenario.recorder.duration_s + HEALTHY_S,
    }
    return Scenario.from_table(config.override(sources.scenario_table(name, changes), times), name)


class Demo:
    """Entering it starts the two processes, and iterating over it plays the fault and yields the relay's events.

    `own` lists the plugin files. With `repeat`, the fault is played again and again.
    """

    def __init__(
        self, name: str, changes: Mapping[str, Any], settings: str | None, own: list[Path], repeat: bool = False
    ) -> None:
        of_settings, self._changes = sources.split(changes)
        self._name, self._repeat = name, repeat
        self._relay_arguments = settings or shipped.settings_for(name), of_settings, own
        if "fault.time_s" in changes and "recorder.duration_s" not in changes:
            # The record keeps its length after the fault.
            unchanged = sources.scenario(name, {})
            moved = changes["fault.time_s"] if isinstance(changes["fault.time_s"], int | float) else 0
            self._changes["recorder.duration_s"] = unchanged.recorder.duration_s + abs(moved) - unchanged.fault.time_s
        self.scenario = lengthened(name, self._changes)
        self._closed_loop = name in CLOSED_LOOP
        self._heard: list[Event] = []
        self._sent = self._taken = 0
        self._worst_lag_s = 0.0

    def __enter__(self) -> Self:
        with ExitStack() as cleanup:
            folder = cleanup.enter_context(
                tempfile.TemporaryDirectory(prefix="relay-demo-", ignore_cleanup_errors=True)
            )
            self._relay = _start(cleanup, _serve, *self._relay_arguments, Path(folder))
            self._player = _start(
                cleanup, _play_closed_loop if self._closed_loop else _play, self.scenario, self._repeat
            )
            _receive(self._player)
            self.samples, self.events, self.control = _receive(self._relay)
            self._subscriber = cleanup.enter_context(Subscriber(self.events, self.control))
            self._cleanup = cleanup.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def __iter__(self) -> Iterator[Event]:
        started, deadline = False, None
        while event := self._subscriber.get(_SILENCE_S):
            if event.kind == "ack":
                continue
            if event.alarm == "refused":
                raise InputError(f"{self._name}: {event.detail}")
            yield event
            if not started:
                started = True
                self._player.send((self.samples, self.events))
            if event.kind != "status":
                if not self._repeat:
                    self._heard.append(event)
                continue
            self._taken, self._worst_lag_s = event["samples"], max(self._worst_lag_s, event["lag_s"])
            if deadline is None and self._player.poll():
                self._sent, deadline = _receive(self._player), time.monotonic() + _LOCATING_S
            if deadline and ((event["stream"] == "ended" and not event["locating"]) or time.monotonic() > deadline):
                return
        raise RuntimeError("the demo's relay stopped")

    def summary(self) -> dict[str, Any]:
        fault = self.scenario.fault
        trips = [event for event in self._heard if event.kind == "trip"]
        return {
            "fault": fault.type,
            "true_km": self.scenario.distance_km,
            "location": next((event for event in self._heard if event.kind == "location"), None),
            "trips_ms": {event.element: (event.time_s - self.scenario.arrival_s) * 1e3 for event in trips},
            "sent": self._sent,
            "taken": self._taken,
            "worst_lag_s": self._worst_lag_s,
        }


def _start(cleanup: ExitStack, target: Any, *arguments: Any) -> Connection:
    """Run `target` in a child process that `cleanup` ends, and return the pipe to that child."""
    ours, theirs = processes.CONTEXT.Pipe()
    process = processes.CONTEXT.Process(target=_child, args=(target, theirs, *arguments))
    cleanup.callback(_end, process)
    with processes.shielded():
        process.start()
    theirs.close()
    return ours


def _end(process: BaseProcess) -> None:
    if process.pid:
        process.terminate()
        process.join(_EXIT_S)
        process.kill()
        process.join()


def _receive(pipe: Connection) -> Any:
    """Return a child's next message, or raise the exception that it sent."""
    try:
        answer = pipe.recv()
    except EOFError as error:
        raise RuntimeError("one of the demo's processes stopped") from error
    if isinstance(answer, Exception):
        raise answer
    return answer


def _child(target: Any, pipe: Connection, *arguments: Any) -> None:
    processes.follow_parent()
    if sys.stderr.isatty():
        cache.LISTENERS.append(cache.announce)
    try:
        target(pipe, *arguments)
    except (InputError, OSError) as error:
        pipe.send(error)


def _serve(pipe: Connection, name: str, changes: Mapping[str, Any], own: list[Path], folder: Path) -> None:
    from relay.files import plugins
    from relay.service.server import Options, Server

    plugins.load(own)
    server = Server(sources.settings(name, changes), Options(_ANY_PORT, _ANY_PORT, _ANY_PORT, folder, quota_mb=200))
    signal.signal(signal.SIGTERM, lambda *_: server.stop())
    server.serve(lambda: pipe.send(server.endpoints))


def _play(pipe: Connection, scenario: Scenario, repeat: bool) -> None:
    record: Record = scenario.simulate()
    pipe.send(None)
    with Publisher(pipe.recv()[0]) as publisher:
        send = player.sender(publisher.socket)
        publisher.wait()
        sent = player.play(record, None, send, player.default_block(record))
        while repeat:
            time.sleep(_PAUSE_S)
            player.play(record, None, send, player.default_block(record))
    pipe.send(sent)


def _play_closed_loop(pipe: Connection, scenario: Scenario, repeat: bool) -> None:
    # The solver is compiled, or loaded, before the relay waits for it.
    next(Loop(scenario).blocks())
    pipe.send(None)
    with Lockstep(*pipe.recv()) as relay:
        sent, _ = live_loop.play(Loop(scenario), relay)
        while repeat:
            time.sleep(_SEQUENCE_PAUSE_S)
            live_loop.play(Loop(scenario), relay)
    pipe.send(sent)
