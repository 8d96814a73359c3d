"""Random networks with stepped distance protection by the usual rules."""

import numpy as np

from relay.importers import stepped
from streams.plants.scenario import Scenario
from tests.trials.faults import pick
from tests.trials.grid_events import LINES

SHAPES = "radial", "ring", "double circuit", "mesh"


def network(seed):
    """Three to six buses at 132 to 500 kV, with lines of 25 to 160 km and sources of 4 to 100 Ω."""
    rng = np.random.default_rng([8, seed])
    shape, kind, count = SHAPES[seed % len(SHAPES)], pick(rng, *LINES), int(rng.integers(3, 7))
    buses, kv = [f"B{k}" for k in range(count)], kind["rated_kv"]
    pairs = [(k, k + 1) for k in range(count - 1)]
    pairs += {"ring": [(count - 1, 0)], "mesh": [(count - 1, 0), (0, count // 2)]}.get(shape, [])
    constants = {key: value for key, value in kind.items() if key != "rated_kv"}
    lines = {
        f"L{number}": constants | {"buses": [buses[a], buses[b]], "length_km": round(25 * 6.4 ** rng.uniform(), 1)}
        for number, (a, b) in enumerate(pairs)
    }
    if shape == "double circuit":
        lines["P0"] = lines["L0"] | {"coupled_to": "L0", "z0m_ohm_km": [0.55 * each for each in kind["z0_ohm_km"]]}
    sources = {}
    for bus in [buses[0], *(each for each in buses[1:] if shape != "radial" and rng.integers(2))]:
        ohm, ratio = 4 * 25 ** rng.uniform(), rng.uniform(0.6, 2)
        keys = {"z1_ohm": [0.07 * ohm, ohm], "z0_ohm": [0.1 * ratio * ohm, ratio * ohm]}
        sources[f"G{bus}"] = keys | {"bus": bus, "voltage_pu": 1.03, "angle_deg": rng.uniform(-10, 10)}
    natural_mw = kv**2 / 350 / count
    loads = {f"D{bus}": {"bus": bus, "mw": natural_mw * rng.uniform(0.2, 1), "mvar": natural_mw / 4} for bus in buses}
    plant = {"type": "network", "buses": dict.fromkeys(buses, kv), "lines": lines, "sources": sources, "loads": loads}
    plant["vt"] = pick(rng, "ideal", "ideal", "passive-cvt", "active-cvt")
    if rng.integers(4) == 0:
        keys = {"negative_sequence": pick(rng, True, False), "earthed": pick(rng, True, False)}
        plant["inverters"] = {"PV": keys | {"bus": pick(rng, *buses[1:]), "rated_mva": natural_mw}}
    table = {"plant": plant, "recorder": {"rate_hz": pick(rng, 2000, 4000, 4800), "duration_s": 1.7, "seed": seed}}
    return table | {"relays": stepped.relays_for(Scenario.from_table(table).plant)}
