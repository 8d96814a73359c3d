"""Process-bus traffic that is easy to misread. Each kind is tried in a capture, and on the live bridge's merger."""

import struct

import numpy as np
import pytest
from open61850 import sv

from streams import InputError, InputWarning, read
from streams.gateways.iec61850.frames import field
from streams.gateways.iec61850.goose import decode
from tests.streams.test_process_bus import SCL, SECOND_NS, capture, decoded, frame, goose_frame, merged, steady

INPUTS = [{"name": "RX", "go_cb_ref": "P"}]
GOOD, INVALID, QUESTIONABLE, TEST = 0, 0x4000, 0xC000, 0x0010


def goose(ms, state, value, quality=GOOD, simulated=False):
    """A message of publisher P, with one boolean and its quality."""
    return ms * 10**6, goose_frame(state, value, field(0x84, b"\3", quality.to_bytes(2)), simulated=simulated)


def unit(counts, first_ns=0, wrap=4000, source="02:00:00:00:00:01", appid=0x4000, data=None, synch=2, **stated):
    """A unit named MU1, at 4,000 frames a second. Each channel holds its sample's place, unless `data` is given."""
    timed = []
    for place, count in enumerate(counts):
        asdu = sv.SvAsdu("MU1", count % wrap, 1, synch, data or sv.encode_int32_samples([(place, 0)] * 8), **stated)
        raw = sv.encode_sv_frame(sv.SvPDU([asdu]), dst_mac="01:0c:cd:04:00:01", src_mac=source, app_id=appid)
        timed.append((first_ns + place * 250_000, raw))
    return timed


