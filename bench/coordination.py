"""python -m bench.coordination [NETWORKS [FAULTS [FIRST SEED]]]: random faults in random networks, and why any of them
is not cleared selectively.

A failure is put down to the settings if steady phasors explain it: an ideal mho zone would have done the same.
"""

import os
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from bench.tables import table
from relay.studies.network import coordination, findings, relays
from streams.plants.network import Fault
from streams.plants.network.tables import part_of
from streams.plants.network.topology import bays_around, is_fed
from streams.plants.scenario import Scenario
from tests.trials import networks

BOUNDARY = 0.05
"""Of a zone's reach: this near to its boundary, either answer is right."""
SETTINGS, ELEMENT = "the settings", "the element"


def distance_seen(scenario, row, bay, opened):
    """The reach of the smallest positive-sequence-polarised mho that holds the fault, once these bays are open."""
    keys = {key: row[key] for key in ("place", "distance_km", "resistance_ohm")} | {"type": row["fault_type"]}
    bays = {each: {"open": True} for each in opened}
    plant = type(scenario.plant).model_validate(scenario.plant.model_dump() | {"bays": bays, "vt": "ideal"})
    recorder = scenario.recorder.model_copy(update={"duration_s": 0.6, "rate_hz": 2000})
    record = replace(scenario, plant=plant, fault=Fault(**keys), recorder=recorder).simulate()
    turning = np.exp(-2j * np.pi * 50 * record.times(record.samples - 80, record.samples))
    volts, amps = (np.array([record[f"{bay}/{kind}{phase}"][-80:] @ turning for phase in "ABC"]) for kind in "VI")
    line = plant.lines[part_of(bay)]
    z1, z0 = complex(*line.z1_ohm_km), complex(*line.z0_ohm_km)
    rotation = np.exp(-2j * np.pi * np.arange(3) / 3)
    polarising = np.mean(volts / rotation) * rotation
    loop = np.array({"AG": [1, 0, 0], "BC": [0, 1, -1]}.get(row["fault_type"], [-1, 0, 1]))
    drop = loop @ (amps * z1 + (z0 - z1) * amps.mean()) * line.length_km
    torque = (drop * np.conj(loop @ polarising)).real
    return (loop @ volts * np.conj(loop @ polarising)).real / torque if torque > 0 else np.inf


def cause(study, row):
    """Whose fault a failure is, and what happened."""
    scenario, own = study.scenario, bays_around(study.scenario.plant, row["place"])
    if row["outcome"] == coordination.UNSELECTIVE:
        bay = next(each for each in row["opened"] if each not in own)
        trip = next((step for step in row["sequence"] if step["bay"] == bay and "zone" in step["what"]), None)
        if trip is None:
            return ELEMENT, "a breaker opens with no zone's trip"
        zones = study.relays[bay].settings.elements["line"].zone_table()
        zone = zones[f"z{trip['what'][-1]}"]
        opened = [step["bay"] for step in row["sequence"] if step["what"] == "is open" and step["ms"] < trip["ms"]]
        holds = min(distance_seen(scenario, row, bay, each) for each in ([], opened)) < (1 + BOUNDARY) * zone.reach
        if zone.instantaneous or not holds:
            return SETTINGS if holds else ELEMENT, "a neighbour's zone overreaches"
        # A backup has tripped rightly, so the question is why the line's own relay was slower.
        slow = [each for each in own if each not in opened]
        before = opened
    else:
        slow, before = [each for each in own if each not in row["opened"]], row["opened"]
    for bay in slow:
        if not is_fed(scenario.plant, bay.partition("/")[0], lambda each: each not in own):
            continue
        zone = study.relays[bay].settings.elements["line"].zone_table()["z2"]
        in_reach = (
            distance_seen(scenario, row, bay, [each for each in before if each in own]) < (1 - BOUNDARY) * zone.reach
        )
        if in_reach and row["outcome"] == coordination.NOT_CLEARED:
            return ELEMENT, "a fault inside zone 2 is not tripped"
        if in_reach and distance_seen(scenario, row, bay, []) < (1 - BOUNDARY) * zone.reach and zone.delay_s < 0.5:
            return ELEMENT, "a fault inside zone 2 is tripped late"
    if row["outcome"] == coordination.NOT_CLEARED:
        return SETTINGS, "the fault lies outside zone 2"
    return SETTINGS, "zone 2 is not graded with the next line's"


def trial(count, seed):
    table = networks.network(seed)
    scenario = Scenario.from_table(table)
    study = coordination.Study("scenario", table, relays.settings_tables(scenario, {}), b"", grades=False)
    faults = study.faults((), coordination.RESISTANCES_OHM, stuck=False)
    chosen = np.random.default_rng(seed).permutation(len(faults))[:count]
    return [
        (row["outcome"], *cause(study, row), f"{seed}: {findings.describe(scenario.plant, row)}")
        if row["outcome"] in coordination.FAILURES
        else (row["outcome"], "", "", "")
        for row in study.rows([faults[each] for each in chosen])
    ]


def main(count=200, faults=12, first_seed=0):
    with ProcessPoolExecutor() as pool:
        seeds = range(first_seed, first_seed + count)
        results = [each for found in pool.map(partial(trial, faults), seeds) for each in found]
    counts = Counter(each[:3] for each in results)
    table(["Outcome", "Put down to", "What happened", "Faults"], [[*key, counts[key]] for key in sorted(counts)])
    print(*(each for each in results if each[1] == ELEMENT), sep="\n")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
