"""Current transformers that saturate, and capacitor voltage transformers that ring."""

from functools import partial

import numpy as np

from streams.block import Floats, Spectra
from streams.jit import solver

_CORE_EXPONENT = 21
"""How sharply a CT's magnetising current rises with its flux."""


class Cvt:
    """CVTs that start in the steady state of these phasors. Times are in radians of their frequency.

    The divider's capacitance and the tuning reactor cancel at the power frequency, and feed the burden. An `active`
    ferroresonance suppressor is a tank in series with a resistor, which stores more energy and so rings for longer.
    """

    def __init__(self, kind: str, phasors: Spectra, step_rad: float) -> None:
        from scipy.signal import bilinear, lfilter

        top, bottom = _cvt_response(kind)
        b, a = bilinear((top / abs(top(1j) / bottom(1j))).coef[::-1], bottom.coef[::-1], 1 / step_rad)
        self._filter = partial(lfilter, b, a, axis=0)
        self._state = np.zeros((len(a) - 1, len(phasors)))
        # The filter is run in on the wave that went before.
        self((np.exp(1j * step_rad * np.arange(-round(100 / step_rad), 0))[:, None] * phasors).real)

    def __call__(self, primary: Floats) -> Floats:
        secondary, self._state = self._filter(primary, zi=self._state)
        return np.asarray(secondary)


def _cvt_response(kind: str) -> tuple[np.polynomial.Polynomial, np.polynomial.Polynomial]:
    s = np.polynomial.Polynomial([0, 1])
    # Admittances over a common denominator, in units of the tuning reactor's.
    over, under = 0.05 * (s + 0.5), s + 0.1
    if kind == "active":
        tank = s**2 + 1
        over, under = over * (tank + 1.2 * s) + 0.25 * tank * under, under * (tank + 1.2 * s)
    else:
        over += 0.06 * under
    return s * under, s * under + (s**2 + 0.06 * s + 1) * over


def through_cts(primary: Floats, knees: Floats, remanence: Floats, step_rad: float) -> Floats:
    """The whole of some currents, through CTs that start with this flux."""
    return np.asarray(step_cts(primary, knees, np.array(remanence, float), step_rad))


@solver
def step_cts(primary: Floats, knees: Floats, fluxes: Floats, step_rad: float) -> Floats:
    """Secondary currents into a resistive burden. Flux is 1 at the knee, where the core takes 10 % of the current.
    `fluxes` is brought up to date."""
    secondary = np.empty_like(primary)
    for column in range(primary.shape[1]):
        flux, knee = fluxes[column], knees[column]
        for n in range(len(primary)):
            # The backward Euler step, solved by Newton's method.
            target = flux + step_rad * primary[n, column] / knee
            for _ in range(4):
                power = 0.1 * step_rad * flux ** (_CORE_EXPONENT - 1)
                flux -= (flux + power * flux - target) / (1 + _CORE_EXPONENT * power)
            secondary[n, column] = primary[n, column] - (target - flux) * knee / step_rad
        fluxes[column] = flux
    return secondary
