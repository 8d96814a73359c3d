"""A healthy and a faulted record for every shipped element, for the table of awkward conditions."""

import numpy as np

from relay.elements.registry import ELEMENTS
from relay.engine.checking.conditions import Table
from relay.engine.settings import Settings
from relay.files import sources
from streams import Record

RATE_HZ, FAULT_S = 4800, 0.6
TIMES = np.arange(round(2.2 * RATE_HZ)) / RATE_HZ
NOISE = 0.001


def phases(prefix, rms, degrees=0):
    angle = 2 * np.pi * 60 * TIMES + np.radians(degrees)
    return {prefix + name: rms * np.sqrt(2) * np.cos(angle - 2 * np.pi * k / 3) for k, name in enumerate("ABC")}


def bridges(per_unit):
    """Blocks of 120°, whose DC equivalent is this many times 833 A."""
    waves = phases("IY_", 1) | phases("ID_", 1, 30)
    return {
        name: 833 * per_unit * np.clip(4 * (abs(wave) - 0.707) + 0.5, 0, 1) * np.sign(wave)
        for name, wave in waves.items()
    }


def injected(fault):
    """The signals of each element that no plant simulates. `fault` is 1 while there is one, and otherwise 0."""

    def level(before, after):
        return before + (after - before) * fault

    def pole(high, neutral):
        return {"IDC_H": 833 * level(1, high), "IDC_N": 833 * level(1, neutral), "VDC": np.full(len(TIMES), 180e3)}

    def bus(kv):
        return phases("VAC_", 1e3 * level(89, kv)) | phases("I", 500)

    def earth_fault(degrees):
        earthed = phases("", level(0, 6e3))["A"]
        return {name: wave - earthed for name, wave in phases("V", 6e3).items()} | {
            "IN": phases("", level(0.5, 20), degrees)["A"]
        }

    return {
        "transformer-differential": phases("IP_", level(300, 2000)) | phases("IS_", level(-625, 0), 30),
        "bus-differential": phases("IF1_", level(800, 5000)) | phases("IF2_", level(-500, 3000)) | phases("IF3_", -300),
        "overcurrent": phases("I", level(900, 3000)),
        "overcurrent, directional": phases("I", level(900, 3000), -60 * fault) | phases("V", 1e3 * level(89, 60)),
        "overcurrent, isolated": earth_fault(90),
        "overcurrent, compensated": earth_fault(0),
        "overcurrent, thermal": phases("I", level(900, 3000)),
        "overcurrent, table": phases("I", level(900, 3000)),
        "ac-overvoltage, zero": {name: wave + phases("", level(0, 30e3))["A"] for name, wave in bus(89).items()},
        "ac-overvoltage, negative": bus(89) | {"VAC_A": phases("", level(89e3, 20e3))["A"]},
        "ac-overvoltage, volts-per-hertz": bus(170),
        "power": phases("V", 11e3) | phases("I", level(3000, -300)),
        "loss-of-field": phases("V", level(11e3, 8e3)) | phases("I", 4000, level(-20, 80)),
        "restricted-earth": phases("I", 600) | {"IN": phases("", level(5, 2000))["A"]},
        "capacitor-unbalance": phases("IC1_", level(200, 225)) | phases("IC2_", 200),
        "ac-dc-differential": bridges(level(1, 3)) | pole(1, 1),
        "dc-ac-differential": bridges(level(1, 0.3)) | pole(1, 1),
        "pole-differential": pole(1, 1.3),
        "ac-overcurrent": bridges(level(1, 3.5)) | pole(1, 1),
        "dc-overcurrent": pole(3, 3),
        "ac-undervoltage": bus(30),
        "ac-overvoltage": bus(135),
        "frequency": phases("VAC_", 89e3, -3 * 360 * np.cumsum(fault) / RATE_HZ),
        "dc-undervoltage": pole(1, 1) | {"VDC": level(180e3, 30e3)},
        "dc-overvoltage": pole(1, 1) | {"VDC": level(180e3, 280e3)},
        "asymmetry": pole(1, 1) | {"VDC": 180e3 + phases("", level(0, 12e3))["A"]},
        "dc-bus-differential": {"IDC1": level(900, 4000), "IDC2": level(-500, 2000), "IDC3": level(-400, -400)},
        "voltage-derivative": {"VDC": 180e3 - 50e3 * np.cumsum(fault).clip(max=3)},
        "current-derivative": {"IDC": 833 + 600 * np.cumsum(fault).clip(max=20)},
        "reactor-voltage": {"VDC_BUS": level(180e3, 160e3), "VDC": level(180e3, 30e3)},
        "abnormal-firing": pole(1, 1) | {"ALPHA": level(15, 90)},
    }


