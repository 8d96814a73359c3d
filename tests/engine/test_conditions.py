"""Every element under awkward conditions, and the faults that the table of them was made for."""

from dataclasses import replace

import numpy as np
import pytest

import relay
from relay import Relay
from relay.elements.registry import SHIPPED
from relay.engine.checking import conformance
from relay.engine.settings import Settings
from relay.files import sources
from streams import Record
from tests.elements.injection import VOLTS, line
from tests.support import block_of, element, of, one, record_of, replay, simulate, three_phase
from tests.trials import conditions, links


def spoiled(record, columns, start, stop, value):
    data = record.data.copy()
    data[start:stop, [record.channels.index(name) for name in columns]] = value
    return Record.from_array(data, record.channels, record.rate_hz, record.units)


def alarms(events):
    return [event.alarm for event in of("alarm", events)]


def test_every_type_is_in_the_table():
    assert set(SHIPPED) - {"wave-locator"} <= set(conditions.CASES)  # it never trips


@pytest.mark.parametrize("name", conditions.CASES)
def test_every_element_keeps_the_rule(name):
    assert conditions.violations(range(2), name) == []


def test_the_check_finds_an_element_that_a_spike_trips():
    keys, frequency_hz, healthy, faulted = conditions.case("dc-overvoltage")
    relay.check_element(keys, healthy, faulted, frequency_hz, conditions=2)
    with pytest.raises(AssertionError, match=r"under spikes \(seed \d+\), it trips at sample"):
        relay.check_element(keys | {"delay_s": 0}, healthy, faulted, frequency_hz, conditions=12)


@pytest.mark.parametrize("frequency_hz", [48, 57.5, 65])
def test_a_generator_trips_off_nominal(frequency_hz):
    changes = {"fault__phases": "AB", "fault__winding_pu": 0.1, "fault__time_s": 0.3, "recorder__duration_s": 0.5}
    events = replay("generator", simulate("generator", plant__frequency_hz=frequency_hz, **changes))
    assert 0.3 < one("trip", events).time_s < 0.325


@pytest.mark.parametrize("frequency_hz", [48, 69])
def test_an_overcurrent_reads_true_off_nominal(frequency_hz):
    record = record_of(4800, **three_phase("I", np.arange(2400) / 4800, 1000, frequency_hz))
    trace = Relay(element("overcurrent")).trace(record)
    assert trace.values["e"]["level_pu"][1200:] == pytest.approx(1, rel=0.005) and not trace.events


@pytest.mark.parametrize("name", ["overcurrent", "bus-differential", "distance"])
def test_a_frequency_beyond_the_range_raises_an_alarm(name):
    times = np.arange(2400) / 4800
    loads = {"I": 500, "V": 89e3, "IF1_": 500, "IF2_": -500, "IF3_": 0}
    signals = {key: wave for prefix, rms in loads.items() for key, wave in three_phase(prefix, times, rms, 42).items()}
    events = replay(element(name), record_of(4800, **signals))
    assert "frequency" in alarms(events) and not of("trip", events)


def test_a_line_on_the_other_standard_is_still_protected():
    events = replay(sources.settings("grid").table | {"frequency_hz": 60}, simulate("grid", fault__time_s=0.3))
    assert "wiring" in alarms(events) and 0.3 < one("trip", events).time_s < 0.34
    assert [event.distance_km for event in of("location", events)] == [None]


def test_a_line_that_rings_down_is_no_frequency_alarm():
    changes = {"plant__reactor_pu": 0.5, "fault__type": "none", "fault__poles": "ABC", "fault__dead_s": 0.5}
    assert not alarms(replay("grid", simulate("grid", **changes)))


@pytest.mark.parametrize("name", ["vsc-cable", "csc-cable"])
@pytest.mark.parametrize("channel", ["VDC", "IDC"])
@pytest.mark.parametrize("factor", [-5, 0, 5])
def test_a_spike_of_three_samples_neither_trips_nor_hides_the_next_fault(name, channel, factor):
    record = simulate(name, fault__time_s=0.002, recorder__duration_s=0.005)
    events = replay(name, spoiled(record, [channel], 800, 803, factor * record[channel][0]))
    assert one("trip", events) == one("trip", replay(name, record)) and not alarms(events)


