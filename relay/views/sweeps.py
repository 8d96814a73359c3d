"""A sweep's rows and summary as lines, CSV and a page."""

import itertools
from collections.abc import Generator, Iterator, Sequence
from pathlib import Path

import numpy as np

from relay.studies.runner import Row
from relay.studies.summary import Summary
from relay.studies.sweep import Sweep
from relay.views import tables
from relay.views.page import Page, Section, figure, label, packed

Table = list[list[object]]

_PAGE_ROWS = 2000


class Listing:
    def __init__(self, sweep: Sweep, title: str) -> None:
        axes = sweep.grid.axes
        self._summary, self._title = sweep.summary, title
        self._columns = [*axes, *sweep.columns]
        if len(sweep.summary.elements) > 1:
            self._columns.append("trips_ms")
        self._widths = [
            max(len(key), 10, *(len(str(each)) for each in axes.get(key, ())[:999])) for key in self._columns
        ]

    def line(self, row: Row, with_heading: bool) -> str:
        rows: list[Sequence[object]] = [self._columns] if with_heading else []
        return "\n".join(tables.aligned(each, self._widths) for each in [*rows, self._cells(row)])

    def saved(self, rows: Iterator[Row], output: Path | None) -> Generator[Row, None, None]:
        """The same rows, written to a CSV file as they pass, or to a page once all have."""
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
        if output:
            sweep_page(self._title, self._summary, kept).write(output)

    def _cells(self, row: Row) -> list[object]:
        trips = " ".join(f"{name}={ms:g}" for name, ms in row.get("trips_ms", {}).items())
        return [trips if key == "trips_ms" else row[key] for key in self._columns]


def summary_text(summary: Summary) -> str:
    shown = [heat_table(summary), sweep_table(summary), element_table(summary)]
    return "\n".join("\n" + tables.text(table) for table in shown if table)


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
        [None if np.isnan(value) else tables.rounded(value) for value in row] for row in summary.maps[key].tolist()
    ]
    head = [f"worst {key}: {' by '.join(summary.axes)}", *(columns[0] if columns else [""])]
    return [head, *([value, *row] for value, row in zip(rows, cells, strict=True))]


def sweep_page(title: str, summary: Summary, rows: Sequence[Sequence[object]]) -> Page:
    (x_title, x), (y_title, y) = [*summary.axes.items(), ("", [""])][:2]
    maps = [
        figure(
            [
                {
                    "type": "heatmap",
                    "z": packed(cells.T),
                    "x": list(map(label, x)),
                    "y": list(map(label, y)),
                    "colorscale": "YlOrRd",
                    "reversescale": True,
                    "colorbar": {"title": {"text": f"worst {key}", "side": "right"}, "thickness": 12},
                    "xgap": 1,
                    "ygap": 1,
                }
            ],
            x_title,
            y_title,
            xaxis={"type": "category", "showgrid": False},
            yaxis={"type": "category", "showgrid": False},
        )
        for key, cells in summary.maps.items()
        if not np.isnan(cells).all()
    ]
    faults = summary.figures()["faults"]
    note = f"The first {len(rows) - 1:,} of {faults:,}; CSV holds them all." if len(rows) <= faults else ""
    sections = [Section("Summary", table=tables.cells(list(zip(*sweep_table(summary), strict=True))))]
    if len(summary.elements) > 1:
        sections.append(Section("Elements", table=tables.cells(element_table(summary))))
    sections.append(Section("Heat maps", "An empty cell has no distance, or no trip.", maps))
    sections.append(Section("Rows", note, table=tables.cells(rows)))
    return Page("Sweep", title, sections=sections)
