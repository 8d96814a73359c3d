"""Building blocks that know no protection.

The classes take arrays. The functions take one sample and their state inside an element's step.
"""

from relay.dsp.arrays import Db2D1, Dft, OffsetRemovalDft
from relay.dsp.filters import (
    BandPass,
    CycleMean,
    band_pass,
    cycle_mean,
    cycle_rms,
    design_band,
    design_mean,
    retune_mean,
)
from relay.dsp.fourier import Fundamental, design_fundamental, fundamental, magnitude, retune_fundamental
from relay.dsp.kalman import Kalman
from relay.dsp.symmetrical import sequences
from relay.dsp.timers import Counter, Integrator, Level, Timer, above, accumulate, definite, held, lasted
from relay.dsp.wavelet import Detail, d1
from streams.jit import inline, slots

# The same states, for a logic that declares slots
BAND = BandPass.dtype
MEAN = CycleMean.dtype
FUNDAMENTAL = Fundamental.dtype
COUNTER = Counter.dtype
INTEGRATOR = Integrator.dtype
LEVEL = Level.dtype
TIMER = Timer.dtype
D1 = Detail.dtype

__all__ = [
    "BAND",
    "COUNTER",
    "D1",
    "FUNDAMENTAL",
    "INTEGRATOR",
    "LEVEL",
    "MEAN",
    "TIMER",
    "BandPass",
    "Counter",
    "CycleMean",
    "Db2D1",
    "Detail",
    "Dft",
    "Fundamental",
    "Integrator",
    "Kalman",
    "Level",
    "OffsetRemovalDft",
    "Timer",
    "above",
    "accumulate",
    "band_pass",
    "cycle_mean",
    "cycle_rms",
    "d1",
    "definite",
    "design_band",
    "design_fundamental",
    "design_mean",
    "fundamental",
    "held",
    "inline",
    "lasted",
    "magnitude",
    "retune_fundamental",
    "retune_mean",
    "sequences",
    "slots",
]  # fmt: skip
