"""The limit: a compiled loop that only receives, and answers the block whose index is given."""

import sys

import msgpack
import numpy as np

from relay.benchmark import bare
from streams import libzmq, wire
from streams.jit import Bytes, bind, kernel


@kernel
def echo(samples: int, events: int, deciding: int, buffer: Bytes, topic: Bytes, body: Bytes) -> None:
    """The project's own encoder puts a block's index into its last eight bytes."""
    while True:
        length = libzmq.receive(samples, buffer, 0)
        index = 0
        for byte in buffer[length - 8 : length]:
            index = index << 8 | np.int64(byte)  # type: ignore[assignment]
        if length > 0 and index == deciding:
            libzmq.send(events, topic, libzmq.SNDMORE)
            libzmq.send(events, body, 0)


def serve(deciding: int) -> None:
    samples, events = bare.bind()
    frames = [np.frombuffer(each, np.uint8) for each in (b"trip", msgpack.packb({"kind": "trip"}))]
    arguments = (
        libzmq.handle(samples),
        libzmq.handle(events),
        deciding,
        np.ones(wire.MAX_MESSAGE_BYTES, np.uint8),
        *frames,
    )
    compiled = bind(echo, *arguments)
    bare.announce(samples, events)
    compiled(*arguments)  # type: ignore[arg-type]


if __name__ == "__main__":
    serve(int(sys.argv[1]))
