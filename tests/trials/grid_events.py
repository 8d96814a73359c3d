"""Random events in a grid, each with the settings of its line. The security sweep and the tests draw on them."""

import numpy as np

from streams.plants.scenario import Scenario
from tests.trials.faults import FAULT_TYPES, phases, pick, recorder

LINES = (
    {"rated_kv": 132, "z1_ohm_km": [0.12, 0.41], "z0_ohm_km": [0.3, 1.25], "c1_uf_km": 0.009, "c0_uf_km": 0.0055},
    {"rated_kv": 400, "z1_ohm_km": [0.03, 0.33], "z0_ohm_km": [0.25, 1.0], "c1_uf_km": 0.0112, "c0_uf_km": 0.0075},
    {"rated_kv": 500, "z1_ohm_km": [0.016, 0.27], "z0_ohm_km": [0.2, 0.9], "c1_uf_km": 0.0135, "c0_uf_km": 0.009},
)


def _short(rng, plant, place):
    """A fault that its own protection clears."""
    km = rng.uniform(0, 1) ** 2 * plant["next_km"] if place == "next-line" else rng.uniform(0, 1) * plant["length_km"]
    fault = {"type": pick(rng, *FAULT_TYPES), "place": place, "distance_km": km}
    fault |= {"resistance_ohm": pick(rng, 0, 0, 0.5, 2), "earth_ohm": pick(rng, 0, 0, 5, 20)}
    if "bus" in place:
        return fault | {"duration_s": rng.uniform(0.05, 0.15)}
    return fault | {"local_opens_s": rng.uniform(0.04, 0.12), "remote_opens_s": rng.uniform(0.04, 0.12)}


def _outside(rng, plant):
    return _short(rng, plant, pick(rng, "remote-bus", "remote-bus", "next-line", "local-bus"))


def _swinging(rng, plant):
    plant |= {"local_sir": rng.uniform(0.15, 0.6), "remote_sir": rng.uniform(0.2, 1)}
    sign = np.sign(plant["load_angle_deg"])
    if rng.integers(2):
        return {"slip_hz": sign * rng.uniform(0.3, 5)}
    return {"swing_deg": sign * rng.uniform(90, 145) - plant["load_angle_deg"], "swing_hz": rng.uniform(0.4, 1.5)}


def fault_outside(rng, plant):
    return _outside(rng, plant), 0.25


def weak_source_and_cvt(rng, plant):
    plant |= {"length_km": rng.uniform(8, 60), "local_sir": rng.uniform(2, 25), "remote_sir": rng.uniform(1, 20)}
    plant["vt"] = pick(rng, "passive-cvt", "active-cvt")
    return _outside(rng, plant), 0.25


def saturated_ct(rng, plant):
    plant |= {"ct_knee_pu": rng.uniform(2, 6), "ct_remanence_pu": rng.uniform(-0.6, 0.6)}
    return _outside(rng, plant), 0.25


def current_reversal(rng, plant):
    plant["circuits"] = 2
    return _short(rng, plant, "parallel"), 0.25


def evolving_outside(rng, plant):
    later = {"evolves_to": pick(rng, *FAULT_TYPES), "evolves_after_s": rng.uniform(0.003, 0.04)}
    return _outside(rng, plant) | later, 0.25


def reclosure_outside(rng, plant):
    fault = _short(rng, plant, "next-line") | {"dead_s": rng.uniform(0.15, 0.25), "duration_s": pick(rng, 0.13, 0.45)}
    if phase := pick(rng, "", "A", "B", "C"):
        fault |= {"type": f"{phase}G", "poles": phase}
    return fault, 0.55


def series_capacitor(rng, plant):
    plant |= {
        "length_km": rng.uniform(150, 350),
        "circuits": pick(rng, 1, 1, 2),
        "varistor_pu": pick(rng, 0.4, 0.8, 50),
    }
    plant["capacitor_at"] = pick(rng, "local", "remote", "next-line")
    plant["capacitor_ohm"] = rng.uniform(0.25, 0.7) * plant["z1_ohm_km"][1] * plant["length_km"]
    plant["next_km"] = plant["length_km"]
    if rng.integers(6) == 0:
        return {"type": "none", "capacitor": pick(rng, "bypassed", "inserted")}, 0.25
    return _short(rng, plant, "parallel") if plant["circuits"] == 2 and rng.integers(2) else _outside(rng, plant), 0.25


