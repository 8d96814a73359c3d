"""Open-pole detection."""

from relay.dsp.fourier import magnitude
from relay.measurement.selection import phases_above
from streams.jit import State, inline

CONDUCTING_SHARE = 0.5
"""Of the minimum current. Any current that can count as a fault's has then been seen to flow, with a margin."""


@inline
def conducting_phases(end: State) -> int:
    """A bit for each phase of a TERMINAL that carries current. The others' poles are open, or the line is unloaded."""
    level = CONDUCTING_SHARE * end.minimum_current
    return phases_above(magnitude(end.i[0]), magnitude(end.i[1]), magnitude(end.i[2]), level)
