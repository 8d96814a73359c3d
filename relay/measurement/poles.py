"""Open-pole detection."""

from relay.dsp.fourier import magnitude
from relay.measurement.selection import phases_above
from streams.jit import State, inline

CONDUCTING_SHARE = 0.5
"""A pole conducts if it carries this share of the minimum current, so any current that can count as a fault's is seen
with a margin."""


@inline
def conducting_phases(end: State) -> int:
    """A bit for each phase of a TERMINAL that carries current. The others' poles are open, or the line is unloaded."""
    level = CONDUCTING_SHARE * end.minimum_current
    return phases_above(magnitude(end.i[0]), magnitude(end.i[1]), magnitude(end.i[2]), level)
