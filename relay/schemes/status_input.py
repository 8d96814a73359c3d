"""Reading a status channel as a signal."""

import numpy as np

from relay.elements.logic import logic
from relay.elements.outputs import UNCHANGED, outputs
from relay.measurement.inputs import Input, Sample
from streams.jit import Measurement

TRUE_FROM = 0.5
"""Halfway between the 0 and the 1 of a status channel."""


class StatusInputState(Measurement):
    channel: Input
    state: bool


@logic(StatusInputState)
def status_input(s: StatusInputState, sample: Sample) -> int:
    """A missing sample holds the last state. A minus before the channel's name inverts it."""
    value = sample[s.channel.column]
    if np.isnan(value):
        return UNCHANGED
    s.state = (value >= TRUE_FROM) == (s.channel.gain > 0)
    return outputs(False)
