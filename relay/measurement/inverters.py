"""Recognising an inverter plant behind the relay, by how it feeds a fault."""

import cmath
import math

from streams.block import Spectra

MINIMUM_DIP = 0.08
"""An inverter stays in its normal control while the voltage changes by less than this share."""
CURRENT_LIMIT = 5.0
"""An inverter's fault current stays below this multiple of its load. It gives about 1.2 times its rating, so this
covers a plant at a quarter of its output."""
EXPORT_COSINE = 0.7
"""A plant that is generating has a power factor above this."""
UNBALANCED_SHARE = 0.25
"""Of the change in positive-sequence voltage: with more negative sequence, both impedances can be measured."""
OPEN_POLE_SHARE = 0.2
"""An open pole gives a negative sequence of more than this share of the load, and makes any source's two impedances
differ."""
UNLIKE_SHARE = 0.4
"""The positive- and negative-sequence impedances of a network or a machine differ by less than this share of the
larger."""
PASSIVE_DEG = 100
"""An impedance at a larger angle has a negative resistance, beyond what the transducers' errors explain."""


def fed_by_inverter(before: Spectra, change: Spectra) -> bool:
    """Each has a row of voltages and one of currents, in the zero, positive and negative sequence.

    The source was exporting on three poles, AND its current stayed limited in a dip, AND it is no plain impedance.
    """
    voltage, load = before[0, 1], before[1, 1]
    (_, dv1, dv2), (_, di1, di2) = change[:2]
    exporting = (voltage * load.conjugate()).real > EXPORT_COSINE * abs(voltage * load)
    dipped = abs(dv1) + abs(dv2) > MINIMUM_DIP * abs(voltage)
    limited = abs(load + di1) + abs(di2) < CURRENT_LIMIT * abs(load)
    all_poles_closed = abs(before[1, 2]) < OPEN_POLE_SHARE * abs(load)
    if not (exporting and all_poles_closed and dipped and limited):
        return False
    if abs(dv2) < UNBALANCED_SHARE * abs(dv1):
        return math.degrees(cmath.phase(-dv1 * di1.conjugate())) > PASSIVE_DEG
    positive, negative = di1 / dv1, di2 / dv2
    return bool(abs(positive - negative) > UNLIKE_SHARE * max(abs(positive), abs(negative)))