@pytest.mark.parametrize(("length", "expected"), [(49, []), (50, ["zeros"]), (5000, ["zeros"])])
@pytest.mark.parametrize("far_only", [False, True])
def test_zeros_trip_nothing_and_raise_an_alarm_after_50_samples(length, expected, far_only):
    record = simulate("mmc-link", fault__type="none", recorder__duration_s=0.03)
    columns = [name for name in record.channels if name.endswith("_R") or not far_only]
    events = replay("mmc-link", spoiled(record, columns, 5000, 5000 + length, 0))
    assert sorted(set(alarms(events))) == expected and len(events) == len(alarms(events))


def test_a_far_end_in_its_own_stream_is_supervised_too():
    record = simulate("mmc-link", fault__type="none", recorder__duration_s=0.03)
    near, far = record.pick(["VP", "VN", "IP", "IN"]), record.pick(["VP_R", "VN_R", "IP_R", "IN_R"])
    (alarm,) = replay("mmc-link", near, spoiled(far, far.channels, 5000, None, 0))
    assert (alarm.alarm, alarm.terminal, alarm.sample) == ("zeros", "remote", 5049)


def test_a_line_whose_breakers_have_opened_is_no_paused_source():
    record = simulate("grid", fault__poles="ABC", fault__type="ABC", fault__distance_km=20, fault__dead_s=9)
    events = replay("grid", spoiled(record, record.channels, 1000, None, 0))
    assert of("trip", events) and of("dropout", events) and not alarms(events)


@pytest.mark.parametrize(("name", "channel", "within_s"), [("vsc-cable", "IDC", 0.02), ("grid", "VB", 0.04)])
def test_a_frozen_channel_is_named_in_time(name, channel, within_s):
    record = simulate(name, fault__type="none", fault__time_s=0.19, recorder__duration_s=0.2)
    start = round(0.101 * record.rate_hz)
    events = replay(name, spoiled(record, [channel], start, None, record[channel][start]))
    (alarm,) = [event for event in events if event.alarm == "frozen"]
    assert alarm.channel == channel and 0.101 < alarm.time_s < 0.101 + within_s and not of("trip", events)


def test_a_noise_free_constant_is_not_frozen():
    assert replay("vsc-cable", record_of(5e5, VDC=np.full(50_000, 110e3), IDC=900)) == []


def test_a_dead_ct_trips_a_differential_and_is_named():
    record = simulate("generator", fault__type="none", recorder__duration_s=0.3)
    start = 700 + int(np.argmax(record["IT_B"][700:800]))
    events = replay("generator", spoiled(record, ["IT_B"], start, None, 0))
    assert one("trip", events).phases == "B"
    assert [event.channel for event in events if event.alarm == "dead-channel"] == ["IT_B"]


def test_a_clipped_current_gives_no_distance_and_says_why():
    record = simulate("vsc-cable", fault__distance_km=50, fault__resistance_ohm=1)
    data = record.data.copy()
    data[:, record.channels.index("IDC")] = np.minimum(record["IDC"], 4200)
    found = one("location", replay("vsc-cable", Record.from_array(data, record.channels, record.rate_hz)))
    assert found.distance_km is None and "clipped" in found.reason


@pytest.mark.parametrize("kind", links.KINDS)
@pytest.mark.parametrize("seed", range(4))
def test_a_faint_fault_trips_on_its_pole_soon_after_the_travel_time(kind, seed):
    scenario, settings = links.link(kind, seed, faint=True, duration_s=0.012)
    trip = one("trip", replay(settings, scenario.simulate()))
    assert trip.poles == scenario.fault.type and 0 < trip.time_s - scenario.fault.time_s < links.allowed_s(settings)


@pytest.mark.parametrize("name", ["ac-undervoltage", "dc-undervoltage"])
def test_a_slow_start_is_no_undervoltage_but_a_later_loss_is(name):
    times = np.arange(24_000) / 4000
    level = np.where(times < 4, np.minimum(times / 3, 1), 0.2)
    events = replay(element(name), record_of(4000, VDC=180e3 * level, **three_phase("VAC_", times, 89e3 * level)))
    assert one("trip", events).time_s > 4.69 and not alarms(events)


