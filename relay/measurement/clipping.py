"""Finding where a recorder has gone over its range."""

import numpy as np
from numpy.typing import NDArray

from relay.measurement.window import Window

ABRUPT_SHARE = 0.01
"""Just before it clips, a signal still moves by this share of the channel's range in a sample. At a smooth peak it does
not."""


def clipped(window: Window, minimum_samples: int, flatness: float = 0.0) -> NDArray[np.bool_]:
    """For each sample and channel, whether it stands at a limit that the channel has run into and then held for so
    many samples. A filter after the limit may leave it uneven by the share `flatness`."""
    found = np.zeros(window.data.shape, bool)
    for values, marks in zip(window.data.T, found.T, strict=True):
        if not np.isfinite(values).any():
            continue
        low, high = np.nanmin(values), np.nanmax(values)
        for limit in (low, high):
            at_limit = np.abs(values - limit) <= flatness * abs(limit)
            edges = np.flatnonzero(np.diff(at_limit, prepend=False, append=False)).reshape(-1, 2)
            starts = edges[(edges[:, 1] - edges[:, 0] >= minimum_samples) & (edges[:, 0] >= minimum_samples), 0]
            if (np.abs(values[starts - minimum_samples] - limit) > ABRUPT_SHARE * (high - low)).any():
                marks |= at_limit
    return found
