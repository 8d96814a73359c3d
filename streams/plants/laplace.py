"""Distributed lines, solved at complex frequencies and brought back by the numerical Laplace transform."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.fft import irfft, next_fast_len

from streams.block import Floats
from streams.errors import InputError
from streams.plants.recorder import Complexes, Recorder, Signal

MU0_H_KM = 4e-4 * math.pi
LIGHT_KM_S = 299_792.458
MAX_TRANSIENT_SAMPLES = 1_000_000

_LEAD = 8
"""Samples computed before the inception, where the frequency window leaves a faint precursor."""


@dataclass(frozen=True)
class Mode:
    """One mode of a line between two terminals, at each of a set of complex frequencies."""

    series_ohm_km: Complexes
    shunt_s_km: Complexes
    length_km: float
    local_ohm: Complexes
    remote_ohm: Complexes

    def inject(self, distance_km: float, behind: int | None = None) -> Complexes:
        """What one ampere injected at a point gives: the voltage there, then V and I at the local and remote ends.

        Currents count into the line. `behind` (0 local, 1 remote) puts the point on the bus side of that end's CT.
        """
        root_z, root_y = np.sqrt(self.series_ohm_km), np.sqrt(self.shunt_s_km)
        gamma, surge = root_z * root_y, root_z / root_y
        travel = np.exp(-np.outer([distance_km, self.length_km - distance_km], gamma))
        ends = np.array([self.local_ohm, self.remote_ohm])
        reflection = (ends - surge) / (ends + surge)
        echo = reflection * travel**2
        leaving = surge / 2 * (1 + echo[::-1]) / (1 - echo[0] * echo[1])
        volts = leaving * travel * (1 + reflection)
        amps = -leaving * travel * (1 - reflection) / surge
        if behind is not None:
            amps[behind] += 1
        return np.array([leaving[0] * (1 + echo[0]), volts[0], amps[0], volts[1], amps[1]])


def switched_on(phasor: complex | Complexes, omega: float, s: Complexes) -> Complexes:
    """The transform of Re(phasor·e^(jωt)) from t = 0 on."""
    forward = np.multiply.outer(phasor, 0.5 / (s - 1j * omega))
    return np.asarray(forward + np.multiply.outer(np.conj(phasor), 0.5 / (s + 1j * omega)))


def superpose(
    recorder: Recorder,
    steady: Sequence[tuple[float, Complexes]],
    inception_s: float,
    change: Callable[[Complexes], Complexes] | None,
) -> Signal:
    """What the recorder sees: steady phasors, each at its angular frequency, plus a change from the inception on.

    `change` gives the transform of each channel at the complex frequencies that it is handed.
    """
    first = math.floor(inception_s * recorder.rate_hz) - _LEAD
    count = recorder.samples - first if change else 0
    if count > MAX_TRANSIENT_SAMPLES:
        raise InputError(
            f"recorder.duration_s: {count} samples follow the fault, over the limit of {MAX_TRANSIENT_SAMPLES}; "
            "shorten the record or move fault.time_s later"
        )
    transient: Floats = np.zeros((0, len(steady[0][1])))
    if change and count > _LEAD:
        transient = _invert(change, recorder, count, inception_s - first / recorder.rate_hz)
    seen = [(omega, phasors * recorder.response(np.array([1j * omega]))) for omega, phasors in steady]

    def signal(start: int, stop: int) -> Floats:
        times = np.arange(start, stop) / recorder.rate_hz
        values = np.zeros((stop - start, transient.shape[1]))
        for omega, phasors in seen:
            values += np.outer(np.exp(1j * omega * times), phasors).real if omega else phasors.real
        low, high = max(start, first), min(stop, first + len(transient))
        if low < high:
            values[low - start : high - start] += transient[low - first : high - first]
        return values

    return signal


def _invert(change: Callable[[Complexes], Complexes], recorder: Recorder, count: int, delay_s: float) -> Floats:
    # Solved finer than it is sampled, so that what the recorder's filter lets through aliases as it really would.
    factor = 8 if recorder.rate_hz < 1e5 else 4
    factor = max(1, min(factor, (1 << 18) // count))
    size = 2 * next_fast_len(max(count, 64) * factor, real=True)
    step = 1 / (recorder.rate_hz * factor)
    # The damping weakens what wraps around from the end of the period a hundred thousand times.
    damping = math.log(1e5) / (size * step)
    bins = np.arange(size // 2 + 1)
    s = damping + 2j * np.pi * bins / (size * step)
    window = np.cos(np.pi * bins / size) ** 2
    spectra = change(s) * (recorder.response(s) * np.exp(-s * delay_s) * window)
    damped = irfft(spectra, size)[:, : count * factor : factor]
    return np.asarray((damped * np.exp(damping * np.arange(count) / recorder.rate_hz) / step).T)
