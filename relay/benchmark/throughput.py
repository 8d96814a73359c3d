"""How fast a process takes a stream that is sent flat out."""

import time
from dataclasses import replace

from relay.benchmark.processes import Link
from streams import player, wire
from streams.block import Block


def samples_per_s(link: Link, stream: Block, block: int) -> float:
    """From the compiled sender, until the process answers. The last block ends the stream, and asks for an `ack`."""
    last = len(stream.data) - block
    body = replace(stream, data=stream.data[:last])
    tail = replace(stream, index=stream.index + last, data=stream.data[last:], last=True, ack=True)
    runs, send = [*wire.frames_of(body, block), *wire.frames_of(tail, block)], player.sender(link.publisher.socket)
    link.discard_answers()
    start = time.perf_counter()
    for frames in runs:
        send(frames, 0, 0.0)
    link.answer()
    return len(stream.data) / (time.perf_counter() - start)
