"""A sweep's rows and summary as lines, CSV, a page and a figure."""

import itertools
from collections.abc import Generator, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from relay.studies.runner import Row
from relay.studies.summary import Summary
from relay.studies.sweep import Sweep
from relay.views import tables, words
from relay.views.page import Page, Section, figure, label, packed
from relay.views.studies.comparison import NOTE, comparison_section, comparison_table, draw_comparison
from relay.views.studies.data_set import DataSet
from streams import notebook
from streams.formats.storage import replacing

Table = list[list[object]]

RECORD_MAY_END = "a delayed stage counts as missed if the record ends first; --set recorder.duration_s lengthens it"

_PAGE_ROWS = 2000
_FAILED_COLOUR = "#2b1b3d"


class Listing:
    def __init__(self, sweep: Sweep, title: str) -> None:
        axes = sweep.grid.axes
        self._sweep, self._title = sweep, title
        self._columns = [*sweep.grid.keys, *sweep.columns]
        if len(sweep.summary.elements) > 1:
            self._columns.append("trips_ms")
        self._widths = [
            max(len(key), 10, *(len(str(each)) for each in axes.get(key, ())[:999])) for key in self._columns
        ]

    def line(self, row: Row, with_heading: bool) -> str:
        rows: list[Sequence[object]] = [self._columns] if with_heading else []
        return "\n".join(tables.aligned(each, self._widths) for each in [*rows, self._cells(row)])

    def saved(self, rows: Iterator[Row], output: Path | None) -> Generator[Row, None, None]:
        """The same rows, written to a CSV file as they pass, or to a page or a figure once all have."""
        # An earlier output is replaced only once there is a row to put in it.
        rows = itertools.chain([next(rows)], rows)
        if output and output.suffix.lower() == ".csv":
            with output.open("w", encoding="utf-8", newline="") as file:
                tables.write_csv(file, [self._columns])
                for row in rows:
                    tables.write_csv(file, [self._cells(row)])
                    yield row
            return
        kept: Table = [list(self._columns)]
        for row in rows:
            if len(kept) <= _PAGE_ROWS:
                kept.append(self._cells(row))
            yield row
        if output and output.suffix.lower() in (".svg", ".pdf"):
            with replacing(output) as file:
                draw_sweep(self._sweep).savefig(file, format=output.suffix.lower()[1:])
        elif output:
            sweep_page(self._title, self._sweep, kept).write(output)

    def _cells(self, row: Row) -> list[object]:
        trips = " ".join(f"{name}={ms:g}" for name, ms in row.get("trips_ms", {}).items())
        return [trips if key == "trips_ms" else tables.joined(row[key]) for key in self._columns]


def rows_of(sweep: Sweep, scheduler: str | None, dataset: Path | None) -> Generator[Row, None, None]:
    """The sweep's rows. With a folder, their waveforms and labels are saved there as they pass."""
    saved = DataSet(dataset, sweep) if dataset else None
    yield from sweep.rows(scheduler, saved.add if saved else None)
    if saved:
        saved.finish()


def summary_text(sweep: Sweep) -> str:
    summary, shown = sweep.summary, []
    if not sweep.compares:
        shown.append(heat_table(summary))
    if not (sweep.case.compared or (sweep.compares and sweep.comparison.is_network)):
        shown += [sweep_table(summary), element_table(summary)]
    text = ["\n" + tables.text(table) for table in shown if table]
    if sweep.compares:
        text += ["\n" + tables.text(comparison_table(sweep.comparison)), NOTE, *_failures(summary)]
    return "\n".join(text)


def _failures(summary: Summary) -> list[str]:
    failed = summary.figures()["failed"]
    return (
        [f"{failed:,} points failed and are left out; the first with: {tables.cell(summary.first_error)}"]
        if failed
        else []
    )


