"""The engine: any cutting of a stream gives the same events, and bad data gives alarms but no trip."""

from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from relay import Relay
from relay.elements.registry import ELEMENTS
from relay.engine.intake.history import History
from relay.engine.intake.storing import store_only
from relay.engine.settings import Settings
from relay.files import sources
from streams import Block, InputError, Record
from tests.support import block_of, element, of, one, replay, simulate

NAMES = ["vsc-cable", "csc-cable", "ac-line", "generator", "converter"]
FAST = {"ac-line": {"recorder__rate_hz": 50_000}, "converter": {"recorder__rate_hz": 100_000}}


@cache
def case(name):
    record = simulate(name, **FAST.get(name, {}))
    record = Record.from_array(record.data, record.channels, record.rate_hz)
    return record, replay(name, record)


@cache
def healthy(name):
    record = simulate(name, fault__type="none", recorder__duration_s=0.02 if "cable" in name else 0.4)
    return Record.from_array(record.data, record.channels, record.rate_hz)


def fed(name, *blocks):
    relay = Relay.from_file(name)
    return [event for block in blocks for event in relay.feed(block)]


def alarms(events):
    return [event.alarm for event in of("alarm", events)]


@pytest.mark.parametrize("name", NAMES)
@settings(max_examples=15)
@given(st.lists(st.floats(0, 1), max_size=40))
def test_any_cutting_gives_the_same_events(name, shares):
    record, expected = case(name)
    edges = [0, *sorted(round(share * record.samples) for share in shares), record.samples]
    blocks = [block_of(record, a, b) for a, b in pairwise(edges)]
    assert of("trip", expected)
    assert fed(name, *blocks[:-1], replace(blocks[-1], last=True)) == expected


@pytest.mark.parametrize("name", NAMES)
def test_blocks_of_one_give_the_same_events(name):
    record, expected = case(name)
    assert replay(name, record, block=1) == expected


@pytest.mark.parametrize("name", NAMES)
def test_a_trip_uses_no_later_sample(name):
    record, expected = case(name)
    trip = of("trip", expected)[0]
    assert trip in fed(name, block_of(record, 0, trip.sample + 1))
    assert not of("trip", fed(name, block_of(record, 0, trip.sample)))


@pytest.mark.parametrize("spoiled", [[0], [5, 6], [5, 7], [5, 8], [5, 6, 7]])
@pytest.mark.parametrize("rate_hz", [4800, 9600])
def test_no_run_of_spoiled_indices_leaves_the_relay_deaf(spoiled, rate_hz):
    blocks = list(simulate("ac-line").blocks(2))
    for at in spoiled:
        blocks[at] = replace(blocks[at], index=blocks[at].index + 10**9, rate_hz=rate_hz)
    assert of("trip", fed("ac-line", *blocks))


@pytest.mark.parametrize("name", NAMES)
@settings(max_examples=25)
@given(st.floats(0.05, 0.9), st.integers(1, 200), st.sampled_from([0.5, 0.9, 1.1]))
def test_a_gap_across_which_the_signal_jumps_does_not_trip(name, share, missing, gain):
    record = healthy(name)
    at = round(share * (record.samples - 200))
    after = block_of(record, at + missing)
    events = fed(name, block_of(record, 0, at), replace(after, data=after.data * gain))
    # A stream that halves within its first cycle is one at half its rating.
    raised = [each for each in alarms(events) if each != "wiring" or gain != 0.5]
    assert raised == ["gap"] + ["blind"] * ("cable" in name and gain < 1) and not of("trip", events)


@pytest.mark.parametrize("name", NAMES)
@settings(max_examples=25)
@given(st.floats(0, 0.99), st.integers(1, 30), st.sampled_from([np.nan, np.inf, -np.inf, 1e30]))
def test_bad_samples_give_one_alarm_and_no_trip(name, share, count, value):
    record = healthy(name)
    data = record.data.copy()
    data[round(share * record.samples) :][:count, 0] = value
    events = fed(name, block_of(record, data=data))
    assert [(event.kind, event.alarm) for event in events] == [("alarm", "bad-sample")]


@pytest.mark.parametrize("name", NAMES)
@settings(max_examples=25)
@example(0.0, 37, 1e9)
@given(st.floats(0, 0.99), st.integers(0, 100), st.sampled_from([0, 3e4, -1e6, 1e9]))
def test_one_wild_sample_does_not_trip(name, share, column, value):
    record = healthy(name)
    data = record.data.copy()
    data[round(share * record.samples), column % len(record.channels)] = value
    assert not of("trip", fed(name, block_of(record, data=data)))


@pytest.mark.parametrize("name", ["ac-line", "generator", "converter"])
def test_samples_that_are_lost_unannounced_do_not_trip(name):
    record = healthy(name)
    cycle = record.rate_hz / 60
    for share in np.linspace(0, 1, 41):
        data = np.delete(record.data, np.arange(round(share * cycle)) + round((6 + 7 * share) * cycle), axis=0)
        assert not of("trip", replay(name, Record.from_array(data, record.channels, record.rate_hz))), share


