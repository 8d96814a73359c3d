"""What the level elements measure, each as one number a sample. It is NaN while an input or a window is not whole."""

import numpy as np

from relay.dsp.dft import DESIGN, PHASOR, dft
from relay.dsp.filters import BAND, MEAN, band_pass, cycle_rms
from relay.elements.signals import INPUT, read
from streams.jit import Ring, State, inline, slots

MAX_INPUTS = 12
(
    BRIDGE,
    BRIDGE_OVER_DC,
    DC_OVER_BRIDGE,
    DIFFERENCE,
    LARGEST,
    OFF_CENTRE,
    HARMONIC,
    LEAST_LINE_RMS,
    LARGEST_RMS,
    FUNDAMENTAL,
    FUNDAMENTAL_DIFFERENCE,
) = range(11)

MEASURE = slots(
    kind=int,
    count=int,
    inputs=(INPUT, MAX_INPUTS),
    centre=float,
    sizes=(float, 3),
    band=BAND,
    plan=DESIGN,
    means=(MEAN, 3),
    phasors=(PHASOR, 3),
)


@inline
def measure(s: State, ring: Ring, n: int) -> float:
    """NumPy's minimum and maximum are used throughout, since they pass a NaN on."""
    kind, inputs = s.kind, s.inputs
    if kind <= DC_OVER_BRIDGE:
        star, delta = _bridge(s, ring, n, 0), _bridge(s, ring, n, 3)
        direct = np.inf
        for k in range(6, s.count):
            direct = np.minimum(direct, abs(read(ring, n, inputs[k])))
        if kind == DC_OVER_BRIDGE:
            return float(direct - np.minimum(star, delta))
        return float(np.maximum(star, delta) - (direct if kind == BRIDGE_OVER_DC else 0.0))
    if kind == DIFFERENCE:
        return abs(read(ring, n, inputs[0]) - read(ring, n, inputs[1]))
    if kind == OFF_CENTRE:
        return float(abs(read(ring, n, inputs[0]) - s.centre))
    if kind == HARMONIC:
        return cycle_rms(s.means[0], band_pass(s.band, read(ring, n, inputs[0])))
    result = np.inf if kind == LEAST_LINE_RMS else 0.0
    count = s.count // 2 if kind == FUNDAMENTAL_DIFFERENCE else s.count
    for k in range(count):
        value = read(ring, n, inputs[k])
        if kind == LEAST_LINE_RMS:
            result = np.minimum(result, cycle_rms(s.means[k], value - read(ring, n, inputs[k + 1 if k < 2 else 0])))
            continue
        if kind == LARGEST_RMS:
            value = s.sizes[k] = cycle_rms(s.means[k], value)
        elif kind >= FUNDAMENTAL:
            value -= read(ring, n, inputs[count + k]) if kind == FUNDAMENTAL_DIFFERENCE else 0.0
            phasor = dft(s.plan, s.phasors[k].dft, s.phasors[k].line, value)
            value = s.sizes[k] = np.sqrt((phasor.real**2 + phasor.imag**2) / 2)
        result = np.maximum(result, abs(value))
    return float(result)


@inline
def _bridge(s: State, ring: Ring, n: int, at: int) -> float:
    """A bridge's DC-equivalent current."""
    return (
        abs(read(ring, n, s.inputs[at])) + abs(read(ring, n, s.inputs[at + 1])) + abs(read(ring, n, s.inputs[at + 2]))
    ) / 2
