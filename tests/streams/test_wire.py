from functools import partial

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streams import Block, InputError, Record, player, wire

FIELDS = {"v": 1, "start_ns": 5, "rate_hz": 1000, "index": 0, "channels": ["A", "B"], "data": bytes(16)}


@given(st.integers(0, 300), st.integers(1, 64), st.integers(0, 2**61), st.booleans())
def test_messages_carry_a_block_whole(rows, size, index, last):
    data = np.random.default_rng(rows).normal(size=(rows, 3)).astype(np.float32)
    block = Block(2**62, 5e5, index, ("V", "Ток", "I"), data, "remote", last)
    parts = [wire.decode(message) for message in wire.encode_run(block, size)]
    assert np.array_equal(np.concatenate([part.data for part in parts]), data)
    assert [part.index for part in parts] == list(range(index, index + max(rows, 1), size))
    assert [part.last for part in parts] == [False] * (len(parts) - 1) + [last]
    assert {(part.start_ns, part.channels, part.terminal) for part in parts} == {(2**62, block.channels, "remote")}


def test_a_message_is_the_documented_map():
    block = Block(5, 1000, 7, ("A", "B"), np.array([[1, 2], [3, 4]]))
    assert msgpack.unpackb(wire.encode(block)) == FIELDS | {"index": 7, "data": np.arange(1, 5, dtype="<f4").tobytes()}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"v": 2}, "version"),
        ({"rate_hz": 0}, "rate_hz"),
        ({"rate_hz": float("nan")}, "rate_hz"),
        ({"index": -1}, "index"),
        ({"index": 1.5}, "index"),
        ({"start_ns": 2**63}, "start_ns"),
        ({"channels": []}, "channels"),
        ({"channels": ["A", "A"]}, "distinct"),
        ({"channels": ["A"] * 5000}, "limits"),
        ({"data": bytes(15)}, "whole samples"),
        ({"data": "text"}, "data"),
        ({"data": bytes(5 << 20)}, "limit"),
        ({"terminal": "middle"}, "terminal"),
    ],
)
def test_a_bad_message_is_refused_with_its_cause(change, cause):
    with pytest.raises(InputError, match=cause):
        wire.decode(msgpack.packb(FIELDS | change))


@given(st.integers(0, 70), st.binary(min_size=1, max_size=4))
def test_a_spoiled_message_is_refused_or_is_a_valid_block(at, junk):
    message = msgpack.packb(FIELDS)
    try:
        block = wire.decode(message[:at] + junk + message[at + len(junk) :])
    except InputError:
        return
    assert block.data.shape[1] == len(block.channels) and block.rate_hz > 0


def test_late_wake_ups_do_not_add_up(monkeypatch):
    now = 0.0

    def oversleep(seconds):
        nonlocal now
        now += seconds + 0.0004

    monkeypatch.setattr(player.time, "perf_counter_ns", lambda: round((1 + now) * 1e9))
    monkeypatch.setattr(player.time, "sleep", oversleep)
    sent = []
    player.play(
        Record.from_array(np.zeros((10_000, 1)), ["V"], 1e4),
        None,
        partial(player.send_each, lambda _: sent.append(now)),
        10,
        speed=0.5,
    )
    assert np.allclose(sent, 0.002 * np.arange(1, 1001) + 0.0004)


def test_a_pass_keeps_the_offset_between_the_ends():
    local, remote = (Record.from_array(np.zeros((100, 1)), ["V"], 1e4, start_ns=ns) for ns in (1000, 1777))
    sent = []
    assert player.play(local, remote, partial(player.send_each, sent.append), 10, speed=0) == 100
    starts = {block.terminal: block.start_ns for block in map(wire.decode, sent)}
    assert starts["remote"] - starts["local"] == 777 and starts["local"] > 10**18


def test_a_nil_terminal_and_unknown_keys_of_any_kind_are_accepted():
    block = wire.decode(msgpack.packb(FIELDS | {"terminal": None, "last": None, "notes": {1: "a"}}))
    assert (block.terminal, block.last, block.data.shape) == ("local", False, (2, 2))


def test_a_topic_frame_is_called_one():
    with pytest.raises(InputError, match="'samples' is a topic"):
        wire.decode(b"samples")
