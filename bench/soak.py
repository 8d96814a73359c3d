"""python -m bench.soak [MINUTES]: live relays of a cable and of an AC line, under faults, loss, spoiled messages
and killed clients; and that of a recloser, under chatter, pauses and kills."""

import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from bench import soak_recloser
from bench.tables import table
from relay.benchmark.processes import RELAY, LiveRelay
from relay.files import sources
from relay.service.storage import journal
from streams import Block, Publisher, Subscriber, player, wire

FAULT_S = 0.7
FATES = ["fault"] * 3 + ["lossy, with a fault"] * 3 + ["spoiled, then a fault"] * 2 + ["lossy", "spoiled", "killed"]
LOST = 0.01
WRONG_KM = 0.5
AC_TYPES = ["AG", "BG", "CG", "AB", "BC", "CA", "ABG", "BCG", "CAG", "ABC"]
PLANTS = {
    "vsc-cable": {"types": ["core-sheath"], "most_ohm": 100, "after_s": 0.005, "block": 50},
    "ac-line": {"types": AC_TYPES, "most_ohm": 5, "after_s": 0.15, "block": 2},
}


def stream(name, endpoint, start_ns, fate, km, playing):
    rng, plant = np.random.default_rng(start_ns), PLANTS[name]
    fault = {"type": str(rng.choice(plant["types"])) if "fault" in fate else "none", "time_s": FAULT_S}
    fault |= {"distance_km": km, "resistance_ohm": rng.uniform(0, plant["most_ohm"])}
    changes = {f"fault.{key}": value for key, value in fault.items()}
    changes |= {"recorder.duration_s": FAULT_S + plant["after_s"], "recorder.seed": start_ns}
    record = sources.scenario(name, changes).simulate()
    block_s = plant["block"] / record.rate_hz
    whole = Block(start_ns, record.rate_hz, 0, record.channels, record.data, last=True)
    messages = wire.encode_run(whole, plant["block"])
    spoiled = rng.integers(10, 0.5 / block_s, 20 * ("spoiled" in fate)).tolist()
    sent = {at: spoil(rng, messages, at) for at in spoiled}
    sent |= {at: [] for at in range(len(messages) - 1) if "lossy" in fate and rng.random() < LOST}
    with Publisher(endpoint) as publisher:
        publisher.wait()
        pace = player.Pace(1)
        playing.set()
        for number, message in enumerate(messages):
            pace.wait(number * block_s)
            for each in sent.get(number, [message]):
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
        [wire.encode(replace(block, rate_hz=2 * block.rate_hz))],
    ][rng.integers(9)]


def soak(name, minutes, folder):
    context, rng = multiprocessing.get_context("forkserver"), np.random.default_rng(0)
    context.set_forkserver_preload(["relay.files.sources", "streams.plants.cable", "streams.plants.line"])
    streams, heard, memory, watch = {}, [], {}, None
    with LiveRelay(name, folder, "--quota-mb", "50") as relay, Subscriber(relay.events, relay.control) as ours:
        began = time.monotonic()
        while (minute := (time.monotonic() - began) / 60) < minutes:
            start_ns, playing = len(streams) + 1, context.Event()
            streams[start_ns] = fate, km = FATES[rng.integers(len(FATES))], rng.uniform(5, 95)
            source = context.Process(target=stream, args=(name, relay.samples, start_ns, fate, km, playing))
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


def judge(name, minutes):
    """The rows of a table, and whether anything failed."""
    with tempfile.TemporaryDirectory() as folder:
        streams, heard, memory = soak(name, minutes, Path(folder))
        stored = [event for _, event in journal.read(Path(folder))]
    faults = {start_ns: km for start_ns, (fate, km) in streams.items() if "fault" in fate}
    trips = [event for event in stored if event.kind == "trip"]
    right = {event.start_ns for event in trips if event.start_ns in faults and event.time_s > FAULT_S}
    blind = {event.start_ns for event in stored if event.alarm == "blind" and event.time_s > FAULT_S}
    found = {event.start_ns: event.distance_km for event in stored if event.kind == "location"}
    errors = [abs(found[start_ns] - km) for start_ns, km in faults.items() if found.get(start_ns) is not None]
    failures = {
        "False trips": len(trips) - len(right),
        "Faults missed in silence": len(faults.keys() - right - blind),
        "Trips with no location event": len(right - found.keys()),
        "Wrong distances": sum(error > WRONG_KM for error in errors),
        "False wiring alarms": sum(event.alarm == "wiring" for event in stored),
        "Holes in the journal": stored[-1].seq - len(stored),
        "Events that the subscriber missed or got twice": sum(a != b for a, b in zip(heard, stored, strict=False))
        + abs(len(heard) - len(stored)),
    }
    rows = [[f"Streams: {fate}", count] for fate, count in Counter(fate for fate, _ in streams.values()).items()]
    rows += [["Tripped; said to be blind", f"{len(right)}; {len(faults.keys() & blind - right)}"]]
    rows += [["Located; worst error", f"{len(errors)} of {len(faults)}; {max(errors) * 1e3:.0f} m"], *failures.items()]
    rows += Counter(f"Alarms: {event.alarm}" for event in stored if event.kind == "alarm").items()
    rows += [["Median memory in each minute, MB", " ".join(f"{np.median(each):.0f}" for each in memory.values())]]
    return rows, any(failures.values())


def main():
    minutes = float(sys.argv[1]) if len(sys.argv) > 1 else 10
    with ThreadPoolExecutor(len(PLANTS) + 1) as pool:
        recloser = pool.submit(soak_recloser.judge, minutes)
        results = [*pool.map(judge, PLANTS, [minutes] * len(PLANTS)), recloser.result()]
    for name, (rows, _) in zip([*PLANTS, "a recloser"], results, strict=True):
        table([f"Soak of {name}", ""], rows)
    return any(failed for _, failed in results)


if __name__ == "__main__":
    sys.exit(main())
