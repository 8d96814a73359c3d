"""What every AC element measures: frequency, phasors, sequences, the faulted phases and open poles.

The functions take one sample and their state inside an element's step.
"""

from relay.measurement.frequency import FrequencyTracker, design_frequency, retune, track_frequency
from relay.measurement.selection import LOOPS, PHASE_BITS, THREE_PHASE
from relay.measurement.terminal import (
    Terminal,
    as_listed,
    conducting_phases,
    design_terminal,
    measure,
    selected_loop,
    system_period,
)

# The same states, for a logic that declares slots
FREQUENCY = FrequencyTracker.dtype
TERMINAL = Terminal.dtype

__all__ = [
    "FREQUENCY",
    "LOOPS",
    "PHASE_BITS",
    "TERMINAL",
    "THREE_PHASE",
    "FrequencyTracker",
    "Terminal",
    "as_listed",
    "conducting_phases",
    "design_frequency",
    "design_terminal",
    "measure",
    "retune",
    "selected_loop",
    "system_period",
    "track_frequency",
]  # fmt: skip
