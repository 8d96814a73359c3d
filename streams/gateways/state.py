"""What compiled code knows of a gateway: its links, the samples that have come, its outputs and its problems."""

import numpy as np

from streams.jit import Array, Bytes, Fields, Span, array, inline, items

LOCAL, REMOTE, NO_END = 0, 1, -1
FROM_STRANGER, UNSENT, FIRST_OWN_PROBLEM = range(3)
"""The problems that any gateway can have. Each format numbers its own after them."""

_NAME_BYTES = 64
"""A message quotes at most this much of a name that came in a frame."""


class Name(Fields):
    text: Array[np.uint8] = array(_NAME_BYTES)
    length: int


class Problem(Fields):
    """How often one kind of problem has occurred, and what a message needs to know of the latest time."""

    count: int
    details: Array[int] = array(3)
    name: Name


class QueuedBlock(Fields):
    """Consecutive samples, whose first lies in the queue's row `row`."""

    start_ns: int
    index: int
    row: int
    rows: int


class Queue(Fields):
    """One end's samples from one batch of packets. The blocks from `first` up to `count` have yet to be taken."""

    values: Span
    rows: int
    blocks: Span
    first: int
    count: int


class GatewayState(Fields):
    # The addresses of the format's `decode(gateway, address, length)` and `encode(gateway)`, and the state of each
    decode: np.uintp
    encode: np.uintp
    decoder: Span
    encoder: Span
    inward: Span
    outward: Span
    # The time of the packet in hand, and that at which the last wait ended
    clock: Span
    now_ns: int
    utc_ns: int
    woke_ns: int
    # How long the gateway has listened. This process's stalls are left out, since they are no silence of the source
    listened_ns: int
    # The stream, and the index and time of its latest local sample
    start_ns: int
    rate_hz: float
    index: int
    index_ns: int
    queues: Array[Queue] = array(2)
    # The outputs, the packet that `encode` has made of them, and when they are to be repeated
    outputs: Span
    outputs_changed: bool
    packet: Span
    due_ns: int
    # Counts
    streams: int
    samples: int
    lost: int
    late_or_repeated: int
    sent: int
    problems: Span


@inline
def new_row(gateway: GatewayState, end: int, index: int) -> int:
    """Queue a sample of the present stream, and return the number of its row, for the caller to fill."""
    queue = gateway.queues[end]
    blocks = items(queue.blocks, QueuedBlock)
    block = blocks[max(queue.count - 1, 0)]
    if not (queue.count and block.start_ns == gateway.start_ns and block.index + block.rows == index):
        block = blocks[queue.count]
        block.start_ns, block.index, block.row, block.rows = gateway.start_ns, index, queue.rows, 0
        queue.count += 1
    block.rows += 1
    queue.rows += 1
    if end == LOCAL:
        gateway.samples += 1
        gateway.index, gateway.index_ns = index, gateway.now_ns
    return queue.rows - 1


@inline
def next_end(gateway: GatewayState) -> int:
    """The end whose block is to be taken next. The far end goes first, so that the local samples need not wait."""
    for end in (REMOTE, LOCAL):
        if gateway.queues[end].first < gateway.queues[end].count:
            return end
    return NO_END


@inline
def drop_rows(queue: Queue, rows: int) -> None:
    """Mark this many samples of the queue's first block as taken."""
    block = items(queue.blocks, QueuedBlock)[queue.first]
    block.index, block.row, block.rows = block.index + rows, block.row + rows, block.rows - rows
    if block.rows == 0:
        queue.first += 1


@inline
def set_output(gateway: GatewayState, number: int, state: bool) -> None:
    outputs = items(gateway.outputs, np.bool_)
    gateway.outputs_changed |= outputs[number] != state
    outputs[number] = state


@inline
def complain(gateway: GatewayState, kind: int, first: int = 0, second: int = 0, third: int = 0) -> None:
    problem = items(gateway.problems, Problem)[kind]
    problem.details[0], problem.details[1], problem.details[2] = first, second, third
    problem.count += 1


@inline
def keep_name(name: Name, text: Bytes) -> None:
    name.length = min(len(text), _NAME_BYTES)
    for k in range(name.length):
        name.text[k] = text[k]


def text_of(name: Name) -> str:
    return bytes(name.text[: name.length]).decode(errors="replace")
