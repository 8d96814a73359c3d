"""python -m bench.security [EVENTS]: the distance element on events outside its line, and its times for faults on
it."""

import os
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from bench.tables import table
from relay.engine.engine import Engine
from relay.engine.settings import Settings
from tests.trials import grid_events

FIRST_SEED = 100_000


def trips(kind, seed):
    """The scenario, and the first trips of an element alone and of one with the pilot scheme."""
    scenario, settings = grid_events.event(kind, seed, pilot=True)
    both = {"pilot": settings["elements"]["line"], "alone": settings["elements"]["line"] | {"pilot": False}}
    events = Engine(Settings.from_table(settings | {"elements": both}), submit=lambda _: None).replay(
        scenario.simulate()
    )
    return scenario, {event.element: event for event in events if event.kind == "trip"}


def draw(found, path):
    from matplotlib.figure import Figure

    figure = Figure((9, 3.4), layout="constrained")
    titles = {"alone": "One end", "pilot": "With the pilot scheme"}
    for axes, (name, title) in zip(figure.subplots(1, 2, sharey=True), titles.items(), strict=True):
        points = [
            (100 * s.distance_km / s.plant.length_km, (each[name].time_s - s.fault.time_s) * 1e3, s.plant.local_sir)
            for s, each in found
            if name in each
        ]
        share, ms, sir = np.transpose(points)
        dots = axes.scatter(share, ms, 7, sir, norm="log")
        axes.set(title=title, xlabel="distance, % of the line", yscale="log", xlim=(0, 100))
        axes.set_yticks([1, 2, 5, 10, 20, 50, 100], [1, 2, 5, 10, 20, 50, 100])
    figure.axes[0].set_ylabel("ms from the fault to the trip")
    figure.colorbar(dots, label="source over line impedance", ticks=[0.1, 0.3, 1, 3], format="%g")
    figure.savefig(path, dpi=90)


def main(count):
    seeds = range(FIRST_SEED, FIRST_SEED + -(-count // len(grid_events.OUTSIDE)))
    with ProcessPoolExecutor() as pool:
        rows = []
        for kind in grid_events.OUTSIDE:
            found = zip(seeds, pool.map(partial(trips, kind), seeds, chunksize=10), strict=True)
            false = [f"{seed} ({', '.join({e.function for e in each.values()})})" for seed, (_, each) in found if each]
            rows.append([kind.__name__.replace("_", " "), len(seeds), len(false), " ".join(false[:12])])
        table(["Events outside", "Count", "False trips", "Their seeds"], rows)
        found = pool.map(partial(trips, grid_events.fault_on_line), seeds, chunksize=10)
        found = [each for each in found if each[0].recorder.rate_hz >= 4000]
    times = []
    for title, name, share in (("One end, within 70 %", "alone", 0.7), ("Pilot, anywhere", "pilot", 1)):
        chosen = [(s, each) for s, each in found if s.distance_km <= share * s.plant.length_km]
        ms = [(each[name].time_s - s.fault.time_s) * 1e3 for s, each in chosen if name in each]
        times.append([title, f"{len(ms)} of {len(chosen)}", *(f"{q:.1f}" for q in np.quantile(ms, [0.5, 0.95, 1]))])
    table(["Faults on the line", "Tripped", "Median, ms", "95th percentile", "Worst"], times)
    draw(found, Path(__file__).with_name("trip-times.png"))
    return any(row[2] for row in rows)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else 10_000))
