"""A live relay behind a process-bus bridge."""

from contextlib import contextmanager

import msgpack
import tomli_w
import zmq

from relay.benchmark.processes import RELAY, LiveRelay, Process
from streams import sockets


@contextmanager
def bridged(folder, settings, **keys):
    with LiveRelay(settings, folder / "process-bus") as live:
        table = {"format": "iec61850", "listen": "eth://relay", "samples": live.samples, "events": live.events}
        (folder / "bus.toml").write_text(tomli_w.dumps(table | keys))
        with Process([*RELAY, "bridge", folder / "bus.toml"]) as bridge:
            yield live, bridge


def ask(live, command):
    """On a context of its own, since the shared one's thread is outside the namespace."""
    with zmq.Context() as context, sockets.connect(zmq.REQ, live.control, context=context) as link:
        link.send(msgpack.packb({"command": command}))
        return msgpack.unpackb(link.recv())
