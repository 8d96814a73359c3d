"""The process bus over a veth pair, beside a bare packet echo; and reading a capture, beside tshark."""

import json
import shutil
import socket
import subprocess
import sys
import time

import numpy as np
import tomli_w

import relay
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
link.bind(("relay", 0x88B5))
print("ready", file=sys.stderr, flush=True)
while True:
    link.send(link.recv(2000)[:12] + b"\\x88\\xb6" + bytes(100))
"""
BARE_BRIDGE = """
import os, socket, sys, zmq
is_bridge = os.fork() > 0
context = zmq.Context()
peer = context.socket(zmq.PAIR)
if not is_bridge:
    peer.bind("tcp://127.0.0.1:5799")
    while peer.poll(5000):
        peer.send(peer.recv())
    os._exit(0)
peer.connect("tcp://127.0.0.1:5799")
link = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
link.bind(("relay", 0x88B7))
print("ready", file=sys.stderr, flush=True)
while True:
    peer.send(link.recv(2000))
    link.send(peer.recv()[:12] + b"\\x88\\xb6" + bytes(100))
"""
"""The least that a bridge and a relay can do: pass each frame to a second process over ZeroMQ, and send its echo on.
The fixed port is free, because this runs in a network namespace of its own."""


def _held(folder, seconds):
    changes = ["--set=fault.type=none", "--set=recorder.rate_hz=96000", f"--set=recorder.duration_s={seconds}"]
    with bridged(folder, "grid", rate_hz=96_000) as (live, _):
        command = [*RELAY, "play", "ac-line", *changes, "--format", "iec61850", "--to", "eth://unit", "--json"]
        sent = json.loads(subprocess.check_output(command, stderr=subprocess.DEVNULL))["samples"]
        return sent, ask(live, "status")["samples"]


def _latency(folder, trials):
    """A trip level is passed by one frame in a steady stream, and then reset."""
    element = {"type": "dc-overcurrent", "dc_currents": ["IA"], "rated_a": 1000, "pickup_pu": 2, "delay_s": 0}
    (folder / "oc.toml").write_text(tomli_w.dumps({"frequency_hz": 60, "elements": {"oc": element}}))
    times = {"bare packet echo": [], "bare bridge": [], "bridge and relay": []}
    with (
        bridged(folder, folder / "oc.toml", rate_hz=4800, outputs={"elements": ["oc"]}) as (live, _),
        Process([sys.executable, "-c", ECHO]),
        Process([sys.executable, "-c", BARE_BRIDGE]),
        Interface("eth://unit", frames.GOOSE_TYPE) as wire,
        socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0) as echoed,
    ):
        echoed.bind(("unit", 0x88B6))
        encode = sampled.Encoder("BENCH", np.full(8, 1e-3), 4800, 1, 2, wire.address, False)
        for trial in range(trials):
            run = encode(200 * trial, np.vstack([np.zeros((199, 8)), np.full((1, 8), 5000.0)]))
            wire.send_paced(run[:100], time.monotonic_ns(), 1e9 / 4800)
            ask(live, "reset")
            wire.send_paced(run[100:199], time.monotonic_ns(), 1e9 / 4800)
            wire.receive()
            start = time.perf_counter()
            wire.socket.send(run[199].data)
            while not wire.socket.recv(2000).endswith(b"\x83\x01\x01"):
                pass
            times["bridge and relay"].append(time.perf_counter() - start)
            for name, ethertype in (("bare packet echo", b"\x88\xb5"), ("bare bridge", b"\x88\xb7")):
                time.sleep(0.002)
                start = time.perf_counter()
                wire.socket.send(b"\xff" * 6 + wire.address + ethertype + bytes(100))
                echoed.recv(2000)
                times[name].append(time.perf_counter() - start)
    return {name: (np.quantile(each[1:], [0.5, 0.99]) * 1e6).tolist() for name, each in times.items()}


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
                "held": _held(folder, 5 if quick else 60),
                "latency_us": _latency(folder, 100 if quick else 300),
            }
    except veth.Unavailable as reason:
        print(f"The live process bus is left out: {reason}\n")
    return results
