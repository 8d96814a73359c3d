"""A live relay on the process bus."""

from contextlib import contextmanager

import msgpack
import tomli_w
import zmq

from relay.benchmark.processes import RELAY, LiveRelay, Process
from streams import sockets


@contextmanager
def bridged(folder, settings, one_process=False, **keys):
    """Yields the relay, and the process that holds the gateway."""
    table, path = {"format": "iec61850", "listen": "eth://relay"} | keys, folder / "bus.toml"
    path.write_text(tomli_w.dumps(table))
    with LiveRelay(settings, folder / "process-bus", *([f"--bridge={path}"] if one_process else [])) as live:
        if one_process:
            yield live, live
            return
        path.write_text(tomli_w.dumps(table | {"samples": live.samples, "events": live.events}))
        with Process([*RELAY, "bridge", path]) as bridge:
            yield live, bridge


def ask(live, command):
    """On a context of its own, since the shared one's thread is outside the namespace."""
    with zmq.Context() as context, sockets.connect(zmq.REQ, live.control, context=context) as link:
        link.send(msgpack.packb({"command": command}))
        return msgpack.unpackb(link.recv())
