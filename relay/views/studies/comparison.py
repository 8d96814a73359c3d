"""A comparison of settings as a table, as a plot for a page, and as a figure for a paper."""

from typing import Any

import numpy as np

from relay.studies.comparison import CONFIDENCE, Comparison
from relay.views import tables, words
from relay.views.page import Section, figure, line
from streams import notebook
from streams.block import Floats

NOTE = f"The ranges are {CONFIDENCE:.0%} confidence intervals.".replace("%", " %")
_TIMES = {"trip_ms": "ms from the fault", "after_wave_ms": "ms from the wave's arrival"}
_CURVE_POINTS = 500


def comparison_table(comparison: Comparison) -> list[list[object]]:
    table: list[list[object]] = [
        [*comparison.keys, "missed", "false trips", f"median {_TIMES[comparison.time_key]}", "worst"]
    ]
    for row in comparison.rows():
        missed = _share(row["missed"], row["faults"], row["missed_interval"])
        false_trips = _share(row["false_trips"], row["chances"], row["false_interval"])
        median = "" if row["median_ms"] is None else words.number(row["median_ms"])
        if row["median_interval"]:
            median += " ({} to {})".format(*map(words.number, row["median_interval"]))
        table.append([*(row[key] for key in comparison.keys), missed, false_trips, median, row["worst_ms"]])
    return table


def _share(count: int, total: int, interval: list[float] | None) -> str:
    if not interval:
        return "0 of 0"
    low, high = (f"{float(f'{100 * each:.2g}'):g}" for each in interval)
    return f"{count:,} of {total:,} ({low} to {high} %)"


def _curves(comparison: Comparison) -> dict[str, tuple[Floats, Floats]]:
    """For each score, the times, and the percentage of its faults that have tripped by each."""
    curves = {}
    for values, score in comparison.scores.items():
        if score.times_ms:
            places = np.unique(np.linspace(0, len(score.times_ms) - 1, _CURVE_POINTS).astype(int))
            times_ms, percentages = np.sort(score.times_ms)[places], 100 * (places + 1) / score.faults
            curves[", ".join(values)] = np.append(times_ms[0], times_ms), np.append(0, percentages)
    return curves


def comparison_section(comparison: Comparison) -> Section:
    traces = [line(name, *curve, line={"shape": "hv"}) for name, curve in _curves(comparison).items()]
    plots = [figure(traces, _TIMES[comparison.time_key], "% of the faults tripped", wide=True)] if traces else []
    return Section("Comparison", NOTE, plots, tables.cells(comparison_table(comparison)))


def draw_comparison(comparison: Comparison) -> Any:
    """A Matplotlib figure of the shares of misses and false trips, and of the trip times."""
    rows, names = comparison.rows(), [", ".join(values) for values in comparison.scores]
    with notebook.figure(3, shared_x=False) as (made, (missed, false, times)):
        shares = (missed, "missed", "faults", "missed_interval"), (false, "false_trips", "chances", "false_interval")
        for plot, count, total, interval in shares:
            for place, row in enumerate(rows):
                if row[total]:
                    plot.plot(100 * np.array(row[interval]), [place, place], color=f"C{place}")
                    plot.plot(100 * row[count] / row[total], place, "o", color=f"C{place}")
            plot.set_yticks(range(len(names)), names)
            plot.set(xlabel=f"{count.replace('_', ' ')}, %", ylim=(len(names) - 0.5, -0.5))
        for name, curve in _curves(comparison).items():
            times.step(*curve, where="post", label=name, color=f"C{names.index(name)}")
        if any(names) and times.lines:
            times.legend(fontsize="small")
        times.set(xlabel=_TIMES[comparison.time_key], ylabel="% of the faults tripped")
    return made
