"""Following one merging unit among all the frames on a bus. Captures and the live bridge both use this."""

import numpy as np

from streams.gateways.iec61850 import frames
from streams.gateways.iec61850.frames import FrameItem
from streams.jit import Array, Fields, Records, State, States, array, fill, kernel

ANY = -1
OWN, UNRELATED, OTHER_STREAM, OTHER_SENDER, SIMULATED, MISFIT = range(6)
"""An ASDU is the followed unit's; or it is of no concern; or it is dropped for one of these reasons."""


class _SubscriptionState(Fields):
    # Whether the stream is known yet, and whether it was named or is just the first that was seen
    has_stream: bool
    is_named: bool
    stream: int
    # The sender's address and APPID, each ANY until a frame has shown it. Those of a test set are kept apart
    sources: Array[int] = array(2)
    appids: Array[int] = array(2)
    may_simulate: bool
    simulating: bool
    data_bytes: int
    revision: int


class Subscription:
    """What is not given is taken from the first frame that fits the rest, and no other sender is followed after it.

    With `simulation`, the first simulated frame of the stream makes it follow those in place of the real ones.
    """

    def __init__(
        self,
        sv_id: str | None,
        channels: int,
        source: int = ANY,
        appid: int = ANY,
        revision: int = ANY,
        simulation: bool = False,
    ) -> None:
        self._states = np.zeros(1, _SubscriptionState)
        fill(
            self._states,
            has_stream=sv_id is not None,
            is_named=sv_id is not None,
            stream=frames.stream_of(sv_id or ""),
            sources=[source, ANY],
            appids=[appid, appid],
            may_simulate=simulation,
            data_bytes=8 * channels,
            revision=revision,
        )
        self._simulating = self._states["simulating"]

    @property
    def simulating(self) -> bool:
        return bool(self._simulating[0])

    def judge(self, items: States) -> States:
        """OWN or another verdict for each item."""
        verdicts = np.empty(len(items), np.int64)
        _judge(self._states, items, verdicts)
        return verdicts


@kernel
def _judge(states: Records[_SubscriptionState], items: Records[FrameItem], verdicts: States) -> None:
    s: State = states[0]
    for k in range(len(items)):
        item = items[k]
        kind = 1 if item.simulated else 0
        fits_sender = s.sources[kind] in (ANY, item.source) and s.appids[kind] in (ANY, item.appid)
        if item.kind != frames.SV or (s.simulating and not item.simulated):
            verdicts[k] = UNRELATED
        elif s.has_stream and item.stream != s.stream:
            verdicts[k] = UNRELATED if s.is_named else OTHER_STREAM
        elif item.simulated and not s.may_simulate:
            verdicts[k] = SIMULATED
        elif not fits_sender:
            verdicts[k] = OTHER_SENDER
        elif item.data_bytes != s.data_bytes or s.revision not in (ANY, item.revision):
            verdicts[k] = MISFIT
        else:
            verdicts[k] = OWN
            s.has_stream, s.stream, s.simulating = True, item.stream, item.simulated
            s.sources[kind], s.appids[kind] = item.source, item.appid
