"""The figures of `relay bench`, as text and as a page."""

import numpy as np

from relay.benchmark.figures import Figures, percentiles
from relay.views import tables
from relay.views.page import COLOURS, GREY, Page, Section, figure, line

_BINS = 60
_BARE = (
    "The bare process and the packet echo are Python that only receives and answers. Each was measured in turn with "
    "the relay."
)


def _conditions(figures: Figures) -> str:
    trial = figures.trial
    stream = f"{len(trial.channels)} channels at {trial.rate_hz:,.0f} Hz, in blocks of {trial.block}"
    return f"{len(figures.latency_us)} trials of each on loopback, with {stream}."


def _table(figures: Figures) -> list[list[str]]:
    rows = [["From the deciding block to the trip", "Median", "95th percentile", "99th percentile"]]
    rows += _compared("Relay over ZeroMQ", figures.latency_us, "Bare process", figures.baseline_us)
    if figures.bridged_us:
        rows += _compared("Relay with --bridge, over UDP", figures.bridged_us, "Packet echo", figures.packet_echo_us)
    return [*rows, ["Relay's own time for a sample, ns", *(f"{each:,.0f}" for each in figures.sample_ns.values())]]


def _compared(name: str, times_us: list[float], baseline_name: str, baseline_us: list[float]) -> list[list[str]]:
    ours, theirs = percentiles(times_us), percentiles(baseline_us)
    return [
        [f"{name}, µs", *(f"{each:,.0f}" for each in ours.values())],
        [f"{baseline_name}, µs", *(f"{each:,.0f}" for each in theirs.values())],
        [f"Relay over the {baseline_name.lower()}", *(f"{ours[key] / theirs[key]:.2f}" for key in ours)],
    ]


def _rate(figures: Figures) -> str:
    ours, theirs = figures.samples_per_s, figures.baseline_samples_per_s
    return (
        f"Flat out, the relay held {ours / 1e6:.3g} million samples a second: {ours / figures.trial.rate_hz:,.1f} "
        f"times real time, and {ours / theirs:.2f} times the bare process."
    )


def text(figures: Figures) -> str:
    return "\n".join([_conditions(figures), "", tables.text(_table(figures)), "", _rate(figures), _BARE])


def page(title: str, figures: Figures) -> Page:
    measured = [("relay", figures.latency_us, COLOURS[0]), ("bare process", figures.baseline_us, GREY)]
    if figures.bridged_us:
        measured += [
            ("with --bridge", figures.bridged_us, COLOURS[1]),
            ("packet echo", figures.packet_echo_us, COLOURS[2]),
        ]
    every = [each for _, times, _ in measured for each in times]
    edges, traces = np.geomspace(0.9 * min(every), 1.1 * max(every), _BINS), []
    for name, times, colour in measured:
        counts, _ = np.histogram(times, edges)
        traces.append(line(name, np.repeat(edges, 2), [0, *np.repeat(counts, 2), 0], colour))
    histogram = figure(traces, "µs from the deciding block to the trip", "trials", wide=True, xaxis={"type": "log"})
    headlines = [("alarm", f"Warning: {each}.") for each in figures.warnings] + [("plain", _rate(figures))]
    return Page(
        f"Benchmark of {title}",
        _conditions(figures),
        headlines,
        [Section("Latency", _BARE, [histogram], _table(figures))],
    )
