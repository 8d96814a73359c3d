"""python -m bench.dc_anywhere [FAULTS]: solid faults anywhere on random DC links, at any rate, and events outside."""

import os
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from bench.tables import table
from tests.trials import dc_plants
from tests.trials.dc_anywhere import outcome

FIRST_SEED = 3_600_000


def _count(rows, key, wanted=True):
    seeds = [row["seed"] for row in rows if row[key] == wanted]
    return f"{len(seeds)} (seeds {seeds[:4]})" if seeds else "0"


def _trip_row(kind, faults, outside):
    times = [row["trip_ms"] for row in faults if row["tripped"] and not row["backup"]]
    counts = _count(faults, "tripped", False), _count(faults, "backup"), _count(faults, "wrong_pole")
    wrong = _count(faults + outside, "wrong")
    return [
        kind,
        len(faults),
        *counts,
        _count(outside, "tripped"),
        wrong,
        f"{np.median(times):.2f}",
        f"{max(times):.2f}",
    ]


def _location_row(name, faults):
    errors = [row["error"] for row in faults if not np.isnan(row["error"])]
    if not errors:
        return [name, f"0 of {len(faults)}", sum(row["near"] for row in faults), "", "", "", ""]
    spread = (f"{each:.2g}" for each in np.quantile(errors, [0.5, 0.95, 1]))
    covered = f"{100 * sum(row['covered'] for row in faults) / len(errors):.1f} %"
    return [name, f"{len(errors)} of {len(faults)}", sum(row["near"] for row in faults), *spread, covered]


def main(count):
    with ProcessPoolExecutor() as pool:
        for ends, each in ((1, count), (2, count // 5)):
            seeds = range(FIRST_SEED, FIRST_SEED + each)
            faults, outside = (
                list(pool.map(partial(outcome, out, ends), seeds, chunksize=10)) for out in (False, True)
            )
            rows = [
                _trip_row(kind, *([row for row in rows if row["kind"] == kind] for rows in (faults, outside)))
                for kind in dc_plants.KINDS
            ]
            counted = ["Faults", "Missed", "By the backup", "Wrong poles", "False trips", "Wrong distances"]
            table([f"From {ends} of the ends", *counted, "Median trip, ms", "Worst"], rows)
            routes = {"Cable": "cable", "Overhead": "overhead"} | ({"Mixed route": "mixed"} if ends == 2 else {})
            rows = [
                _location_row(
                    f"{name}, {rates}", [row for row in faults if word in row["kind"] and low <= row["rate_hz"] <= high]
                )
                for name, word in routes.items()
                for rates, low, high in (("20 to 50 kHz", 0, 50e3), ("96 kHz to 1 MHz", 96e3, 1e6))
            ]
            errors = ["Median error, %", "95th percentile", "Worst", "Within the uncertainty"]
            table(["Location", "Located", "Too near", *errors], rows)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 5000)
