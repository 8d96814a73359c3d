"""The state that kernels keep."""

import itertools
from typing import Any

import numpy as np
from numpy.typing import NDArray

State = Any
"""A NumPy record, whose named slots a kernel reads and writes in place."""
States = NDArray[Any]
Bytes = NDArray[np.uint8]
Ring = NDArray[np.float32]
"""The latest samples, a row each. Its length is a power of two, and sample n lies in row `n & (len(ring) - 1)`."""


def slots(**fields: Any) -> np.dtype[Any]:
    """The type of a state record. A slot is a type, another record's type, or (type, length)."""
    # NumPy forgets a nested record's alignment, so every slot is put on a multiple of eight bytes.
    types = [np.dtype(each) for each in fields.values()]
    *offsets, size = itertools.accumulate((-(-each.itemsize // 8) * 8 for each in types), initial=0)
    layout: Any = {"names": list(fields), "formats": types, "offsets": offsets, "itemsize": size}
    return np.dtype((np.record, np.dtype(layout)))


def fill(record: State, **values: object) -> None:
    """Set a record's slots by name."""
    for slot, value in values.items():
        record[slot] = value
