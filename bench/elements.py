"""Every registered element through the engine, on healthy signals at 500 kHz."""

import time

import numpy as np

from relay import Relay
from relay.elements.registry import ELEMENTS, SHIPPED
from relay.engine.settings import Settings
from relay.files import sources
from streams import Block

RATE_HZ = 500_000
STATION = list(SHIPPED)[: list(SHIPPED).index("equation") + 1]
"""One element of each type for AC and for a DC link. It leaves out those for DC grids and for wave recorders."""


def settings(*types, equations=0):
    elements = {each: {"type": each} | ELEMENTS[each].example for each in types}
    logic = {
        f"e{k}": f"timer({types[k % len(types)]}.pickup and not distance.reverse, 0.1, 0)" for k in range(equations)
    }
    return Settings.from_table({"frequency_hz": 60, "elements": elements, "logic": logic})


def signals(wanted, seconds):
    """Something for each channel by its name: a phase if it ends in A, B or C, and otherwise a steady value."""
    angle = 2 * np.pi * 60 * np.arange(round(seconds * RATE_HZ)) / RATE_HZ
    rng = np.random.default_rng(0)
    columns = []
    for name, unit in wanted.units.items():
        three_phase = name[-1] in "ABC" and "DC" not in name
        shape = np.cos(angle - 2 * np.pi / 3 * "ABC".index(name[-1])) if three_phase else 1
        shape = -shape if name[:2] in ("VN", "IN") and not three_phase else shape
        columns.append(
            {"V": 125e3, "A": 30, "deg": 15, "": 0}[unit] * (shape + 0.001 * rng.standard_normal(len(angle)))
        )
    return np.column_stack(columns).astype(np.float32)


def cost(wanted, block=50, seconds=0.5):
    """Nanoseconds a sample, as the median of five passes; and the worst block's microseconds, in the calmest pass."""
    data, channels, relay = signals(wanted, seconds), tuple(wanted.units), Relay(wanted)
    means, worst, clock = [], [], time.perf_counter
    for turn in range(6):
        blocks = [
            Block(0, RATE_HZ, turn * len(data) + at, channels, data[at : at + block])
            for at in range(0, len(data), block)
        ]
        stamps = [clock()]
        for each in blocks:
            relay.feed(each)
            stamps.append(clock())
        means.append((stamps[-1] - stamps[0]) / len(data) * 1e9)
        worst.append(np.diff(stamps).max() * 1e6)
    return {"channels": len(channels), "ns": float(np.median(means[1:])), "worst_block_us": float(min(worst[1:]))}


def measure():
    converter = [each.type for each in sources.settings("converter").elements.values()]
    groups = {name: settings(name) for name in SHIPPED} | {
        "two poles, with backups": sources.settings("mmc-link"),
        "all eleven of a converter": settings(*converter),
        "a full 230 kV sheet": sources.settings("line-230kv"),
        "a whole station": settings(*STATION),
        "that, with 50 equations": settings(*STATION, equations=50),
    }
    return {name: cost(wanted) | {"large_ns": cost(wanted, 5000)["ns"]} for name, wanted in groups.items()}
