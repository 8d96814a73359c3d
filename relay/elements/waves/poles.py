"""What a trip on a DC link says: the function that gave it, and the faulted poles."""

from streams.jit import inline

FRONT, COLLAPSE, DIFFERENTIAL = 1, 2, 3
POSITIVE, NEGATIVE, BOTH_POLES = 0b01, 0b10, 0b11

EARTH_SHARE = 0.15
"""A fault on one pole changes the earth mode by more than this share of the pole mode's change: as much on a cable, and
about a third after a long line."""


@inline
def faulted_poles(two_poles: bool, pole_fall: float, earth_change: float) -> int:
    """A fault pulls the positive pole down or the negative one up, and one between the poles leaves the earth mode
    alone. A link of one pole names none."""
    if not two_poles:
        return 0
    if abs(earth_change) < EARTH_SHARE * pole_fall:
        return BOTH_POLES
    return POSITIVE if earth_change < 0 else NEGATIVE
