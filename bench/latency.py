"""The latency of `relay bench` in three cases, beside the bare process and the compiled echo."""

from contextlib import ExitStack

import numpy as np

import relay
from relay.benchmark import latency
from relay.benchmark.processes import Baseline, LiveRelay, joined
from relay.files import sources

CASES = {"a running stream": (True, 0.1), "a new stream": (False, 0.1), "a new stream, while locating": (False, 0.0)}
"""Whether the first block comes before the silence, and the pause after each round. Without a pause, the last fault's
fit and record are under way during the next trial."""


def measure(folder, trials, *flags):
    """Microseconds, by case and contestant. Each trial is a stream with a cable fault, its blocks 100 µs apart."""
    trial = latency.Trial.of(sources.settings("vsc-cable"), relay.simulate("vsc-cable"))
    with ExitStack() as stack:
        links = {
            "bare": stack.enter_context(joined(Baseline(trial.deciding))),
            "compiled echo": stack.enter_context(joined(Baseline(trial.deciding, "echo"))),
            "relay": stack.enter_context(joined(LiveRelay("vsc-cable", folder / "latency", *flags))),
        }
        latency.measure(trial, links, rounds=2, pause_s=1.0)
        return {
            case: latency.measure(trial, links, trials, running=running, pause_s=pause_s)
            for case, (running, pause_s) in CASES.items()
        }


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