@pytest.mark.parametrize("intruder_ends", [True, False])
def test_a_sender_that_was_replaced_is_taken_again(intruder_ends):
    record, device = simulate("grid", fault__time_s=0.75, recorder__duration_s=0.9), Relay.from_file("grid")
    events = []
    for block in record.blocks(48):
        events += device.feed(replace(block, start_ns=1))
        if block.index == 96:
            events += device.feed(block_of(record, 0, 48, start_ns=2, last=intruder_ends))
    assert 0.75 < one("trip", events).time_s < 0.76 and one("trip", events).start_ns == 1


@pytest.mark.parametrize("restart_s", [0.26, 0.28, 0.29, 0.299])
@pytest.mark.parametrize("ohm", [1, 150])
def test_one_fault_has_one_location_when_the_far_end_restarts(restart_s, ohm):
    opening = {"fault__duration_s": 1, "fault__local_opens_s": 1, "fault__remote_opens_s": 1}
    record = simulate("grid", fault__time_s=0.3, fault__resistance_ohm=ohm, **opening)
    far = [name for name in record.channels if name.endswith("_R")]
    table = sources.settings("grid", {f"elements.line.{key}": value for key, value in conditions.PILOT.items()}).table
    for trial in (record, spoiled(record, far, round((restart_s - 0.1) * 4800), round(restart_s * 4800), np.nan)):
        events = replay(table, trial)
        assert of("trip", events) and one("location", events).distance_km == pytest.approx(60, abs=15)


def test_a_trip_onto_a_fault_has_its_location():
    events = replay("grid", simulate("grid-onto-fault", fault__type="ABC", fault__distance_km=30))
    assert of("trip", events) and one("location", events).distance_km == pytest.approx(30, abs=2)


def test_both_ends_catch_a_far_fault_of_100_ohms_on_a_lead_sheathed_cable():
    cable = {"plant__length_km": 300, "plant__sheath_resistivity_ohm_m": 2.1e-7, "recorder__duration_s": 0.012}
    record = simulate("vsc-cable", fault__distance_km=290, fault__resistance_ohm=100, **cable)
    keys = {"length_km": 300, "remote_voltages": ["VDC_R"], "remote_currents": ["IDC_R"]}
    table = sources.settings("vsc-cable", {f"elements.tw.{key}": value for key, value in keys.items()}).table
    trip = one("trip", replay(table, record))
    assert 0 < trip.time_s - 0.002 < 300 / 148_057 + 0.001


@pytest.mark.parametrize(("opens", "expected"), [(["IF1_A"], ["IF1_A"]), (["IF1_A", "IF1_B", "IF1_C"], [])])
def test_a_channel_that_freezes_near_zero_is_named_but_an_open_breaker_is_not(opens, expected):
    times = np.arange(2400) / 4800
    signals = three_phase("IF1_", times, 500) | three_phase("IF2_", times, -300) | three_phase("IF3_", times, -200)
    # Sample 1,220 is a zero crossing of phase A. The sensor's offset of 2 A remains.
    events = replay(element("bus-differential"), spoiled(record_of(4800, **signals), opens, 1220, None, 2.0))
    named = [event for event in events if event.alarm == "dead-channel" and "near zero" in event.detail]
    assert [event.channel for event in named] == expected
    assert all(event.sample < 1220 + 2 * 80 for event in named)


@pytest.mark.parametrize(("fuses_fail_s", "expected"), [(0.2, ["fuse-failure"]), (9, [])])
def test_fuses_that_fail_on_an_unloaded_line_are_found_once_it_takes_load(fuses_fail_s, expected):
    times = np.arange(14_400) / 4800
    volts, amps = VOLTS * (times < fuses_fail_s), 500 * np.clip(times - 0.5, 0, 1)
    events = replay(line(), record_of(4800, **three_phase("V", times, volts), **three_phase("I", times, amps)))
    assert alarms(events) == expected and not of("trip", events)


@pytest.mark.parametrize("name", conditions.CASES)
def test_an_element_that_is_enabled_again_waits_for_its_delay(name):
    keys, frequency_hz, _, faulted = conditions.case(name)
    settings = Settings.from_table({"frequency_hz": frequency_hz, "elements": {"e": keys}})
    events = replay(settings.table, faulted)
    assert of("trip", events) and list(conformance.enabled_again(settings, block_of(faulted), events)) == []
