"""The process bus over a veth pair, beside a bare packet echo; and reading a capture, beside tshark."""

import itertools
import json
import shutil
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from functools import partial

import numpy as np
import tomli_w

import relay
from relay.benchmark import latency
from relay.benchmark.processes import RELAY, Process
from streams import read
from streams.gateways.iec61850 import frames, sampled
from streams.gateways.iec61850.ethernet import Interface
from streams.gateways.iec61850.merging_unit import MergingUnit, as_9_2le
from tests.trials import veth
from tests.trials.process_bus import ask, bridged

ECHO = """
import socket, sys
link = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
link.bind((sys.argv[1], 3))
answer = b"\\xff" * 6 + bytes(6) + b"\\x88\\xb8" + bytes(130) + b"\\x83\\x01\\x01"
print("ready", file=sys.stderr, flush=True)
while True:
    if link.recv(2000)[-8] == 0x7F:
        link.send(answer)
"""
"""It answers a frame whose last channel is at its highest."""
TRIPPED = b"\x83\x01\x01"
RELAYS = {"one process": True, "bridge and relay": False}
RATE_HZ, TRIAL_FRAMES = 4800, 200


def _held(folder, seconds, one_process):
    changes = ["--set=fault.type=none", "--set=recorder.rate_hz=96000", f"--set=recorder.duration_s={seconds}"]
    with bridged(folder, "grid", one_process, rate_hz=96_000) as (live, _):
        command = [*RELAY, "play", "ac-line", *changes, "--format", "iec61850", "--to", "eth://unit", "--json"]
        sent = json.loads(subprocess.check_output(command, stderr=subprocess.DEVNULL))["samples"]
        return sent, ask(live, "status")["samples"]


def _trial(wire, live, counts):
    """One frame of a steady stream passes the trip level. The relay is reset during the next trial."""
    encode = sampled.Encoder("BENCH", np.full(8, 1e-3), RATE_HZ, 1, 2, wire.address, False)
    rows = np.random.default_rng(1).normal(500, 1, (TRIAL_FRAMES, 8))
    rows[-1, 0], rows[-1, -1] = 5000, 1e7
    run = encode(next(counts), rows)
    wire.send_paced(run[:150], time.monotonic_ns(), 1e9 / RATE_HZ)
    if live:
        ask(live, "reset")
    wire.send_paced(run[150:-1], time.monotonic_ns(), 1e9 / RATE_HZ)
    last = b""
    with suppress(BlockingIOError):
        while True:
            last = wire.socket.recv(2000, socket.MSG_DONTWAIT)
    assert not last.endswith(TRIPPED), "the relay was not reset"
    time.sleep(1 / RATE_HZ)
    start = time.perf_counter()
    wire.socket.send(run[-1].data)
    while not wire.socket.recv(2000).endswith(TRIPPED):
        pass
    return (time.perf_counter() - start) * 1e6


def _latency(folder, trials):
    """Each contestant has a veth pair of its own, so that it wakes only for its own frames."""
    element = {"type": "dc-overcurrent", "dc_currents": ["IA"], "rated_a": 1000, "pickup_pu": 2, "delay_s": 0}
    (settings := folder / "oc.toml").write_text(tomli_w.dumps({"frequency_hz": 60, "elements": {"oc": element}}))
    contestants = {}
    with ExitStack() as stack:
        for number, name in enumerate([*RELAYS, "packet echo"]):
            veth.add(f"unit{number}", f"relay{number}")
            live, keys = None, {"listen": f"eth://relay{number}", "rate_hz": RATE_HZ, "outputs": {"elements": ["oc"]}}
            if name in RELAYS:
                (own := folder / name).mkdir()
                live, _ = stack.enter_context(bridged(own, settings, RELAYS[name], **keys))
            else:
                stack.enter_context(Process([sys.executable, "-c", ECHO, f"relay{number}"]))
            wire = stack.enter_context(Interface(f"eth://unit{number}", frames.GOOSE_TYPE))
            contestants[name] = partial(_trial, wire, live, itertools.count(0, TRIAL_FRAMES))
        latency.measure(contestants, rounds=10)
        return latency.measure(contestants, trials)


def _reading(folder, seconds):
    record = as_9_2le(relay.simulate("ac-line", {"fault.type": "none", "recorder.duration_s": seconds}))
    MergingUnit().play(record, str(path := folder / "long.pcap"), 0, False, print)
    readers = {"relay": lambda: read(path).extremes()}
    if shutil.which("tshark"):
        command = ["tshark", "-r", path, "-o", "sv.decode_data_as_phsmeas:TRUE", "-T", "fields", "-e", "sv.meas_value"]
        readers["tshark"] = lambda: subprocess.run(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    rates = {}
    read(path)
    for name, reader in readers.items():
        start = time.perf_counter()
        reader()
        rates[name] = record.samples / (time.perf_counter() - start)
    return rates


def measure(folder, quick):
    results = {"read": _reading(folder, 20 if quick else 60)}
    try:
        with veth.pair():
            results |= {
                "held": {name: _held(folder, 5 if quick else 60, each) for name, each in RELAYS.items()},
                "latency_us": _latency(folder, 100 if quick else 1000),
            }
    except veth.Unavailable as reason:
        print(f"The live process bus is left out: {reason}\n")
    return results
