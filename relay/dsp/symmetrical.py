"""Symmetrical components, and a fault's type from them. These run compiled in kernels and as Python in locators."""

import cmath
import math

from numba.extending import register_jitable

A = cmath.exp(2j * math.pi / 3)

LOOPS = ("AG", "BG", "CG", "AB", "BC", "CA")
THREE_PHASE = 6
_BY_SECTOR = (0, 3, 1, 4, 2, 5)


@register_jitable  # type: ignore[untyped-decorator]
def sequences(a: complex, b: complex, c: complex) -> tuple[complex, complex, complex]:
    """Zero, positive and negative."""
    return (a + b + c) * (1 / 3), (a + A * b + A * A * c) * (1 / 3), (a + A * A * b + A * c) * (1 / 3)


@register_jitable  # type: ignore[untyped-decorator]
def faulted_loop(positive: complex, negative: complex) -> int:
    """A place in LOOPS, or THREE_PHASE, from the change in the sequence currents.

    Both flow through the same impedances, so their ratio is that at the fault: each loop has its own sixth of a turn.
    """
    if abs(negative) <= 0.2 * abs(positive):
        return THREE_PHASE
    return _BY_SECTOR[round(cmath.phase(negative * positive.conjugate()) / (math.pi / 3)) % 6]


@register_jitable  # type: ignore[untyped-decorator]
def on_loop(loop: int, zero: complex, positive: complex, negative: complex) -> complex:
    """A phase's quantity for an earth loop, or the difference of two phases'."""
    turn = (1 + 0j, A * A, A)[loop % 3]
    if loop < 3:
        return zero + turn * positive + turn.conjugate() * negative
    return turn * (1 - A * A) * positive + (turn * (1 - A * A)).conjugate() * negative
