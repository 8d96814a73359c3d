"""python -m bench.conditions [SEEDS]: every shipped element under the table of awkward conditions."""

import os
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


from bench.tables import table
from tests.trials.conditions import CASES, violations

FIRST_SEED = 100


def main(count):
    with ProcessPoolExecutor() as pool:
        found = list(pool.map(partial(violations, range(FIRST_SEED, FIRST_SEED + count)), CASES))
    table(["Element", "Violations"], [[name, len(each)] for name, each in zip(CASES, found, strict=True)])
    for name, each in zip(CASES, found, strict=True):
        for problem in each:
            print(f"{name}: {problem}")
    return any(found)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else 100))
