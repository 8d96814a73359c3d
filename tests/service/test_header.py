"""The compiled parser against the Python decoder. The last test runs this file again with every index checked."""

import struct

import msgpack
import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from relay.engine.intake.history import History
from relay.engine.state import PanelState
from relay.service import header
from streams import Block, InputError, wire
from streams.jit import span
from tests.support import with_indices_checked

START_NS, RATE_HZ, INDEX, CHANNELS = -5, 4000.0, 200, ("V", "Ток")
HISTORY = History(Block(START_NS, RATE_HZ, INDEX, CHANNELS, np.zeros((0, 2))))
NAMES = np.frombuffer(msgpack.packb(CHANNELS), np.uint8)


@numba.njit(error_model="numpy", _nrt=False)
def parse(headers, message, panels):
    return header.is_next_block(headers[0], message, panels[0])


def compiled(message):
    headers, panels = np.zeros(1, header.Header), np.zeros(1, PanelState)
    headers["channels"][0, :] = span(NAMES)
    panels["local"] = panels["remote"] = span(HISTORY.stream)
    h = headers[0]
    if parse(headers, np.frombuffer(message, np.uint8), panels):
        return "remote" if h.remote else "local", bool(h.last), message[h.data_at : h.data_at + h.data_bytes]
    return None


def decoded(message):
    try:
        block = wire.decode(message)
    except InputError:
        return None
    follows = (block.start_ns, block.rate_hz, block.index, block.channels) == (START_NS, RATE_HZ, INDEX, CHANNELS)
    return (block.terminal, block.last, block.data.tobytes()) if follows else None


def integers(number):
    forms = zip(range(0xCC, 0xD4), "BHIQbhiq", strict=True)
    fitting = [(marker, code) for marker, code in forms if np.iinfo(code).min <= number <= np.iinfo(code).max]
    return st.sampled_from([msgpack.packb(number), *(struct.pack(f">B{c}", marker, number) for marker, c in fitting)])


PLAIN = st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.floats() | st.text() | st.binary()
ANYTHING = st.recursive(PLAIN, lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner), max_leaves=5)


@st.composite
def messages(draw):
    rate = st.sampled_from([msgpack.packb(RATE_HZ), msgpack.packb(RATE_HZ, use_single_float=True)]) | integers(4000)
    fields = {"v": draw(integers(1)), "start_ns": draw(integers(START_NS)), "index": draw(integers(INDEX))}
    fields |= {"rate_hz": draw(rate), "channels": NAMES.tobytes()}
    optional = {"terminal": st.sampled_from(["local", "remote"]), "last": st.booleans(), "x": ANYTHING, "\0v": ANYTHING}
    rest = draw(
        st.fixed_dictionaries({"data": st.integers(0, 40).map(lambda rows: b"abcdefgh" * rows)}, optional=optional)
    )
    pairs = draw(st.permutations([*fields.items(), *((key, msgpack.packb(value)) for key, value in rest.items())]))
    head = draw(st.sampled_from([bytes([0x80 | len(pairs)]), b"\xde\0" + bytes([len(pairs)])]))
    return head + b"".join(msgpack.packb(key) + value for key, value in pairs)


@settings(max_examples=300)
@given(messages())
def test_any_senders_next_block_is_taken(message):
    assert compiled(message) == decoded(message) is not None


@settings(max_examples=300)
@given(messages(), st.binary(max_size=5), st.integers(0, 3))
def test_a_spoiled_message_is_taken_only_as_python_would(message, junk, lost):
    for at in range(min(len(message), 150)):
        for spoiled in (message[:at], message[:at] + junk + message[at + lost :]):
            assert (found := compiled(spoiled)) is None or found == decoded(spoiled)


@given(st.binary(max_size=40))
def test_noise_is_refused(noise):
    assert compiled(noise) is None and compiled(b"\x87\xa1x" + noise) is None


@pytest.mark.skipif(bool(numba.config.BOUNDSCHECK), reason="this is the inner run")
def test_no_index_is_out_of_bounds():
    done = with_indices_checked(__file__)
    assert done.returncode == 0, done.stdout
