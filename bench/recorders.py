"""python -m bench.recorders [FAULTS [FIRST_SEED]]: the wave locator on random lines, seen through raw sensors."""

import os
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from bench.tables import table
from tests.trials import recorders

TARGET_SHARE = 0.004


def _distance(found):
    return next((each for each in found if each.distance_km is not None), None)


def trial(on_ac, seed):
    """For each use, the error and the uncertainty as shares of the length, or None for no distance."""
    scenario, settings, near, far = recorders.draw(seed, on_ac)
    length_km, true_km = scenario.plant.length_km, scenario.distance_km
    outside = {"place": ("local-bus", "remote-bus")[seed % 2]}
    uses = {
        "Both ends": (near, far),
        "One end": (near,),
        "An event outside": recorders.draw(seed, on_ac, **outside)[2:],
    }
    if not on_ac:
        # The other fault is a quarter of the line away, and its front comes at a time that a fault could give.
        other = recorders.draw(seed, distance_km=(true_km + length_km / 4) % length_km)[3]
        uses["Two different faults"] = near, other
    results = {}
    for name, records in uses.items():
        found = recorders.locations(settings, *records)
        given = _distance(found)
        results[name] = given and (abs(given.distance_km - true_km) / length_km, given.uncertainty_km / length_km)
        if name == "One end":
            candidates = [km for each in found for km in each.candidates_km or ()]
            results["listed"] = any(abs(km - true_km) < 0.01 * length_km for km in candidates)
    return results


def main(count=400, first_seed=600_000):
    rows, seeds = [], range(first_seed, first_seed + count)
    with ProcessPoolExecutor() as pool:
        for kind, on_ac in (("DC", False), ("AC", True)):
            results = list(pool.map(partial(trial, on_ac), seeds, chunksize=5))
            for use in (each for each in results[0] if each != "listed"):
                given = {seed: each[use] for seed, each in zip(seeds, results, strict=True) if each[use]}
                row = [f"{kind}: {use}", f"{len(given)} of {count}", "", "", "", "", list(given)[:5]]
                if given and use.endswith(("end", "ends")):
                    errors, doubts = np.array(list(given.values())).T
                    row[2:6] = (
                        *(f"{100 * each:.2g}" for each in np.quantile(errors, [0.5, 0.95, 1])),
                        f"{np.mean(errors <= doubts):.1%}",
                    )
                    row[6] = [seed for seed, (error, _) in given.items() if error > TARGET_SHARE][:5]
                rows.append(row)
            print(f"{kind}: one end lists the true place as a candidate in {sum(each['listed'] for each in results)}")
    head = ["Records", "Given a distance", "Median error, %", "95th percentile", "Worst", "Within the uncertainty"]
    table([*head, "Seeds that are off"], rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
