"""Random plants and faults, each with the settings that protect it. The benchmarks and the tests draw on them."""

import numpy as np

from streams.plants.scenario import Scenario


def pick(rng, *options):
    return options[rng.integers(len(options))]


def recorder(rng, rate_hz, duration_s):
    noise = pick(rng, 0.0002, 0.0005, 0.001)
    return {
        "rate_hz": rate_hz,
        "duration_s": duration_s,
        "filter": pick(rng, "bessel", "butterworth"),
        "filter_order": int(rng.integers(1, 7)),
        "cutoff_pu": rng.uniform(0.15, 0.45),
        "voltage_noise_pu": noise,
        "current_noise_pu": 4 * noise,
        "seed": int(rng.integers(1 << 30)),
    }


def cable_build(rng, core_mm, insulation_mm):
    """The materials of a cable of these radii, and its converters' parts."""
    return {
        "core_radius_mm": core_mm,
        "insulation_radius_mm": insulation_mm,
        "sheath_radius_mm": insulation_mm + rng.uniform(2, 4),
        "permittivity": rng.uniform(2.3, 4.2),
        "core_resistivity_ohm_m": pick(rng, 1.72e-8, 2.8e-8),
        "sheath_resistivity_ohm_m": pick(rng, 1.72e-8, 2.8e-8, 2.1e-7),
        "capacitor_uf": rng.uniform(100, 2000),
        "reactor_mh": rng.uniform(50, 600),
        "ripple_pu": rng.uniform(0, 0.005),
        "ripple_hz": pick(rng, 600, 720, 1980),
    }


def cable(seed, ends=1, fault_type="core-sheath"):
    """30 to 300 km of any common build. One fault in five lies within 2 % of an end or of the middle."""
    rng = np.random.default_rng([1, seed])
    length, core, rated = rng.uniform(30, 300), rng.uniform(12, 28), pick(rng, 110, 200, 320, 500)
    insulation = core + rng.uniform(14, 26)
    share = rng.uniform(0, 1) if seed % 5 else 1 - abs(1 - abs(pick(rng, 0, 0.5, 1) + rng.uniform(-0.02, 0.02)))
    plant = {
        "type": "cable",
        "terminal": pick(rng, "vsc", "csc"),
        "rated_kv": rated,
        "power_mw": rated * rng.uniform(0.8, 1.6),
        "length_km": length,
        **cable_build(rng, core, insulation),
    }
    fault = {"type": fault_type, "time_s": rng.uniform(0.002, 0.0021), "distance_km": share * length}
    fault["resistance_ohm"] = pick(rng, 0, 0.5, 5, 10, 20, 50, 100)
    table = {"plant": plant, "fault": fault, "recorder": recorder(rng, pick(rng, 5e5, 5e5, 1e6, 2e6), 0.01)}
    scenario = Scenario.from_table(table)
    element = {key: plant[key] for key in ("terminal", "rated_kv", "length_km")}
    element |= {"type": "travelling-wave", "voltages": ["VDC"], "currents": ["IDC"]}
    element |= {
        "velocity_km_s": scenario.plant.velocity_km_s,
        "surge_impedance_ohm": scenario.plant.surge_impedance_ohm,
    }
    element |= {"remote_voltages": ["VDC_R"], "remote_currents": ["IDC_R"]} if ends == 2 else {}
    return scenario, {"elements": {"tw": element}}


LINES = (
    {"rated_kv": 154, "z1_ohm_km": [0.1342, 0.4765], "z0_ohm_km": [0.3434, 1.3158], "z0m_ohm_km": [0.2, 0.7]}
    | {"c1_uf_km": 0.009, "c0_uf_km": 0.0052},
    {"rated_kv": 345, "z1_ohm_km": [0.035, 0.37], "z0_ohm_km": [0.26, 1.15], "z0m_ohm_km": [0.21, 0.66]}
    | {"c1_uf_km": 0.0118, "c0_uf_km": 0.0075},
)
FAULT_TYPES = ("AG", "BG", "CG", "AB", "BC", "CA", "ABG", "BCG", "CAG", "ABC")


def phases(pattern):
    return [pattern.format(phase) for phase in "ABC"]


def _line(rng, frequency_hz, circuits, place):
    plant = pick(rng, *LINES) | {"type": "line", "frequency_hz": frequency_hz, "circuits": circuits}
    plant |= {"length_km": rng.uniform(60, 250), "load_angle_deg": rng.uniform(-20, 20)}
    for end in ("local", "remote"):
        reactance = rng.uniform(5, 40)
        plant[f"{end}_z1_ohm"] = [reactance * rng.uniform(0.05, 0.15), reactance]
        plant[f"{end}_z0_ohm"] = [reactance * rng.uniform(0.1, 0.3), reactance * rng.uniform(0.8, 2)]
    fault = {
        "type": pick(rng, *FAULT_TYPES),
        "place": place,
        "distance_km": rng.uniform(0.03, 0.97) * plant["length_km"],
    }
    return plant, fault | {"resistance_ohm": pick(rng, 0, 0, 2, 10, 30), "angle_deg": rng.uniform(0, 360)}


