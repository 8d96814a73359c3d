"""Travelling waves for the circuit solver, with losses that depend on frequency (J. Martí's model).

Each mode of a line has a conductor at each end, whose voltage is V = Zc∗I + H∗F. Here F = V + Zc∗I is the wave that
left the other end a travel time ago. The surge impedance Zc and the propagation H are each a sum of first-order lags.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streams.block import Floats, Spectra
from streams.jit import inline

Integers = NDArray[np.int64]

_LAGS_S = np.geomspace(5e-7, 1.0, 16)
"""From less than a step to longer than any fault."""
FITTED_S = 1j * np.geomspace(2.0, 3e6, 200)
"""The complex frequencies at which they are fitted."""
_FAINT = 0.01
"""A frequency of which less than this share arrives hardly shapes a front."""
_DELAYS_TRIED = 4


@dataclass(frozen=True)
class Mode:
    """`rows` are its two conductors within a branch, each of the resistance `surge_ohm`."""

    rows: tuple[int, int]
    surge_ohm: float
    delay_s: float
    lags_s: Floats
    passed: Floats
    """The lags' weights in H, without its delay."""
    added_ohm: Floats = field(default_factory=lambda: np.zeros(1))
    """Their weights in Zc, less `surge_ohm`."""
    changes_only: bool = False
    """Whether it carries only the changes from a DC steady state, which the branch's EMFs then hold."""

    def response(self, back: complex, step_s: float) -> complex:
        """H for a wave that a step's delay multiplies by `back`."""
        whole, part = divmod(self.delay_s / step_s, 1)
        decays = self.lags_s / (self.lags_s + step_s)
        return complex(
            back**whole * (1 - part + part * back) * np.sum(self.passed * (1 - decays) / (1 - decays * back))
        )


def smooth_mode(rows: tuple[int, int], surge_ohm: float, travel_s: float, step_s: float) -> Mode:
    """A lossless mode. One step of its travel time is a lag, which damps what the steps cannot resolve."""
    return Mode(rows, surge_ohm, travel_s - step_s, np.array([step_s]), np.ones(1))


@dataclass(frozen=True)
class Medium:
    """A mode's surge impedance and its propagation constant for a kilometre, at each of FITTED_S. Its `surge_ohm`
    and `velocity_km_s` are those of a front's very start."""

    surges_ohm: Spectra
    propagation: Spectra
    surge_ohm: float
    velocity_km_s: float


def fitted_mode(rows: tuple[int, int], medium: Medium, length_km: float) -> Mode:
    """Losses delay what is left of a front, by more than lags can stand for. So of a few longer delays, the one that
    fits best is taken."""
    light_s, passed = length_km / medium.velocity_km_s, np.exp(-length_km * medium.propagation)
    fastest = np.flatnonzero(np.abs(passed) > _FAINT).max(initial=0)
    longest_s = length_km * medium.propagation[fastest].imag / FITTED_S[fastest].imag
    delays_s = np.linspace(light_s, max(longest_s, light_s), _DELAYS_TRIED)
    fits = [_fit(passed * np.exp(FITTED_S * delay_s), np.ones(len(FITTED_S))) for delay_s in delays_s]
    best = min(range(_DELAYS_TRIED), key=lambda k: fits[k][1])
    added_ohm, _ = _fit(medium.surges_ohm - medium.surge_ohm, 1 / np.abs(medium.surges_ohm))
    return Mode(rows, medium.surge_ohm, delays_s[best], _LAGS_S, fits[best][0], added_ohm, changes_only=True)


def _fit(response: Spectra, importance: Floats) -> tuple[Floats, float]:
    """The lags' weights, and the largest error that they leave."""
    lags, wanted = importance[:, None] / (1 + FITTED_S[:, None] * _LAGS_S), importance * response
    weights = np.linalg.lstsq(np.vstack([lags.real, lags.imag]), np.append(wanted.real, wanted.imag))[0]
    return np.asarray(weights), float(np.abs(lags @ weights - wanted).max())


