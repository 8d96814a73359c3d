"""Commands that feed a relay."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from relay.cli import common
from relay.cli.common import Changes, Channels, Encoding, Json, Keys, Remote, Source, changes_of, on_signal, result, say
from streams import endpoints
from streams.errors import InputError
from streams.gateways.packets import Format


def play(
    source: Source,
    remote: Remote = None,
    to: Annotated[
        str | None, typer.Option(metavar="EP", help="The relay's samples socket; with --format, a bridge's address.")
    ] = None,
    block: Annotated[int | None, typer.Option(min=1, help="Samples to a message.  [default: 0.1 ms of them]")] = None,
    speed: Annotated[float, typer.Option(min=0, help="Times real time; 0 is flat out, with nothing dropped.")] = 1.0,
    loop: Annotated[bool, typer.Option("--loop", help="Play it again and again, each pass a new stream.")] = False,
    packet_format: Annotated[
        Format | None,
        typer.Option("--format", help="Send a simulator's own packets, to rehearse with a bridge."),
    ] = None,
    header: Annotated[bool, typer.Option("--header", help="Number and stamp gtnet packets.")] = False,
    channels: Channels = None,
    changes: Changes = None,
    encoding: Encoding = None,
    keys: Keys = None,
    as_json: Json = False,
) -> None:
    """Stream a record or a scenario to a relay, in real time."""
    from relay.files import sources
    from streams import Publisher, player
    from streams.gateways import links, packets, rehearsal

    if packet_format and (remote or block or keys or not to):
        raise InputError("--format needs --to udp://HOST:PORT or tcp://HOST:PORT, and no --remote, --block or --keys")
    if not packet_format and (header or (to or "").startswith("udp:")):
        raise InputError("--header and udp:// are for a simulator's packets; add --format")
    record = common.picked(sources.record(source, changes_of(changes), encoding), channels)
    far = sources.record(remote, {}, encoding) if remote else None
    to, block = to or endpoints.SAMPLES, block or player.default_block(record)
    on_signal()
    with suppress(KeyboardInterrupt):
        if packet_format:
            layout = packets.Packets(packet_format, [False] * len(record.channels), header)
            say(f"sending {', '.join(record.channels)} at {record.rate_hz:g} Hz, in packets of {layout.size} bytes")
            sent = rehearsal.rehearse(record, layout, links.Address.parse(to), speed, loop)
        else:
            backlog = player.backlog(record, block) if speed else 1000
            with Publisher(to, keys=keys, lossless=not speed, backlog=backlog) as publisher:
                send = player.sender(publisher.socket)
                if not publisher.wait(1.0):
                    say(f"waiting for a relay at {to}")
                    publisher.wait()
                sent = player.play(record, far, send, block, speed)
                while loop:
                    player.play(record, far, send, block, speed)
        result(as_json, {"samples": sent}, f"sent {sent:,} samples")


def bridge(
    path: Annotated[Path, typer.Argument(metavar="CONFIG", help="A bridge's file; `relay example bridge` prints one.")],
    keys: Keys = None,
    as_json: Json = False,
) -> None:
    """Join a real-time simulator to a relay, both ways, until SIGINT or SIGTERM."""
    from streams import config
    from streams.gateways.bridge import Bridge
    from streams.gateways.settings import BridgeSettings

    settings = config.validate(BridgeSettings, config.load(path), path)
    joined = Bridge(settings, lambda text: say(f"warning: {text}"), keys)
    on_signal(joined.stop)
    if not joined.wait(1.0):
        say(f"no relay at {settings.samples} yet; samples are dropped until there is one")
    say(f"ready: {settings.format} on {joined.address}")
    counts = joined.serve()
    result(as_json, counts, ", ".join(f"{name} {count:,}" for name, count in counts.items()))


COMMANDS = (play, bridge)