DIRECTIONAL = {"direction": "forward", "voltages": ["VA", "VB", "VC"]}
SENSITIVE = DIRECTIONAL | {"currents": ["IN"], "rated_a": 10, "pickup_pu": 0.5, "delay_s": 0.2}
VARIANTS = {
    "": {},
    "directional": DIRECTIONAL,
    "isolated": SENSITIVE | {"earthing": "isolated"},
    "compensated": SENSITIVE | {"earthing": "compensated"},
    "thermal": {"curve": "thermal", "tms": 3},
    "table": {"curve": "table", "points": [[1, 1], [5, 0.1]]},
    "zero": {"quantity": "zero", "pickup_pu": 0.1},
    "negative": {"quantity": "negative", "pickup_pu": 0.1},
    "volts-per-hertz": {"quantity": "volts-per-hertz"},
}
PILOT = {"remote_voltages": ["VA_R", "VB_R", "VC_R"], "remote_currents": ["IA_R", "IB_R", "IC_R"], "pilot": True}
SIMULATED = {
    # The scenario, changes to it, changes to its element, and the times of the fault and of the record's end
    "distance": ("grid", {"fault.duration_s": 1, "fault.local_opens_s": 1, "fault.remote_opens_s": 1}, {}, 0.6, 0.8),
    "distance, pilot": ("grid", {"fault.distance_km": 140, "fault.type": "BC", "fault.poles": "ABC"}, PILOT, 0.6, 0.8),
    "line-differential": ("reclosing", {"fault.duration_s": 1}, {"type": "line-differential", "pilot": None}, 0.6, 0.8),
    "generator-differential": ("generator", {}, {}, 0.6, 0.8),
    "travelling-wave": ("vsc-cable", {}, {}, 0.07, 0.08),
    "travelling-wave, CSC": ("csc-cable", {}, {}, 0.07, 0.08),
    "travelling-wave, MMC": ("mmc-link", {}, {}, 0.07, 0.08),
    "travelling-wave, bipole": ("bipole", {}, {}, 0.07, 0.09),
    "travelling-wave, mixed": ("mixed-route", {}, {}, 0.07, 0.08),
}
CASES = (*SIMULATED, *injected(0), "equation")


def noisy(signals):
    data = np.column_stack(list(signals.values()))
    noise = NOISE * np.abs(data[: RATE_HZ // 10]).max(axis=0) * np.random.default_rng(0).normal(size=data.shape)
    return Record.from_array(data + noise, list(signals), RATE_HZ)


def case(name):
    """The element's keys, the frequency, a healthy record and one with a fault."""
    if name == "equation":
        records = [noisy(phases("I", 100) | {"TRANSFER_TRIP": fault * (TIMES >= FAULT_S)}) for fault in (0, 1)]
        return {"type": name} | ELEMENTS[name].example, 60, *records
    if name not in SIMULATED:
        records = [noisy(injected(fault * (TIMES >= FAULT_S))[name]) for fault in (0, 1)]
        kind, _, variant = name.partition(", ")
        return {"type": kind} | ELEMENTS[kind].example | VARIANTS[variant], 60, *records
    scenario, changes, keys, fault_s, duration_s = SIMULATED[name]
    settings = sources.settings(scenario).table
    changes = changes | {"fault.time_s": fault_s, "recorder.duration_s": duration_s}
    faulted = sources.scenario(scenario, changes).simulate()
    later = {"fault.time_s": duration_s + 0.01, "recorder.duration_s": duration_s + 0.02}
    healthy = sources.scenario(scenario, changes | later).simulate().cut(0, duration_s)
    records = [Record.from_array(each.data, each.channels, each.rate_hz, each.units) for each in (healthy, faulted)]
    element = next(iter(settings["elements"].values())) | keys
    return {key: value for key, value in element.items() if value is not None}, settings.get("frequency_hz"), *records


def violations(seeds, name):
    keys, frequency_hz, healthy, faulted = case(name)
    settings = Settings.from_table({"frequency_hz": frequency_hz, "elements": {"e": keys}})
    return list(Table(settings, healthy, faulted).violations(seeds))
