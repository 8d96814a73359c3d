"""The layout of the packets of RTDS, OPAL-RT, Typhoon HIL and VILLASnode. Each holds one sample."""

import struct
from collections.abc import Sequence
from typing import Literal, NamedTuple

from streams.errors import InputError

Format = Literal["gtnet", "opal", "typhoon", "villas"]

MAX_VALUES = {"gtnet": 300, "opal": 4095, "typhoon": 4096, "villas": 4096}
VILLAS_DATA = 0x20
"""The first byte of a VILLASnode packet: version 2, and a message of data. Its last two bits are not used."""
ABSENT = -1


class Layout(NamedTuple):
    """`header` and `codes` are in the language of `struct`. The codes are those of a real and of an integer value."""

    header: str
    codes: str
    sequence_at: int = ABSENT
    time_at: int = ABSENT
    """The seconds, which the nanoseconds follow."""
    length_at: int = ABSENT
    """The length of the values, in two bytes, and in units of `length_unit` bytes."""
    length_unit: int = 1


_LAYOUTS = {
    "gtnet": Layout(">", "fi"),
    "opal": Layout("<hIh", "dd", sequence_at=2, length_at=6),
    "typhoon": Layout("<", "dq"),
    "villas": Layout(">BBHIII", "fi", sequence_at=4, time_at=8, length_at=2, length_unit=4),
}
_NUMBERED_GTNET = Layout(">III", "fi", sequence_at=0, time_at=4)


class Packets:
    """`integers` says of each value whether it is one. `numbered` gives a gtnet packet its three leading integers."""

    def __init__(self, name: Format, integers: Sequence[bool], numbered: bool = False) -> None:
        if numbered and name != "gtnet":
            raise InputError("only gtnet has an optional header; remove it")
        if len(integers) + 3 * numbered > MAX_VALUES[name]:
            raise InputError(f"a {name} packet holds at most {MAX_VALUES[name]} values")
        self.name, self.layout = name, _NUMBERED_GTNET if numbered else _LAYOUTS[name]
        codes = [self.layout.codes[each] for each in integers]
        self.struct = struct.Struct(self.layout.header + "".join(codes))
        self.are_integers = [code in "iq" for code in codes]
        self.size, self.header_bytes = self.struct.size, struct.calcsize(self.layout.header)

    def pack(self, sequence: int, time_ns: int, values: Sequence[float]) -> bytes:
        stamp, count = (sequence % 2**32, *divmod(time_ns, 10**9)), len(self.are_integers)
        header = {
            "gtnet": stamp if self.header_bytes else (),
            "opal": (0, stamp[0], 8 * count),
            "typhoon": (),
            "villas": (VILLAS_DATA, 0, count, *stamp),
        }[self.name]
        typed = (int(value) if whole else value for whole, value in zip(self.are_integers, values, strict=True))
        return self.struct.pack(*header, *typed)
