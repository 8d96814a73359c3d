"""Symmetrical components. They run compiled in kernels, and as Python in locators."""

import cmath
import math

from streams.jit import portable

A = cmath.exp(2j * math.pi / 3)


@portable
def sequences(a: complex, b: complex, c: complex) -> tuple[complex, complex, complex]:
    """Zero, positive and negative."""
    return (a + b + c) * (1 / 3), (a + A * b + A * A * c) * (1 / 3), (a + A * A * b + A * c) * (1 / 3)
