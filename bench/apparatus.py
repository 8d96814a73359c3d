"""python -m bench.apparatus sheets|windings [COUNT [FIRST_SEED]]: `relay test` on random correct sheets, or restricted
earth fault with CTs that saturate. With `speed`: each function's time for a sample, beyond the shared measurement."""

import sys
import time
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from bench.tables import table
from relay import Relay
from streams import Record
from tests.trials import conditions, sheets, windings


def _outcomes(seed):
    with warnings.catch_warnings(action="ignore"):
        return [(each["passed"], each["element"], each["test"]) for each in sheets.results(seed)]


def random_sheets(pool, seeds):
    found = dict(zip(seeds, pool.map(_outcomes, seeds), strict=True))
    counts = Counter(passed for each in found.values() for passed, _, _ in each)
    print(f"{len(seeds)} sheets: {counts[True]} tests pass, {counts[False]} fail, and {counts[None]} are untested")
    for seed, each in found.items():
        for passed, element, name in each:
            if not passed:
                print(f"seed {seed}: {element}: {name}: {'untested' if passed is None else 'fails'}")


def random_windings(pool, seeds):
    rows = []
    for kind in windings.KINDS:
        times_ms = dict(zip(seeds, pool.map(partial(windings.trip_ms, kind), seeds, chunksize=20), strict=True))
        tripped = [each for each in times_ms.values() if each is not None]
        wrong = [seed for seed, each in times_ms.items() if (each is None) == (kind == "inside")]
        times = [f"{each:.0f}" for each in np.quantile(tripped, [0.5, 1])] if tripped else ["", ""]
        rows.append([kind, f"{len(tripped)} of {len(seeds)}", *times, wrong[:8]])
    table(["Event", "Tripped", "Median, ms", "Worst", "Seeds that are wrong"], rows)


def _nanoseconds(keys, count, record):
    relay, times = Relay({"frequency_hz": 60, "elements": {f"e{k}": keys for k in range(count)}}), []
    for _ in range(7):
        start = time.perf_counter()
        list(relay.replay(record))
        times.append(time.perf_counter() - start)
    return 1e9 * min(times) / record.samples


def speed():
    """The samples are not decimated at this rate. Further copies of an element share the first one's meter."""
    rows = []
    for name in conditions.CASES:
        if (
            name.startswith(("overcurrent", "ac-overvoltage", "power", "loss", "restricted"))
            and "directional" not in name
        ):
            keys, _, healthy, _ = conditions.case(name)
            record = Record.from_array(np.tile(healthy.data, (30, 1)), healthy.channels, healthy.rate_hz)
            alone, nine = (_nanoseconds(keys, count, record) for count in (1, 9))
            rows.append([name, f"{alone:.0f}", f"{(nine - alone) / 8:.0f}"])
    table(["Function", "ns a sample, with the engine and the meter", "Each further one"], rows)


if __name__ == "__main__" and sys.argv[1] == "speed":
    speed()
elif __name__ == "__main__":
    count, first = (*map(int, sys.argv[2:]), *(200, 10_000)[len(sys.argv) - 2 :])
    with ProcessPoolExecutor() as workers:
        {"sheets": random_sheets, "windings": random_windings}[sys.argv[1]](workers, range(first, first + count))
