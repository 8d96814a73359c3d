"""Tables and figures for a notebook. pandas and Matplotlib are optional, and are loaded on first use."""

import importlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from streams.errors import InputError

MAX_PLOTTED = 20_000
"""A longer curve is drawn as the least and the greatest value of each of half so many stretches."""
MAX_NAMED = 12
"""A legend of more curves would hide the plot."""

_WIDTH_IN = 8.0
_PLOT_HEIGHT_IN = 2.4


def optional(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise InputError(f"this needs {name.partition('.')[0]}; install relay-emulator[notebook]") from error


def frame(times_s: Any, columns: Mapping[str, Any]) -> Any:
    pandas = optional("pandas")
    return pandas.DataFrame(dict(columns), index=pandas.Index(times_s, name="time_s"))


@contextmanager
def figure(count: int, shared_x: bool = True) -> Iterator[tuple[Any, Any]]:
    """A Matplotlib figure, and so many plots one above another. A dollar sign in a name stays one."""
    pyplot = optional("matplotlib.pyplot")
    with pyplot.rc_context({"text.parse_math": False, "axes.grid": True, "grid.alpha": 0.3}):
        size = _WIDTH_IN, _PLOT_HEIGHT_IN * count + 0.6
        made, plots = pyplot.subplots(count, sharex=shared_x, squeeze=False, figsize=size, layout="constrained")
        yield made, plots[:, 0]


def draw_curves(plot: Any, times_s: Any, curves: Mapping[str, Any]) -> None:
    for name, values in curves.items():
        plot.plot(*_thinned(times_s, values), label=name, linewidth=1)
    if len(curves) > MAX_NAMED:
        plot.set_title(f"{len(curves)} curves, which are too many to name", fontsize="small")
    elif curves:
        plot.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")


def draw_states(plot: Any, times_s: Any, states: Mapping[str, Any]) -> None:
    """A bar for each signal, while it is true."""
    for row, state in enumerate(states.values()):
        edges = np.flatnonzero(np.diff(np.asarray(state) > 0.5, prepend=False, append=False))
        spans_s = times_s[edges.clip(max=len(times_s) - 1)].reshape(-1, 2)
        plot.broken_barh([(start, stop - start) for start, stop in spans_s], (row - 0.3, 0.6), edgecolor="C0")
    plot.set_yticks(range(len(states)), list(states), fontsize="small")
    plot.set_ylim(len(states), -1)


def _thinned(times_s: Any, values: Any) -> tuple[Any, Any]:
    if len(values) <= MAX_PLOTTED:
        return times_s, values
    starts = np.linspace(0, len(values), MAX_PLOTTED // 2, endpoint=False).astype(int)
    extremes = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
    return times_s[starts].repeat(2), np.column_stack(extremes).ravel()
