"""python -m bench.differentials [TRIALS]: bus and transformer differentials on random saturating CTs and cores."""

import os
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from bench.accuracy import FIRST_SEED, spread
from bench.tables import table
from relay import Relay
from tests.trials.differentials import bus, transformer

KINDS = {
    "Bus, external fault": (bus, "outside"),
    "Bus, internal fault": (bus, "inside"),
    "Bus, external and then internal": (bus, "evolving"),
    "Transformer, inrush": (transformer, "inrush"),
    "Transformer, overfluxed": (transformer, "overfluxed"),
    "Transformer, energised onto a turn fault": (transformer, "onto-fault"),
}


def trip_ms(plant, kind, seed):
    """From the internal fault. A false trip's time is negative, and NaN stands for no trip."""
    settings, record, struck_s = plant(seed, kind)
    trips = [event.time_s for event in Relay(settings).replay(record) if event.kind == "trip"]
    return (trips[0] - struck_s) * 1e3 if trips else np.nan


def main(count):
    rows = []
    with ProcessPoolExecutor() as pool:
        for title, trial in KINDS.items():
            ms = np.array(list(pool.map(partial(trip_ms, *trial), range(FIRST_SEED, FIRST_SEED + count), chunksize=10)))
            rows.append([title, np.count_nonzero(ms < 0), np.count_nonzero(ms >= 0), *spread(ms[ms >= 0])])
    table([f"{count} of each", "False trips", "Right trips", "Median, ms", "95th percentile", "Worst"], rows)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 500)
