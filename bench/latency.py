"""From sending a fault's deciding block to receiving the trip, beside the bare loop and the compiled echo."""

import gc
import time
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

import relay
from bench.processes import Bare, LiveRelay, joined
from streams import Block, player, wire

BLOCK = 50
SILENCE_S = 0.03
CASES = {"a running stream": (True, 0.1), "a new stream": (False, 0.1), "a new stream, while locating": (False, 0.0)}
"""Whether the first block comes before the silence, and the pause after each round. Without a pause, the last fault's
fit and record are under way during the next trial."""


def measure(folder, trials, *flags):
    """Microseconds, by case and contestant. Each trial is a stream with a cable fault, its blocks 100 µs apart."""
    record = relay.simulate("vsc-cable").pick(["VDC", "IDC"])
    trip = next(event for event in relay.Relay.from_file("vsc-cable").replay(record) if event.kind == "trip")
    block, deciding = Block(0, record.rate_hz, 0, record.channels, record.data), trip.sample // BLOCK
    processes = {
        "bare": lambda: Bare(deciding * BLOCK),
        "compiled echo": lambda: Bare(deciding * BLOCK, "echo"),
        "relay": lambda: LiveRelay("vsc-cable", folder / "latency", *flags),
    }
    times = {case: {name: [] for name in processes} for case in CASES}
    with ExitStack() as stack:
        links = {name: stack.enter_context(joined(start())) for name, start in processes.items()}
        time.sleep(1)
        gc.disable()
        stack.callback(gc.enable)
        for case, (running, pause_s) in CASES.items():
            for _ in range(trials):
                for name, link in links.items():
                    times[case][name].append(_trial(*link, replace(block, start_ns=time.time_ns()), deciding, running))
                time.sleep(pause_s)
    return times


def _trial(publisher, trips, block, deciding, running):
    messages, pace = wire.encode_run(block, BLOCK), player.Pace(1.0)
    for number, message in enumerate(messages):
        pace.wait(SILENCE_S * (number > 0 or not running) + number * 1e-4)
        start = time.perf_counter()
        publisher.send_message(message)
        if number == deciding:
            trips.recv()
            taken_us = (time.perf_counter() - start) * 1e6
            trips.recv()
    return taken_us


def draw(times, path):
    from matplotlib.figure import Figure

    figure = Figure((11, 3), layout="constrained")
    every = np.concatenate([each for found in times.values() for each in found.values()])
    edges = np.geomspace(every.min(), every.max(), 60)
    for axes, (case, found) in zip(figure.subplots(1, len(times), sharey=True), times.items(), strict=True):
        for name, each in found.items():
            axes.hist(each, edges, histtype="step", linewidth=1.5, label=name)
        axes.set(title=case.capitalize(), xscale="log", xlabel="µs from the deciding block to the trip")
    figure.axes[0].set_ylabel("trials")
    axes.legend()
    figure.savefig(path, dpi=90)
