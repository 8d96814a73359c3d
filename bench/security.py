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

FIRST_SEED = 300_000
MAX_INSIDE = 600


def trips(kind, seed):
    """The scenario, and the first trips of the element alone, with the pilot scheme, and with quadrilateral zones."""
    scenario, settings = grid_events.event(kind, seed, pilot=True)
    pilot = settings["elements"]["line"]
    shape = {"shape": "quadrilateral", "resistance_ohm": np.clip(0.8 * scenario.plant.line_ohm, 15, 60)}
    zones = {"z1": shape | {"reach_pu": 0.8}, "z2": shape | {"reach_pu": 1.2, "delay_s": 0.3}}
    alone = pilot | {"pilot": False}
    elements = {"pilot": pilot, "alone": alone, "quadrilateral": alone | {"zones": zones, "incremental": False}}
    engine = Engine(Settings.from_table(settings | {"elements": elements}), submit=lambda _: None)
    return scenario, {event.element: event for event in engine.replay(scenario.simulate()) if event.kind == "trip"}


def times(title, found, name):
    """A row of the table of trip times. They count from the last fault's inception."""
    ms = []
    for scenario, first_trips in found:
        if name in first_trips:
            ms.append((first_trips[name].time_s - scenario.fault.time_s - scenario.fault.faults[-1][3]) * 1e3)
    return [title, f"{len(ms)} of {len(found)}", *(f"{q:.1f}" for q in np.quantile(ms, [0.5, 0.95, 1]))]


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
    figure.colorbar(dots, label="source over line impedance", ticks=[0.1, 0.3, 1, 3], format="%g").minorticks_off()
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

        def inside(kind):
            found = pool.map(partial(trips, kind), seeds[:MAX_INSIDE], chunksize=10)
            return [each for each in found if each[0].recorder.rate_hz >= 4000]

        found = inside(grid_events.fault_on_line)
        near = [each for each in found if each[0].distance_km <= 0.7 * each[0].plant.length_km]
        resistive = inside(grid_events.resistive_fault)
        timed = [
            times("Within 70 % of the line, up to 1 Ω", near, "alone"),
            times("The same, up to 10 Ω", resistive, "alone"),
            times("The same, with no CVT", [each for each in resistive if each[0].plant.vt == "ideal"], "alone"),
            times("During a power swing", inside(grid_events.fault_in_swing), "alone"),
            times("During or after a fault outside", inside(grid_events.fault_after_fault_outside), "alone"),
            times("In zone 2, with the far breaker first", inside(grid_events.far_breaker_first), "alone"),
            times("With the pilot scheme, anywhere", found, "pilot"),
        ]
    table(["Faults on the line", "Tripped", "Median, ms", "95th percentile", "Worst"], timed)
    draw(found, Path(__file__).with_name("trip-times.png"))
    return any(row[2] for row in rows)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else 10_000))