def power_swing(rng, plant):
    fault = _swinging(rng, plant)
    return fault | {"type": "none"}, min(0.8 / abs(fault.get("slip_hz") or fault["swing_hz"]) + 0.3, 2)


def swing_and_fault_outside(rng, plant):
    fault, duration_s = power_swing(rng, plant)
    return fault | _outside(rng, plant) | {"swing_from_s": pick(rng, 0, -rng.uniform(0, 0.7 * duration_s))}, duration_s


def fuse_failure(rng, plant):
    fuses = pick(rng, "A", "B", "C", "AB", "BC", "CA", "ABC")
    more = np.sign(plant["load_angle_deg"]) * pick(rng, 0, 15)
    return {"type": "none", "fuses": fuses, "swing_deg": more, "swing_from_s": 0.1}, 0.5


def switching(rng, plant):
    plant["reactor_pu"] = pick(rng, 0, rng.uniform(0.4, 0.9)) * (plant["length_km"] > 100)
    opening = {"local_opens_s": rng.uniform(0, 0.06), "remote_opens_s": rng.uniform(0, 0.06)}
    opening |= {"poles": pick(rng, "ABC", "ABC", "A", "B", "C"), "dead_s": pick(rng, 1e9, rng.uniform(0.15, 0.25))}
    return {"type": "none"} | pick(rng, {"closes": "local"}, {"closes": "remote"}, opening, opening), 0.5


def _inverter(rng, plant):
    """A plant of a sixth to a third of the short-circuit power at its bus."""
    plant["remote_sir"] = rng.uniform(0.2, 1)
    grid_ohm = np.hypot(*plant["z1_ohm_km"]) * plant["length_km"] * (1 + plant["remote_sir"])
    plant["inverter_mva"] = plant["rated_kv"] ** 2 / grid_ohm / rng.uniform(3, 6)
    plant["inverter_output_pu"] = rng.uniform(0.3, 1)
    plant |= {"inverter_negative_sequence": pick(rng, True, False), "inverter_earthed": pick(rng, True, True, False)}
    plant["length_km"] = min(plant["length_km"], 200)


def inverter_and_fault_outside(rng, plant):
    _inverter(rng, plant)
    return _outside(rng, plant), 0.25


def inverter_and_fault_on_line(rng, plant):
    _inverter(rng, plant)
    return fault_on_line(rng, plant)[0], 0.15


OUTSIDE = (
    *(fault_outside, weak_source_and_cvt, saturated_ct, current_reversal, evolving_outside, reclosure_outside),
    *(series_capacitor, power_swing, swing_and_fault_outside, fuse_failure, switching),
    inverter_and_fault_outside,
)


def fault_on_line(rng, plant):
    plant["local_sir"] = 0.1 * 50 ** rng.uniform(0, 1)
    fault = {"type": pick(rng, *FAULT_TYPES), "distance_km": rng.uniform(0, 1) * plant["length_km"]}
    return fault | {"resistance_ohm": rng.uniform(0, 1)}, 0.1


def _within_zone_1(rng, plant, share=0.7):
    return {"type": pick(rng, *FAULT_TYPES), "distance_km": rng.uniform(0, share) * plant["length_km"]}


def resistive_fault(rng, plant):
    """Up to 10 Ω in the loop: to earth, or between two phases."""
    plant["local_sir"] = 0.1 * 50 ** rng.uniform(0, 1)
    fault, ohm = _within_zone_1(rng, plant), rng.uniform(0, 10)
    return fault | {"resistance_ohm": ohm if fault["type"][1] == "G" else ohm / 2}, 0.2


def far_breaker_first(rng, plant):
    """A fault near the far bus, which zone 2 must clear."""
    plant["circuits"] = pick(rng, 1, 2)
    fault = {"type": pick(rng, *FAULT_TYPES), "distance_km": rng.uniform(0.87, 0.99) * plant["length_km"]}
    return fault | {"resistance_ohm": rng.uniform(0, 1), "remote_opens_s": rng.uniform(0.03, 0.2)}, 0.6


def fault_in_swing(rng, plant):
    fault, duration_s = power_swing(rng, plant)
    before_s = rng.uniform(0.1, 0.8) * (duration_s - 0.3)
    fault |= _within_zone_1(rng, plant, 0.6) | {"resistance_ohm": rng.uniform(0, 1.5), "swing_from_s": -before_s}
    return fault, before_s + 0.4