def draw_sweep(sweep: Sweep) -> Any:
    """A Matplotlib figure of the comparison, or else of the worst results against the first varied key."""
    if sweep.compares:
        return draw_comparison(sweep.comparison)
    (x_title, x), (y_title, y) = [*sweep.summary.axes.items(), ("", [""]), ("", [""])][:2]
    maps = {key: cells for key, cells in sweep.summary.maps.items() if not np.isnan(cells).all()}
    along = x if all(isinstance(each, int | float) for each in x) else list(map(str, x))
    with notebook.figure(max(len(maps), 1)) as (made, plots):
        for plot, (key, cells) in zip(plots, maps.items(), strict=False):
            plot.plot(along, cells, ".-", label=list(map(str, y)))
            plot.set_ylabel(f"worst {key}")
            if 1 < len(y) <= notebook.MAX_NAMED:
                plot.legend(title=y_title, loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")
        plots[-1].set_xlabel(x_title)
    return made


def element_table(summary: Summary) -> Table:
    """The elements side by side, if there are several."""
    rows: Table = [["element", "trips", "missed", "false trips", "median ms", "worst ms"]]
    for name, tally in summary.elements.items():
        times = [round(float(each(tally.times_ms)), 4) if tally.times_ms else None for each in (np.median, np.max)]
        rows.append([name, *(tally.outcomes[key] for key in ("trip", "missed", "false trip")), *times])
    return rows if len(summary.elements) > 1 else []


def sweep_table(summary: Summary) -> Table:
    return [[key.replace("_", " "), value] for key, value in summary.figures().items() if value is not None]


def heat_table(summary: Summary) -> Table:
    """The first map that holds anything, with a row for each value of the first key."""
    key = "trip_ms" if np.isnan(summary.maps["error_km"]).all() else "error_km"
    rows, *columns = summary.axes.values()
    cells = [
        [failure or (None if np.isnan(value) else tables.rounded(value)) for value, failure in zip(*row, strict=True)]
        for row in zip(summary.maps[key].tolist(), _failed_cells(summary).tolist(), strict=True)
    ]
    head = [f"worst {key}: {' by '.join(summary.axes)}", *(columns[0] if columns else [""])]
    return [head, *([value, *row] for value, row in zip(rows, cells, strict=True))]


def _heat_maps(summary: Summary) -> Section:
    (x_title, x), (y_title, y) = [*summary.axes.items(), ("", [""])][:2]
    grid = {"type": "heatmap", "x": list(map(label, x)), "y": list(map(label, y)), "xgap": 1, "ygap": 1}
    failed = _failed_cells(summary).T
    marks = grid | {"z": packed(np.where(failed == "", np.nan, 1)), "text": failed.tolist(), "texttemplate": "%{text}"}
    marks |= {"colorscale": [[0, _FAILED_COLOUR], [1, _FAILED_COLOUR]], "showscale": False, "hoverongaps": False}
    marks |= {"hovertemplate": "%{text}<extra></extra>"}
    maps, axis = [], {"type": "category", "showgrid": False}
    for key, cells in summary.maps.items():
        if not np.isnan(cells).all():
            scale = {"title": {"text": f"worst {key}", "side": "right"}, "thickness": 12}
            worst = grid | {"z": packed(cells.T), "colorscale": "YlOrRd", "reversescale": True, "colorbar": scale}
            maps.append(figure([worst, marks], x_title, y_title, xaxis=axis, yaxis=axis))
    note = "A dark cell holds a missed fault or a false trip. An empty one has no distance, or rightly no trip."
    return Section("Heat maps", note, maps)


def _failed_cells(summary: Summary) -> np.ndarray:
    """For each cell, the worst outcome in it that is a failure, or an empty text."""
    return np.where(summary.failures["false trip"], "false trip", np.where(summary.failures["missed"], "missed", ""))


def _headlines(summary: Summary) -> list[tuple[str, str]]:
    figures, told = summary.figures(), []
    if figures["false_trips"]:
        told.append(f"The sweep has {words.counted(figures['false_trips'], 'false trip')} in all.")
    if figures["missed_trips"]:
        told.append(
            f"The sweep has {words.counted(figures['missed_trips'], 'missed fault')}; note that {RECORD_MAY_END}."
        )
    return [("alarm", text) for text in told + _failures(summary)]


def sweep_page(title: str, sweep: Sweep, rows: Sequence[Sequence[object]]) -> Page:
    summary = sweep.summary
    faults = summary.figures()["faults"]
    note = f"The first {len(rows) - 1:,} of {faults:,}; CSV holds them all." if len(rows) <= faults else ""
    sections = []
    if not sweep.case.compared:
        sections.append(Section("Summary", table=tables.cells(list(zip(*sweep_table(summary), strict=True)))))
    if len(summary.elements) > 1 and not sweep.case.compared:
        sections.append(Section("Elements", table=tables.cells(element_table(summary))))
    sections.append(comparison_section(sweep.comparison) if sweep.compares else _heat_maps(summary))
    sections.append(Section("Rows", note, table=tables.cells(rows)))
    return Page("Sweep", title, _headlines(summary), sections)
