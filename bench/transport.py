"""The live relay beside a bare process: throughput, the smallest block, memory and start-up."""

import json
import subprocess
import threading
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import tomli_w
import zmq

from bench import elements
from relay.benchmark.processes import ANY_PORT, RELAY, Baseline, LiveRelay, Process, joined
from relay.benchmark.throughput import samples_per_s
from relay.files import sources
from streams import Block, sockets, wire
from streams.gateways.addresses import Address
from streams.gateways.packets import Packets
from streams.gateways.rehearsal import rehearse
from streams.subscriber import request

BLOCK = 50
SYSTEM_PYTHON = "/usr/bin/python3"


def cable(**changes):
    return sources.scenario("vsc-cable", {key.replace("__", "."): value for key, value in changes.items()}).simulate()


def throughput(folder, rounds, seconds=20):
    """Millions of samples a second, flat out from the compiled sender."""
    record = cable(fault__type="none", recorder__duration_s=seconds).pick(["VDC", "IDC"])
    block = Block(0, 5e5, 0, record.channels, record.data)
    rates = {"bare": [], "compiled echo": [], "relay": [], "gnuradio": []}
    has_gnuradio = (
        Path(SYSTEM_PYTHON).exists()
        and not subprocess.run([SYSTEM_PYTHON, "-c", "import gnuradio.zeromq"], capture_output=True).returncode
    )
    with (
        joined(Baseline()) as bare,
        joined(Baseline(record.samples - BLOCK, "echo")) as echo,
        joined(LiveRelay("vsc-cable", folder / "throughput"), b"ack") as relay,
    ):
        time.sleep(1)
        for _ in range(rounds):
            for name, link in (("bare", bare), ("compiled echo", echo), ("relay", relay)):
                rates[name].append(samples_per_s(link, replace(block, start_ns=time.time_ns()), BLOCK) / 1e6)
                time.sleep(0.5)
            if has_gnuradio:
                rates["gnuradio"].append(record.samples / _gnuradio_s(block.data) / 1e6)
    return {name: float(np.median(each)) if each else None for name, each in rates.items()}


def station(folder, rounds, seconds=2):
    """A whole station, live and flat out, beside the compiled echo: times real time."""
    wanted = elements.settings(*elements.STATION)
    (folder / "station.toml").write_text(tomli_w.dumps(wanted.table))
    block = Block(0, 5e5, 0, tuple(wanted.units), elements.signals(wanted, seconds))
    speeds, process = {"relay": [], "echo": []}, LiveRelay(folder / "station.toml", folder / "station")
    with joined(process, b"ack") as relay, joined(Baseline(len(block.data) - BLOCK, "echo")) as echo:
        for _ in range(rounds + 1):
            for name, link in (("relay", relay), ("echo", echo)):
                speeds[name].append(samples_per_s(link, replace(block, start_ns=time.time_ns()), BLOCK) / 5e5)
                time.sleep(0.3)
        own = _status(process)["sample_ns"]
    return {"channels": len(block.channels)} | {name: float(np.median(each[1:])) for name, each in speeds.items()} | own


def _gnuradio_s(data):
    messages = [rows.tobytes() for rows in data.reshape(-1, BLOCK, 2)]
    with sockets.bind(zmq.Context.instance(), zmq.XPUB, ANY_PORT, xpub_nodrop=1) as socket:
        command = [
            SYSTEM_PYTHON,
            Path(__file__).with_name("gnuradio_flow.py"),
            socket.last_endpoint.decode(),
            str(len(data)),
        ]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as flow:
            socket.recv()
            time.sleep(0.3)
            start, send = time.perf_counter(), socket.send
            for message in messages:
                send(message)
            flow.stdout.readline()
            return time.perf_counter() - start


def _hold(process, rate_hz, block, seconds):
    """Whether `relay play` in real time loses nothing, and has its last sample answered within 50 ms of its time."""
    changes = {"recorder.rate_hz": rate_hz, "fault.time_s": seconds - 0.0003, "recorder.duration_s": seconds}
    command = [*RELAY, "play", "vsc-cable", "--channels", "VDC,IDC", "--block", str(block), "--to", process.samples]
    command += [f"--set={key}={value}" for key, value in changes.items()]
    with (
        sockets.connect(zmq.SUB, process.events, subscribe=b"trip") as trips,
        subprocess.Popen(command, stdout=subprocess.DEVNULL),
    ):
        if not trips.poll((seconds + 10) * 1000):
            return False
        late_s = (time.time_ns() - wire.unpack(trips.recv_multipart()[1])["start_ns"]) / 1e9 - seconds
    time.sleep(0.1)
    whole = isinstance(process, Baseline) or _status(process)["samples"] == round(seconds * rate_hz)
    return late_s < 0.05 and whole


def _status(process):
    return request({"command": "status"}, process.control)


def smallest_block(folder, seconds):
    """The smallest block that passes a short trial and then the whole time; the relay's memory and own time in it."""
    found, memory, own = {}, {}, {}
    for name, rate_hz, whole in (
        ("bare", 5e5, seconds / 6),
        ("relay", 5e5, seconds * 5 / 3),
        ("relay", 1e6, seconds / 6),
    ):
        with Baseline() if name == "bare" else LiveRelay("vsc-cable", folder / f"hold-{rate_hz:g}") as process:
            watched = name == "relay" and rate_hz == 5e5
            for block in (1, 2, 3, 5, 10, 20, 50):
                if not _hold(process, rate_hz, block, 2):
                    continue
                for at in (whole / 10, whole) * watched:
                    threading.Timer(at, lambda at=at, p=process: memory.update({f"{at:.0f} s": p.memory_mb()})).start()
                if _hold(process, rate_hz, block, whole):
                    found[f"{name} at {rate_hz / 1e3:g} kHz, for {whole:.0f} s"] = block
                    break
            if watched:
                own[f"Blocks of {block}"] = _status(process)["sample_ns"]
                _hold(process, rate_hz, BLOCK, 3)
                own[f"Blocks of {BLOCK}"] = _status(process)["sample_ns"]
    return found, memory, own


def bridged(folder, seconds, rate_hz=20_000):
    """Numbered packets of 13 channels, in real time, through a bridge into all eleven converter elements."""
    changes = {"fault.type": "none", "recorder.rate_hz": rate_hz, "recorder.duration_s": seconds}
    record, packets = sources.scenario("converter", changes).simulate(), Packets("villas", [False] * 13)
    with LiveRelay("converter", folder / "bridged") as relay:
        keys = {"format": "villas", "listen": "udp://127.0.0.1:0", "rate_hz": rate_hz, "channels": record.channels}
        keys |= {"samples": relay.samples, "events": relay.events}
        (folder / "bridge.toml").write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items()))
        with Process([*RELAY, "bridge", folder / "bridge.toml"]) as bridge:
            time.sleep(1)
            start = time.perf_counter()
            sent = rehearse(record, packets, Address.parse(bridge.endpoints[0]))
            rate = sent / (time.perf_counter() - start)
            time.sleep(0.05)
            return {"per_s": rate, "sent": sent, "taken": request({"command": "status"}, relay.control)["samples"]}


def start_up(folder):
    times = {"help_s": [], "ready_s": []}
    for _ in range(5):
        start = time.perf_counter()
        subprocess.run([*RELAY, "--help"], capture_output=True, check=True)
        times["help_s"].append(time.perf_counter() - start)
        start = time.perf_counter()
        with LiveRelay("vsc-cable", folder / "start"):
            times["ready_s"].append(time.perf_counter() - start)
    return {name: float(np.median(each)) for name, each in times.items()}
