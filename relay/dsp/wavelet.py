"""The first detail (Detail) of the Db2 wavelet transform, at every sample."""

import math

import numpy as np

from streams.jit import Measurement, inline

_ROOT3 = math.sqrt(3)
DB2 = np.array([-1 - _ROOT3, 3 + _ROOT3, -3 + _ROOT3, 1 - _ROOT3]) / math.sqrt(32)
"""The high-pass filter's taps, the newest sample's first."""


class Detail(Measurement):
    last: float
    second_last: float
    third_last: float


@inline
def d1(state: Detail, value: float) -> float:
    detail = DB2[0] * value + DB2[1] * state.last + DB2[2] * state.second_last + DB2[3] * state.third_last
    state.third_last, state.second_last, state.last = state.second_last, state.last, value
    return np.float64(detail)
