"""The latency of `relay bench` over ZeroMQ, beside the bare process and the compiled echo."""

import time
from contextlib import ExitStack
from functools import partial

import numpy as np

import relay
from relay.benchmark import latency
from relay.benchmark.processes import Baseline, LiveRelay, joined
from relay.files import sources

CASES = {"a running stream": True, "a new stream": False}
"""Whether the stream's first block comes before the silence."""
PERCENTILES = [0.5, 0.95, 0.99]
IN_A_ROW = 25
"""A contestant has this many trials in a row, so that the relay's work after a fault falls on its own next trial."""
PERIOD_S = 0.04, 0.1
"""The time from one fault to the next is drawn from this range, so that it keeps in step with no timer."""


def measure(folder, trials, *flags):
    """Microseconds, by case and contestant, with a row for each turn. Each trial is a stream with a cable fault."""
    trial, rng = latency.Trial.of(sources.settings("vsc-cable"), relay.simulate("vsc-cable")), np.random.default_rng(1)

    def turn(link, running):
        times = []
        for period_s in rng.uniform(*PERIOD_S, IN_A_ROW):
            next_at = time.monotonic() + period_s
            times.append(trial.run(link, running))
            time.sleep(max(next_at - time.monotonic(), 0))
        return times

    with ExitStack() as stack:
        links = {
            "bare": stack.enter_context(joined(Baseline(trial.deciding))),
            "compiled echo": stack.enter_context(joined(Baseline(trial.deciding, "echo"))),
            "relay": stack.enter_context(joined(LiveRelay("vsc-cable", folder / "latency", *flags))),
        }
        turn(links["relay"], True)
        return {
            case: latency.measure(
                {name: partial(turn, link, running) for name, link in links.items()}, trials // IN_A_ROW, pause_s=0.1
            )
            for case, running in CASES.items()
        }


def ratios(ours, theirs):
    """For each percentile: the ratio, and its 95 % confidence interval from drawing whole rounds with replacement."""
    ours, theirs = np.array(ours), np.array(theirs)

    def ratio(rounds):
        return np.quantile(ours[rounds], PERCENTILES) / np.quantile(theirs[rounds], PERCENTILES)

    draws = np.random.default_rng(1).integers(len(ours), size=(1000, len(ours)))
    low, high = np.quantile([ratio(each) for each in draws], [0.025, 0.975], axis=0)
    return np.column_stack([ratio(slice(None)), low, high]).tolist()


def rows(times, relays):
    """Table rows: each contestant's percentiles and its share over 1 ms, then each relay's ratio to each baseline."""
    for name, each in times.items():
        yield [name, *(f"{us:.0f}" for us in np.quantile(each, PERCENTILES)), f"{np.mean(np.array(each) > 1000):.1%}"]
    for name in relays:
        for baseline in (each for each in times if each not in relays):
            cells = ("{:.2f} ({:.2f} to {:.2f})".format(*each) for each in ratios(times[name], times[baseline]))
            yield [f"{name} / {baseline}", *cells, ""]


def draw(times, path):
    from matplotlib.figure import Figure

    figure = Figure((11, 3), layout="constrained")
    every = np.concatenate([np.ravel(each) for found in times.values() for each in found.values()])
    edges = np.geomspace(every.min(), every.max(), 60)
    for axes, (case, found) in zip(figure.subplots(1, len(times), sharey=True), times.items(), strict=True):
        for name, each in found.items():
            axes.hist(np.ravel(each), edges, histtype="step", linewidth=1.5, label=name)
        axes.set(title=case.capitalize(), xscale="log", xlabel="µs from the deciding block to the trip")
    figure.axes[0].set_ylabel("trials")
    axes.legend()
    figure.savefig(path, dpi=90)
