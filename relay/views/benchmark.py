"""The figures of `relay bench`, as text and as a page."""

import numpy as np

from relay.benchmark.figures import Figures, percentiles
from relay.views import tables
from relay.views.page import COLOURS, GREY, Page, Section, figure, line

_BINS = 60
_BARE = "The bare process is Python that only receives, unpacks and answers. It was measured in turn with the relay."


def _conditions(figures: Figures) -> str:
    trial = figures.trial
    stream = f"{len(trial.channels)} channels at {trial.rate_hz:,.0f} Hz, in blocks of {trial.block}"
    return f"{len(figures.latency_us)} trials over loopback TCP, with {stream}."


def _table(figures: Figures) -> list[list[str]]:
    relay, bare = percentiles(figures.latency_us), percentiles(figures.baseline_us)
    return [
        ["", "Median", "95th percentile", "99th percentile"],
        ["Relay, from the deciding block to the trip, µs", *(f"{each:,.0f}" for each in relay.values())],
        ["Bare process, µs", *(f"{each:,.0f}" for each in bare.values())],
        ["Relay over bare", *(f"{relay[name] / bare[name]:.2f}" for name in relay)],
        ["Relay's own time for a sample, ns", *(f"{each:,.0f}" for each in figures.sample_ns.values())],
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
    every = figures.latency_us + figures.baseline_us
    edges, traces = np.geomspace(0.9 * min(every), 1.1 * max(every), _BINS), []
    for name, times, colour in (("relay", figures.latency_us, COLOURS[0]), ("bare process", figures.baseline_us, GREY)):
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
