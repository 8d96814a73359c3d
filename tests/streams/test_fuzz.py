"""The parsers that read bytes from outside give a record or an InputError, whatever the bytes are.

For a longer search: `NUMBA_BOUNDSCHECK=1 pytest tests/streams/test_fuzz.py --hypothesis-profile=long`.
"""

import resource
from contextlib import suppress

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streams import InputError, read
from streams.formats import pcap
from streams.gateways.iec61850 import frames, goose
from streams.gateways.packets import Packets
from tests.streams.test_bridge import simulator_gateway
from tests.streams.test_event_files import cev
from tests.streams.test_process_bus import capture, decoded, frame, goose_frame, merged, steady, trips
from tests.streams.test_traffic import pcapng
from tests.support import with_indices_checked
from tests.trials import decoders

pytestmark = pytest.mark.filterwarnings("ignore::streams.InputWarning")

MAX_GROWTH_KB = 1 << 20
AWKWARD = [b"\0", b"\xff" * 4, b"\x7f\xff\xff\xff", b"\x80", b"\x84", b",", b'"', b"\n", b"1e999", b"nan", b"-1", b""]
EDITS = st.lists(
    st.tuples(st.integers(0, 4000), st.sampled_from([None, 0, 1, 9]), st.sampled_from(AWKWARD) | st.binary(max_size=4)),
    min_size=1,
    max_size=6,
)
"""Each is a place, how many bytes to take out (None for as many as go in), and the bytes to put in."""
TRAFFIC = sorted(steady(range(3990, 4010, 2), asdus=2) + trips([(998, [False, True]), (1000, [True, True])]))


def edited(whole, edits):
    for place, removed, inserted in edits:
        at = place % len(whole) if whole else 0
        whole = whole[:at] + inserted + whole[at + (len(inserted) if removed is None else removed) :]
    return whole


def assert_record_or_refusal(path, **options):
    before_kb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    with suppress(InputError):
        record = read(path, **options)
        assert record.rows(0, min(record.samples, 1000)).shape[1] == len(record.channels) and record.rate_hz > 0
    assert resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before_kb < MAX_GROWTH_KB


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz")


@given(EDITS, st.sampled_from(["pcap", "pcapng"]), st.sampled_from([None, 4000]))
def test_a_spoiled_capture(folder, edits, kind, rate_hz):
    path = (capture if kind == "pcap" else pcapng)(folder / f"c.{kind}", TRAFFIC)
    assert read(path).samples == 20
    path.write_bytes(edited(path.read_bytes(), edits))
    assert_record_or_refusal(path, rate_hz=rate_hz)


@given(EDITS, st.sampled_from([4, 16]), st.booleans())
def test_a_spoiled_event_report(folder, edits, per_cycle, in_the_head):
    whole = cev(per_cycle).encode("latin-1")
    head = 260 if in_the_head else len(whole)
    (folder / "e.cev").write_bytes(edited(whole[:head], edits) + whole[head:])
    assert_record_or_refusal(folder / "e.cev")


@given(EDITS, st.integers(0, len(TRAFFIC) - 1), st.sampled_from([None, 4000]))
def test_a_spoiled_frame_does_not_stop_the_bridge(edits, place, rate_hz):
    time_ns, whole = TRAFFIC[place]
    timed = [*TRAFFIC[:place], (time_ns, edited(whole, edits)), *TRAFFIC[place + 1 :]]
    blocks, said = merged(timed, rate_hz=rate_hz, inputs=[{"name": "52a", "go_cb_ref": "RELAYPROT/LLN0$GO$Trips"}])
    assert (blocks or said) and all(block.data.shape[1] == 9 for block in blocks)


