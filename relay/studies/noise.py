"""Fault-induced noise: all of a faulted line's voltage and current that is not the fundamental (Shin et al., 1987)."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

from relay.dsp.fourier import SlidingDft
from relay.dsp.kalman import Kalman
from streams import config
from streams.block import Floats, Spectra
from streams.errors import InputError
from streams.plants.laplace import LIGHT_KM_S, MU0_H_KM
from streams.plants.scenario import Scenario

FAULT_TYPES = ("AG", "ABG", "AB", "ABC")
QUANTITIES = {"voltage": ("VA", "V"), "current": ("IA", "A")}

SETTLED = 0.05
"""An estimator has settled once its relative error stays below this."""

_PREFAULT_CYCLES = 2
"""The cycles that are simulated before the fault."""
_SHOWN_CYCLES = 4
"""The cycles after the fault that the results cover."""
_FAULT_CYCLES = 16
"""After this many cycles the transient has died, and the final fundamental is measured."""
_FITTED_CYCLES = 4
"""The final fundamental is fitted to this many cycles at the end of the record."""
_MIN_SAMPLES_A_CYCLE = 12
"""A slower record holds too little of the noise to study."""
_SEARCH_STEP = 0.25
"""The step of the coarse search for a time constant, in its natural logarithm."""


def tower_line() -> config.Table:
    """Return the default scenario, a transposed 160 km line at 400 kV with no earth wire, over earth of 100 Ω·m.

    The phases hang side by side, 11 m apart and 20 m high. Each is a pair of aluminium conductors 0.45 m apart. A
    conductor is 31.8 mm thick, and has 0.055 Ω/km.
    """
    omega, height, spacing, radius = 2 * math.pi * 60, 20, 11 * 2 ** (1 / 3), math.sqrt(0.0159 * 0.45)
    depth = np.sqrt(100 / (1j * omega * MU0_H_KM / 1e3))

    def logs(image_m: complex, own_m: float) -> tuple[complex, complex]:
        """Return the positive- and zero-sequence geometric factors, from the image's distance and the radius."""
        own, mutual = np.log(image_m / own_m), np.log(np.sqrt(image_m**2 + spacing**2) / spacing)
        return own - mutual, own + 2 * mutual

    # The flux inside a conductor makes it act as a tube of a smaller radius.
    series = logs(2 * (height + depth), radius * math.exp(-1 / 8))
    z1, z0 = (0.055 / 2 + 1j * omega * MU0_H_KM / (2 * math.pi) * each for each in series)
    c1, c0 = (2e6 * math.pi / (MU0_H_KM * LIGHT_KM_S**2 * each.real) for each in logs(2 * height, radius))
    plant = {"type": "line", "rated_kv": 400, "length_km": 160, "c1_uf_km": c1, "c0_uf_km": c0}
    plant |= {"z1_ohm_km": [z1.real, z1.imag], "z0_ohm_km": [z0.real, z0.imag]}
    return {"plant": plant, "recorder": {"rate_hz": 7680}}