@pytest.mark.parametrize(("name", "whole_s"), [("vsc-cable", 0.0005), ("ac-line", 0.05), ("generator", 0.03)])
def test_elements_are_armed_again_after_a_gap(name, whole_s):
    record, expected = case(name)
    back = round(({"vsc-cable": 0.00225}.get(name, 0.1) - whole_s) * record.rate_hz)
    events = fed(name, block_of(record, 0, back - 20), block_of(record, back, last=True))
    assert one("trip", events).time_s == pytest.approx(one("trip", expected).time_s, abs=whole_s / 50)


def test_repeated_and_reordered_blocks_are_dropped():
    record, expected = case("vsc-cable")
    first, second, rest = block_of(record, 0, 100), block_of(record, 100, 200), block_of(record, 200, last=True)
    events = fed("vsc-cable", first, second, second, first, rest)
    assert alarms(events) == ["repeat", "repeat"] and events[2:] == expected


def test_a_spoiled_index_does_not_leave_the_relay_deaf():
    record, expected = case("vsc-cable")
    blocks = list(record.blocks(50))
    blocks[2] = replace(blocks[2], index=10**12)
    assert one("trip", fed("vsc-cable", *blocks)) == one("trip", expected)


def test_a_change_of_rate_or_channels_gives_an_alarm_and_no_trip():
    record = healthy("vsc-cable")
    swapped = block_of(record, 2000, 3000, channels=("VDC_R", "IDC_R", "VDC", "IDC"))
    events = fed("vsc-cable", block_of(record, 0, 1000), block_of(record, 1000, 2000, rate_hz=1e6), swapped)
    assert [event.alarm for event in events] == ["changed", "changed"]


def test_the_later_of_two_sources_stays_and_resets_the_latches():
    record, _ = case("vsc-cable")
    relay = Relay.from_file("vsc-cable")
    relay.feed(block_of(record, 0, 3000, start_ns=9))
    assert relay.latched == ["tw"]
    assert [event.kind for event in relay.feed(block_of(record, 0, 500, start_ns=5))] == ["reset"]
    assert alarms(relay.feed(block_of(record, 3000, start_ns=9))) == ["overlap"]
    assert not relay.latched
    assert one("trip", relay.feed(block_of(record, 500, start_ns=5))).start_ns == 5


def test_a_trip_latches_and_comes_again_after_a_reset_if_the_fault_stays():
    record, _ = case("generator")
    relay = Relay.from_file("generator")
    assert len(of("trip", relay.feed(block_of(record, 0, 800)))) == 1
    assert relay.reset()[0].kind == "reset"
    assert one("trip", relay.feed(block_of(record, 800))).sample == 800


@pytest.mark.parametrize("type_name", [name for name in ELEMENTS if name != "equation"])  # it measures nothing
def test_every_element_refuses_a_low_rate_by_name_and_rests_on_silence(type_name):
    wanted = Settings.from_table(element(type_name))
    silence = np.zeros((2000, len(wanted.units)))
    with pytest.raises(InputError, match=r"elements\.e: a rate of 300 Hz is too low"):
        replay(wanted, Record.from_array(silence, list(wanted.units), 300))
    assert not of("trip", replay(wanted, Record.from_array(silence, list(wanted.units), 1e6)))


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (element("travelling-wave", lenght_km=1), "elements.e.lenght_km: unknown key; did you mean 'length_km'"),
        (element("travelling-wave", length_km=-1), "elements.e.length_km: must be greater"),
        (element("travelling-wave", type="traveling-wave"), "did you mean 'travelling-wave'"),
        (element("travelling-wave", currents=["A", "B"]), "voltages must name 2"),
        (element("distance", currents=["A", "B"]), "elements.e.currents"),
        (element("distance", z1_ohm_km=[0.1, -0.4]), "z1_ohm_km: an impedance is"),
        (element("distance", frequency_hz=None), "frequency_hz: missing"),
        (element("transformer-differential", vector_group="Yd0"), "impossible"),
        (element("generator-differential", wavelet="db99"), "unknown wavelet"),
        ({"name": "x"}, "elements: missing"),
    ],
)
def test_bad_settings_are_refused_by_key(table, cause):
    with pytest.raises(InputError, match=cause):
        Relay(table)


def test_a_misspelt_channel_is_refused_with_the_nearest():
    with pytest.raises(InputError, match="no channel 'IDCC'; did you mean 'IDC'"):
        replay(element("travelling-wave", currents=["IDCC"]), healthy("vsc-cable"))


def test_a_minus_reverses_a_channel():
    record, expected = case("vsc-cable")
    turned = Record.from_array(record.data * [1, -1, 1, 1], record.channels, record.rate_hz)
    assert (
        one("trip", replay(element("travelling-wave", currents=["-IDC"]), turned)).sample
        == one("trip", expected).sample
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_settings_may_come_from_windows(tmp_path, encoding):
    shipped = sources.settings("ac-line")
    (tmp_path / "s.toml").write_bytes(shipped.text.replace("\n", "\r\n").replace("= ", "=\xa0").encode(encoding))
    assert sources.settings(tmp_path / "s.toml").elements == shipped.elements


def test_the_ring_wraps_and_marks_impossible_values():
    history = History(Block(0, 1e3, 2**30 - 2, ("V",), np.zeros((0, 1))))
    store_only(history.stream, np.array([[1], [np.inf], [3e30], [4]], np.float32))
    assert np.array_equal(history.ring[[-2, -1, 0, 1], 0], [1, np.nan, np.nan, 4], equal_nan=True)
