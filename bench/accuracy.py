"""python -m bench.accuracy: errors, trip times and security on random plants that no method was fitted to."""

import os
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from bench.tables import table
from relay import Relay
from tests.trials import faults

FIRST_SEED = 200_000


def outcome(make, method, seed):
    scenario, settings = make(seed)
    for element in settings["elements"].values():
        element["method"] = method
    record = scenario.simulate()
    start = time.process_time()
    events = list(Relay(settings).replay(record))
    result = dict.fromkeys(["error", "uncertainty", "trip_ms"], np.nan) | {"ms": (time.process_time() - start) * 1e3}
    since_s = (
        scenario.arrival_s + scenario.fault.evolves_after_s if scenario.fault.type == "evolving" else scenario.arrival_s
    )
    for event in reversed(events):
        if event.kind == "trip":
            result["trip_ms"] = (event.time_s - since_s) * 1e3
        elif event.distance_km is not None and scenario.distance_km is not None:
            result["error"] = abs(event.distance_km - scenario.distance_km) / scenario.plant.length_km * 100
            result["uncertainty"] = event.uncertainty_km / scenario.plant.length_km * 100
    return result


def outcomes(pool, make, seeds, method="default"):
    rows = list(pool.map(partial(outcome, make, method), [FIRST_SEED + seed for seed in seeds], chunksize=10))
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}


def spread(values, shares=(0.5, 0.95, 1)):
    known = values[~np.isnan(values)]
    return (
        [f"{each:.2g}" if each < 10 else f"{each:.0f}" for each in np.quantile(known, shares)]
        if len(known)
        else [""] * len(shares)
    )


def locations(title, groups):
    rows = []
    for name, found in groups.items():
        located = np.count_nonzero(~np.isnan(found["error"]))
        covered = np.count_nonzero(found["error"] <= found["uncertainty"]) / located
        rows.append(
            [name, f"{located} of {len(found['error'])}", *spread(found["error"]), f"{covered:.0%}".replace("%", " %")]
        )
    table([title, "Located", "Median error, %", "95th percentile", "Worst", "Within the uncertainty"], rows)


def trips(title, groups):
    rows = (
        [name, f"{np.count_nonzero(~np.isnan(found['trip_ms']))} of {len(found['trip_ms'])}", *spread(found["trip_ms"])]
        for name, found in groups.items()
    )
    table([title, "Tripped", "Median, ms", "95th percentile", "Worst"], rows)


def main():
    with ProcessPoolExecutor() as pool:
        run = partial(outcomes, pool)
        anywhere, awkward = [seed for seed in range(1000) if seed % 5], range(0, 1000, 5)
        cables = {
            "One end, anywhere": run(faults.cable, anywhere),
            "One end, within 2 % of an end or the middle": run(faults.cable, awkward),
            "Two ends, all those faults": run(partial(faults.cable, ends=2), range(1000)),
            "`published`, anywhere": run(faults.cable, anywhere, "published"),
        }
        locations("Cables", cables)
        table(
            ["Replay and fit", "Median, ms", "95th percentile"],
            ([name, *spread(each["ms"], (0.5, 0.95))] for name, each in cables.items()),
        )
        outside = {kind: run(partial(faults.cable, fault_type=kind), range(300)) for kind in ("local-ac", "remote-ac")}
        trips("Cables, from the wave's arrival", {"On the cable": cables["Two ends, all those faults"]} | outside)

        waves = {
            "Two ends, currents alone": run(partial(faults.line_waves, voltages=False), range(200)),
            "One end, with voltages": run(partial(faults.line_waves, ends=1), range(200)),
            "One end, currents alone": run(partial(faults.line_waves, ends=1, voltages=False), range(200)),
        }
        locations("Overhead lines", waves)
        places = ("line", "local-bus", "remote-bus", "parallel")
        trips(
            "Overhead lines, currents alone",
            {place: run(partial(faults.line_waves, place=place, voltages=False), range(200)) for place in places},
        )

        lines = {
            "Two ends": run(partial(faults.line, ends=2), range(500)),
            "One end of a double circuit": run(faults.line, range(500)),
            "One end of a single circuit": run(partial(faults.line, circuits=1), range(500)),
            "`published`, double circuit": run(faults.line, range(500), "published"),
        }
        locations("Distance", lines)
        zone1 = {place: run(partial(faults.line, place=place), range(500)) for place in places}
        trips("Distance, zone 1", zone1)

        kinds = [(kind, "default") for kind in ("internal", "external", "evolving")]
        kinds += [(kind, "wavelet") for kind in ("internal", "external")]
        trips(
            "Generators",
            {
                f"{kind}, {method}": run(partial(faults.generator, fault_type=kind), range(1000), method)
                for kind, method in kinds
            },
        )


if __name__ == "__main__":
    main()
