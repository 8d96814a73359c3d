"""The baseline: a Python process that only receives, unpacks and answers.

It answers with a trip for the block whose index is given, and for the last block of a stream.
"""

import sys

import msgpack
import zmq


def bind() -> tuple["zmq.Socket[bytes]", "zmq.Socket[bytes]"]:
    context: zmq.Context[zmq.Socket[bytes]] = zmq.Context.instance()
    samples, events = context.socket(zmq.SUB), context.socket(zmq.PUB)
    samples.subscribe(b"")
    for socket in (samples, events):
        socket.bind("tcp://127.0.0.1:*")
    return samples, events


def announce(*bound: "zmq.Socket[bytes]") -> None:
    samples, events = (each.getsockopt_string(zmq.LAST_ENDPOINT) for each in bound)
    print(f"ready: samples {samples}, events {events}", file=sys.stderr, flush=True)


def serve(deciding: int) -> None:
    samples, events = bind()
    announce(samples, events)
    while True:
        block = msgpack.unpackb(samples.recv())
        if block["index"] == deciding or "last" in block:
            events.send(b"trip", zmq.SNDMORE)
            events.send(msgpack.packb({"kind": "trip", "start_ns": block["start_ns"], "sample": block["index"]}))


if __name__ == "__main__":
    serve(int(sys.argv[1]))
