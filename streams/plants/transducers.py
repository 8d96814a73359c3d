"""Current transformers that saturate, and capacitor voltage transformers that ring."""

import numpy as np

from streams.block import Floats
from streams.jit import solver

_CORE_EXPONENT = 21
"""How sharply a CT's magnetising current rises with its flux."""


def through_cvt(primary: Floats, kind: str, omega: float, step_s: float) -> Floats:
    """The columns as a CVT gives them, from the steady state at this frequency. Times are in radians of it.

    The divider's capacitance and the tuning reactor cancel at the power frequency, and feed the burden. An `active`
    ferroresonance suppressor is a tank in series with a resistor, which stores more energy and so rings for longer.
    """
    from scipy.signal import bilinear, lfilter

    s = np.polynomial.Polynomial([0, 1])
    # Admittances over a common denominator, in units of the tuning reactor's.
    over, under = 0.05 * (s + 0.5), s + 0.1
    if kind == "active":
        tank = s**2 + 1
        over, under = over * (tank + 1.2 * s) + 0.25 * tank * under, under * (tank + 1.2 * s)
    else:
        over += 0.06 * under
    top, bottom = s * under, s * under + (s**2 + 0.06 * s + 1) * over
    b, a = bilinear(top.coef[::-1], bottom.coef[::-1], 1 / (omega * step_s))
    gain = top(1j) / bottom(1j)
    phasors = primary[0] - 1j * (primary[1] - primary[0] * np.cos(omega * step_s)) / np.sin(omega * step_s)
    # The filter is run in on the wave that went before.
    before = (np.exp(1j * omega * step_s * np.arange(-round(100 / (omega * step_s)), 0))[:, None] * phasors).real
    return np.asarray(lfilter(b, a, np.vstack([before, primary]), axis=0)[len(before) :] / abs(gain))


@solver
def through_cts(primary: Floats, knees: Floats, remanence: Floats, step_rad: float) -> Floats:
    """Secondary currents into a resistive burden. Flux is 1 at the knee, where the core takes 10 % of the current."""
    secondary = np.empty_like(primary)
    for column in range(primary.shape[1]):
        flux, knee = remanence[column], knees[column]
        for n in range(len(primary)):
            # The backward Euler step, solved by Newton's method.
            target = flux + step_rad * primary[n, column] / knee
            for _ in range(4):
                power = 0.1 * step_rad * flux ** (_CORE_EXPONENT - 1)
                flux -= (flux + power * flux - target) / (1 + _CORE_EXPONENT * power)
            secondary[n, column] = primary[n, column] - (target - flux) * knee / step_rad
    return secondary
