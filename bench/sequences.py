"""python -m bench.sequences [COUNT]: random closed-loop sequences on the grid plant, and whether each ends rightly."""

import os
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from bench.tables import table
from tests.trials.sequences import KINDS, sequence, stuck_breaker

FIRST_SEED = 1000


def main(count):
    seeds, rows, wrong = range(FIRST_SEED, FIRST_SEED + count // len(KINDS)), [], []
    with ProcessPoolExecutor() as pool:
        for kind in KINDS:
            problems, clearing_ms = zip(*pool.map(partial(sequence, kind), seeds, chunksize=5), strict=True)
            cleared = [ms for ms in clearing_ms if ms and kind is not stuck_breaker]
            times = [f"{each:.0f}" for each in np.quantile(cleared, [0.5, 1])] if cleared else ["", ""]
            rows.append([kind.__name__.replace("_", " "), f"{problems.count(None)} of {len(seeds)}", *times])
            wrong += [f"{kind.__name__} {problem}" for problem in problems if problem]
    table(["Sequence", "Ended rightly", "Median clearing, ms", "Worst"], rows)
    print(*wrong, sep="\n")
    return bool(wrong)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else 500))
