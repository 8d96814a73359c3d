"""`relay bench`: one relay's latency, time for a sample and highest rate, beside the bare process's."""

import os
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
import zmq

from relay.benchmark import latency, throughput
from relay.benchmark.latency import Trial
from relay.benchmark.packets import PacketTrial, connected
from relay.benchmark.processes import ANSWER_S, Baseline, Link, LiveRelay, joined
from relay.engine.settings import Settings
from relay.files import sources
from relay.testset.channels import on_one_stream
from relay.testset.derived.assembly import derive
from relay.testset.derived.draft import state
from relay.testset.derived.healthy import healthy
from relay.testset.injection import Injector
from relay.testset.plan import MAX_SHOT_S, Plan, Test
from streams import sockets
from streams.block import Block, Record
from streams.errors import InputError
from streams.subscriber import request

PERCENTILES = {"p50": 0.5, "p95": 0.95, "p99": 0.99}
LATENCY_SHARE = 0.85
"""This share of the time is spent on the latency, and the rest on finding the highest rate."""
MAX_TRIALS = 100_000
FEW_TRIALS = 100
"""With fewer, the 99th percentile is only the slowest trial."""
FLAT_OUT_BLOCKS = 40_000
FLAT_OUT_VALUES = 30_000_000
"""A stream that is sent flat out has that many blocks, or at most this many values."""
BUSY_CORES = 0.5
"""Other work that takes more than this delays the wake-ups that are being measured."""
BUSY_SPREAD = 4.0
"""On a quiet machine, the bare process's 95th percentile is less than this many times its median."""
_LOOK_S = 0.5


@dataclass(frozen=True)
class Figures:
    trial: Trial
    latency_us: list[float]
    baseline_us: list[float]
    bridged_us: list[float]
    packet_echo_us: list[float]
    """These two are for UDP packets, and are empty if a bridge can't carry the trial."""
    sample_ns: dict[str, float]
    """The relay's own time for a sample, from receiving a block until it has published its events."""
    samples_per_s: float
    baseline_samples_per_s: float
    warnings: list[str]

    def fields(self) -> dict[str, Any]:
        return {
            "latency_us": percentiles(self.latency_us),
            "baseline_us": percentiles(self.baseline_us),
            "bridged_us": percentiles(self.bridged_us) if self.bridged_us else None,
            "packet_echo_us": percentiles(self.packet_echo_us) if self.packet_echo_us else None,
            "sample_ns": self.sample_ns,
            "times_real_time": self.samples_per_s / self.trial.rate_hz,
            "baseline_times_real_time": self.baseline_samples_per_s / self.trial.rate_hz,
            "highest_rate_hz": self.samples_per_s,
            "rate_hz": self.trial.rate_hz,
            "channels": len(self.trial.channels),
            "block": self.trial.block,
            "trials": len(self.latency_us),
            "warnings": self.warnings,
        }


def percentiles(values: Sequence[float]) -> dict[str, float]:
    return {name: float(np.quantile(values, share)) for name, share in PERCENTILES.items()}


def measure(settings: Settings, record: Record | None, plugins: Sequence[Path], seconds: float) -> Figures:
    settings = on_one_stream(settings)
    trial = _trial(settings, record)
    busy_cores = _busy_cores()
    with ExitStack() as stack:
        folder = Path(
            stack.enter_context(tempfile.TemporaryDirectory(prefix="relay-bench-", ignore_cleanup_errors=True))
        )
        (folder / "settings.toml").write_text(settings.text or tomli_w.dumps(settings.table), "utf-8")
        flags = ["--quota-mb=100", *(f"--plugin={path}" for path in plugins)]
        process = LiveRelay(folder / "settings.toml", folder / "data", *flags)
        relay = stack.enter_context(joined(process))
        bare = stack.enter_context(joined(Baseline(trial.deciding)))
        acks = stack.enter_context(sockets.connect(zmq.SUB, process.events, subscribe=b"ack", rcvtimeo=1000 * ANSWER_S))
        contestants = {"relay": partial(trial.run, relay), "bare": partial(trial.run, bare)}
        if packet_trial := PacketTrial.of(trial):
            packet_trial.write_bridge(folder / "bridge.toml", list(settings.elements))
            flags.append(f"--bridge={folder / 'bridge.toml'}")
            direct = stack.enter_context(connected(LiveRelay(folder / "settings.toml", folder / "bridged", *flags)))
            echo = stack.enter_context(connected(packet_trial.echo()))
            contestants |= {"bridged": partial(packet_trial.run, direct), "echo": partial(packet_trial.run, echo)}
        # The first trials load what the relays' helpers need.
        latency.measure(contestants, rounds=2, pause_s=0.25)
        times = latency.measure(contestants, MAX_TRIALS, LATENCY_SHARE * seconds)
        rates = _flat_out(
            trial, _healthy(settings, trial), replace(relay, answers=acks), bare, (1 - LATENCY_SHARE) * seconds
        )
        own = _own_time(process.control)
    warnings = list(_doubts(busy_cores, times["bare"]))
    return Figures(
        trial, times["relay"], times["bare"], times.get("bridged", []), times.get("echo", []), own, *rates, warnings
    )


