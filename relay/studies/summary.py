"""A sweep's totals."""

from array import array
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from relay.studies.grid import Grid

MAX_CELLS = 100
"""A heat map has at most this many cells along each side. With more values, neighbours share a cell."""


@dataclass
class Tally:
    """One element's outcomes, and the times of its correct trips."""

    outcomes: Counter[str] = field(default_factory=Counter)
    times_ms: "array[float]" = field(default_factory=lambda: array("f"))


class Summary:
    """A sweep's running totals and heat maps.

    The maps hold the worst location error and the slowest trip, over the first two keys that have several values.
    A random sweep has no such keys.
    """

    def __init__(self, grid: Grid, elements: Iterable[str] = ()) -> None:
        self.elements = {name: Tally() for name in elements}
        sizes = {} if grid.draws else {key: len(values) for key, values in grid.axes.items()}
        keys = sorted(sizes, key=lambda key: sizes[key] == 1)[:2]
        self._shape, self._places = tuple(sizes.values()), [list(sizes).index(key) for key in keys]
        self._strides = [-(-sizes[key] // MAX_CELLS) for key in keys]
        self.axes = {key: grid.axes[key][::stride] for key, stride in zip(keys, self._strides, strict=True)}
        self.maps = {key: np.full([*map(len, self.axes.values()), 1, 1][:2], np.nan) for key in ("error_km", "trip_ms")}
        self.failures = {key: np.zeros(self.maps["trip_ms"].shape, bool) for key in ("missed", "false trip")}
        """The cells that hold a point with this outcome."""
        self._values = {key: array("f") for key in self.maps}
        self._outcomes = Counter[str]()
        self._undetermined = self._within_uncertainty = 0
        self.first_error: str | None = None

    def add(self, row: dict[str, Any]) -> None:
        """Add a row to the totals. The rows must come in the grid's order."""
        indices = np.unravel_index(self._outcomes.total(), self._shape) if self._shape else ()
        cell = tuple(indices[place] // stride for place, stride in zip(self._places, self._strides, strict=True))
        for key, cells in self.maps.items():
            if row.get(key) is not None:
                self._values[key].append(abs(row[key]))
                cells[cell] = np.fmax(cells[cell], abs(row[key]))
        self._outcomes[row["outcome"]] += 1
        if row["outcome"] in self.failures:
            self.failures[row["outcome"]][cell] = True
        for name, outcome in row.get("outcomes", {}).items():
            tally = self.elements.setdefault(name, Tally())
            tally.outcomes[outcome] += 1
            if outcome == "trip":
                tally.times_ms.append(row["trips_ms"][name])
        if row.get("reason") is not None:
            self._undetermined += 1
        if row.get("error_km") is not None and abs(row["error_km"]) <= row["uncertainty_km"]:
            self._within_uncertainty += 1
        self.first_error = self.first_error or row["error"]

    def figures(self) -> dict[str, Any]:
        spread = {
            f"{name}_{key}": round(float(function(values)), 4) if values else None
            for key, values in self._values.items()
            for name, function in (("median", np.median), ("worst", np.max))
        }
        return {
            "faults": self._outcomes.total(),
            "located": len(self._values["error_km"]),
            "within_uncertainty": self._within_uncertainty,
            "undetermined": self._undetermined,
            **spread,
            "missed_trips": self._outcomes["missed"],
            "false_trips": self._outcomes["false trip"],
            "failed": self._outcomes["failed"],
        }
