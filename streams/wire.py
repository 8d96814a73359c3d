"""The sample protocol: one msgpack map to a block."""

import re
from collections.abc import Iterator
from typing import Any

import msgpack
import numpy as np
from numpy.typing import NDArray

from streams.block import MAX_CHANNELS, Block
from streams.errors import InputError

VERSION = 1
MAX_MESSAGE_BYTES = 4 << 20
MAX_KEYS = 64

_OPTIONAL = {"terminal": "local", "last": False}
_LONGEST_TOPIC = 100
_TYPES: dict[str, tuple[type, ...]] = {
    "v": (int,),
    "start_ns": (int,),
    "rate_hz": (int, float),
    "index": (int,),
    "channels": (list,),
    "data": (bytes,),
    "terminal": (str,),
    "last": (bool,),
}
_UINT64 = b"\xcf"
_KEEP_BYTES = "surrogateescape"
"""Text that is not UTF-8 matters only in a channel's name."""


def encode(block: Block) -> bytes:
    _check_size(block.data.shape)
    fields = _head(block, block.last) | {"data": block.data.astype("<f4", copy=False).tobytes(), "index": block.index}
    return bytes(msgpack.packb(fields, default=np.generic.item))


def _head(block: Block, last: bool) -> dict[str, Any]:
    head = {"v": VERSION, "start_ns": block.start_ns, "rate_hz": block.rate_hz, "channels": block.channels}
    head |= {"ack": True} if block.ack else {}
    return head | ({"terminal": block.terminal} if block.terminal != "local" else {}) | ({"last": True} if last else {})


def _check_size(shape: tuple[int, ...]) -> None:
    if shape[0] * shape[1] * 4 > MAX_MESSAGE_BYTES - (1 << 16):
        raise InputError(f"{shape[0]} samples of {shape[1]} channels exceed a message's {MAX_MESSAGE_BYTES} bytes")


def encode_run(block: Block, size: int) -> list[bytes]:
    """A long block as messages of `size` samples."""
    return [each for run in frames_of(block, size) for each in run.view(f"V{run.shape[1]}").ravel().tolist()]


def frames_of(block: Block, size: int) -> Iterator[NDArray[np.uint8]]:
    """Yield a block's messages as arrays with a row for each. They differ only in index and data, so they are built
    together."""
    rows, width = block.data.shape
    _check_size((min(size, rows), width))
    # The final message may be shorter than the others, and may be marked as the last.
    whole = max(rows - 1, 0) // size * size
    runs = [(0, whole, size, False)] if whole else []
    for start, stop, length, last in [*runs, (whole, rows, rows - whole, block.last)]:
        head, payload = _head(block, last), length * width * 4
        template = msgpack.packb(head | {"data": bytes(payload), "index": 2**63}, default=np.generic.item)
        count = (stop - start) // length if length else 1
        frames = np.tile(np.frombuffer(template, np.uint8), (count, 1))
        data_end = len(template) - len(msgpack.packb("index") + _UINT64) - 8
        data = block.data[start:stop].astype("<f4", copy=False)
        frames[:, data_end - payload : data_end] = data.view(np.uint8).reshape(count, payload)
        indices = (block.index + start + length * np.arange(count)).astype(">u8")
        frames[:, -8:] = indices.view(np.uint8).reshape(count, 8)
        yield frames


def check_length(length: int) -> None:
    if length > MAX_MESSAGE_BYTES:
        raise InputError(f"a message of {length} bytes is over the limit of {MAX_MESSAGE_BYTES}")


def decode(message: bytes) -> Block:
    """The block in a message, or an InputError that says what is wrong with it."""
    check_length(len(message))
    # A sender's library may write an absent optional value as nil.
    given = {key: value for key, value in unpack(message).items() if value is not None or key not in _OPTIONAL}
    fields: dict[str, Any] = _OPTIONAL | given
    for key, types in _TYPES.items():
        if key not in fields:
            raise InputError(f"the message has no {key!r}")
        if type(fields[key]) not in types:
            raise InputError(f"{key!r} must be {types[-1].__name__}, not {type(fields[key]).__name__}")
    if fields["v"] != VERSION:
        raise InputError(f"protocol version {fields['v']} is not {VERSION}")
    names, data = fields["channels"], fields["data"]
    if not names or any(type(name) is not str or len(name) > 256 for name in names) or len(set(names)) < len(names):
        raise InputError("'channels' must be a list of distinct names, of 256 characters at most")
    if re.search("[\udc80-\udcff]", "".join(names)):
        raise InputError("'channels' must be UTF-8")
    if len(data) % (4 * len(names)):
        raise InputError(f"{len(data)} bytes of data are not whole samples of {len(names)} float32 channels")
    if abs(fields["start_ns"]) >= 2**63:
        raise InputError("'start_ns' must fit a signed 64-bit integer")
    rows = np.frombuffer(data, "<f4").reshape(-1, len(names))
    flags = {"last": fields["last"], "ack": fields.get("ack") is True}
    return Block(fields["start_ns"], fields["rate_hz"], fields["index"], names, rows, fields["terminal"], **flags)


def unpack(message: bytes, max_map: int = MAX_KEYS) -> dict[str, Any]:
    if len(message) <= _LONGEST_TOPIC and message.isascii() and message.decode().isprintable():
        raise InputError(f"the frame {message.decode()!r} is a topic; send each block as one frame, with no topic")
    try:
        limits = {"max_array_len": MAX_CHANNELS, "max_map_len": max_map}
        fields = msgpack.unpackb(message, **limits, strict_map_key=False, unicode_errors=_KEEP_BYTES)
    except (ValueError, TypeError) as error:
        raise InputError(f"the message is not a msgpack map within the limits: {str(error)[:80]}") from error
    if not isinstance(fields, dict):
        raise InputError("the message is not a msgpack map")
    return fields


def packed_channels(message: bytes) -> bytes:
    """The list of channels in a valid message, as its sender packed it."""
    reader, found = msgpack.Unpacker(unicode_errors=_KEEP_BYTES), b""
    reader.feed(message)
    for _ in range(reader.read_map_header()):
        key, start = reader.unpack(), reader.tell()
        reader.skip()
        found = message[start : reader.tell()] if key == "channels" else found
    return found