def arriving_ohm(mode: Mode, back: complex, step_s: float) -> Spectra:
    """In an AC steady state, the two ends' H∗F are this matrix times their currents."""
    passed = mode.response(back, step_s)
    return np.asarray(np.array([[passed, 1], [1, passed]]) * (2 * mode.surge_ohm * passed / (1 - passed**2)))


class Ends(NamedTuple):
    """The modes' ends as arrays. The two of one mode are neighbours."""

    rows: Integers
    delays: Floats
    surges: Floats
    steady_amps: Floats
    voltages: Floats
    """For each end, Zc's part and H's part of its voltage behind the surge resistance, for the next step."""
    first_lags: Integers
    lags: Floats
    """A row for each lag: its decay in a step, its weights in Zc and in H, and its state in each."""
    sent: Floats
    """A ring of the waves F that have left each end."""


def ends_of(modes: Sequence[tuple[Mode, Integers]], amps: Spectra, back: complex, step_s: float) -> Ends:
    """Each mode comes with its two conductors' numbers in the circuit. `amps` are all conductors' steady phasors."""
    depth = 1 << int(max((mode.delay_s for mode, _ in modes), default=0) / step_s + 3).bit_length()
    count = 2 * len(modes)
    steady_amps, voltages, sent, lags = np.zeros(count), np.zeros((count, 2)), np.zeros((count, depth)), []
    for number, (mode, rows) in enumerate(modes):
        both = slice(2 * number, 2 * number + 2)
        arriving = np.zeros(2, complex)
        if mode.changes_only:
            steady_amps[both] = amps[rows].real
        else:
            arriving = arriving_ohm(mode, back, step_s) @ amps[rows]
            sent[both] = np.outer(2 * mode.surge_ohm * amps[rows] + arriving, back ** np.arange(depth, 0, -1)).real
        voltages[both, 1] = arriving.real
        # A step's lag is as long in the mean as the continuous one.
        decays = mode.lags_s / (mode.lags_s + step_s)
        for state in arriving.real:
            lags.append(np.column_stack(np.broadcast_arrays(decays, mode.added_ohm, mode.passed, 0.0, state)))
    return Ends(
        rows=np.array([row for _, rows in modes for row in rows], np.int64),
        delays=np.repeat([mode.delay_s / step_s for mode, _ in modes], 2).astype(float),
        surges=np.repeat([mode.surge_ohm for mode, _ in modes], 2).astype(float),
        steady_amps=steady_amps,
        voltages=voltages,
        first_lags=np.cumsum([0, *map(len, lags)], dtype=np.int64),
        lags=np.concatenate([np.zeros((0, 5)), *lags]),
        sent=sent,
    )


@inline
def step_ends(ends: Ends, amps: Floats, step: int) -> None:
    """From the conductors' currents at this step, find the ends' voltages for the next."""
    mask, lags = ends.sent.shape[1] - 1, ends.lags
    for end in range(len(ends.rows)):
        current = amps[ends.rows[end]] - ends.steady_amps[end]
        ends.sent[end, step & mask] = 2 * (ends.surges[end] * current + ends.voltages[end, 0]) + ends.voltages[end, 1]
    for end in range(len(ends.rows)):
        whole = int(ends.delays[end])
        newer, older = ends.sent[end ^ 1, (step + 1 - whole) & mask], ends.sent[end ^ 1, (step - whole) & mask]
        wave = newer + (ends.delays[end] - whole) * (older - newer)
        current = amps[ends.rows[end]] - ends.steady_amps[end]
        own = arriving = 0.0
        for lag in range(ends.first_lags[end], ends.first_lags[end + 1]):
            lags[lag, 3] = current + (lags[lag, 3] - current) * lags[lag, 0]
            lags[lag, 4] = wave + (lags[lag, 4] - wave) * lags[lag, 0]
            own += lags[lag, 1] * lags[lag, 3]
            arriving += lags[lag, 2] * lags[lag, 4]
        ends.voltages[end, 0], ends.voltages[end, 1] = own, arriving
