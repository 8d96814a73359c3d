"""The baseline: a process that only receives, unpacks and answers.

It answers the block whose index is given, or else the last one of a stream.
"""

import sys

import msgpack
import zmq

context = zmq.Context()
samples, events = context.socket(zmq.SUB), context.socket(zmq.PUB)
samples.subscribe(b"")
for socket in (samples, events):
    socket.bind("tcp://127.0.0.1:*")
print(
    f"ready: samples {samples.last_endpoint.decode()}, events {events.last_endpoint.decode()}",
    file=sys.stderr,
    flush=True,
)
deciding = int(sys.argv[1])
while True:
    block = msgpack.unpackb(samples.recv())
    if block["index"] == deciding or "last" in block:
        events.send(b"trip", zmq.SNDMORE)
        events.send(msgpack.packb({"kind": "trip", "start_ns": block["start_ns"], "sample": block["index"]}))
