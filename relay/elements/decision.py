"""What a compiled decision is given: both ends' samples around a disturbance."""

from typing import NamedTuple

from streams.jit import Fields, Separate, Span, States


class Excerpt(Fields):
    """One end's window, as compiled code sees it. `data` has a row of float64 for each sample, with a column for each
    of the capture's channels. Time counts from the request. A far end that is missing has no rows."""

    data: Span
    rate_hz: float
    start_s: float


class Evidence(Fields):
    """A decision reads its `setting` and the two windows, and writes `outputs`."""

    setting: Span
    local: Excerpt
    remote: Excerpt
    outputs: int


class CompiledDecision(NamedTuple):
    """For `Capture.decide`: a function of an `Evidence`, and the one record that its `setting` points to."""

    function: Separate
    setting: States
