"""Random DC links of every kind, with a fault on each or an event outside it, and settings that are slightly wrong."""

import numpy as np

from streams.plants.scenario import Scenario
from tests.trials.faults import cable_build, pick, recorder

KINDS = ("VSC cable", "CSC cable", "MMC cables", "CSC overhead", "MMC overhead", "mixed route")
RATES_HZ = (20e3, 25e3, 50e3, 96e3, 125e3, 200e3, 500e3, 1e6)
SPEED_ERROR = 0.005
"""The standard deviation of the wave speed's setting: that of a permittivity known to 1 %. Overhead it is a fifth."""
LENGTH_ERROR = 0.001
"""The standard deviation of the length's setting."""
SURGE_ERROR = 0.025
"""The standard deviation of the surge impedance's setting, and of the reactor's."""


def draw(seed, outside=False, ends=1, ohms=(0, 0, 1, 3, 10), exact=False):
    """A scenario and its settings. The seed chooses the kind of link in turn."""
    rng = np.random.default_rng([7, outside, seed])
    kind = KINDS[seed % len(KINDS)]
    plant = _one_pole(rng, kind) if kind.endswith("cable") else _two_poles(rng, kind)
    sections = plant.get("sections", [plant])
    length_km = sum(each["length_km"] for each in sections)
    fault = {"time_s": rng.uniform(0.003, 0.0031), "resistance_ohm": pick(rng, *ohms)}
    fault |= {"type": pick(rng, "P", "N", "PN") if "sections" in plant else "core-sheath"}
    fault |= _outside(rng, plant) if outside else {"distance_km": _share(rng) * length_km}
    duration_s = 0.008 + 3.5 * length_km / (290e3 if "overhead" in kind else 145e3)
    watching = recorder(rng, pick(rng, *RATES_HZ), duration_s)
    scenario = Scenario.from_table({"plant": plant, "fault": fault, "recorder": watching})
    return scenario, {"elements": {"tw": _settings(rng, scenario.plant, ends, 0 if exact else 1)}}


def _share(rng):
    """A fifth of the faults lie within 1 % of an end, down to a hundredth of that."""
    if rng.random() > 0.2:
        return rng.uniform(0.01, 0.99)
    return abs(pick(rng, 0, 1) - 10 ** rng.uniform(-4, -2))


def _one_pole(rng, kind):
    core_mm, rated_kv = rng.uniform(12, 28), pick(rng, 110, 200, 320, 500)
    insulation_mm = core_mm + rng.uniform(14, 26)
    return {
        "type": "cable",
        "terminal": kind[:3].lower(),
        "rated_kv": rated_kv,
        "power_mw": rated_kv * rng.uniform(0.1, 1.6),
        "length_km": rng.uniform(20, 300),
        **cable_build(rng, core_mm, insulation_mm),
    }


def _two_poles(rng, kind):
    if kind == "MMC cables":
        route, reactor_mh = [("cable", rng.uniform(20, 300))], rng.uniform(30, 150)
    elif kind == "CSC overhead":
        route, reactor_mh = [("overhead", rng.uniform(200, 1500))], rng.uniform(200, 500)
    elif kind == "MMC overhead":
        route, reactor_mh = [("overhead", rng.uniform(50, 500))], rng.uniform(100, 300)
    else:
        types = pick(rng, ("overhead", "cable"), ("cable", "overhead"), ("overhead", "cable", "overhead"))
        route, reactor_mh = [(each, rng.uniform(20, 120)) for each in types], rng.uniform(100, 200)
    return {
        "type": "link",
        "terminal": "csc" if kind == "CSC overhead" else "mmc",
        "rated_kv": pick(rng, 320, 400, 525),
        "power_mw": rng.uniform(100, 2000),
        "sections": [{"type": each, "length_km": km} for each, km in route],
        "reactor_mh": reactor_mh,
        "core_radius_mm": rng.uniform(18, 28),
        "sheath_resistivity_ohm_m": pick(rng, 1.72e-8, 2.8e-8, 2.1e-7),
        "earth_ohm_m": pick(rng, 30, 100, 1000, 5000),
        "ripple_pu": rng.uniform(0, 0.02 if kind == "CSC overhead" else 0.003),
        "ripple_hz": pick(rng, 600, 720),
    }


def _outside(rng, plant):
    sections = plant.get("sections", [])
    overhead = [k for k, each in enumerate(sections) if each["type"] == "overhead"]
    events = ["local-ac", "remote-ac"]
    if sections:
        events += ["local-bus", "remote-bus", "remote-bus"]
    if plant["terminal"] == "mmc":
        events += ["next-line"]
    if overhead:
        events += ["lightning-P", "lightning-N"] * 2
    event = pick(rng, *events)
    if event.startswith("lightning"):
        struck = pick(rng, *overhead)
        km = sum(each["length_km"] for each in sections[:struck]) + _share(rng) * sections[struck]["length_km"]
        return {
            "type": event,
            "distance_km": km,
            "stroke_ka": -rng.uniform(1, 12) * plant["rated_kv"] / 500,
            "stroke_tail_us": rng.uniform(30, 110),
        }
    return {"type": event} if event.endswith("-ac") else {"place": event, "distance_km": rng.uniform(0, 80)}


def _settings(rng, plant, ends, doubt):
    def section(length_km, velocity_km_s, surge_ohm):
        speed_error = SPEED_ERROR / (5 if velocity_km_s > 290e3 else 1)
        return {
            "length_km": length_km * rng.normal(1, doubt * LENGTH_ERROR),
            "velocity_km_s": min(velocity_km_s * rng.normal(1, doubt * speed_error), 3e5),
            "surge_impedance_ohm": surge_ohm * rng.normal(1, doubt * SURGE_ERROR),
        }

    element = {"type": "travelling-wave", "terminal": plant.terminal, "rated_kv": plant.rated_kv}
    if plant.type == "cable":
        poles = ["DC"]
        element |= section(plant.length_km, plant.velocity_km_s, plant.surge_impedance_ohm)
    else:
        poles = ["P", "N"]
        sections = [section(each.length_km, *plant.waves(each.type)) for each in plant.sections]
        element |= {"sections": sections} if len(sections) > 1 else sections[0]
        element["reactor_mh"] = plant.reactor_mh * rng.normal(1, doubt * SURGE_ERROR)
    element |= {"voltages": [f"V{pole}" for pole in poles], "currents": [f"I{pole}" for pole in poles]}
    if ends == 2:
        element["remote_voltages"] = [f"V{pole}_R" for pole in poles]
        element["remote_currents"] = [f"I{pole}_R" for pole in poles]
    return element
