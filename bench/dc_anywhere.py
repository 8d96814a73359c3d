"""python -m bench.dc_anywhere [FAULTS]: solid faults anywhere on random DC links, at any rate, and events outside."""

import os
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from bench import dc_plants
from bench.tables import table
from relay import Relay
from relay.engine.engine import Engine
from relay.engine.settings import Settings

FIRST_SEED = 2_400_000
BACKUP_S = 0.8
"""A fault that has not tripped is simulated again for this long, which gives the backup its time."""
WRONG_UNCERTAINTIES = 3
WRONG_SHARE = 0.002
"""A distance is wrong if it is off by this share of the length, and by WRONG_UNCERTAINTIES times its uncertainty."""


def outcome(outside, ends, seed):
    scenario, settings = dc_plants.draw(seed, outside, ends)
    events = list(Relay(settings).replay(scenario.simulate()))
    trips = [event for event in events if event.kind == "trip"]
    if not (trips or outside):
        longer = replace(scenario, recorder=scenario.recorder.model_copy(update={"duration_s": BACKUP_S}))
        engine = Engine(Settings.from_table(settings), submit=lambda _: None)
        trips = [event for event in engine.replay(longer.simulate()) if event.kind == "trip"]
    row = {"seed": seed, "kind": dc_plants.KINDS[seed % len(dc_plants.KINDS)], "rate_hz": scenario.recorder.rate_hz}
    row["tripped"] = bool(trips)
    row["backup"] = bool(trips) and trips[0].function == "voltage-collapse"
    row["wrong_pole"] = bool(trips) and trips[0].get("poles", scenario.fault.type) != scenario.fault.type
    row["trip_ms"] = 1e3 * (trips[0].time_s - scenario.arrival_s) if trips else np.nan
    return row | _judged([event for event in events if event.kind == "location"], scenario)


def _judged(locations, scenario):
    """A lightning stroke's own place is a right answer too."""
    true_km = scenario.fault.distance_km if scenario.fault.type.startswith("lightning") else scenario.distance_km
    row = {"error": np.nan, "covered": False, "near": False, "wrong": len(locations) > 1}
    for found in locations[:1]:
        if "within_km" in found:
            row["near"] = True
            row["wrong"] |= true_km is None or true_km > found.within_km
        elif found.distance_km is not None:
            error_km = np.inf if true_km is None else abs(found.distance_km - true_km)
            row |= {"error": 100 * error_km / scenario.plant.length_km, "covered": error_km <= found.uncertainty_km}
            row["wrong"] |= error_km > max(
                WRONG_UNCERTAINTIES * found.uncertainty_km, WRONG_SHARE * scenario.plant.length_km
            )
    return row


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
