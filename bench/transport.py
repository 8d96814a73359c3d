"""The live relay beside a bare process: latency, throughput, the smallest block, memory and start-up."""

import gc
import json
import subprocess
import threading
import time
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import zmq

from bench.processes import ANY_PORT, RELAY, Bare, LiveRelay, Process
from relay.files import shipped, sources
from streams import Block, Publisher, player, sockets, wire
from streams.gateways.links import Address
from streams.gateways.packets import Packets
from streams.gateways.rehearsal import rehearse
from streams.subscriber import request

BLOCK = 50
EDGES_US = [0, 25, 50, 75, 100, 150, 200, 500, 1000, np.inf]
SYSTEM_PYTHON = "/usr/bin/python3"


def cable(**changes):
    return sources.scenario("vsc-cable", {key.replace("__", "."): value for key, value in changes.items()}).simulate()


@contextmanager
def joined(process):
    """A publisher to a process, and a subscriber to its trips."""
    with (
        process,
        Publisher(process.samples) as publisher,
        sockets.connect(zmq.SUB, process.events, subscribe=b"trip", rcvtimeo=120_000) as trips,
    ):
        publisher.wait()
        time.sleep(0.2)
        yield publisher.send_message, trips


def latency(folder, trials):
    """Two cables on one stream. The second one's trip is timed, with or without a fit for the first one running."""
    text = shipped.find("vsc-cable", "relays").read_text()
    second = text[text.index("[elements") :].replace("tw]", "second]").replace('"VDC"', '"V2"').replace('"IDC"', '"I2"')
    (folder / "two.toml").write_text(text + second)
    timed = cable(fault__time_s=0.00877, recorder__duration_s=0.0091).data[:, :2]
    firsts = {
        "idle": cable(fault__type="none", recorder__duration_s=0.0091),
        "fitting": cable(recorder__duration_s=0.0091),
    }
    blocks = {
        name: Block(0, 5e5, 0, ("VDC", "IDC", "V2", "I2"), np.hstack([first.data[:, :2], timed]))
        for name, first in firsts.items()
    }
    times = {"bare": [], "idle": [], "fitting": []}
    with joined(Bare(len(timed) - BLOCK)) as bare, joined(LiveRelay(folder / "two.toml", folder / "latency")) as relay:
        time.sleep(1)
        gc.disable()
        for _ in range(trials):
            for name, (send, trips) in (("bare", bare), ("idle", relay), ("fitting", relay)):
                block = replace(blocks.get(name, blocks["idle"]), start_ns=time.time_ns())
                *lead, deciding = wire.encode_run(block, BLOCK)
                pace = player.Pace(1.0)
                for number, message in enumerate(lead):
                    pace.wait(number * 1e-4 + 0.01 * (number >= 5))
                    send(message)
                if name == "fitting":
                    trips.recv_multipart()
                pace.wait(len(lead) * 1e-4 + 0.01)
                start = time.perf_counter()
                send(deciding)
                trips.recv()
                times[name].append((time.perf_counter() - start) * 1e6)
                trips.recv()
                if name != "bare":
                    # Ending the stream lets this trial's locations and record finish before the next trial.
                    send(wire.encode(replace(block, index=len(timed), data=block.data[:0], last=True)))
                    time.sleep(0.1)
        gc.enable()
    return {
        name: dict(zip(("median_us", "p99_us", "worst_us"), np.quantile(each, [0.5, 0.99, 1]).tolist(), strict=True))
        | {"histogram": np.histogram(each, EDGES_US)[0].tolist()}
        for name, each in times.items()
    }


def throughput(folder, rounds, seconds=20):
    """Millions of samples a second, flat out."""
    record = cable(fault__time_s=seconds - 0.0003, recorder__duration_s=seconds).pick(["VDC", "IDC"])
    block = Block(0, 5e5, 0, record.channels, record.data, last=True)
    rates = {"bare": [], "relay": [], "gnuradio": []}
    has_gnuradio = (
        Path(SYSTEM_PYTHON).exists()
        and not subprocess.run([SYSTEM_PYTHON, "-c", "import gnuradio.zeromq"], capture_output=True).returncode
    )
    with joined(Bare()) as bare, joined(LiveRelay("vsc-cable", folder / "throughput")) as relay:
        time.sleep(1)
        for _ in range(rounds):
            for name, (send, trips) in (("bare", bare), ("relay", relay)):
                messages = wire.encode_run(replace(block, start_ns=time.time_ns()), BLOCK)
                start = time.perf_counter()
                for message in messages:
                    send(message)
                trips.recv_multipart()
                rates[name].append(record.samples / (time.perf_counter() - start) / 1e6)
                time.sleep(0.5)
            if has_gnuradio:
                rates["gnuradio"].append(record.samples / _gnuradio_s(block.data) / 1e6)
    return {name: float(np.median(each)) if each else None for name, each in rates.items()}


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


def _late_s(link, rate_hz, block, seconds):
    """How long after a real-time stream's end its last sample is answered. Nothing is dropped, so any backlog shows."""
    send, trips = link
    record = cable(recorder__rate_hz=rate_hz, fault__time_s=seconds - 0.0003, recorder__duration_s=seconds).pick(
        ["VDC", "IDC"]
    )
    start = time.perf_counter()
    player.play(record, None, send, block)
    trips.recv_multipart()
    return time.perf_counter() - start - seconds


def smallest_block(folder, seconds):
    """The smallest block that passes a short trial and then the whole time, with under 50 ms of backlog at the end."""
    found, memory = {}, {}
    for rate_hz in (5e5, 1e6):
        for name in ("bare", "relay"):
            process = Bare() if name == "bare" else LiveRelay("vsc-cable", folder / f"hold-{rate_hz:g}")
            with ExitStack() as stack:
                link = stack.enter_context(joined(process))
                time.sleep(1)
                watches_memory = name == "relay" and rate_hz == 5e5
                whole = seconds * 5 / 3 + 0.5 if watches_memory else seconds
                for block in (1, 2, 3, 5, 10, 20, 50):
                    if _late_s(link, rate_hz, block, 1.5) > 0.05:
                        continue
                    for at in (whole / 10, whole - 0.5) * watches_memory:
                        threading.Timer(
                            at, lambda at=at, process=process: memory.update({f"{at:.0f} s": process.memory_mb()})
                        ).start()
                    if _late_s(link, rate_hz, block, whole) < 0.05:
                        found[f"{name} at {rate_hz / 1e3:g} kHz"] = block
                        break
    return found, memory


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
