"""Commands that run a relay or talk to it."""

import gc
import json
import os
import queue
import sys
import threading
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from relay.cli.common import (
    Changes,
    Control,
    Data,
    Events,
    Json,
    Keys,
    Plugins,
    SettingsName,
    announce_compiling,
    changes_of,
    load_plugins,
    on_signal,
    result,
    say,
)
from relay.views import words
from streams import endpoints
from streams.errors import InputError, nearest
from streams.events import KINDS, Event

_COMPILING = "loading the kernels (compiling them, the first time, can take a minute)"
_MAX_UNPRINTED = 10_000
"""Once this many events are waiting to be printed, further ones are left out. The journal still has them."""
_LOG_FLUSH_S = 0.1
"""At exit, the last events get this long to be printed. A blocked pipe must not keep the relay from stopping."""
_SILENCE_S = 2.0
"""A running relay sends several statuses a second, so `watch` reports it missing after this long without an event."""

Web = Annotated[bool, typer.Option("--web", help="Also serve a live page on loopback, until Ctrl-C.")]
Port = Annotated[int | None, typer.Option(min=0, max=65535, help="The page's port.  [default: 5704, or any free one]")]


def demo(
    name: Annotated[str, typer.Argument(help="A shipped scenario; `relay example` lists them.")] = "vsc-cable",
    settings: Annotated[
        str | None, typer.Option(metavar="FILE", help="Use these settings, not the shipped ones.")
    ] = None,
    changes: Changes = None,
    plugins: Plugins = None,
    web: Web = False,
    port: Port = None,
    as_json: Json = False,
) -> None:
    """Stream a simulated fault to a live relay, and watch it."""
    from relay.service.demo import Demo
    from relay.views.live.terminal import monitor

    on_signal()
    running = Demo(name, changes_of(changes), settings, plugins or [], repeat=web)
    say(_COMPILING)
    with suppress(KeyboardInterrupt) if web else nullcontext(), running:
        with _web_page(web, port, running.events, running.control, None), monitor(as_json) as show:
            for event in running:
                show(event)
        print("\n" + words.demo_summary(running.summary()), file=sys.stderr if as_json else sys.stdout)


def run(
    settings: SettingsName,
    samples: Annotated[
        str, typer.Option(metavar="EP", help="The socket that sources send samples to.")
    ] = endpoints.SAMPLES,
    events: Events = endpoints.EVENTS,
    control: Control = endpoints.CONTROL,
    data: Data = Path("relay-data"),
    quota_mb: Annotated[
        float, typer.Option(min=0, max=1e9, help="The disk space for fault records. Beyond it, the oldest are deleted.")
    ] = 1000,
    keys: Keys = None,
    insecure: Annotated[bool, typer.Option("--insecure", help="Listen beyond loopback without keys.")] = False,
    cpu: Annotated[int | None, typer.Option(min=0, metavar="N", help="Pin the sample loop to this CPU.")] = None,
    realtime: Annotated[bool, typer.Option("--realtime", help="Ask for real-time priority and locked memory.")] = False,
    max_lag: Annotated[
        float,
        typer.Option(
            min=0.001, metavar="SECONDS", help="How far behind its stream the relay may be before it raises `overload`."
        ),
    ] = 0.1,
    bridge: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Take the samples and send the outputs as this bridge's file says."),
    ] = None,
    changes: Changes = None,
    plugins: Plugins = None,
    as_json: Json = False,
) -> None:
    """Run a live relay until Ctrl-C or SIGTERM."""
    on_signal()
    # Imports leave no garbage worth collecting, and `serve` turns the collector on again.
    gc.disable()
    with suppress(KeyboardInterrupt):
        from relay.files import sources
        from relay.service.server import Options, Server

        # Printing can block on a full pipe, so it has a thread of its own.
        log: queue.Queue[Event | None] = queue.Queue()
        options = Options(samples, events, control, data, quota_mb, keys, insecure, cpu, realtime, max_lag, bridge)
        announce_compiling()
        load_plugins(plugins)
        server = Server(
            sources.settings(settings, changes_of(changes)),
            options,
            lambda event: log.put(event) if log.qsize() < _MAX_UNPRINTED else None,
            lambda: say(_COMPILING),
        )
        on_signal(server.stop)
        printer = threading.Thread(target=_print_log, args=(log, as_json), daemon=True)
        printer.start()
        ready = "ready: samples {}, events {}, control {}".format(*server.endpoints)
        server.serve(lambda: say(f"{ready}, {server.bridged.gateway.address}" if server.bridged else ready))
        log.put(None)
        printer.join(_LOG_FLUSH_S)


