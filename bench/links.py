"""python -m bench.links [FAULTS]: random DC links of each kind, with faults on them and events outside."""

import os
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from bench.tables import table
from tests.trials.links import KINDS, faint_outcome, outcome

FIRST_SEED = 100_000


def main(count):
    trips, locations, faint = [], [], []
    with ProcessPoolExecutor() as pool:

        def run(*which, count=count):
            rows = list(pool.map(partial(outcome, *which), range(FIRST_SEED, FIRST_SEED + count), chunksize=5))
            return {key: np.array([row[key] for row in rows]) for key in rows[0]}

        def listed(found, chosen):
            return f"{chosen.sum()}" + f" (seeds {found['seed'][chosen][:6].tolist()})" * bool(chosen.any())

        for kind in KINDS:
            on, off = run(kind, False, 2), run(kind, True, 2)
            counts = (
                listed(on, ~on["tripped"]),
                on["backup"].sum(),
                listed(on, on["wrong"]),
                listed(off, off["tripped"]),
            )
            trips.append([kind, *counts])
            right, times = np.transpose(list(pool.map(partial(faint_outcome, kind), on["seed"].tolist(), chunksize=5)))
            faint.append([kind, int((right == 0).sum()), int((times > 1).sum()), f"{times.max():.2f}"])
            alone = {"one end": run(kind, False, 1, count=count // 4)} if kind != "mixed" else {}
            for ends, found in ({"two ends": on} | alone).items():
                errors = found["error"][~np.isnan(found["error"])]
                spread = (f"{each:.2g}" for each in np.quantile(errors, [0.5, 0.95, 1]))
                covered = f"{100 * found['covered'].sum() / len(errors):.0f} %"
                locations.append([f"{kind}, {ends}", f"{len(errors)} of {len(found['error'])}", *spread, covered])
    table(
        [f"{count} faults, and as many events outside", "Missed", "By the backup", "Wrong poles", "False trips"], trips
    )
    table(["Faults of 200 to 400 Ω", "Missed or wrong poles", "Late", "Worst time over that allowed"], faint)
    table(["Location", "Located", "Median error, %", "95th percentile", "Worst", "Within the uncertainty"], locations)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1000)