@given(st.integers(0, 260), st.binary(max_size=4), st.integers(0, 300), st.booleans())
def test_a_spoiled_frame_is_dropped_or_stays_within_itself(at, junk, length, is_goose):
    whole = trips([(0, [True, False])])[0][1] if is_goose else frame(0, asdus=2)
    for raw in (whole[:length], whole[:at] + junk + whole[at + len(junk) :], whole + bytes(1500), junk):
        buffer, items = decoded([(0, raw)])
        kept = items[items["kind"] <= frames.GOOSE]
        assert len(items) and (kept["data_at"] + kept["data_bytes"] <= len(raw)).all()
        assert not len(kept) or len(whole) <= len(raw) <= frames.MAX_FRAME_BYTES
        merged([(0, raw)], inputs=[{"name": "52a", "go_cb_ref": "x"}])
        assert pcap._split(np.ones(1, pcap._Reader), buffer, np.zeros(99, frames.FramePlace)) <= len(raw)


@given(EDITS, st.integers(1, 3))
def test_the_compiled_decoder_reads_spoiled_sampled_values_as_python_does(edits, asdus):
    raw = edited(frame(7, asdus, width=1, vlan=5), edits)
    buffer, items = decoded([(0, raw)])
    try:
        ether_type, pdu = decoders.pdu_of(raw)
        expected = decoders.asdus(pdu) if ether_type == b"\x88\xba" else []
    except decoders.Unsound:
        expected = []

    def part(at, length):
        return buffer[at : at + length].tobytes()

    found = items[items["kind"] == frames.SV]
    assert [(part(s.name_at, s.name_bytes), s.counter, part(s.data_at, s.data_bytes)) for s in found] == expected


MEMBERS = st.recursive(
    st.sampled_from(
        [
            "830100",
            "830101",
            "84020640",
            "84020680",
            "840206c0",
            "8403030000",
            "8403034000",
            "8403020010",
            "850107",
            "9100",
        ]
    ),
    lambda inner: st.lists(inner, max_size=4).map(lambda each: frames.field(0xA2, bytes.fromhex("".join(each))).hex()),
)
"""Booleans, positions, qualities, a count and a time, and structures of them."""


@given(st.lists(MEMBERS, max_size=8), st.just([]) | EDITS)
def test_the_compiled_decoder_reads_spoiled_goose_as_python_does(members, edits):
    raw = edited(goose_frame(3, None, bytes.fromhex("".join(members))), edits)
    buffer, (item, *_) = decoded([(0, raw)])
    expected = found = None
    with suppress(decoders.Unsound):
        ether_type, pdu = decoders.pdu_of(raw)
        expected = decoders.goose_message(pdu) if ether_type == b"\x88\xb8" else None
    with suppress(InputError):
        if item.kind == frames.GOOSE:
            message = goose.decode(buffer, item)
            found = message.reference, message.live_ms, message.state, message.sequence, message.service_values
    assert found == expected and (edits or found)


@given(st.sampled_from(["gtnet", "opal", "typhoon", "villas"]), st.integers(1, 2), st.just([]) | EDITS)
def test_the_compiled_decoder_reads_a_spoiled_packet_as_python_does(name, samples, edits):
    gateway = simulator_gateway(format=name, integers=["N"], header=name == "gtnet")
    packets = Packets(name, [False, True], numbered=name == "gtnet")
    raw = edited(b"".join(packets.pack(9 + k, 0, [1.5 + k, -7]) for k in range(samples)), edits)
    rows = [row for block in decoders.decode_with(gateway, 0, raw) for row in block.data]
    try:
        expected = decoders.unpack(packets, raw)
    except decoders.Unsound:
        assert not rows and decoders.complaints(gateway)
        return
    assert len(rows) + gateway.counts()["late"] == len(expected)
    with np.errstate(over="ignore"):
        assert np.array_equal(rows[0], np.array(expected[0][1], float).astype(np.float32), equal_nan=True)


@pytest.mark.skipif(bool(numba.config.BOUNDSCHECK), reason="this is the inner run")
def test_no_index_is_out_of_bounds():
    done = with_indices_checked(__file__, "-k", "spoiled and not report")
    assert done.returncode == 0, done.stdout
