"""The soak of a recloser in lockstep: its input chatters, its source pauses, and it is killed during its sequences."""

import tempfile
import time
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import tomli_w

from relay.benchmark.processes import LiveRelay
from relay.service.storage import journal
from streams import Block, Lockstep

RATE_HZ, BLOCK = 4800, 96
CURRENTS = ["IA", "IB", "IC"]
SETTINGS = {
    "frequency_hz": 60,
    "elements": {"phase": {"type": "overcurrent", "currents": CURRENTS, "pickup_a": 1500, "delay_s": 0.05}},
    "logic": {f"follower_{k}": "NOISY" for k in range(32)},
    "breakers": {"cb": {"currents": CURRENTS, "trip": "phase.operate", "dead_s": [0.6]}},
}
FATES = "plain", "chattering", "chattering", "paused in the dead time", "killed in the dead time"
DEAD_S = 0.7
"""The fault lasts from 0.3 to 0.42 s, so the dead time is running at this moment."""
PAUSE_S = 0.8
JOURNALLED_S = 0.3
"""The journal is written every 20 ms, and a busy machine may take longer."""


def blocks(start_ns, chatters):
    times = np.arange(round(1.3 * RATE_HZ)) / RATE_HZ
    amps = np.select([times < 0.3, times < 0.42, times < 1.1], [500, 4000, 0], 500)
    currents = amps[:, None] * np.sqrt(2) * np.cos(2 * np.pi * (60 * times[:, None] - np.arange(3) / 3))
    data = np.column_stack([currents, chatters * (np.arange(len(times)) // 10 % 2)]).astype(np.float32)
    for at in range(0, len(data), BLOCK):
        yield Block(start_ns, RATE_HZ, at, (*CURRENTS, "NOISY"), data[at : at + BLOCK], last=at + BLOCK >= len(data))


def soak(minutes, folder):
    (folder / "s.toml").write_text(tomli_w.dumps(SETTINGS))
    rng, fates, stack, began = np.random.default_rng(0), {}, ExitStack(), time.monotonic()

    def started():
        relay = stack.enter_context(LiveRelay(folder / "s.toml", folder / "data", "--quota-mb", "50"))
        return relay, stack.enter_context(Lockstep(relay.samples, relay.events, timeout_s=60))

    with stack:
        relay, loop = started()
        while time.monotonic() - began < 60 * minutes:
            start_ns = len(fates) + 1
            fates[start_ns] = fate = FATES[rng.integers(len(FATES))]
            for block in blocks(start_ns, fate == "chattering"):
                loop.step(block)
                if block.index == round(DEAD_S * RATE_HZ) and "dead time" in fate:
                    time.sleep(PAUSE_S if "paused" in fate else JOURNALLED_S)
                    if "killed" in fate:
                        relay.process.kill()
                        stack.close()
                        relay, loop = started()
    return fates


def judge(minutes):
    """The rows of a table, and whether anything failed."""
    with tempfile.TemporaryDirectory() as folder:
        fates = soak(minutes, Path(folder))
        stored = [event for _, event in journal.read(Path(folder, "data"))]
    killed = {start_ns for start_ns, fate in fates.items() if "killed" in fate}
    chattering = {start_ns for start_ns, fate in fates.items() if fate == "chattering"}
    closed, locked = (
        {e.start_ns for e in stored if e.signal == f"cb.{name}" and e.state} for name in ("close", "lockout")
    )
    failures = {
        "Trips that are not in the journal": len(fates.keys() - {e.start_ns for e in stored if e.kind == "trip"}),
        "Sequences that did not reclose": len(fates.keys() - killed - closed),
        "Lockouts forgotten after a kill": len(killed - locked) + len(killed & closed),
        "False lockouts": len(locked - killed),
        "Chatter with no alarm at all": int(bool(chattering) and not any(e.alarm == "storage" for e in stored)),
    }
    rows = [[f"Streams: {fate}", count] for fate, count in Counter(fates.values()).items()]
    return [*rows, *failures.items()], any(failures.values())
