"""Random DC links of each kind, with faults on them and events outside."""

import numpy as np

from relay import Relay
from relay.elements.waves.element import TravellingWave
from relay.engine.engine import Engine
from relay.engine.settings import Settings
from streams.plants.scenario import Scenario
from tests.trials.faults import pick, recorder

KINDS = ("cable", "cable at 96 kHz", "bipole", "mixed")


def _route(rng, kind):
    if kind == "bipole":
        return [("overhead", rng.uniform(200, 1200))]
    if kind == "mixed":
        kinds = pick(rng, ("overhead", "cable"), ("cable", "overhead"), ("overhead", "cable", "overhead"))
        return [(each, rng.uniform(20, 120)) for each in kinds]
    return [("cable", rng.uniform(50, 300))]


def link(kind, seed, outside=False, ends=2, duration_s=0.03, faint=False):
    """A scenario and its settings. Faults on the link have up to 100 Ω, or if faint from 200 to 400 Ω."""
    rng = np.random.default_rng([6, KINDS.index(kind), outside, seed])
    route, csc = _route(rng, kind), kind == "bipole"
    plant = {"type": "link", "terminal": "csc" if csc else "mmc", "rated_kv": pick(rng, 320, 400, 525)}
    plant |= {"reactor_mh": rng.uniform(200, 500) if csc else rng.uniform(40, 150), "power_mw": rng.uniform(300, 2000)}
    plant |= {
        "sections": [{"type": each, "length_km": km} for each, km in route],
        "core_radius_mm": rng.uniform(18, 28),
    }
    plant |= {"sheath_resistivity_ohm_m": pick(rng, 1.72e-8, 2.8e-8, 2.1e-7), "earth_ohm_m": pick(rng, 30, 100, 1000)}
    lengths = np.array([km for _, km in route])
    fault = {"type": pick(rng, "P", "N", "PN"), "time_s": rng.uniform(0.002, 0.0021)}
    fault |= {"distance_km": rng.uniform(0, lengths.sum()), "resistance_ohm": pick(rng, 0, 2, 10, 30, 100)}
    if faint:
        fault["resistance_ohm"] = rng.uniform(200, 400)
    overhead = [k for k, (each, _) in enumerate(route) if each == "overhead"]
    event = pick(rng, "local-bus", "remote-bus", "ac", *["next-line"] * (not csc), *["lightning"] * bool(overhead))
    if outside and event == "lightning":
        struck = pick(rng, *overhead)
        fault |= {"type": pick(rng, "lightning-P", "lightning-N"), "stroke_ka": -rng.uniform(1, 12)}
        fault |= {
            "distance_km": lengths[:struck].sum() + rng.uniform(0, lengths[struck]),
            "stroke_tail_us": rng.uniform(30, 110),
        }
    elif outside:
        fault |= {"type": pick(rng, "local-ac", "remote-ac")} if event == "ac" else {"place": event}
        fault["distance_km"] = rng.uniform(0, 80)
    watching = recorder(rng, 96e3 if "96" in kind else pick(rng, 2e5, 5e5, 1e6), duration_s)
    scenario = Scenario.from_table({"plant": plant, "fault": fault, "recorder": watching})
    keys = ("length_km", "velocity_km_s", "surge_impedance_ohm")
    sections = [dict(zip(keys, (km, *scenario.plant.waves(each)), strict=True)) for each, km in route]
    element = {key: plant[key] for key in ("terminal", "rated_kv", "reactor_mh")}
    element |= {"type": "travelling-wave", "voltages": ["VP", "VN"], "currents": ["IP", "IN"]}
    element |= {"sections": sections} if kind == "mixed" else sections[0]
    element |= {"remote_voltages": ["VP_R", "VN_R"], "remote_currents": ["IP_R", "IN_R"]} if ends == 2 else {}
    return scenario, {"elements": {"tw": element}}


def allowed_s(settings):
    """With both ends: the link's travel time, and 1 ms more on cables or 2.5 ms overhead."""
    route = TravellingWave(**settings["elements"]["tw"]).route
    return route.round_trip_us / 2e6 + (0.0025 if any(route.overhead) else 0.001)


def faint_outcome(kind, seed):
    """Whether the trip names the right poles, and its time over the time allowed."""
    scenario, settings = link(kind, seed, faint=True, duration_s=0.015)
    events = Engine(Settings.from_table(settings), submit=lambda _: None).replay(scenario.simulate())
    trip = next((event for event in events if event.kind == "trip"), None)
    if trip is None:
        return False, np.inf
    return trip.poles == scenario.fault.type, (trip.time_s - scenario.fault.time_s) / allowed_s(settings)


def outcome(kind, outside, ends, seed):
    scenario, settings = link(kind, seed, outside, ends)
    events = list(Relay(settings).replay(scenario.simulate()))
    trip, found = (next((event for event in events if event.kind == each), None) for each in ("trip", "location"))
    result = {"seed": seed, "tripped": trip is not None, "wrong": bool(trip and trip.poles != scenario.fault.type)}
    result |= {"backup": bool(trip and trip.function != "travelling-wave"), "error": np.nan, "covered": False}
    if found and found.distance_km is not None and not outside:
        error = abs(found.distance_km - scenario.distance_km)
        result |= {"error": 100 * error / scenario.plant.length_km, "covered": error <= found.uncertainty_km}
    return result
