"""Publisher, the sending end of the sample protocol."""

from typing import Self

import zmq

from streams import endpoints, sockets, wire
from streams.block import Block


class Publisher:
    """Sends blocks to a relay.

    When `backlog` messages wait unsent, a lossless publisher blocks. Otherwise it drops, and the relay sees a gap.
    """

    def __init__(
        self,
        endpoint: str = endpoints.SAMPLES,
        *,
        keys: sockets.Keys = None,
        lossless: bool = True,
        backlog: int = 1000,
    ) -> None:
        # A context of its own lets `close` wait until the last message has left.
        self._context: sockets.Context = zmq.Context()
        self.socket = sockets.connect(
            zmq.XPUB, endpoint, keys, self._context, xpub_nodrop=int(lossless), sndhwm=backlog
        )
        self.send_message = self.socket.send

    def wait(self, timeout_s: float | None = None) -> bool:
        """Wait for the relay's subscription: anything sent before it is lost."""
        return sockets.poll(self.socket, timeout_s)

    def send(self, block: Block) -> None:
        self.send_message(wire.encode(block))

    def close(self, linger_s: float = 30.0) -> None:
        self.socket.close(linger=round(linger_s * 1000))
        self._context.term()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        if failure:
            self.close(0.0)
        else:
            self.close()