def _trial(settings: Settings, record: Record | None) -> Trial:
    if record:
        if trial := Trial.of(settings, record):
            return trial
        raise InputError(f"{settings.origin}: the record does not trip these settings")
    for candidate in _faults(settings):
        with suppress(InputError):
            if trial := Trial.of(settings, candidate):
                return trial
    raise InputError(f"{settings.origin}: no fault was found that trips these settings; give one with --record")


def _faults(settings: Settings) -> Iterator[Record]:
    """The shipped scenario of the same name, and then the test set's faults, the quickest first."""
    with suppress(InputError):
        yield sources.scenario(settings.origin, {}).simulate()
    derived = derive(settings)
    injector, lead = Injector(derived.plan, settings), state(0.2)
    for test in derived.plan.tests:
        if test.scenario and test.signal.endswith(".trip") and test.measure == "time":
            yield injector.shot(test).record
    for fault in sorted(derived.faults, key=lambda each: each.operate_s):
        yield injector.shot(
            Test.model_validate({"name": "fault", "element": "", "states": [lead, fault.state()]})
        ).record
    for test in derived.plan.tests:
        if test.states and test.measure == "search":
            yield injector.shot(test, share=1.0).record


def _healthy(settings: Settings, trial: Trial) -> Record:
    """The test set's healthy signals at the trial's rate, for sending flat out."""
    samples = min(FLAT_OUT_BLOCKS * trial.block, FLAT_OUT_VALUES // len(settings.units))
    states = [state(min(samples / trial.rate_hz, MAX_SHOT_S))]
    test = Test.model_validate({"name": "healthy", "element": "", "states": states})
    return Injector(Plan(rate_hz=trial.rate_hz, healthy=healthy(settings), tests=[test]), settings).shot(test).record


def _flat_out(trial: Trial, record: Record, relay: Link, bare: Link, seconds: float) -> tuple[float, float]:
    """The median rates of the relay and of the bare process."""
    stream, deadline = Block(0, trial.rate_hz, 0, record.channels, record.data), time.monotonic() + seconds
    rates: list[tuple[float, float]] = []
    while not rates or time.monotonic() < deadline:
        ours = throughput.samples_per_s(relay, replace(stream, start_ns=time.time_ns()), trial.block)
        # The bare process would also answer the latency trials' deciding block, which this stream starts after.
        theirs = throughput.samples_per_s(bare, replace(stream, index=trial.deciding + trial.block), trial.block)
        rates.append((ours, theirs))
    ours, theirs = np.median(rates, axis=0)
    return float(ours), float(theirs)


def _own_time(control: str) -> dict[str, float]:
    """The status is made ten times a second, and covers the latest blocks."""
    time.sleep(0.2)
    own = request({"command": "status"}, control, timeout_s=ANSWER_S)["sample_ns"]
    return {name: own[name] for name in PERCENTILES}


def _busy_cores() -> float:
    """How many cores other processes are using, where the system tells."""

    def busy_ticks() -> int:
        user, nice, system, _, _, *interrupts_and_stolen = map(int, Path("/proc/stat").read_text().split()[1:9])
        return user + nice + system + sum(interrupts_and_stolen)

    try:
        before = busy_ticks()
        time.sleep(_LOOK_S)
        return (busy_ticks() - before) / os.sysconf("SC_CLK_TCK") / _LOOK_S
    except OSError:
        return 0.0


def _doubts(busy_cores: float, baseline_us: list[float]) -> Iterator[str]:
    baseline = percentiles(baseline_us)
    if busy_cores > BUSY_CORES:
        yield f"other work was using {busy_cores:.1f} of the {os.cpu_count()} cores, so the figures mean little"
    elif baseline["p95"] > BUSY_SPREAD * baseline["p50"]:
        yield "even the bare process's latency varied widely, so the machine is too busy for the figures to mean much"
    if len(baseline_us) < FEW_TRIALS:
        yield f"only {len(baseline_us)} trials fitted in the time, so the 99th percentile is rough; raise --seconds"
