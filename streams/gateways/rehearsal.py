"""Playing a record in a simulator's own packets, to try a bridge without the hardware."""

import itertools
import socket
import time

from streams.block import Record
from streams.errors import InputError
from streams.gateways.addresses import Address
from streams.gateways.numbering import RESTART_S
from streams.gateways.packets import Packets
from streams.player import Pace


def rehearse(record: Record, packets: Packets, to: Address, speed: float = 1.0, loop: bool = False) -> int:
    """Counts the samples sent."""
    with to.open() as link:
        try:
            if to.scheme == "tcp":
                link.connect(to.place)
            while True:
                pace, start_ns, number = Pace(speed), time.time_ns(), -1
                rows = itertools.chain.from_iterable(block.data.tolist() for block in record.blocks(256))
                for number, row in enumerate(rows):
                    packet = packets.pack(number, start_ns + round(number / record.rate_hz * 1e9), row)
                    pace.wait(number / record.rate_hz)
                    if to.scheme == "tcp":
                        link.sendall(packet)
                    else:
                        link.sendto(packet, to.place)
                if not loop:
                    break
                # Without sequence numbers, only a silence tells a bridge that the simulator has restarted.
                time.sleep(1.5 * RESTART_S)
            if to.scheme == "tcp":
                # Closing with outputs unread would reset the connection, and lose the last samples.
                link.shutdown(socket.SHUT_WR)
                link.settimeout(5)
                while link.recv(1 << 16):
                    pass
        except OSError as error:
            raise InputError(f"{to}: {error.strerror or error}; check that a bridge listens there") from error
    return number + 1