def fault_in_dead_time(rng, plant):
    """One pole is open at both ends after a first fault, and a healthy phase is then struck."""
    first, second, third = rng.permutation(list("ABC"))
    opens_s, after_s = rng.uniform(0.04, 0.06), rng.uniform(0.12, 0.35)
    between = next(kind for kind in ("AB", "BC", "CA") if first not in kind)
    fault = {"type": f"{first}G", "poles": str(first), "distance_km": rng.uniform(0, 0.7) * plant["length_km"]}
    fault |= {"evolves_to": pick(rng, f"{second}G", f"{third}G", between), "evolves_after_s": after_s}
    return fault | {"local_opens_s": opens_s, "remote_opens_s": opens_s, "resistance_ohm": rng.uniform(0, 1)}, 0.55


def fault_after_fault_outside(rng, plant):
    """The first fault is still on, or has just been cleared."""
    fault = _short(rng, plant, "next-line") | {"evolves_after_s": rng.uniform(0.02, 0.25), "evolves_place": "line"}
    if rng.integers(3) == 0:
        fault = {"type": pick(rng, "AG", "BG", "CG"), "place": "local-bus", "evolves_place": "line"}
        fault["evolves_after_s"] = rng.uniform(0.02, 0.1)
    inside = _within_zone_1(rng, plant, 0.6)
    while fault["place"] == "local-bus" and fault["type"][0] in inside["type"]:
        inside = _within_zone_1(rng, plant, 0.6)
    return fault | {"evolves_to": inside["type"], "evolves_km": inside["distance_km"], "earth_ohm": 0}, 0.7


def closing_onto_fault(rng, plant):
    return _within_zone_1(rng, plant, 1) | {"closes": "local", "resistance_ohm": rng.uniform(0, 1)}, 0.2


INSIDE = (
    *(fault_on_line, resistive_fault, far_breaker_first, fault_in_swing, fault_in_dead_time),
    *(fault_after_fault_outside, closing_onto_fault, inverter_and_fault_on_line),
)


def event(kind, seed, pilot=False):
    """132 to 500 kV, 40 to 300 km, at 50 or 60 Hz and up to 2 Hz off, recorded at 2 to 14 kHz."""
    rng = np.random.default_rng([5, *kind.__name__.encode(), seed])
    plant = pick(rng, *LINES) | {"type": "grid", "frequency_hz": pick(rng, 50, 60), "length_km": rng.uniform(40, 300)}
    for key in ("z1_ohm_km", "z0_ohm_km"):
        plant[key] = [plant[key][0], plant[key][1] * plant["frequency_hz"] / 50]
    plant |= {"next_km": rng.uniform(40, 150), "off_nominal_hz": pick(rng, 0, 0, rng.uniform(-2, 2))}
    plant |= {"local_sir": 0.1 * 20 ** rng.uniform(0, 1), "remote_sir": 0.2 * 10 ** rng.uniform(0, 1)}
    plant |= {"source_z0_ratio": rng.uniform(0.6, 2.5), "source_pu": rng.uniform(0.95, 1.05)}
    plant |= {"load_angle_deg": rng.uniform(-30, 30), "vt": pick(rng, "ideal", "ideal", "passive-cvt", "active-cvt")}
    fault, duration_s = kind(rng, plant)
    fault |= {"time_s": rng.uniform(0.1, 0.12) - min(fault.get("swing_from_s", 0), 0), "angle_deg": rng.uniform(0, 360)}
    watching = recorder(
        rng, pick(rng, 1920, 4000, 4800, 4800, 10_000, 14_400), 0.12 + max(duration_s, fault["time_s"] + 0.1)
    )
    scenario = Scenario.from_table({"plant": plant, "fault": fault, "recorder": watching})
    element = {key: plant[key] for key in ("rated_kv", "length_km", "z1_ohm_km", "z0_ohm_km", "c1_uf_km", "c0_uf_km")}
    element |= {"type": "distance", "voltages": phases("V{}"), "currents": phases("I{}")}
    element["inverter_fed"] = "inverter_mva" in plant
    element["series_capacitor_ohm"] = plant.get("capacitor_ohm", 0)
    element |= {"remote_voltages": phases("V{}_R"), "remote_currents": phases("I{}_R"), "pilot": True} if pilot else {}
    return scenario, {"frequency_hz": plant["frequency_hz"], "elements": {"line": element}}
