"""Random setting sheets that mix the functions of feeders, transformers and generators. All of them are correct."""

import numpy as np

from relay import Relay
from relay.elements.stage_settings import CURVES
from tests.trials.faults import pick

CURRENTS, OTHER_SIDE, VOLTAGES = ["IA", "IB", "IC"], ["IS_A", "IS_B", "IS_C"], ["VA", "VB", "VC"]


def _timing(rng):
    curve = pick(rng, "definite", "definite", pick(rng, *CURVES), pick(rng, *CURVES), "i2t", "thermal", "table")
    if curve == "definite":
        return {"delay_s": pick(rng, 0, rng.uniform(0.02, 1))}
    if curve == "table":
        first_s = rng.uniform(0.3, 3)
        return {"curve": curve, "points": [[1.2, first_s], [3, first_s / 4], [rng.uniform(6, 25), first_s / 10]]}
    return {"curve": curve, "tms": rng.uniform(2, 8) if curve in ("i2t", "thermal") else rng.uniform(0.05, 0.5)}


def _elements(rng, rated_a, rated_kv):
    current = {"type": "overcurrent", "currents": CURRENTS}
    voltage = {"type": "ac-overvoltage", "voltages": VOLTAGES, "rated_kv": rated_kv, "delay_s": rng.uniform(0.1, 1)}
    machine = {"voltages": VOLTAGES, "currents": CURRENTS, "delay_s": rng.uniform(0.1, 1)}
    base_ohm, base_mw = rated_kv * 1e3 / 3**0.5 / rated_a, 3**0.5 * rated_kv * rated_a / 1e3
    sensitive = {"earthing": pick(rng, "isolated", "compensated"), "direction": "forward", "voltages": VOLTAGES}
    sensitive |= {
        "currents": pick(rng, ["IE"], CURRENTS),
        "pickup_a": rng.uniform(1, 10),
        "delay_s": rng.uniform(0.1, 1),
    }
    transformer = {"primary_currents": CURRENTS, "secondary_currents": OTHER_SIDE, "primary_rated_a": rated_a}
    transformer |= {
        "secondary_rated_a": rated_a * rng.uniform(0.3, 5),
        "vector_group": pick(rng, "Dyn11", "YNd1", "Yy0"),
    }
    generator = {
        "neutral_currents": OTHER_SIDE,
        "terminal_currents": [f"-{each}" for each in CURRENTS],
        "rated_a": rated_a,
    }
    return {
        "phase": current | {"pickup_a": rated_a * rng.uniform(1.1, 2)} | _timing(rng),
        "earth": current | {"quantity": "residual", "pickup_a": rated_a * rng.uniform(0.1, 0.6)} | _timing(rng),
        "unbalance": current | {"quantity": "negative", "pickup_a": rated_a * rng.uniform(0.1, 0.4)} | _timing(rng),
        "sensitive": current | sensitive,
        "neutral": voltage | {"quantity": pick(rng, "zero", "negative"), "pickup_pu": rng.uniform(0.03, 0.4)},
        "flux": voltage | {"quantity": "volts-per-hertz", "pickup_pu": rng.uniform(1.08, 1.4)},
        "power": machine
        | {"type": "power", "direction": pick(rng, "forward", "reverse"), "pickup_mw": base_mw * rng.uniform(0.3, 1.2)},
        "field": machine
        | {
            "type": "loss-of-field",
            "offset_ohm": base_ohm * rng.uniform(0.05, 0.2),
            "diameter_ohm": base_ohm * rng.uniform(1, 2),
        },
        "winding": {"type": "restricted-earth", "currents": CURRENTS, "neutral_current": "IN", "rated_a": rated_a},
        "unit": pick(
            rng, {"type": "transformer-differential"} | transformer, {"type": "generator-differential"} | generator
        ),
    }


def sheet(seed):
    """Two to six functions and a breaker. Half of them reclose, and most of those save fuses."""
    rng = np.random.default_rng([43, seed])
    rated_a = 10 ** rng.uniform(1.9, 3.5)
    offered = _elements(rng, rated_a, pick(rng, 11, 20, 33, 132))
    names = ["phase", *rng.choice(list(offered)[1:], rng.integers(1, 6), replace=False)]
    elements = {str(name): offered[name] for name in names}
    breaker = {"currents": CURRENTS, "open_a": min(50, rated_a * rng.uniform(0.03, 0.2))}
    breaker |= pick(rng, {}, {"failure_s": rng.uniform(0.1, 0.3)})
    if rng.random() < 0.5:
        breaker |= {"dead_s": list(rng.uniform(0.3, 1.5, rng.integers(1, 4))), "reclaim_s": rng.uniform(15, 30)}
        if locking := [f"{name}.operate" for name in ("unit", "winding") if name in elements]:
            breaker["no_reclose"] = " or ".join(locking)
        if rng.random() < 0.7:
            enabled_by = pick(rng, "cb.shot_0", "cb.shot_0 or cb.shot_1", "not cb.reclaim")
            fast = {
                "pickup_a": elements["phase"]["pickup_a"],
                "delay_s": rng.uniform(0, 0.05),
                "enabled_by": enabled_by,
            }
            elements["fast"] = {"type": "overcurrent", "currents": CURRENTS} | fast
    breaker["trip"] = " or ".join(f"{name}.operate" for name in elements)
    return {"frequency_hz": pick(rng, 50, 60), "elements": elements, "breakers": {"cb": breaker}}


def results(seed):
    return list(Relay(sheet(seed)).test())
