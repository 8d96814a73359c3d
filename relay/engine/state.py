"""The state of a panel, as the compiled stepping sees it."""

import numpy as np

from relay.engine.intake import bridging, pairing
from streams.jit import Fields, Setting, Span


class StageAddresses(Setting):
    """The addresses of the stepping's separately compiled functions. One that the settings do not need is 0."""

    inspect: np.uintp
    advance: np.uintp
    decimate: np.uintp
    pair: np.uintp
    step: np.uintp
    scheme: np.uintp
    breakers: np.uintp
    conclude: np.uintp


class PanelState(Fields):
    """All that is stepped on one local stream."""

    stages: StageAddresses
    local: Span
    remote: Span
    meters: Span
    parts: Span
    contacts: Span
    # Decimation, which is done up to the sample `decimated_until`, and the far end's samples beside the local ones
    decimated: bridging.Decimated
    taps: Span
    factor: int
    decimates: bool
    pairing: pairing.Pairing
    decimated_until: int
    # The supervision of each stream's channels
    local_monitor: Span
    remote_monitor: Span
    # Every signal's state, the gates, the breakers, and the sample at which a timer among them is due
    signals: Span
    gates: Span
    breakers: Span
    scheme_due: int
    # The named signals: their states as last logged, whether their changes are events, and the log
    reported: Span
    published: Span
    log: Span
    logged: int
    # Python has read the outbox up to `read`, and waits for the sample `due`
    outbox: Span
    written: int
    read: int
    due: int
    # The trips that are decided on a window, and the sample at which the next of them is due
    decisions: Span
    decision_due: int
