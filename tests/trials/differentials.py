"""Random bus faults through saturating CTs, and random transformers that are energised or overfluxed."""

import numpy as np

from streams import Record
from streams.jit import solver
from tests.trials.faults import phases, pick

FAULT_S = 0.1
OVERSAMPLING = 4
TRUE_FOR_S = 0.002
"""Every CT of a bus gives the true current for at least this long."""


@solver
def through_ct(primary, knee, remanence, exponent, inductive, step_rad):
    """The IEEE PSRC model. The flux is 1 where a symmetrical current of `knee` loses a tenth to the core. `inductive`
    is the burden's X/R."""
    secondary, flux, last = np.empty_like(primary), remanence, 0.0
    for n in range(len(primary)):
        low, high = -3.0, 3.0
        for _ in range(30):
            guess = (low + high) / 2
            amps = primary[n] - 0.1 * knee * np.sign(guess) * abs(guess) ** exponent
            if guess - flux > (amps * step_rad + inductive * (amps - last)) / knee:
                high = guess
            else:
                low = guess
        flux, last, secondary[n] = guess, amps, amps
    return secondary


def _timing(rng, duration_s):
    frequency_hz, rate_hz = pick(rng, 50, 60), pick(rng, 1920, 4000, 4800, 9600)
    times = np.arange(round(duration_s * rate_hz) * OVERSAMPLING) / (rate_hz * OVERSAMPLING)
    return frequency_hz, rate_hz, times


def _record(rng, channels, rate_hz):
    """From peak per unit of 1,000 A, with a filter and noise."""
    data = np.column_stack(list(channels.values()))
    data = data.reshape(-1, OVERSAMPLING, len(channels)).mean(axis=1)
    return Record.from_array(1414 * (data + rng.normal(0, 0.003, data.shape)), list(channels), rate_hz)


def _fault_current(rng, omega, times, from_s):
    age = np.maximum(times - from_s, 0)
    return np.cos(omega * from_s) * np.exp(-age * omega / (5 * 20 ** rng.uniform(0, 1))) - np.cos(
        omega * (from_s + age)
    )


def bus(seed, kind):
    """A fault of 3 to 25 pu on one phase: `outside`, `inside`, or `evolving` from the first to the second. Returns the
    settings, the record, and the time at which the bus itself is struck."""
    rng = np.random.default_rng([6, *kind.encode(), seed])
    frequency_hz, rate_hz, times = _timing(rng, 0.45)
    omega, count = 2 * np.pi * frequency_hz, int(rng.integers(3, 7))
    starts_s = FAULT_S + rng.uniform(0, 0.02)
    struck_s = {"outside": np.inf, "inside": starts_s, "evolving": starts_s + rng.uniform(0.01, 0.1)}[kind]
    infeeds = rng.dirichlet(np.ones(count - 1)) * rng.uniform(3, 25)
    wave = _fault_current(rng, omega, times, starts_s)
    if kind == "outside":
        zeros = np.flatnonzero((wave[1:] * wave[:-1] < 0) & (times[1:] > starts_s + rng.uniform(0.05, 0.35)))
        wave[zeros[0] if len(zeros) else len(wave) :] = 0
    # Once the bus is struck, its fault takes this share of the current from the feeder's, until that is cleared.
    taken = 1 if kind == "inside" else np.clip((times - struck_s) / 0.002, 0, 1) * rng.uniform(0.6, 1)
    if kind == "evolving":
        taken[times > max(starts_s + rng.uniform(0.08, 0.2), struck_s)] = 1
    primaries = [*np.outer(infeeds, wave), -infeeds.sum() * wave * (1 - taken)]
    loads = rng.uniform(-0.4, 0.4, count - 1)
    names, channels = [phases(f"F{k}_I{{}}") for k in range(count)], {}
    true_until = np.searchsorted(times, starts_s + TRUE_FOR_S)
    for feeder, primary, load in zip(names, primaries, [*loads, -loads.sum()], strict=True):
        for k, name in enumerate(feeder):
            channels[name] = load * np.sin(omega * times - 2 * np.pi * k / 3)
        primary = primary + channels[feeder[0]]
        knee, core = 4 * 15 ** rng.uniform(0, 1), (rng.uniform(-0.8, 0.8), rng.uniform(15, 30), rng.uniform(0, 0.6))
        seen = through_ct(primary, knee, *core, omega * times[1])
        while np.abs(seen - primary)[:true_until].max() > 0.1:
            knee *= 1.3
            seen = through_ct(primary, knee, core[0] * 0.9, *core[1:], omega * times[1])
            core = (core[0] * 0.9, *core[1:])
        channels[feeder[0]] = seen
    element = {"type": "bus-differential", "feeder_currents": names, "rated_a": 1000}
    return {"frequency_hz": frequency_hz, "elements": {"87": element}}, _record(rng, channels, rate_hz), struck_s


