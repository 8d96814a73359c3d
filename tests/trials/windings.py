"""Random faults inside and outside an earthed star winding, through CTs that saturate."""

import numpy as np

from relay import Relay
from tests.trials.differentials import FAULT_S, TRUE_FOR_S, _fault_current, _record, _timing, through_ct

KINDS = "inside", "to earth outside", "between phases outside", "two phases to earth outside"
NAMES = "IA", "IB", "IC", "IN"


def _primaries(rng, kind, omega, times, starts_s):
    """In peak per unit, and all positive into the winding."""
    wave, size = _fault_current(rng, omega, times, starts_s), rng.uniform(3, 20)
    if kind == "inside":
        neutral = 10 ** rng.uniform(-0.6, 1)
        return np.outer([neutral * rng.choice([0, rng.uniform(0, 3)]), 0, 0, neutral], wave)
    zeros = np.flatnonzero((wave[1:] * wave[:-1] < 0) & (times[1:] > starts_s + rng.uniform(0.05, 1)))
    is_on = np.arange(len(times)) <= zeros.min(initial=len(times))
    if kind == "to earth outside":
        return np.outer([-size, 0, 0, size], wave * is_on)
    between = np.outer([0, size, -size, 0], wave * is_on)
    if kind == "between phases outside":
        return between
    # The current to earth is a quarter of a cycle from that between the phases.
    age = np.maximum(times - starts_s, 0)
    earth = np.sin(omega * starts_s) * np.exp(-age * omega / 20) - np.sin(omega * (starts_s + age))
    return between + np.outer([0, -0.5, -0.5, 1], earth * is_on) * size * 10 ** rng.uniform(-1.5, 0)


def winding(kind, seed):
    """The settings, the record and the fault's time. Every CT is true for the first 2 ms."""
    rng = np.random.default_rng([87, KINDS.index(kind), seed])
    frequency_hz, rate_hz, times = _timing(rng, 1.2)
    omega, starts_s = 2 * np.pi * frequency_hz, FAULT_S + rng.uniform(0, 0.02)
    primaries = _primaries(rng, kind, omega, times, starts_s)
    primaries[:3] += rng.uniform(0, 1) * np.cos(
        omega * times + rng.uniform(0, 7) - 2 * np.pi * np.arange(3)[:, None] / 3
    )
    true_until, channels = np.searchsorted(times, starts_s + TRUE_FOR_S), {}
    for name, primary in zip(NAMES, primaries, strict=True):
        knee, shape = 10 ** rng.uniform(1, 2), (rng.uniform(-0.7, 0.7), rng.uniform(15, 25), rng.uniform(0, 0.5))
        while True:
            secondary = through_ct(primary, knee, *shape, omega * times[1])
            if np.abs(secondary - primary)[:true_until].max() < 0.05:
                break
            knee, shape = 1.3 * knee, (0.8 * shape[0], *shape[1:])
        channels[name] = secondary * rng.uniform(0.99, 1.01)
    element = {"type": "restricted-earth", "currents": NAMES[:3], "neutral_current": "IN", "rated_a": 1000}
    return {"frequency_hz": frequency_hz, "elements": {"e": element}}, _record(rng, channels, rate_hz), starts_s


def trip_ms(kind, seed):
    settings, record, starts_s = winding(kind, seed)
    return next(
        (1e3 * (each.time_s - starts_s) for each in Relay(settings).replay(record) if each.kind == "trip"), None
    )
