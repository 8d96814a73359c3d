"""Random overhead lines as installed wave recorders see them: through sensors of unknown gain and sign, which ring."""

import numpy as np
from scipy import signal

from relay import Relay
from streams import Record
from streams.plants.scenario import Scenario
from tests.trials import faults

RATE_HZ = 1.25e6
START_NS = 1_700_000_000 * 10**9
CHANNELS = ["W1", "W2", "W3"]


def dc_scenario(seed, **fault):
    """An HVDC line of 300 to 2,000 km. One fault in five lies within 2 % of an end."""
    rng = np.random.default_rng([7, seed])
    length_km = round(rng.uniform(300, 2000), 1)
    plant = {"type": "link", "terminal": faults.pick(rng, "csc", "csc", "mmc"), "rated_kv": 800, "power_mw": 5000}
    plant |= {"sections": [{"type": "overhead", "length_km": length_km}], "reactor_mh": rng.uniform(75, 300)}
    plant |= {"earth_ohm_m": 10 ** rng.uniform(1.5, 3.5), "spacing_m": rng.uniform(14, 24)}
    share = rng.uniform(0.02, 0.98) if rng.random() < 0.8 else abs(rng.integers(2) - rng.uniform(0, 0.02))
    keys = {"type": faults.pick(rng, "P", "P", "N", "N", "PN"), "distance_km": share * length_km, "time_s": 0.002}
    keys["resistance_ohm"] = faults.pick(rng, 0, rng.uniform(0, 30), rng.uniform(0, 300))
    recorder = {"rate_hz": RATE_HZ, "duration_s": 0.003 + 3.2 * length_km / 3e5, "seed": seed}
    recorder |= {"voltage_noise_pu": 0, "current_noise_pu": 0}
    return Scenario.from_table({"plant": plant, "fault": keys | fault, "recorder": recorder})


def recorded(waves, rate_hz, rng, start_ns=START_NS):
    """Two or three signals in three channels of whole counts. One end in three clips, and some have half the rate."""
    ringing = signal.butter(1, rng.uniform(2e3, 30e3), "high", fs=rate_hz), _resonance(rng, rate_hz)
    waves = waves - waves[0]
    for numerator, denominator in ringing:
        waves = signal.lfilter(numerator, denominator, waves, axis=0)
    counts = waves / np.abs(waves).max() * rng.uniform(500, 3000) * rng.choice([-1, 1], waves.shape[1])
    counts *= rng.uniform(0.7, 1.3, waves.shape[1])
    if waves.shape[1] == 2:
        counts = np.column_stack([0.02 * counts[:, 0], counts])
    limit = np.abs(counts).max() * (rng.uniform(0.2, 0.8) if rng.random() < 1 / 3 else 2)
    counts = np.clip(counts + rng.normal(0, rng.uniform(0.7, 5), counts.shape), -limit, limit).round()
    every = faults.pick(rng, 1, 1, 2)
    return Record.from_array(counts[::every], CHANNELS, rate_hz / every, ["count"] * 3, start_ns)


def _resonance(rng, rate_hz):
    """A second-order low-pass filter with a quality factor of 1 to 5."""
    omega = 2 * np.pi * rng.uniform(40e3, 200e3)
    return signal.bilinear([omega**2], [1, omega / rng.uniform(1, 5), omega**2], rate_hz)


def draw(seed, on_ac=False, **fault):
    """The scenario, the settings, and the two ends' records. The speed setting is up to 2 % off, the length's has a
    standard deviation of 0.1 %, the clocks differ by about 1 µs, and a third of them by a second too."""
    rng = np.random.default_rng([8, seed])
    if on_ac:
        scenario = faults.line_waves(seed, **fault)[0]
        ends, speed = (["IA", "IB", "IC"], ["IA_R", "IB_R", "IC_R"]), scenario.plant.velocity_km_s
    else:
        scenario = dc_scenario(seed, **fault)
        ends, speed = (["VP", "VN"], ["VP_R", "VN_R"]), 298_000
    record = scenario.simulate()
    far_ns = START_NS + round(rng.normal(0, 700)) + faults.pick(rng, 0, 0, 0, 0, 1, -1) * 10**9
    near, far = (
        recorded(record.pick(names).data.astype(float), record.rate_hz, rng, start_ns)
        for names, start_ns in zip(ends, (START_NS, far_ns), strict=True)
    )
    element = {"type": "wave-locator", "channels": CHANNELS, "remote_channels": CHANNELS}
    element["length_km"] = scenario.plant.length_km * (1 + rng.normal(0, 0.001))
    element["velocity_km_s"] = min(speed * rng.uniform(0.98, 1.02), 3e5)
    return scenario, {"elements": {"waves": element}} | ({"frequency_hz": 60} if on_ac else {}), near, far


def locations(settings, near, far=None):
    return [event for event in Relay(settings).replay(near, far) if event.kind == "location"]
