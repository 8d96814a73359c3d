"""Commands that feed a relay."""

import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from relay.cli import common, networks
from relay.cli.common import (
    Changes,
    Channels,
    Encoding,
    Json,
    Keys,
    Rate,
    Remote,
    Scl,
    Source,
    Stream,
    changes_of,
    on_signal,
    result,
    say,
)
from relay.views.words import closed_loop as closed_loop_words
from relay.views.words import printable
from streams import endpoints
from streams.errors import InputError
from streams.gateways.packets import Format

if TYPE_CHECKING:
    from streams.gateways.iec61850.goose import Message
    from streams.lockstep import Lockstep
    from streams.plants.scenario import Scenario

PlayFormat = Literal[Format, "iec61850"]

_CONNECT_S = 1.0
"""The user is told if no relay has connected within this time."""
_LOSSLESS_BACKLOG = 1000
"""At speed 0 the player waits for the relay and drops nothing, so a queue of this many messages is enough."""


def play(
    source: Source,
    remote: Remote = None,
    to: Annotated[
        str | None,
        typer.Option(
            metavar="EP",
            help="The relay's samples socket. With --format, it is a bridge's address, eth://NAME or FILE.pcap.",
        ),
    ] = None,
    block: Annotated[int | None, typer.Option(min=1, help="Samples per message.  [default: 0.1 ms of them]")] = None,
    speed: Annotated[
        float, typer.Option(min=0, help="The speed, in multiples of real time. 0 is as fast as the relay takes it.")
    ] = 1.0,
    loop: Annotated[bool, typer.Option("--loop", help="Repeat the source, each time as a new stream.")] = False,
    closed_loop: Annotated[
        bool, typer.Option("--closed-loop", help="Let the relay's first breaker operate the scenario's breakers.")
    ] = False,
    bay: Annotated[
        str | None, typer.Option(metavar="BUS/PART", help="With --closed-loop on a network, the live relay's bay.")
    ] = None,
    events: Annotated[
        str, typer.Option(metavar="EP", help="With --closed-loop, the relay's events socket.")
    ] = endpoints.EVENTS,
    packet_format: Annotated[
        PlayFormat | None,
        typer.Option("--format", help="Send Sampled Values, or a simulator's own packets to test a bridge."),
    ] = None,
    header: Annotated[
        bool, typer.Option("--header", help="Give gtnet packets a sequence number and a time stamp.")
    ] = False,
    sv_id: Annotated[str, typer.Option(help="The svID of Sampled Values.")] = "RELAYMU01",
    asdus: Annotated[int | None, typer.Option(min=1, max=16, help="Samples per Sampled Values frame.")] = None,
    counter_bytes: Annotated[int | None, typer.Option(min=2, max=4, help="The width of smpCnt, in bytes.")] = None,
    simulation: Annotated[
        bool, typer.Option("--simulation", help="Set the simulation flag in the Sampled Values.")
    ] = False,
    channels: Channels = None,
    changes: Changes = None,
    encoding: Encoding = None,
    rate: Rate = None,
    stream: Stream = None,
    scl: Scl = None,
    keys: Keys = None,
    as_json: Json = False,
) -> None:
    """Stream a record or a scenario to a relay, in real time."""
    from relay.files import sources
    from streams import Lockstep, Publisher, player
    from streams.gateways import addresses, packets, rehearsal

    if closed_loop:
        if packet_format or remote or block or channels:
            raise InputError("--closed-loop takes no --format, --remote, --block or --channels")
        of_settings, of_scenario = sources.split(changes_of(changes))
        scenario = sources.scenario(source, of_scenario)
        connect = partial(Lockstep, to or endpoints.SAMPLES, events, keys=keys)
        if scenario.plant.type == "network":
            networks.play(scenario, of_settings, bay, lambda signals: connect(signals=signals), speed, loop, as_json)
            return
        if not bay:
            _play_closed_loop(sources.scenario(source, changes_of(changes)), connect, speed, loop, as_json)
            return
    if bay:
        raise InputError("--bay needs --closed-loop and a network")
    if packet_format and (remote or block or keys or not to):
        raise InputError(
            "--format needs --to udp://HOST:PORT, tcp://HOST:PORT or eth://NAME, and no --remote, --block or --keys"
        )
    if not packet_format and (header or (to or "").startswith("udp:")):
        raise InputError("--header and udp:// are for a simulator's packets; add --format")
    reading = sources.Reading(encoding, rate, stream, scl)
    record = common.picked(sources.record(source, changes_of(changes), reading), channels)
    far = sources.far_end(remote, reading)
    to, block = to or endpoints.SAMPLES, block or player.default_block(record)
    on_signal()
    with suppress(KeyboardInterrupt):
        if packet_format == "iec61850":
            from streams.gateways.iec61850.merging_unit import MergingUnit, as_9_2le

            record = record if channels else as_9_2le(record)
            say(f"sending {', '.join(record.channels)} at {record.rate_hz:g} Hz as {sv_id}")
            unit = MergingUnit(sv_id, asdus, counter_bytes, simulation)
            sent = unit.play(record, to, speed, loop, partial(_print_goose, as_json))
        elif packet_format:
            layout = packets.Packets(packet_format, [False] * len(record.channels), header)
            say(f"sending {', '.join(record.channels)} at {record.rate_hz:g} Hz, in packets of {layout.size} bytes")
            sent = rehearsal.rehearse(record, layout, addresses.Address.parse(to), speed, loop)
        else:
            backlog = player.backlog(record, block) if speed else _LOSSLESS_BACKLOG
            with Publisher(to, keys=keys, lossless=not speed, backlog=backlog) as publisher:
                send = player.sender(publisher.socket)
                if not publisher.wait(_CONNECT_S):
                    say(f"waiting for a relay's samples socket at {to}")
                    publisher.wait()
                sent = player.play(record, far, send, block, speed)
                while loop:
                    player.play(record, far, send, block, speed)
        result(as_json, {"samples": sent}, f"sent {sent:,} samples")


