"""python -m bench.dc_grid pickups | compare [FAULTS] | speed | memory | random [COUNT [FIRST_SEED]]"""

import itertools
import json
import resource
import subprocess
import sys
import tempfile
import time
from collections import Counter

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

import relay
from relay.files import sources
from relay.studies.network.loop import NetworkLoop
from relay.views import tables
from relay.views.studies.comparison import comparison_table
from streams import Record
from tests.trials import dc_grids

STANDARD = "dc-rocov", "dc-rococ", "dc-reactor"
RATES_HZ = 25_000, 100_000
LINES = "L12", "L13", "L14", "L24", "L34"
BUSES = "B1", "B2", "B3", "B4"
MARGIN = 1.2
"""A standard method's pickup is this many times the highest level that any outside event gives it."""
DURATION = {"recorder.duration_s": 0.015}
"""It covers the clearing of the fault, and the ringing that follows."""


def outside_events():
    for kind, bus in itertools.product(("P", "PN", "local-ac"), BUSES):
        yield {"fault.type": kind, "fault.place": bus}
    for kind, line, share in itertools.product(("P", "PN"), LINES, (0, 0.25, 0.5, 0.75, 1)):
        yield {"fault.type": kind, "fault.place": line, "fault.distance_pu": share}


def pickups():
    """The highest level that lasts for an element's delay, in any healthy line's bay that is in service."""
    highest = dict.fromkeys(STANDARD, (0.0, ""))
    for rate_hz, event in itertools.product(RATES_HZ, outside_events()):
        scenario = sources.scenario("mesh", event | DURATION | {"recorder.rate_hz": rate_hz})
        loop = NetworkLoop.of(scenario, {}).run()
        record = loop.record()
        for bay in scenario.relays["lines"].at:
            if bay.endswith(scenario.fault.place):
                continue
            names = {name: f"{bay}/{name}" for name in ("VP", "VN", "IP", "IN")}
            names |= {f"{name}_BUS": f"{bay[:2]}/{name}" for name in ("VP", "VN")}
            seen = Record.from_array(record.pick(list(names.values())).data, list(names), rate_hz)
            seen = seen.cut(0, loop.in_service_until_s(bay))
            for name in STANDARD:
                (values,) = relay.Relay.from_file(name).trace(seen).values.values()
                lasting = sliding_window_view(values["level"], 1 + round(40e-6 * rate_hz)).min(axis=1)
                highest[name] = max(
                    highest[name], (np.nanmax(lasting), f"{bay} at {np.nanargmax(lasting) / rate_hz:g} s, for {event}")
                )
    for name, (level, cause) in highest.items():
        print(f"{name}: the pickup is {MARGIN * level:.3g}, since the level reaches {level:.4g} in {cause}")


def compare(faults=2000):
    results = relay.sweep(
        ["dc-wave", *STANDARD],
        "mesh",
        vary={"recorder.rate_hz": RATES_HZ},
        draw={
            "fault.place": [*LINES, *LINES, *BUSES],
            "fault.type": ["P", "N", "PN"] * 6 + ["local-ac", "remote-ac"],
            "fault.distance_pu": (0, 1),
            "fault.resistance_ohm": "log:0.1..500",
        },
        faults=faults,
        seed=1,
        changes=DURATION,
    )
    table = results.to_pandas()
    print(tables.text(comparison_table(results.sweep.comparison)))
    missed = table[table["missed"].map(bool)]
    print("The least resistance of a missed fault:")
    print(missed.groupby(["recorder.rate_hz", "settings"])["fault.resistance_ohm"].min().to_string())
    print(table[table["outcome"].isin(["false trip", "failed"])].to_string())


def speed():
    """The grid with its ten line relays, for 50 ms."""
    cases = {
        "a fault on a line": {},
        "that, with a stuck breaker": {"fault.stuck": ["B1/L13"]},
        "no fault": {"fault.type": "none"},
    }
    for name, changes in cases.items():
        table = sources.scenario_table("mesh", changes | {"recorder.duration_s": 0.05})
        del table["relays"]["buses"]
        seconds = []
        for _ in range(6):
            start = time.perf_counter()
            NetworkLoop.of(sources.Scenario.from_table(table), {}).run()
            seconds.append(time.perf_counter() - start)
        print(f"{name}: {np.median(seconds[1:]):.2f} s")


def memory():
    """The peak memory of any process of a sweep that saves a data set."""
    for faults in (1000, 10_000):
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-m", "relay", "sweep", "vsc-cable", "vsc-cable", "--dataset", folder]
            command += ["--draw", "fault.time_s=0.001..0.002", "--faults", str(faults)]
            command += ["--set", "fault.type=local-ac"]
            subprocess.run(command, check=True, capture_output=True)
        print(f"{faults:,} faults: {resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024:.0f} MB")


def random(count=300, first_seed=1000):
    outcomes = Counter()
    for seed in range(first_seed, first_seed + count):
        wanted, result = dc_grids.trial(seed)
        outcomes[wanted, result["outcome"]] += 1
        if result["outcome"] != wanted:
            print(seed, json.dumps(result))
    for (wanted, outcome), number in outcomes.items():
        print(f"{number} should be {wanted}, and are {outcome}")


if __name__ == "__main__":
    commands = {each.__name__: each for each in (pickups, compare, speed, memory, random)}
    commands[sys.argv[1]](*map(int, sys.argv[2:]))
