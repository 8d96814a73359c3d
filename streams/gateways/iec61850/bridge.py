"""The bridge to the process bus: Sampled Values to sample blocks, and a relay's trips and signals to GOOSE."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from streams import sockets
from streams.gateways.iec61850 import frames, goose, sampled
from streams.gateways.iec61850.ethernet import EVERY_TYPE, Interface
from streams.gateways.iec61850.merging import Merger
from streams.gateways.iec61850.settings import ProcessBusSettings
from streams.gateways.iec61850.subscription import Subscription
from streams.gateways.relay_side import RelaySide


class ProcessBridge(RelaySide):
    def __init__(
        self, settings: ProcessBusSettings, folder: Path, say: Callable[[str], None], keys: sockets.Keys = None
    ) -> None:
        self._outputs, self.address = settings.outputs, settings.listen
        self._merger = Merger(settings, folder, self._complain)
        _warm_up()
        with ExitStack() as cleanup:
            self._bus = self._back = cleanup.enter_context(Interface(settings.listen, EVERY_TYPE))
            if settings.outputs and settings.outputs.to not in (None, settings.listen):
                self._back = cleanup.enter_context(Interface(settings.outputs.to or ""))
            self._bus.receive()
            self._goose = settings.outputs and goose.Publisher(settings.outputs, self._back.address)
            super().__init__(settings.samples, settings.events, settings.outputs, say, keys, cleanup)
        self._listened_at = time.monotonic()

    def serve(self) -> dict[str, int]:
        """Returns what it has counted."""
        merger = self._merger
        with self._cleanup:
            while self._running:
                due_s = (self._goose.due_ns - time.monotonic_ns()) / 1e9 + 5e-4 if self._goose else 1.0
                self._wait([self._bus.socket.fileno()], due_s)
                self._send_trips()
                if len(received := self._bus.receive()):
                    items = frames.decode(self._bus.buffer, received)
                    for block in merger.take(self._bus.buffer, items, time.monotonic_ns()):
                        self._forward(block)
                if not merger.streams and time.monotonic() > self._listened_at + 2:
                    self._listened_at = float("inf")
                    self._say(f"no Sampled Values of {merger.sources[0].sv_id or 'any stream'} on {self._bus.name} yet")
        counts = {
            "streams": merger.streams,
            "lost": merger.lost,
            "repeated": merger.repeated,
            "foreign": merger.foreign,
        }
        return counts | self._counts

    def _send_trips(self) -> None:
        if self._goose and (frame := self._goose.next_frame(self._states(), time.monotonic_ns(), time.time_ns())):
            self._send_outputs(lambda: self._back.socket.send(frame))


def _warm_up() -> None:
    scales = np.ones(1)
    (frame,) = sampled.Encoder("warm", scales, 4000, 1, 2, bytes(6), False)(0, np.zeros((1, 1), np.float32))
    items = frames.decode(frame, np.array([(0, len(frame), 0)], frames.FramePlace))
    Subscription(None, 1).judge(items)
    sampled.number(sampled.new_counter(items[0], 0, 4000.0), items, 4000.0, np.zeros(1, np.int64))
    sampled.values(frame, items, sampled.scaling([1.0]))
