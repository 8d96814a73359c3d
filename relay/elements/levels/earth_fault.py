"""Earth faults in an isolated or a compensated network (67N), whose currents are far below the load.

Every feeder's residual current is that of its own capacitance, and leads V0 by 90°. The faulted feeder also carries
what the rest of the network draws, in the other direction. With an isolated neutral that is capacitive, so its current
lags V0 by 90°. A Petersen coil cancels that part, and leaves the losses, which are in antiphase with V0.
"""

import numpy as np

from relay.dsp.fourier import magnitude
from relay.elements.levels import meters
from relay.elements.levels.meters import Circuit, read_flag, read_phasor, read_sequences, squared
from relay.elements.logic import logic
from relay.elements.stages import Stages, time_level
from relay.measurement.inputs import Sample
from streams.jit import Fields, Fixed, Measured

FORWARD_TURNS = {"isolated": -1j, "compensated": -1 + 0j}
"""What turns V0 into the direction of a forward fault's current."""
SIGNALS = {
    "forward": "With `earthing`: the part of the current that counts exceeds the pickup, and the fault is ahead.",
    "reverse": "The same for a fault that is behind.",
}


class EarthFaultState(Fields):
    circuit: Circuit
    forward_turn: Fixed[complex]
    # 1 for an element that looks forward, and otherwise −1
    sign: Fixed[float]
    least_voltage: Fixed[float]
    forward: Measured[bool]
    reverse: Measured[bool]
    stages: Stages


@logic(EarthFaultState)
def earth_fault(s: EarthFaultState, sample: Sample) -> int:
    """level = the part of 3I0 that lies in the wanted direction, while V0 is above its share of the phase voltage."""
    zero, positive, negative = read_sequences(sample, s.circuit.voltages)
    residual = 0j
    for phase in range(s.circuit.currents.phase_count):
        residual += read_phasor(sample, s.circuit.currents, phase)
    if np.isnan(zero.real + residual.real):
        return time_level(s.stages, np.nan)
    is_displaced = squared(zero) > s.least_voltage**2 * max(squared(positive), squared(negative))
    ahead = 0.0
    if is_displaced and not read_flag(sample, s.circuit.voltages, meters.FREQUENCY_BLOCKED):
        ahead = (residual * (zero * s.forward_turn).conjugate()).real / magnitude(zero)
    pickup = s.stages.each[0].level.pickup
    s.forward, s.reverse = ahead > pickup, ahead < -pickup
    s.stages.off_nominal = read_flag(sample, s.circuit.voltages, meters.OFF_NOMINAL)
    return time_level(s.stages, max(s.sign * ahead, 0.0))
