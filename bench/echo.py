"""The limit: a compiled loop that only receives, and answers the block whose index is given."""

import sys

import msgpack
import numba
import numpy as np
import zmq

from streams import libzmq


@numba.njit(nogil=True)
def echo(samples, events, deciding, buffer, topic, body):
    while True:
        length = libzmq.receive(samples, buffer, 0)
        index = 0
        for byte in buffer[length - 8 : length]:
            index = index << 8 | np.int64(byte)
        if index == deciding:
            libzmq.send(events, topic, libzmq.SNDMORE)
            libzmq.send(events, body, 0)


context = zmq.Context()
samples, events = context.socket(zmq.SUB), context.socket(zmq.PUB)
samples.subscribe(b"")
for socket in (samples, events):
    socket.bind("tcp://127.0.0.1:*")
frames = [np.frombuffer(each, np.uint8) for each in (b"trip", msgpack.packb({"kind": "trip"}))]
arguments = samples.underlying, events.underlying, int(sys.argv[1]), np.ones(1 << 16, np.uint8), *frames
echo.compile(tuple(map(numba.typeof, arguments)))
addresses = (each.last_endpoint.decode() for each in (samples, events))
print("ready: samples {}, events {}".format(*addresses), file=sys.stderr, flush=True)
echo(*arguments)
