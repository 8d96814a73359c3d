"""Comparing settings on the same faults: their misses, false trips and times, each with its confidence interval."""

from array import array
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from relay.studies.runner import Row

CONFIDENCE = 0.95


@dataclass
class Score:
    faults: int = 0
    """Those that should trip."""
    missed: int = 0
    chances: int = 0
    """The events for which some relay should not trip."""
    false_trips: int = 0
    times_ms: "array[float]" = field(default_factory=lambda: array("f"))

    def fields(self) -> Row:
        return {
            "faults": self.faults,
            "missed": self.missed,
            "missed_interval": _share_interval(self.missed, self.faults),
            "chances": self.chances,
            "false_trips": self.false_trips,
            "false_interval": _share_interval(self.false_trips, self.chances),
            "median_ms": round(float(np.median(self.times_ms)), 4) if self.times_ms else None,
            "median_interval": _median_interval(self.times_ms),
            "worst_ms": round(max(self.times_ms), 4) if self.times_ms else None,
        }


class Comparison:
    """A score for each combination of the values of `keys`. The times are the rows' `time_key`."""

    def __init__(self, keys: Sequence[str], time_key: str, is_network: bool = False) -> None:
        self.keys, self.time_key, self.is_network = list(keys), time_key, is_network
        self.scores: dict[tuple[str, ...], Score] = {}

    def add(self, row: Row) -> None:
        score = self.scores.setdefault(tuple(str(row[key]) for key in self.keys), Score())
        if row["outcome"] == "failed":
            return
        is_network, is_false = self.is_network, row["outcome"] == "false trip"
        is_missed = bool(row["missed"]) if is_network else row["outcome"] == "missed"
        # The rows in an earlier release's resume file do not say whether their faults were in the zone.
        in_zone = bool(row.get("in_zone"))
        score.faults += in_zone
        score.missed += is_missed
        # In a network, a fault on one line is outside for the relays of all the others.
        score.chances += is_network or is_false or not in_zone
        score.false_trips += is_false
        if in_zone and not is_missed and (is_network or not is_false):
            score.times_ms.append(row[self.time_key])

    def rows(self) -> list[Row]:
        return [dict(zip(self.keys, values, strict=True)) | score.fields() for values, score in self.scores.items()]


def _share_interval(count: int, total: int) -> list[float] | None:
    """Clopper and Pearson's, which holds for a count of 0 too."""
    from scipy.stats import binomtest

    return [float(each) for each in binomtest(count, total).proportion_ci(CONFIDENCE)] if total else None


def _median_interval(values: Sequence[float]) -> list[float] | None:
    """From the order of the values, whatever their distribution. A handful of values gives none."""
    from scipy.stats import quantile_test

    ends = quantile_test(values).confidence_interval(CONFIDENCE) if values else [np.nan]
    return [round(float(each), 4) for each in ends] if np.isfinite(ends).all() else None
