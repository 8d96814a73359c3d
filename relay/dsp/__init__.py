"""Building blocks that know no protection.

The classes take arrays. The functions take one sample and their state, a slot in capitals, inside an element's step.
"""

from relay.dsp.arrays import Db2D1, Dft, OffsetRemovalDft
from relay.dsp.filters import BAND, MEAN, band_pass, cycle_mean, cycle_rms, design_band, design_mean, retune_mean
from relay.dsp.fourier import FUNDAMENTAL, design_fundamental, fundamental, magnitude, retune_fundamental
from relay.dsp.kalman import Kalman
from relay.dsp.symmetrical import sequences
from relay.dsp.timers import COUNTER, INTEGRATOR, LEVEL, TIMER, above, accumulate, definite, held, lasted
from relay.dsp.wavelet import D1, d1
from streams.jit import inline, slots

__all__ = [
    "BAND", "COUNTER", "D1", "FUNDAMENTAL", "INTEGRATOR", "LEVEL", "MEAN", "TIMER", "Db2D1", "Dft", "Kalman",
    "OffsetRemovalDft", "above", "accumulate", "band_pass", "cycle_mean", "cycle_rms", "d1", "definite",
    "design_band", "design_fundamental", "design_mean", "fundamental", "held", "inline", "lasted", "magnitude",
    "retune_fundamental", "retune_mean", "sequences", "slots",
]  # fmt: skip