def pcapng(path, timed, kind=6, link=1, offset_s=0):
    def block(kind, body):
        body += bytes(-len(body) % 4)
        return struct.pack("<II", kind, len(body) + 12) + body + struct.pack("<I", len(body) + 12)

    blocks = [block(0x0A0D0D0A, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1))]
    blocks.append(block(1, struct.pack("<HHIHHqI", link, 0, 0, 14, 8, offset_s, 0)))
    for time_ns, raw in timed:
        stamped = struct.pack("<5I", 0, *divmod(time_ns // 1000, 2**32), len(raw), len(raw))
        blocks.append(block(kind, (struct.pack("<I", len(raw)) if kind == 3 else stamped) + raw))
    path.write_bytes(b"".join(blocks))
    return path


def live(timed, *folder, **keys):
    blocks, said = merged(timed, *folder, **keys)
    return np.vstack([block.data for block in blocks]), said


@pytest.mark.parametrize(
    ("other", "choice", "keys"),
    [
        ({"source": "02:00:00:00:00:02"}, "MU1@02:00:00:00:00:02", {"source_mac": "02-00-00-00-00-02"}),
        ({"appid": 0x4001}, "MU1@0x4001", {"appid": 0x4001}),
    ],
)
def test_two_units_with_one_svid_are_never_mixed(tmp_path, other, choice, keys):
    high = sv.encode_int32_samples([(900_000, 0)] * 8)
    timed = sorted(unit(range(100)) + unit(range(1, 101), 100_000, data=high, **other))
    with pytest.raises(InputError, match="several streams"):
        read(capture(tmp_path / "c.pcap", timed))
    assert read(tmp_path / "c.pcap", stream=choice)["IA"].tolist() == [900] * 100
    rows, said = live(timed)
    assert np.allclose(rows[:, 0], np.arange(100) * 1e-3) and "another unit" in said[0]
    assert live(timed, **keys)[0][:, 0].tolist() == [900] * 100


def test_a_simulated_goose_and_the_real_one_count_apart(tmp_path):
    messages = [goose(1, 5, False), goose(2, 90, False, simulated=True), goose(10, 6, True)]
    timed = sorted(steady(range(80)) + messages)
    assert np.argmax(read(capture(tmp_path / "c.pcap", timed))["P 1"] == 1) == 40
    assert live(timed, inputs=INPUTS)[0][-1, -1] == 1
    timed = sorted([*steady(range(80)), goose(1, 50, False), goose(10, 1, True, simulated=True)])
    assert [live(timed, inputs=INPUTS, simulation=each)[0][-1, -1] for each in (False, True)] == [0, 1]


def test_a_capture_gives_the_real_samples_although_simulated_ones_come_first(tmp_path):
    timed = sorted(steady(range(100), simulated=True) + steady(range(20, 100)))
    with pytest.warns(InputWarning, match="simulated frames are left out"):
        assert read(capture(tmp_path / "c.pcap", timed)).samples == 80
    with pytest.warns(InputWarning, match="marked as simulated"):
        assert read(tmp_path / "c.pcap", stream="MU1@simulated").samples == 100


@pytest.mark.parametrize(("quality", "state"), [(GOOD, 1), (INVALID, np.nan), (QUESTIONABLE, np.nan), (TEST, np.nan)])
def test_a_goose_boolean_counts_only_with_good_quality(tmp_path, quality, state):
    timed = sorted([*steady(range(80)), goose(1, 1, False), goose(10, 2, True, quality)])
    found = read(capture(tmp_path / "c.pcap", timed))["P 1"][-1], live(timed, inputs=INPUTS)[0][-1, -1]
    assert np.array_equal(found, [state, state], equal_nan=True)


@pytest.mark.parametrize(
    ("members", "state"),
    [(("count", GOOD, True, INVALID), None), ((True, "count", INVALID), True), ((True, "time", INVALID), None)],
)
def test_a_quality_belongs_to_the_value_before_it(members, state):
    others = {"count": field(0x85, b"\1"), "time": field(0x91, bytes(8)), True: field(0x83, b"\1")}
    data = b"".join(others.get(each) or field(0x84, b"\3", each.to_bytes(2)) for each in members)
    buffer, (item,) = decoded([(0, goose_frame(1, None, data))])
    assert decode(buffer, item).values == (state,)


@pytest.mark.parametrize("step", [-400, 1000])
def test_one_units_counter_jump_does_not_cost_the_others_samples(step):
    def timed(sv_id, counts):
        data = sv.encode_int32_samples([(1000, 0)] * 8)
        for place, count in enumerate(counts):
            pdu = sv.SvPDU([sv.SvAsdu(sv_id, count % 4000, 1, 2, data)])
            yield (
                place * 250_000,
                sv.encode_sv_frame(pdu, dst_mac="01:0c:cd:04:00:01", src_mac="02:00:00:00:00:01", app_id=0x4000),
            )

    counts = np.arange(3000)
    both = sorted([*timed("MU1", counts.tolist()), *timed("MU2", (counts + step * (counts >= 1000)).tolist())])
    data, said = live(both, sv_id="MU1", units=[{"sv_id": "MU2"}])
    assert len(data) > 2900 and np.isfinite(data[:, :8]).all() and np.isnan(data[-100:, 8:]).all() and said


def test_samples_that_are_marked_as_test_are_read_with_a_warning(tmp_path):
    timed = unit(range(100), data=sv.encode_int32_samples([(7000, 1 << 11)] * 8))
    with pytest.warns(InputWarning, match="marked as test"):
        assert read(capture(tmp_path / "c.pcap", timed))["IA"].tolist() == [7] * 100
    assert np.isnan(live(timed)[0]).all()


def test_a_questionable_sample_with_the_failure_bit_is_missing(tmp_path):
    timed = steady(range(60)) + steady([60], quality=0b100_0011)
    for last in (read(capture(tmp_path / "c.pcap", timed)).data[-1], live(timed)[0][-1]):
        assert np.flatnonzero(np.isnan(last)).tolist() == [1]


SCALED = SCL.replace("0.5</Val></DAI></SDI>", '0.5</Val></DAI><DAI name="offset"><Val>2</Val></DAI></SDI>').replace(
    "</DOI>", '<SDI name="units"><DAI name="multiplier"><Val>k</Val></DAI></SDI></DOI>'
)
SPARE = '<SampledValueControl name="Spare" smvID="MU1" confRev="1" smpRate="256"/><SampledValueControl'


@pytest.mark.parametrize(
    ("text", "number", "amperes"),
    [
        (SCL.replace("instMag.i", "instMag.f"), struct.pack(">f", 100), 100),
        (SCALED, struct.pack(">i", 6), (6 * 0.5 + 2) * 1000),
        (SCL.replace("<SampledValueControl", SPARE), struct.pack(">i", 6), 3),
    ],
)
def test_scl_types_units_and_spare_blocks(tmp_path, text, number, amperes):
    (tmp_path / "bay.scd").write_text(text)
    timed = unit(range(100), data=number + bytes(12))
    assert read(capture(tmp_path / "c.pcap", timed), scl=tmp_path / "bay.scd").data[0, 0] == amperes
    assert live(timed, tmp_path, scl="bay.scd")[0][0, 0] == amperes


@pytest.mark.parametrize(("synch", "start_ns"), [(1, 7_400_000_000), (2, 7_000_000_000)])
def test_only_a_count_on_the_global_clock_starts_with_the_second(tmp_path, synch, start_ns):
    assert read(capture(tmp_path / "c.pcap", unit(range(100), 7_400_000_000, synch=synch))).start_ns == start_ns


@pytest.mark.parametrize("wrap", [65535, 65536])
def test_a_counter_that_runs_freely(tmp_path, wrap):
    timed = unit(range(65400, 65700), wrap=wrap, synch=0)
    for values in (read(capture(tmp_path / "c.pcap", timed))["IA"], live(timed)[0][:, 0]):
        assert np.allclose(values, np.arange(300) * 1e-3)


def test_a_stated_rate_is_used(tmp_path):
    timed = unit(range(3), smp_rate=4000, smp_mod=1)
    assert read(capture(tmp_path / "c.pcap", timed[:1])).rate_hz == 4000
    assert [block.rate_hz for block in merged(timed, rate_hz=None)[0]] == [4000] * 3


@pytest.mark.parametrize(
    ("options", "wrapped"),
    [
        ({"kind": 2}, lambda raw: raw),
        ({"kind": 3}, lambda raw: raw),
        ({"link": 113}, lambda raw: bytes([0, 2, 0, 1, 0, 6]) + raw[6:12] + bytes(2) + raw[12:]),
        ({"link": 276}, lambda raw: raw[12:14] + bytes(9) + b"\6" + raw[6:12] + bytes(2) + raw[14:]),
        ({}, lambda raw: raw[:12] + b"\x88\xa8\0\5\x81\0\0\6" + raw[12:]),
    ],
)
def test_other_blocks_links_and_tags(tmp_path, options, wrapped):
    timed = [(time_ns, wrapped(raw)) for time_ns, raw in unit(range(100))]
    record = read(pcapng(tmp_path / "c.pcapng", timed, **options), rate_hz=4000)
    assert np.allclose(record["IA"], np.arange(100) * 1e-3)


def test_an_interfaces_time_offset_is_added(tmp_path):
    path = pcapng(tmp_path / "c.pcapng", [(0, frame(0))], offset_s=1_700_000_000)
    assert read(path, rate_hz=4000).start_ns == 1_700_000_000 * SECOND_NS
