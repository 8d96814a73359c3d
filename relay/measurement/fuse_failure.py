"""Fuse failure (60): the voltage transformers no longer show the line's voltage."""

from relay.dsp.fourier import magnitude
from relay.dsp.timers import Counter, lasted
from relay.measurement.selection import ALL_PHASES, BALANCED_SHARE, phases_above
from relay.measurement.terminal import Terminal, current_change, voltage_change
from streams.jit import Fixed, Measurement, inline

LOST_PU = 0.15
"""One failed fuse of three takes a third of the positive sequence away. This is about half of that."""
LOAD_CHANGE_SHARE = 0.1
"""Of the load: what the current may drift by while the failure is being confirmed."""
INVERTER_CHANGE_SHARE = 0.03
"""Of the load: a plant's output changes by less than this within a few cycles."""
WEAKEST_SOURCE = 40.0
"""No source impedance exceeds this multiple of the line's, so a fault changes the current by at least the change in
voltage over it."""
RESTORED_PU = 0.8
"""The lowest positive-sequence voltage at which a line is run."""
BALANCED_PU = 0.08
"""Sound voltages have less negative and zero sequence than this, together."""
PICKUP_CYCLES = 0.75
"""Long enough for a fault's current to show in the phasors, and shorter than a zone takes to operate."""
DROPOUT_CYCLES = 2
"""The phasors and the memory need this long to recover."""
NO_VOLTAGE_PU = 0.03
"""Three failed fuses leave less than this. A fault that leaves more can polarise a zone, which must stay in service."""
LONGEST_FAULT_CYCLES = 50
"""A line that is closed onto a fault with no voltage at all is tripped sooner than this, by switch-onto-fault."""


class Fuse(Measurement):
    enabled: Fixed[bool]
    # The largest current that is taken for load at once when there is no voltage
    largest_load: Fixed[float]
    failed: bool
    source_reacted: bool
    # A bit for each phase that has had a voltage since the stream began, or since the line last carried no current
    had_voltage: int
    load_without_voltage: Counter
    pickup: Counter
    dropout: Counter


@inline
def fuse_failure(fuse: Fuse, end: Terminal, conducting: int) -> bool:
    """set   = ((voltage lost OR unbalanced voltage alone) AND all phases conduct) OR load without voltage
    reset = restored OR switched off
    """
    suspect = (_voltage_lost(end) or _only_voltage_unbalanced(end)) and conducting == ALL_PHASES
    picked_up = lasted(fuse.pickup, not _inverter_reacted(fuse, end) and suspect) > PICKUP_CYCLES * end.cycle
    picked_up |= _load_without_voltage(fuse, end, conducting)
    dropped_out = lasted(fuse.dropout, _restored(end) or _switched_off(end, conducting)) >= DROPOUT_CYCLES * end.cycle
    fuse.failed = fuse.enabled and (fuse.failed or picked_up) and not dropped_out
    return fuse.failed


@inline
def _inverter_reacted(fuse: Fuse, end: Terminal) -> bool:
    """An inverter may feed a fault with a balanced current that is hardly above its load. But its current does change,
    which it would not for a fuse. This holds until the voltage is restored."""
    changed = current_change(end) > INVERTER_CHANGE_SHARE * magnitude(end.prefault_i1) + end.minimum_current / 2
    fuse.source_reacted = end.inverter_fed and (changed or (fuse.source_reacted and not _restored(end)))
    return fuse.source_reacted


@inline
def _voltage_lost(end: Terminal) -> bool:
    """V1 has fallen, AND the current has changed by less than any fault would change it."""
    amps = current_change(end)
    steady_current = amps < max(end.minimum_current, LOAD_CHANGE_SHARE * magnitude(end.prefault_i1))
    no_fault = amps * WEAKEST_SOURCE < voltage_change(end) or amps < end.minimum_current / 2
    return magnitude(end.prefault_v1) - magnitude(end.v1) > LOST_PU and steady_current and no_fault


@inline
def _only_voltage_unbalanced(end: Terminal) -> bool:
    """V2 and V0 without I2 or I0. This finds a fuse that failed before the stream began."""
    unbalanced = magnitude(end.v2) > LOST_PU and magnitude(end.v0) > LOST_PU
    return unbalanced and (magnitude(end.i2) + magnitude(end.i0)) * WEAKEST_SOURCE < magnitude(end.v2)


@inline
def _load_without_voltage(fuse: Fuse, end: Terminal, conducting: int) -> bool:
    """A balanced current flows, AND a phase's voltage never came, AND the current is no more than load or has lasted
    longer than a fault. This finds fuses that failed while the line carried no current, or before the stream began."""
    with_voltage = phases_above(magnitude(end.v[0]), magnitude(end.v[1]), magnitude(end.v[2]), NO_VOLTAGE_PU)
    fuse.had_voltage = with_voltage | (fuse.had_voltage if conducting else 0)
    age = lasted(fuse.load_without_voltage, conducting != 0 and fuse.had_voltage != ALL_PHASES)
    balanced = conducting == ALL_PHASES and magnitude(end.i2) < BALANCED_SHARE * magnitude(end.i1)
    is_load = age >= end.cycle and magnitude(end.i1) < fuse.largest_load
    return balanced and (is_load or age > LONGEST_FAULT_CYCLES * end.cycle)


@inline
def _restored(end: Terminal) -> bool:
    return magnitude(end.v1) > RESTORED_PU and magnitude(end.v2) + magnitude(end.v0) < BALANCED_PU


@inline
def _switched_off(end: Terminal, conducting: int) -> bool:
    return conducting == 0 and magnitude(end.v1) + magnitude(end.v2) < LOST_PU