@solver
def _magnetising(volts, remanence, knee, air_core, resistance, step_rad):
    amps, flux = np.zeros_like(volts), remanence
    for n in range(len(volts)):
        amps[n] = 0.003 * (flux - remanence) + np.sign(flux) * max(abs(flux) - knee, 0.0) / air_core
        flux += step_rad * (volts[n] - resistance * amps[n])
    return amps


def transformer(seed, kind):
    """Three cores: `inrush`, `onto-fault` with a turn fault of 1 to 5 pu, or `overfluxed` by 10 to 20 % beyond their
    knee. Returns the same as `bus`."""
    rng = np.random.default_rng([7, *kind.encode(), seed])
    frequency_hz, rate_hz, times = _timing(rng, 0.6)
    omega, knee, air_core = 2 * np.pi * frequency_hz, rng.uniform(1.15, 1.3), rng.uniform(0.15, 0.5)
    closes_s = FAULT_S + rng.uniform(0, 0.02) + rng.uniform(0, pick(rng, 0, 0.003), 3)
    remanence = rng.uniform(0, 0.8) * np.cos(rng.uniform(0, 2 * np.pi) + 2 * np.pi * np.arange(3) / 3)
    resistance, faulted, channels = rng.uniform(0.002, 0.02), rng.integers(3), {}
    rise = (knee * rng.uniform(1.1, 1.2) - 1) * np.clip((times - FAULT_S) / rng.uniform(0.05, 0.3), 0, 1)
    for k, phase in enumerate("ABC"):
        angle = omega * times - 2 * np.pi * k / 3
        if kind == "overfluxed":
            flux = (1 + rise) * np.cos(angle)
            amps = np.sign(flux) * np.maximum(np.abs(flux) - knee, 0) / air_core
        else:
            volts = np.sin(angle) * (times >= closes_s[k])
            amps = _magnetising(volts, remanence[k], knee, air_core, resistance, omega * times[1])
        if kind == "onto-fault" and k == faulted:
            lag_s = 2 * np.pi * k / 3 / omega
            amps = amps + rng.uniform(1, 5) * _fault_current(rng, omega, times - lag_s, closes_s[k] - lag_s)
        ct_knee = 10 * 10 ** rng.uniform(0, 1)
        channels[f"IP_{phase}"] = through_ct(amps, ct_knee, rng.uniform(-0.5, 0.5), 22.0, 0.2, omega * times[1])
        channels[f"IS_{phase}"] = 0 * amps
    element = {"type": "transformer-differential", "vector_group": "YNd1", "pickup_pu": pick(rng, 0.2, 0.3)}
    element |= {"primary_currents": phases("IP_{}"), "secondary_currents": phases("IS_{}")}
    element |= {"primary_rated_a": 1000, "secondary_rated_a": 1000}
    struck_s = closes_s[faulted] if kind == "onto-fault" else np.inf
    return {"frequency_hz": frequency_hz, "elements": {"87": element}}, _record(rng, channels, rate_hz), struck_s
