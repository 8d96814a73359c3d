"""The word of outputs that an element's logic returns for each sample."""

from streams.jit import inline

PICKUP, TRIP, TIMING, CONTROL, LOCATE, DROPOUT, FAILED, BAD_SAMPLE = (1 << bit for bit in range(8))
SIGNAL_ROSE, SIGNAL_FELL, REMOTE, GAP, UNDECIDED = 1 << 8, 1 << 9, 1 << 29, 1 << 30, 1 << 31
"""No logic returns these five, nor DROPOUT or BAD_SAMPLE. The engine uses them to mark its own events."""

PHASES_AT, POLES_AT, STAGE_AT, ALARMS_AT = 10, 13, 15, 21
"""The first bits of a trip's phases, its poles and its stage, and of the alarms."""
PHASES_MASK, POLES_MASK = 0b111, 0b11
MAX_STAGES = 1 << ALARMS_AT - STAGE_AT
MAX_ALARMS = 8
ALARMS = (1 << MAX_ALARMS) - 1 << ALARMS_AT
TRIP_DETAILS = (1 << ALARMS_AT) - (1 << PHASES_AT)
UNCHANGED = -1
"""A logic returns this in place of its outputs when missing samples leave it nothing to judge by."""

PHASE_NAMES = ("", "A", "B", "AB", "C", "CA", "BC", "ABC")
POLE_NAMES = ("", "P", "N", "PN")


@inline
def outputs(
    pickup: bool,
    trip: bool = False,
    timing: bool = False,
    control: bool = False,
    locate: bool = False,
    phases: int = 0,
    poles: int = 0,
    stage: int = 0,
    alarms: int = 0,
) -> int:
    """What a logic returns for each sample. The engine makes an event of each output that rises.

    `pickup` and `trip` are the element's signals `pickup` and `operate`; the trip's event latches. `timing` keeps a
    fault record's start from moving on. `phases`, `poles` and `alarms` hold a bit each.
    """
    levels = flag(pickup, PICKUP) | flag(trip, TRIP) | flag(timing, TIMING)
    levels |= flag(control, CONTROL) | flag(locate, LOCATE) | (alarms << ALARMS_AT & ALARMS)
    details = (phases & PHASES_MASK) << PHASES_AT | (poles & POLES_MASK) << POLES_AT
    return levels | details | (stage & MAX_STAGES - 1) << STAGE_AT


@inline
def flag(condition: bool, bit: int) -> int:
    """The bit if the condition holds, and otherwise 0."""
    return bit if condition else 0
