"""What every AC element measures: frequency, phasors, sequences, the faulted phases and open poles.

The functions take one sample and their state, a slot in capitals, inside an element's step.
"""

from relay.measurement.frequency import FREQUENCY, design_frequency, retune, track_frequency
from relay.measurement.poles import conducting_phases
from relay.measurement.selection import LOOPS, PHASE_BITS, THREE_PHASE
from relay.measurement.terminal import TERMINAL, as_listed, design_terminal, measure, selected_loop, system_period

__all__ = [
    "FREQUENCY", "LOOPS", "PHASE_BITS", "TERMINAL", "THREE_PHASE", "as_listed", "conducting_phases",
    "design_frequency", "design_terminal", "measure", "retune", "selected_loop", "system_period", "track_frequency",
]  # fmt: skip