def study(table: config.Table, points: int, angles: int, done: Callable[[], object]) -> Iterator[dict[str, Any]]:
    """Yield a result for each fault type and quantity. `done` is called after each simulated fault."""
    timing = {"fault.type": "none", "recorder.duration_s": 1}
    base = Scenario.from_table(config.override(table, timing))
    if base.plant.type != "line":
        raise InputError("the noise study needs a scenario whose plant is a line")
    rate_hz, cycle = base.recorder.rate_hz, base.recorder.rate_hz / base.plant.frequency_hz
    if cycle < _MIN_SAMPLES_A_CYCLE:
        minimum_hz = _MIN_SAMPLES_A_CYCLE * base.plant.frequency_hz
        raise InputError(f"recorder.rate_hz: the noise study needs at least {minimum_hz:g} Hz")
    onset = round(_PREFAULT_CYCLES * cycle)
    fixed = {"fault.time_s": onset / rate_hz, "recorder.duration_s": (onset + _FAULT_CYCLES * cycle) / rate_hz}
    fixed |= {"recorder.voltage_noise_pu": 0, "recorder.current_noise_pu": 0, "fault.place": "line"}
    for fault_type in FAULT_TYPES:
        signals = []
        for point, angle in itertools.product(range(points), range(angles)):
            fault = {"fault.type": fault_type, "fault.angle_deg": 180 * angle / angles}
            fault["fault.distance_km"] = base.plant.length_km * (point + 0.5) / points
            record = Scenario.from_table(config.override(table, fixed | fault)).simulate()
            signals.append(record.pick([name for name, _ in QUANTITIES.values()]).data.T)
            done()
        for (quantity, (_, unit)), waves in zip(QUANTITIES.items(), np.swapaxes(signals, 0, 1), strict=True):
            shown = slice(onset, onset + round(_SHOWN_CYCLES * cycle))
            phasors = fundamentals(waves, cycle)[:, shown]
            result: dict[str, Any] = {
                "fault_type": fault_type,
                "quantity": quantity,
                "unit": unit,
                "faults": len(waves),
            }
            result |= statistics(waves[:, shown] - phasors.real, rate_hz, round(cycle))
            variance, correlation_s = result["variance_fit"], result["autocorrelation_fit"]["time_constant_s"]
            tuning = variance["initial"], variance["time_constant_s"], correlation_s, np.abs(waves).max()
            estimates = {
                "plain_dft": [SlidingDft(cycle, 0)(wave)[shown] for wave in waves],
                "offset_dft": [SlidingDft(cycle, 1)(wave)[shown] for wave in waves],
                "kalman": [Kalman(rate_hz, rate_hz / cycle, *tuning)(wave[shown]) * math.sqrt(2) for wave in waves],
            }
            result["settling_s"] = {}
            for name, found in estimates.items():
                errors = np.linalg.norm(np.array(found) - phasors, axis=0) / np.linalg.norm(phasors, axis=0)
                settled = 1 + int(np.flatnonzero(~(errors < SETTLED)).max(initial=-1))
                result[f"{name}_error"] = errors.tolist()
                result["settling_s"][name] = settled / rate_hz if settled < len(errors) else None
            yield result


def fundamentals(waves: Floats, cycle: float) -> Spectra:
    """Fit each wave's final phasor, with a quadratic offset, and return that phasor rotated to every sample."""
    turns = np.exp(2j * np.pi * np.arange(waves.shape[1]) / cycle)
    last = turns[-round(_FITTED_CYCLES * cycle) :]
    model = np.column_stack([last.real, -last.imag, np.vander(np.linspace(-1, 1, len(last)), 3)])
    weights = np.linalg.lstsq(model, waves[:, -len(last) :].T)[0]
    return np.outer(weights[0] + 1j * weights[1], turns)


def statistics(noise: Floats, rate_hz: float, span: int) -> dict[str, Any]:
    """Return the variance and the autocorrelation of an ensemble, each with the exponential that fits it best.

    `noise` has a row for each member. The variance is the mean of x(t)². The autocorrelation is the mean of
    x(t)·x(t + τ), for t in the first `span` samples.
    """
    noise, lags = np.asarray(noise, float), min(2 * span, noise.shape[1] - span)
    variance = np.mean(noise**2, axis=0)
    correlation = np.array([np.mean(noise[:, :span] * noise[:, lag : lag + span]) for lag in range(lags)])
    return {
        "time_s": (np.arange(len(variance)) / rate_hz).tolist(),
        "variance": variance.tolist(),
        "lag_s": (np.arange(lags) / rate_hz).tolist(),
        "autocorrelation": correlation.tolist(),
        "variance_fit": _exponential(variance, rate_hz),
        "autocorrelation_fit": _exponential(correlation, rate_hz),
    }


def _exponential(values: Floats, rate_hz: float) -> dict[str, float]:
    """Fit an exponential by least squares. The initial value has a closed form, so only the decay is searched for."""

    def fit(log_samples: float) -> tuple[float, float]:
        shape = np.exp(-np.arange(len(values)) / math.exp(log_samples))
        initial = float(shape @ values / (shape @ shape))
        return float(np.sum((values - initial * shape) ** 2)), initial

    start = min(np.arange(-2, math.log(100 * len(values)), _SEARCH_STEP), key=fit)
    best = minimize_scalar(lambda each: fit(each)[0], bounds=(start - _SEARCH_STEP, start + _SEARCH_STEP)).x
    return {"initial": fit(best)[1], "time_constant_s": math.exp(best) / rate_hz}