def line_waves(seed, ends=2, place="line", voltages=True):
    """An overhead line between buses with other lines, recorded at 1 to 5 MHz."""
    rng = np.random.default_rng([2, seed])
    plant, fault = _line(rng, 60, 2 if place == "parallel" else 1, place)
    plant["bus_surge_ohm"] = rng.uniform(80, 200)
    table = {"plant": plant, "fault": fault | {"time_s": rng.uniform(0.002, 0.0021)}}
    scenario = Scenario.from_table(table | {"recorder": recorder(rng, pick(rng, 1e6, 1.5625e6, 5e6), 0.006)})
    element = {
        "type": "travelling-wave",
        "terminal": "bus",
        "rated_kv": plant["rated_kv"],
        "length_km": plant["length_km"],
    }
    element |= {"velocity_km_s": min(scenario.plant.velocity_km_s, 3e5), "currents": phases("I{}")}
    element |= {"voltages": phases("V{}")} if voltages else {}
    element |= {"remote_currents": phases("I{}_R")} if ends == 2 else {}
    element |= {"remote_voltages": phases("V{}_R")} if ends == 2 and voltages else {}
    return scenario, {"elements": {"tw": element}}


def line(seed, ends=1, circuits=2, place="line"):
    """An overhead line at 50 or 60 Hz, up to 1 Hz off, recorded at 2 to 14 kHz for five cycles of the fault."""
    rng = np.random.default_rng([3, seed])
    nominal = pick(rng, 50, 60)
    plant, fault = _line(rng, nominal + pick(rng, 0, rng.uniform(-1, 1)), circuits, place)
    stated = dict(plant)
    for key in ("z1_ohm_km", "z0_ohm_km", "z0m_ohm_km"):
        plant[key] = [plant[key][0], plant[key][1] * plant["frequency_hz"] / nominal]
    table = {"plant": plant, "fault": fault | {"time_s": rng.uniform(4, 5) / nominal}}
    scenario = Scenario.from_table(
        table | {"recorder": recorder(rng, pick(rng, 1920, 4000, 4800, 14400), 10 / nominal)}
    )
    element = {key: stated[key] for key in ("rated_kv", "length_km", "z1_ohm_km", "z0_ohm_km", "c1_uf_km", "c0_uf_km")}
    element |= {"type": "distance", "voltages": phases("V{}"), "currents": phases("I{}")}
    element |= {"parallel_currents": phases("I{}_P"), "z0m_ohm_km": stated["z0m_ohm_km"]} if circuits == 2 else {}
    element |= {"remote_voltages": phases("V{}_R"), "remote_currents": phases("I{}_R")} if ends == 2 else {}
    return scenario, {"frequency_hz": nominal, "elements": {"line": element}}


def generator(seed, fault_type):
    """Any angle, rate and pair of CTs, from generous ones to some that saturate within a quarter of a cycle."""
    rng = np.random.default_rng([4, seed])
    frequency = pick(rng, 50, 60)
    plant = {"type": "generator", "frequency_hz": frequency + rng.uniform(-0.3, 0.3), "load_pu": rng.uniform(0, 1)}
    plant |= {"subtransient_pu": rng.uniform(0.12, 0.25), "armature_s": rng.uniform(0.04, 0.3)}
    plant |= {"system_pu": pick(rng, 0.15, 0.3, 0.6, 1e6), "ratio_error_pu": rng.uniform(-0.04, 0.04)}
    plant["load_pu"] *= plant["system_pu"] < 1
    for end in ("neutral", "terminal"):
        plant |= {f"{end}_knee_pu": 8 * 25 ** rng.uniform(0, 1), f"{end}_remanence_pu": rng.uniform(-0.7, 0.7)}
    fault = {"type": fault_type, "time_s": rng.uniform(4, 5) / frequency, "angle_deg": rng.uniform(0, 360)}
    fault |= {
        "phases": pick(rng, "ABC", "ABC", "AB", "BC", "CA", "AG", "CG"),
        "evolves_after_s": rng.uniform(0.03, 0.08),
    }
    if fault_type == "internal":
        fault |= {"winding_pu": rng.uniform(0.3, 1), "resistance_pu": pick(rng, 0, 0, 0.1, 0.3)}
    rate = pick(rng, 12 * frequency, 1000, 1920, 4000, 4800, 14400)
    table = {"plant": plant, "fault": fault, "recorder": recorder(rng, rate, 0.6 if fault_type == "external" else 0.35)}
    element = {"type": "generator-differential", "rated_a": 5000}
    element |= {"neutral_currents": phases("IN_{}"), "terminal_currents": phases("IT_{}")}
    return Scenario.from_table(table), {"frequency_hz": frequency, "elements": {"87G": element}}
