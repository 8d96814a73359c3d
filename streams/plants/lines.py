"""Transmission lines for the circuit solver, by travelling waves with frequency-dependent losses (J. Martí's model).

At each end, V = Zc∗I + H∗F, where F = V + Zc∗I is the wave that left the other end a travel time ago. The surge
impedance Zc and the propagation H are each fitted as a constant plus a sum of first-order lags. The phases are not
coupled, and all quantities are changes from the steady state.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streams.block import Floats, Spectra
from streams.jit import inline

_LAGS_S = np.geomspace(5e-7, 1.0, 16)
"""From less than a step to longer than any fault."""
_FITTED_RAD_S = np.geomspace(2.0, 3e6, 200)


@dataclass(frozen=True)
class Line:
    ends: Sequence[int]
    """Two branches to earth, each of the resistance `surge_ohm`."""
    length_km: float
    velocity_km_s: float
    surge_ohm: float
    constants: Callable[[Spectra], tuple[Spectra, Spectra]]
    """The surge impedance, and the propagation constant of a kilometre, at these complex frequencies."""

    def weights(self) -> tuple[Floats, Floats]:
        """The weights of the first-order lags that model Zc less `surge_ohm`, and H without its delay."""
        s = 1j * _FITTED_RAD_S
        surge, propagation = self.constants(s)
        passed = np.exp(self.length_km * (s / self.velocity_km_s - propagation))
        return _fit(surge - self.surge_ohm, s, 1 / np.abs(surge)), _fit(passed, s, np.ones(len(s)))


def _fit(response: Spectra, s: Spectra, importance: Floats) -> Floats:
    lags, wanted = importance[:, None] / (1 + s[:, None] * _LAGS_S), importance * response
    return np.asarray(np.linalg.lstsq(np.vstack([lags.real, lags.imag]), np.append(wanted.real, wanted.imag))[0])


class Ends(NamedTuple):
    """The lines' ends as arrays. Those of one line are neighbours."""

    branches: NDArray[np.int64]
    delays: Floats
    surges: Floats
    weights: Floats
    decays: Floats
    steady_amps: Floats
    lags: Floats
    sent: Floats
    """A ring of the waves F that have left each end."""
    voltages: Floats
    """Each end's voltage behind `surge_ohm`, for the next step."""


def ends_of(lines: Sequence[Line], steady_amps: Floats, step_s: float) -> Ends:
    """`steady_amps` has the currents of all the circuit's branches."""
    each_end = [line for line in lines for _ in line.ends]
    branches = np.array([branch for line in lines for branch in line.ends], np.int64)
    delays = np.array([line.length_km / line.velocity_km_s / step_s for line in each_end], float)
    return Ends(
        branches=branches,
        delays=delays,
        surges=np.array([line.surge_ohm for line in each_end], float),
        weights=np.array([line.weights() for line in each_end], float).reshape(-1, 2, len(_LAGS_S)),
        # A step's lag is as long in the mean as the continuous one.
        decays=_LAGS_S / (_LAGS_S + step_s),
        steady_amps=np.ascontiguousarray(steady_amps[branches]),
        lags=np.zeros((len(branches), 3, 2, len(_LAGS_S))),
        sent=np.zeros((len(branches), 3, int(delays.max(initial=0)) + 3)),
        voltages=np.zeros((len(branches), 3, 2)),
    )


@inline
def step_ends(ends: Ends, amps: Floats, step: int) -> None:
    """From the branches' currents at this step, find the ends' voltages for the next. The last axis of `voltages`
    has Zc's part and H's."""
    depth = ends.sent.shape[2]
    for end in range(len(ends.branches)):
        for k in range(3):
            current = amps[ends.branches[end], k] - ends.steady_amps[end, k]
            own, arriving = ends.voltages[end, k, 0], ends.voltages[end, k, 1]
            ends.sent[end, k, step % depth] = 2 * (ends.surges[end] * current + own) + arriving
    for end in range(len(ends.branches)):
        whole, part = int(ends.delays[end]), ends.delays[end] % 1
        newer, older = (step + 1 - whole) % depth, (step - whole) % depth
        for k in range(3):
            current = amps[ends.branches[end], k] - ends.steady_amps[end, k]
            wave = (1 - part) * ends.sent[end ^ 1, k, newer] + part * ends.sent[end ^ 1, k, older]
            for which, value in enumerate((current, wave)):
                total = 0.0
                for lag in range(len(ends.decays)):
                    state = value + (ends.lags[end, k, which, lag] - value) * ends.decays[lag]
                    ends.lags[end, k, which, lag] = state
                    total += ends.weights[end, which, lag] * state
                ends.voltages[end, k, which] = total
