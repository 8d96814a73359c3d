"""python -m bench.soak [MINUTES]: a live relay at 500 kHz under faults, spoiled messages, and killed clients."""

import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from bench.processes import RELAY, LiveRelay
from bench.tables import table
from relay.files import sources
from relay.service import journal
from streams import Block, Publisher, Subscriber, player, wire

FAULT_S = 0.7
FATES = ["fault"] * 6 + ["spoiled, then a fault"] * 2 + ["spoiled", "killed"]


def stream(endpoint, start_ns, fate, km, playing):
    rng = np.random.default_rng(start_ns)
    fault = {"type": "core-sheath" if "fault" in fate else "none", "time_s": FAULT_S, "distance_km": km}
    changes = {f"fault.{key}": value for key, value in fault.items()}
    changes |= {"recorder.duration_s": FAULT_S + 0.005, "recorder.seed": start_ns}
    record = sources.scenario("vsc-cable", changes | {"fault.resistance_ohm": rng.uniform(0, 100)}).simulate()
    messages = wire.encode_run(Block(start_ns, 5e5, 0, record.channels, record.data, last=True), 50)
    spoiled = {int(at): spoil(rng, messages, at) for at in rng.integers(10, 6000, 20 * ("spoiled" in fate))}
    with Publisher(endpoint) as publisher:
        publisher.wait()
        pace = player.Pace(1)
        playing.set()
        for number, message in enumerate(messages):
            pace.wait(number * 1e-4)
            for each in spoiled.get(number, [message]):
                publisher.send_message(each)


def spoil(rng, messages, at):
    """What is sent in a message's place."""
    message, block = messages[at], wire.decode(messages[at])
    return [
        [],
        [message, message],
        [messages[at + 1], message],
        [message[: rng.integers(len(message))]],
        [rng.bytes(300), message],
        [bytes(5 << 20), message],
        [wire.encode(replace(block, data=block.data * np.nan))],
        [wire.encode(replace(block, index=block.index + 10**9))],
        [wire.encode(replace(block, rate_hz=1e6))],
    ][rng.integers(9)]


def soak(minutes, folder):
    context, rng = multiprocessing.get_context("forkserver"), np.random.default_rng(0)
    context.set_forkserver_preload(["relay.sources", "streams.plants.cable", "streams.publisher"])
    streams, heard, memory, watch = {}, [], {}, None
    with LiveRelay("vsc-cable", folder, "--quota-mb", "50") as relay, Subscriber(relay.events, relay.control) as ours:
        began = time.monotonic()
        while (minute := (time.monotonic() - began) / 60) < minutes:
            start_ns, playing = len(streams) + 1, context.Event()
            streams[start_ns] = fate, km = FATES[rng.integers(len(FATES))], rng.uniform(5, 95)
            source = context.Process(target=stream, args=(relay.samples, start_ns, fate, km, playing))
            source.start()
            if fate == "killed":
                playing.wait()
                time.sleep(rng.uniform(0, 0.5))
                source.kill()
            source.join()
            if start_ns % 25 == 1:
                if watch:
                    watch.kill()
                command = [*RELAY, "watch", "--events", relay.events, "--control", relay.control, "--json"]
                # Nobody reads this pipe, so the subscriber soon hangs.
                watch = subprocess.Popen(command, stdout=subprocess.PIPE)
            memory.setdefault(int(minute), []).append(relay.memory_mb())
            while event := ours.get(0):
                heard += [event] * (event.kind != "status")
        watch.kill()
        until = time.monotonic() + 3
        while time.monotonic() < until:
            heard += [event for event in [ours.get(1)] if event and event.kind != "status"]
    return streams, heard, memory


def main():
    with tempfile.TemporaryDirectory() as folder:
        streams, heard, memory = soak(float(sys.argv[1]) if len(sys.argv) > 1 else 10, Path(folder))
        stored = [event for _, event in journal.read(Path(folder))]
    faults = {start_ns: km for start_ns, (fate, km) in streams.items() if "fault" in fate}
    trips = [event for event in stored if event.kind == "trip"]
    right = {event.start_ns for event in trips if event.start_ns in faults and event.time_s > FAULT_S}
    found = {event.start_ns: event.distance_km for event in stored if event.kind == "location"}
    errors = [abs(found[start_ns] - km) for start_ns, km in faults.items() if found.get(start_ns) is not None]
    failures = {
        "False trips": len(trips) - len(right),
        "Missed faults": len(faults) - len(right),
        "Holes in the journal": stored[-1].seq - len(stored),
        "Events that the subscriber missed or got twice": sum(a != b for a, b in zip(heard, stored, strict=False))
        + abs(len(heard) - len(stored)),
    }
    rows = [[f"Streams: {fate}", count] for fate, count in Counter(fate for fate, _ in streams.values()).items()]
    rows += [["Located; worst error", f"{len(errors)} of {len(faults)}; {max(errors) * 1e3:.0f} m"], *failures.items()]
    rows += Counter(f"Alarms: {event.alarm}" for event in stored if event.kind == "alarm").items()
    rows += [["Median memory in each minute, MB", " ".join(f"{np.median(each):.0f}" for each in memory.values())]]
    table(["Soak", ""], rows)
    return any(failures.values())


if __name__ == "__main__":
    sys.exit(main())
