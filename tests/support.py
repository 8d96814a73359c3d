"""What the tests share: signals, replays, the command line, and a live relay."""

import io
import json
import os
import signal
import subprocess
import sys
import time
import warnings
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from dataclasses import replace
from unittest import mock

import numpy as np

from relay import Relay
from relay.benchmark.processes import RELAY, LiveRelay
from relay.cli import main
from relay.elements.registry import ELEMENTS
from relay.files import sources
from streams import Block, Publisher, Record, Subscriber, wire

PATIENCE_S = 120
"""How long a test waits for an event before it fails. A first start compiles."""
UNOPTIMISED = {"NUMBA_OPT": "0"}
"""For a process that compiles afresh, runs briefly, and keeps nothing."""


def simulate(name, **changes):
    """A shipped scenario; fault__time_s stands for fault.time_s."""
    return sources.scenario(name, {key.replace("__", "."): value for key, value in changes.items()}).simulate()


def element(type_name, frequency_hz=60, **keys):
    return {"frequency_hz": frequency_hz, "elements": {"e": {"type": type_name} | ELEMENTS[type_name].example | keys}}


def replay(settings, record, remote=None, **options):
    relay = Relay.from_file(settings) if isinstance(settings, str) else Relay(settings)
    return list(relay.replay(record, remote, **options))


def of(kind, events):
    return [event for event in events if event.kind == kind]


def one(kind, events):
    (event,) = of(kind, events)
    return event


def record_of(rate_hz, **channels):
    return Record.from_array(np.column_stack(np.broadcast_arrays(*channels.values())), list(channels), rate_hz)


def three_phase(prefix, times, rms, frequency_hz=60, degrees=0):
    angle = 2 * np.pi * frequency_hz * times + np.radians(degrees)
    return {prefix + phase: rms * np.sqrt(2) * np.cos(angle - 2 * np.pi * k / 3) for k, phase in enumerate("ABC")}


def block_of(record, start=0, stop=None, **changes):
    stop = record.samples if stop is None else stop
    whole = Block(record.start_ns, record.rate_hz, start, record.channels, record.rows(start, stop))
    return replace(whole, **changes)


def run(*arguments, **options):
    command = [*RELAY, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S, **options)


def with_indices_checked(*tests):
    """Run tests again in a process whose kernels check every index."""
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", *tests]
    checked = os.environ | UNOPTIMISED | {"NUMBA_BOUNDSCHECK": "1"}
    return subprocess.run(command, env=checked, capture_output=True, text=True)


def call(*arguments):
    """As `run`, seconds sooner, in this process: for a command that loads no plugin and waits for no signal."""
    command = ["relay", *map(str, arguments)]
    with (
        mock.patch("sys.argv", command),
        mock.patch.object(signal, "signal"),
        warnings.catch_warnings(),
        redirect_stdout(io.StringIO()) as stdout,
        redirect_stderr(io.StringIO()) as stderr,
    ):
        return subprocess.CompletedProcess(command, main(), stdout.getvalue(), stderr.getvalue())


def json_lines(*arguments, by=call):
    done = by(*arguments, "--json")
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


def listen(subscriber, wanted):
    """The events up to and including the first that `wanted` accepts."""
    heard, deadline = [], time.monotonic() + PATIENCE_S
    while not heard or not wanted(heard[-1]):
        event = subscriber.get(max(deadline - time.monotonic(), 0))
        assert event and time.monotonic() < deadline, [each for each in heard if each.kind != "status"]
        heard.append(event)
    return heard


class Link:
    """A live relay with a source and a subscriber."""

    def __init__(self, relay, publisher, subscriber):
        self.relay, self.publisher, self.subscriber = relay, publisher, subscriber

    def send(self, block, size=50):
        for message in wire.encode_run(block, size):
            self.publisher.send_message(message)

    def until(self, **fields):
        """The events, statuses left out, up to the first with these fields."""
        heard = listen(self.subscriber, lambda event: fields.items() <= event.items())
        return [event for event in heard[:-1] if event.kind != "status"] + heard[-1:]

    def play(self, record, start_ns):
        """Send a whole stream, and gather its events."""
        self.send(block_of(record, start_ns=start_ns, last=True))
        return self.until(kind="status", start_ns=start_ns, stream="ended", locating=0)[:-1]


@contextmanager
def live(settings, data, *flags, keys=None, **options):
    """On a busy machine a relay is rightly behind its stream, so it is allowed the tests' own patience."""
    flags = ("--max-lag", str(PATIENCE_S), *flags)
    flags = (*flags, "--keys", str(keys)) if keys else flags
    with (
        LiveRelay(settings, data, *flags, **options) as relay,
        Subscriber(relay.events, relay.control, keys=keys) as subscriber,
    ):
        publisher = Publisher(relay.samples, keys=keys)
        try:
            assert publisher.wait(PATIENCE_S)
            yield Link(relay, publisher, subscriber)
        finally:
            publisher.close(0)