def watch(
    events: Events = endpoints.EVENTS,
    control: Annotated[
        str | None, typer.Option(metavar="EP", help="The relay's control socket, to fetch missed events.")
    ] = None,
    web: Web = False,
    port: Port = None,
    keys: Keys = None,
    as_json: Json = False,
) -> None:
    """Monitor a running relay until Ctrl-C."""
    from relay.views.live.board import earlier_events
    from relay.views.live.terminal import monitor
    from streams import Subscriber

    on_signal()
    control = endpoints.control_beside(events, control)
    with (
        suppress(KeyboardInterrupt),
        Subscriber(events, control, keys=keys) as subscriber,
        _web_page(web, port, events, control, keys),
        monitor(as_json, partial(earlier_events, control, keys)) as show,
    ):
        missed, heard = 0, True
        while True:
            event = subscriber.get(_SILENCE_S)
            if subscriber.missed > missed:
                say(f"warning: {subscriber.missed - missed} events were missed and can't be fetched; check --control")
                missed = subscriber.missed
            if event and event.kind != "ack":
                show(event)
            elif not event and heard and (as_json or not sys.stdout.isatty()):
                say(f"no relay at {events}; still listening")
            heard = event is not None


def reset(control: Control = endpoints.CONTROL, keys: Keys = None, as_json: Json = False) -> None:
    """Reset a running relay's latched trips and lockouts."""
    from streams.subscriber import request

    status = request({"command": "reset"}, control, keys)
    if "error" in status:
        raise RuntimeError(status["error"])
    result(as_json, status, words.printable(f"reset {status['relay']}"))


def events(
    data: Data = Path("relay-data"),
    kind: Annotated[list[str] | None, typer.Option(help="List only this kind of event. May be repeated.")] = None,
    element: Annotated[str | None, typer.Option(metavar="NAME", help="List only this element's events.")] = None,
    run: Annotated[int | None, typer.Option(metavar="NS", help="List only the events with this `run` number.")] = None,
    since: Annotated[
        str | None, typer.Option(metavar="TIME", help="Start at this ISO 8601 time. Without a zone, it is UTC.")
    ] = None,
    last: Annotated[int | None, typer.Option(min=0, metavar="N", help="List only the latest N events.")] = None,
    shots: Annotated[
        bool, typer.Option("--shots", help="Group the events by each breaker's shots. `--last` then counts shots.")
    ] = False,
    as_json: Json = False,
) -> None:
    """List the events in a relay's journal."""
    from relay.service.storage import journal

    for each in kind or ():
        if each not in KINDS:
            raise InputError(f"--kind {each}: unknown; {nearest(each, KINDS[:-1])}")
    try:
        moment = datetime.fromisoformat(since or "1970-01-01")
    except ValueError as error:
        raise InputError(f"--since {since}: write a time such as 2026-03-01T14:30") from error
    since_ns = round(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() * 1e9)
    if shots:
        if kind or element:
            raise InputError("--shots needs every event of a shot; leave out --kind and --element")
        _print_shots((event for _, event in journal.read(data, run=run, since_ns=since_ns)), last, as_json)
        return
    for logged_ns, event in journal.read(data, kind or (), element, run, since_ns=since_ns, last=last):
        logged = datetime.fromtimestamp(logged_ns / 1e9, UTC).isoformat(" ", "milliseconds")[:23]
        result(as_json, event, f"{logged} {event.seq:>5} {words.line(event)}")


def _print_shots(events: Iterable[Event], last: int | None, as_json: bool) -> None:
    from relay.views.live.shots import shots

    for number, shot in deque(enumerate(shots(events), 1), maxlen=last):
        fields = {"shot": number, "breaker": shot.breaker, "outcome": shot.outcome, "events": shot.events}
        heading = words.printable(f"Shot {number} of breaker {shot.breaker}: {shot.outcome}")
        result(as_json, fields, "\n".join([heading, *map(words.line, shot.events)]))


def keys(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new folder to hold the keys.")], as_json: Json = False
) -> None:
    """Make the keys that secure a relay's sockets."""
    from streams.sockets import make_keys

    make_keys(folder)
    result(as_json, {"keys": str(folder)}, f"made keys in {folder}; a client needs relay.key and client.key_secret")


def compile_kernels(
    settings: Annotated[
        list[str] | None, typer.Argument(metavar="[SETTINGS]...", help="Compile only what these settings need.")
    ] = None,
) -> None:
    """Compile the kernels now, on all cores, so that no later command waits for that."""
    from relay.service.workers.compiling import fill_cache
    from streams.jit import cache

    on_signal()
    for job in fill_cache(settings or []):
        say(f"compiled {job}")
    print(f"The kernels are in {cache.home()}.")


@contextmanager
def _web_page(wanted: bool, port: int | None, events: str, control: str | None, keys: Path | None) -> Iterator[None]:
    """Serve the live page for the length of the context, if `--web` was given."""
    if not wanted:
        if port is not None:
            raise InputError("--port is the web page's; add --web")
        yield
        return
    from relay.views.live.web import serving

    with serving(port, events, control, keys) as url:
        say(f"ready: open {url}")
        yield


def _print_log(log: "queue.Queue[Event | None]", as_json: bool) -> None:
    # The writes bypass Python's buffer, because a stuck write would hold the buffer's lock and block the exit.
    stream = (sys.stdout if as_json else sys.stderr).fileno()
    while event := log.get():
        line = f"{json.dumps(event) if as_json else words.line(event)}\n".encode(errors="backslashreplace")
        # A disk that is full now may take the next line.
        with suppress(OSError):
            while line:
                line = line[os.write(stream, line) :]


COMMANDS = (demo, run, watch, reset, events, keys)
