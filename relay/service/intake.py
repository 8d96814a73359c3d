"""From messages to the engine. One that repeats the last, but for its index and data, is not decoded again."""

from collections.abc import Callable

import numpy as np

from relay.engine.engine import Engine
from relay.engine.history import CHUNK
from relay.engine.ring import LAYOUT, unwrap
from streams import wire
from streams.block import Block
from streams.errors import InputError
from streams.events import Event
from streams.jit import bind

MAX_BATCH = 256


class Intake:
    def __init__(self, engine: Engine, publish: Callable[[list[Event]], object]) -> None:
        self._engine, self._publish = engine, publish
        self._layout = np.zeros(1, LAYOUT)
        self._template = b""
        self._previous_size = 0
        self._rows = 0
        self._values = np.empty((0, 1), np.float32)
        self._bytes = np.empty(0, np.uint8)
        self._unwrap = bind(unwrap, self._layout, b"", b"", 0, self._bytes)
        self._refused: tuple[object, str] = None, ""
        self.size = -1
        """The length of a message that may join a batch."""
        self.batch = 1
        """How many such messages one batch may hold."""

    def take(self, messages: list[bytes]) -> None:
        """A batch is one message of any kind, or several of `size` bytes. Events are published before the next
        message is decoded, which may replace the stream that they belong to."""
        engine = self._engine
        while messages:
            taken = 0
            if len(messages[0]) == self.size and engine.history:
                joined = b"".join(messages[: self.batch])
                taken = self._unwrap(self._layout, self._template, joined, engine.history.count, self._bytes)
            if events := engine.advance(self._values, taken * self._rows) if taken else self._decode(messages[0]):
                self._publish(events)
            messages = messages[taken or 1 :]

    def _decode(self, message: bytes) -> list[Event]:
        engine = self._engine
        try:
            block = wire.decode(message)
        except InputError as error:
            return [engine.alarm("malformed", str(error))]
        identity = block.terminal, block.start_ns, block.rate_hz, block.channels
        if identity != self._refused[0]:
            before = engine.history, engine.history and engine.history.count
            try:
                events = engine.feed(block)
            except InputError as error:
                self._refused = identity, f"the {block.terminal} stream can't be used: {error}"
            else:
                if block.terminal == "local" and (
                    block.last or before != (engine.history, engine.history and engine.history.count)
                ):
                    self._learn(message, block)
                return events
        return [engine.alarm("refused", self._refused[1])]

    def _learn(self, message: bytes, block: Block) -> None:
        steady, self._previous_size = len(message) == self._previous_size, len(message)
        history = self._engine.history
        usable = steady and history and not history.ended and 0 < len(block.data) <= CHUNK
        layout = wire.layout(message, block) if usable else None
        self.size = len(message) if layout else -1
        if layout:
            self._template, self._rows = message, len(block.data)
            self._layout[0] = layout.index_at, layout.index_bytes, layout.data_at, block.data.nbytes, self._rows
            self.batch = min(CHUNK // self._rows, MAX_BATCH)
            if self._values.shape != (shape := (self.batch * self._rows, len(block.channels))):
                self._values = np.empty(shape, np.float32)
                self._bytes = self._values.view(np.uint8).ravel()
