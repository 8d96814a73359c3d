"""The packets of RTDS, OPAL-RT, Typhoon HIL and VILLASnode. Each holds one sample."""

import struct
from collections.abc import Sequence
from typing import Literal

from streams.errors import InputError

Format = Literal["gtnet", "opal", "typhoon", "villas"]
Sample = tuple[int | None, Sequence[float]]
"""The sequence number, if the format has one, and the values."""

MAX_VALUES = {"gtnet": 300, "opal": 4095, "typhoon": 4096, "villas": 4096}

# The header, and the codes of a real and of an integer value.
_LAYOUTS = {"gtnet": (">", "fi"), "opal": ("<hIh", "dd"), "typhoon": ("<", "dq"), "villas": (">BBHIII", "fi")}
_VILLAS_DATA = 0x20
"""Version 2, and a message of data."""


class Packets:
    """`integers` says of each value whether it is one. `numbered` gives a gtnet packet its three leading integers."""

    def __init__(self, name: Format, integers: Sequence[bool], numbered: bool = False) -> None:
        if numbered and name != "gtnet":
            raise InputError("only gtnet has an optional header; remove it")
        if len(integers) + 3 * numbered > MAX_VALUES[name]:
            raise InputError(f"a {name} packet holds at most {MAX_VALUES[name]} values")
        header, codes = _LAYOUTS[name]
        self._name, self._numbered, self._count = name, numbered, len(integers)
        self._struct = struct.Struct(header + ("III" if numbered else "") + "".join(codes[each] for each in integers))
        self._kinds = [int if codes[each] in "iq" else float for each in integers]
        self.size = self._struct.size

    def pack(self, sequence: int, time_ns: int, values: Sequence[float]) -> bytes:
        stamp = (sequence % 2**32, *divmod(time_ns, 10**9))
        header = {
            "gtnet": stamp * self._numbered,
            "opal": (0, stamp[0], 8 * self._count),
            "typhoon": (),
            "villas": (_VILLAS_DATA, 0, self._count, *stamp),
        }[self._name]
        return self._struct.pack(*header, *(kind(value) for kind, value in zip(self._kinds, values, strict=True)))

    def unpack(self, data: bytes, several: bool = False) -> list[Sample]:
        """Packets that state their own length may always share a datagram; others only if `several`."""
        several = several or self._name in ("opal", "villas")
        if len(data) != self.size and not (several and data and len(data) % self.size == 0):
            raise InputError(f"a packet of {len(data)} bytes, where {self._count} channels take {self.size}")
        return [(self._sequence(fields), fields[-self._count :]) for fields in self._struct.iter_unpack(data)]

    def _sequence(self, fields: Sequence[int]) -> int | None:
        if self._name == "opal":
            stated, sequence = 8 + fields[2], fields[1]
        elif self._name == "villas":
            if fields[0] & 0xFC != _VILLAS_DATA:
                raise InputError(f"a packet that starts with {fields[0]:#04x}, where villas.binary has 0x20")
            stated, sequence = 16 + 4 * fields[2], fields[3]
        else:
            return fields[0] if self._numbered else None
        if stated != self.size:
            raise InputError(f"a packet of {stated} bytes, where {self._count} channels take {self.size}")
        return sequence
