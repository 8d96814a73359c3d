"""Values between samples."""

import numpy as np

from streams.block import Floats


def lagrange(rows: Floats, places: Floats, points: int = 4) -> Floats:
    """The rows at fractional places, by a polynomial through the nearest. A missing value spreads no further."""
    whole = np.floor(places + 1e-6).astype(np.int64)
    first = (whole - points // 2 + 1).clip(0, max(len(rows) - points, 0))
    nodes = range(min(points, len(rows)))
    values = np.zeros((len(places), rows.shape[1]))
    for k in nodes:
        weights = np.prod([(places - first - other) / (k - other) for other in nodes if other != k], axis=0)
        values += rows[first + k] * np.reshape(weights, (-1, 1))
    return np.where((np.abs(places - whole) < 1e-6)[:, None], rows[whole.clip(0, len(rows) - 1)], values)
