"""Following one merging unit among all the frames on a bus. Captures and the live gateway both use this."""

import numpy as np

from streams.gateways.iec61850 import frames
from streams.gateways.iec61850.frames import FrameItem
from streams.gateways.iec61850.sampled import CHANNEL_BYTES
from streams.jit import Array, Fields, Records, States, array, fill, inline, kernel

ANY = -1
OWN, UNRELATED, OTHER_STREAM, OTHER_SENDER, SIMULATED, MISFIT = range(6)
"""An ASDU is the followed unit's; or it is of no concern; or it is dropped for one of these reasons."""


class Subscription(Fields):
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


def subscribe(
    sv_id: str | None, channels: int, source: int = ANY, appid: int = ANY, revision: int = ANY, simulation: bool = False
) -> States:
    """What is not given is taken from the first frame that fits the rest, and no other sender is followed after it.

    With `simulation`, the first simulated frame of the stream makes it follow those in place of the real ones.
    """
    subscriptions = np.zeros(1, Subscription)
    fill(
        subscriptions,
        has_stream=sv_id is not None,
        is_named=sv_id is not None,
        stream=frames.hash_of_name(sv_id or ""),
        sources=[source, ANY],
        appids=[appid, appid],
        may_simulate=simulation,
        data_bytes=CHANNEL_BYTES * channels,
        revision=revision,
    )
    return subscriptions


@inline
def judge(s: Subscription, item: FrameItem) -> int:
    """OWN or another verdict."""
    kind = 1 if item.simulated else 0
    if item.kind != frames.SV or (s.simulating and not item.simulated):
        return UNRELATED
    if s.has_stream and item.stream != s.stream:
        return UNRELATED if s.is_named else OTHER_STREAM
    if item.simulated and not s.may_simulate:
        return SIMULATED
    if s.sources[kind] not in (ANY, item.source) or s.appids[kind] not in (ANY, item.appid):
        return OTHER_SENDER
    if item.data_bytes != s.data_bytes or s.revision not in (ANY, item.revision):
        return MISFIT
    s.has_stream, s.stream, s.simulating = True, item.stream, item.simulated
    s.sources[kind], s.appids[kind] = item.source, item.appid
    return OWN


def followed(subscriptions: States, items: States) -> States:
    """The items that are the followed unit's."""
    are_own = np.empty(len(items), bool)
    _judge_all(subscriptions, items, are_own)
    return items[are_own]


@kernel
def _judge_all(subscriptions: Records[Subscription], items: Records[FrameItem], are_own: States) -> None:
    for k in range(len(items)):
        are_own[k] = judge(subscriptions[0], items[k]) == OWN