def _play_closed_loop(
    scenario: "Scenario", connect: Callable[[], "Lockstep"], speed: float, again: bool, as_json: bool
) -> None:
    from streams.plants import live_loop
    from streams.plants.closed_loop import Loop

    plant = Loop(scenario)
    on_signal()
    with suppress(KeyboardInterrupt), connect() as relay:
        while True:
            sent, is_locked_out = live_loop.play(plant, relay, speed)
            figures = plant.figures() | {"lockout": is_locked_out}
            result(as_json, {"samples": sent} | figures, f"sent {sent:,} samples. {closed_loop_words(figures)}")
            if not again:
                return
            plant = Loop(scenario)


def _print_goose(as_json: bool, time_s: float, message: "Message") -> None:
    fields = {"kind": "goose", "time_s": time_s, "go_cb_ref": message.reference, "st_num": message.state}
    states = " ".join("?" if each is None else str(int(each)) for each in message.values)
    result(
        as_json,
        fields | {"values": message.values},
        printable(f"{time_s:11.6f} s  GOOSE  {message.reference}  {states}"),
    )
    sys.stdout.flush()


def bridge(
    path: Annotated[Path, typer.Argument(metavar="CONFIG", help="A bridge's file; `relay example bridge` prints one.")],
    icd: Annotated[
        Path | None, typer.Option(metavar="FILE.icd", help="Write the ICD file of its GOOSE, and exit.")
    ] = None,
    keys: Keys = None,
    as_json: Json = False,
) -> None:
    """Connect a real-time simulator or a process bus to a relay: samples in, trips out. It runs until Ctrl-C."""
    from streams.formats.storage import replacing
    from streams.gateways import files
    from streams.gateways.bridge import Bridge
    from streams.gateways.iec61850 import scl

    settings = files.load(path)
    if icd:
        if settings.format != "iec61850" or not settings.outputs:
            raise InputError(f'{path}: --icd needs format = "iec61850" and an [outputs] table')
        with replacing(icd) as file:
            file.write(scl.icd(settings.outputs))
        result(as_json, {"icd": str(icd)}, printable(f"wrote {icd}"))
        return
    gateway = files.gateway_of(settings, path.parent)
    running = Bridge(gateway, settings.samples, settings.events, lambda text: say(f"warning: {text}"), keys)
    on_signal(running.stop)
    if not running.wait(_CONNECT_S, lambda: say(f"joined the relay at {settings.samples}")):
        say(f"no relay at {settings.samples} yet; samples are dropped until there is one")
    say(f"ready: {gateway.address}")
    counts = running.serve()
    result(as_json, counts, ", ".join(f"{name} {count:,}" for name, count in counts.items()))


COMMANDS = (play, bridge)
