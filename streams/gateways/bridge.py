"""The bridge: a simulator's packets to sample blocks, and a relay's trips and signals back to packets."""

import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack

import numpy as np

from streams import sockets
from streams.block import Block
from streams.errors import InputError
from streams.gateways.links import Address, Connection, Datagrams
from streams.gateways.numbering import Numbering
from streams.gateways.relay_side import RelaySide
from streams.gateways.settings import BridgeSettings


class Bridge(RelaySide):
    def __init__(self, settings: BridgeSettings, say: Callable[[str], None], keys: sockets.Keys = None) -> None:
        self._settings = settings
        self._packets, self._output_packets = settings.packets(), settings.output_packets()
        self._numbering = Numbering(settings.rate_hz)
        self._scale = np.array(settings.scale or 1.0)
        with ExitStack() as cleanup:
            self._open_links(cleanup)
            super().__init__(settings.samples, settings.events, settings.outputs, say, keys, cleanup)

    def _open_links(self, cleanup: ExitStack) -> None:
        settings, size = self._settings, self._packets.size
        self._links: list[Datagrams | Connection] = []
        cleanup.callback(self._close_links)
        self.address = settings.address
        to = Address.parse(settings.outputs.to) if settings.outputs and settings.outputs.to else None
        if settings.connect:
            self._links.append(Connection(self.address, size))
        else:
            own, self.address = self.address.listen()
            if self.address.scheme == "tcp":
                self._links.append(Connection(own, size, self._admits))
            else:
                # A simulator may take outputs only from the port that it sends to.
                alike = to and (to.scheme, to.family, to.is_loopback) == ("udp", own.family, self.address.is_loopback)
                self._links.append(Datagrams(own, to if alike else None, self._admits))
                to = None if alike else to
        if to and not (settings.connect and to == self.address):
            self._links.append(Connection(to, size) if to.scheme == "tcp" else Datagrams(to.open(), to))

    def _close_links(self) -> None:
        for each in (each for link in self._links for each in link.sockets):
            each.close()

    def serve(self) -> dict[str, int]:
        """Returns what it has counted."""
        outputs, outputs_at = self._settings.outputs, 0.0
        with self._cleanup:
            while self._running:
                descriptors = [each.fileno() for link in self._links for each in link.sockets]
                changed = self._wait(descriptors, outputs_at - time.monotonic() if outputs else 1.0)
                if outputs and (changed or time.monotonic() >= outputs_at):
                    outputs_at = time.monotonic() + outputs.period_s
                    self._send_outputs(self._send_packet)
                self._take_packets()
                for link in self._links[1:]:
                    list(link.receive())
        numbering = self._numbering
        return {"streams": numbering.streams, "lost": numbering.lost, "late": numbering.late, **self._counts}

    def _take_packets(self) -> None:
        """Publish all that is waiting, with consecutive samples in one block."""
        link, numbering, now = self._links[0], self._numbering, time.monotonic()
        runs: list[tuple[int, int, list[Sequence[float]]]] = []
        for data in link.receive():
            if data is None:
                numbering.interrupt()
                continue
            try:
                samples = self._packets.unpack(data, several=isinstance(link, Connection))
            except InputError as error:
                self._complain("malformed", f"dropped {error}; check format and channels")
                # Nothing marks where the next packet of a TCP stream begins.
                link.hang_up()
                continue
            for sequence, values in samples:
                if (index := numbering.place(sequence, now)) is not None:
                    if not runs or (runs[-1][0], runs[-1][1] + len(runs[-1][2])) != (numbering.start_ns, index):
                        runs.append((numbering.start_ns, index, []))
                    runs[-1][2].append(values)
        for start_ns, index, rows in runs:
            with np.errstate(all="ignore"):
                values32 = np.multiply(rows, self._scale).astype(np.float32)
            self._forward(Block(start_ns, self._settings.rate_hz, index, tuple(self._settings.channels), values32))

    def _send_packet(self) -> None:
        assert self._output_packets
        self._links[-1].send(self._output_packets.pack(self._counts["outputs"], time.time_ns(), self._states()))

    def _admits(self, host: str) -> bool:
        if self._settings.peer in (None, host.removeprefix("::ffff:")):
            return True
        self._complain("strangers", f"dropped what came from {host}, which is not the peer")
        return False
