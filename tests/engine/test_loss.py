"""With one message in a hundred lost, every element still trips for its fault, and for nothing else."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from relay import Relay
from relay.elements.registry import SHIPPED
from relay.files import sources
from streams import Record
from tests.support import block_of, element, of, one, record_of, simulate, three_phase
from tests.trials import faults

T = np.arange(60_000) / 20_000
STEP = np.where(T < 0.2, 0, 1)


def phases(prefix, before, after, **keys):
    return three_phase(prefix, T, before + (after - before) * STEP, **keys)


def bridges(before, after):
    """Currents whose DC equivalent is this many times 833 A."""
    return phases("IY_", 617 * before, 617 * after) | phases("ID_", 617 * before, 617 * after)


def pole(high, neutral):
    return {"IDC_H": 833 + (high - 1) * 833 * STEP, "IDC_N": 833 + (neutral - 1) * 833 * STEP}


INJECTED = {
    "generator-differential": phases("IN_", 2000, 20_000) | phases("IT_", -2000, 9000),
    "transformer-differential": phases("IP_", 0, 2000) | phases("IS_", 0, 0),
    "bus-differential": phases("IF1_", 500, 5000) | phases("IF2_", -500, 3000) | phases("IF3_", 0, 0),
    "overcurrent": phases("I", 900, 3000),
    "capacitor-unbalance": phases("IC1_", 200, 220) | phases("IC2_", 200, 200),
    "ac-dc-differential": bridges(1, 3) | pole(1, 1),
    "dc-ac-differential": bridges(1, 0.3) | pole(1, 1),
    "pole-differential": pole(1, 1.15),
    "ac-overcurrent": bridges(1, 3),
    "dc-overcurrent": pole(3, 3),
    "ac-undervoltage": phases("VAC_", 89e3, 30e3),
    "ac-overvoltage": phases("VAC_", 89e3, 125e3),
    "dc-undervoltage": {"VDC": 180e3 - 150e3 * STEP},
    "dc-overvoltage": {"VDC": 180e3 + 80e3 * STEP},
    "asymmetry": {"VDC": 180e3 + phases("", 0, 9e3)["A"]},
    "dc-bus-differential": {"IDC1": 900 + 3000 * STEP, "IDC2": -500 + 2000 * STEP, "IDC3": -400 + 0 * STEP},
    "voltage-derivative": {"VDC": 180e3 - 15e3 * np.cumsum(STEP).clip(max=20)},
    "current-derivative": {"IDC": 833 + 150 * np.cumsum(STEP).clip(max=40)},
    "reactor-voltage": {"VDC_BUS": 180e3 - 20e3 * STEP, "VDC": 180e3 - 150e3 * STEP},
    "abnormal-firing": {"ALPHA": 15 + 60 * STEP},
    "frequency": phases("VAC_", 89e3, 89e3, degrees=-3 * 360 * np.cumsum(STEP) / 20_000),
    "line-differential": phases("V", 89e3, 60e3)
    | phases("VR_", 89e3, 60e3)
    | phases("I", 0, 2000, degrees=-75)
    | phases("IR_", 0, 2000, degrees=-75),
    "power": phases("V", 11e3, 11e3) | phases("I", 3000, -300),
    "loss-of-field": phases("V", 11e3, 8e3) | phases("I", 0, 4000, degrees=80),
    "restricted-earth": phases("I", 600, 600) | {"IN": phases("", 0, 2000)["A"]},
    "equation": {"TRANSFER_TRIP": STEP},
}
SIMULATED = {
    "distance": ("ac-line", {"fault.type": "ABC", "fault.distance_km": 0.5, "fault.time_s": 0.2}, 0.4, 1),
    "distance, zone 2": ("ac-line", {"fault.distance_km": 150, "fault.time_s": 0.2}, 0.7, 1),
    "distance, pilot": ("grid-capacitor", {"fault.time_s": 0.2}, 0.4, 1),
    "travelling-wave": ("vsc-cable", {"fault.time_s": 0.02}, 0.2, 50),
    "travelling-wave, two poles": ("bipole", {"fault.time_s": 0.02}, 0.06, 50),
}


@cache
def case(name):
    """Settings, a record, the size of a message, and the trip without loss."""
    if name in INJECTED:
        table, record, size = element(name), record_of(20_000, **INJECTED[name]), 2
    else:
        scenario, changes, duration_s, size = SIMULATED[name]
        table = sources.settings(scenario).table
        record = sources.scenario(scenario, changes | {"recorder.duration_s": duration_s}).simulate()
        record = Record.from_array(record.data, record.channels, record.rate_hz)
    return table, record, size, one("trip", list(Relay(table).replay(record)))


def without(table, record, lost):
    """The events of a record, less these ranges of samples."""
    relay, events, start = Relay(table), [], 0
    for first, stop in sorted(lost):
        events += relay.feed(block_of(record, start, first)) if first > start else []
        start = max(start, stop)
    return events + relay.feed(block_of(record, min(start, record.samples - 1), last=True))


def test_every_type_is_tried():
    assert set(SHIPPED) - {"wave-locator"} <= {*INJECTED, *SIMULATED}  # it never trips


@pytest.mark.parametrize("name", [*INJECTED, *SIMULATED])
@settings(max_examples=12)
@given(st.integers(0, 10**6), st.sampled_from([1, 1, 10, 60]))
def test_every_element_trips_through_loss(name, seed, burst):
    table, record, size, whole = case(name)
    starts = size * np.flatnonzero(np.random.default_rng(seed).random(record.samples // size) < 0.01 / burst)
    fault_s = 0.02 if "wave" in name else 0.2
    # A relay that has never seen the healthy state can't be asked to tell a change from it.
    lost = [(int(at), int(at) + burst * size) for at in starts if at > 0.4 * fault_s * record.rate_hz]
    events = without(table, record, lost)
    trip = one("trip", events)
    allowed_s = 0.13 if trip.function == "voltage-collapse" else 0.05 + 2 * burst * size / record.rate_hz
    assert fault_s <= trip.time_s < whole.time_s + allowed_s
    assert len(of("location", events)) == (name in SIMULATED or name == "line-differential")


@pytest.mark.parametrize("ms", [-2, 0.5, 5, 15])
@pytest.mark.parametrize(("fault_type", "km"), [("ABC", 0.5), ("AB", 64)])
def test_one_sample_lost_around_a_fault(ms, fault_type, km):
    record, at = simulate("ac-line", fault__type=fault_type, fault__distance_km=km), round((100 + ms) * 4.8)
    events = without(sources.settings("ac-line").table, record, [(at, at + 1)])
    assert one("trip", events).time_s < 0.13 and one("location", events).distance_km == pytest.approx(km, abs=0.5)


def test_a_front_just_after_a_gap_trips_at_once_and_one_within_it_is_owned_up_to():
    table, record = sources.settings("vsc-cable").table, simulate("vsc-cable", recorder__duration_s=0.2)
    assert one("trip", without(table, record, [(1050, 1100)])).sample == 1133
    events = without(table, record, [(1100, 1150)])
    assert [event.alarm for event in of("alarm", events)] == ["gap", "blind"] and of("trip", events)
    assert one("location", events).reason == "the first front fell in a gap"


def cable_fault(name, km, ohm, seed, method="default"):
    table = sources.settings(name, {"elements.tw.method": method}).table
    changes = {"fault__distance_km": km, "fault__resistance_ohm": ohm, "recorder__seed": seed}
    return table, simulate(name, fault__time_s=0.02, recorder__duration_s=0.03, **changes)


def distances(events):
    return [event.distance_km for event in of("location", events) if event.distance_km is not None]


@pytest.mark.parametrize(
    ("name", "km", "ohm", "seed", "first"),
    [("vsc-cable", 28.887, 46, 20, 10_243), ("mmc-link", 120.989, 74, 62, 10_528)],
)
def test_no_echo_is_made_up_where_a_gap_begins(name, km, ohm, seed, first):
    table, record = cable_fault(name, km, ohm, seed)
    table["elements"]["tw"] = {key: value for key, value in table["elements"]["tw"].items() if "remote" not in key}
    location = one("location", without(table, record, [(first, first + 50)]))
    assert location.reason == "the samples break off before an echo has risen"
    assert distances(without(table, record, [(first + 400, first + 450)])) == [pytest.approx(km, abs=0.1)]


def test_no_clock_offset_is_made_up_from_a_window_without_echoes():
    table, record = cable_fault("mixed-route", 111.915, 74, 62)
    location = one("location", without(table, record, [(10_349, 10_359)]))
    assert location.distance_km == pytest.approx(111.915, abs=0.4) and "clock_offset_us" not in location


@pytest.mark.parametrize("method", ["default", "published"])
@pytest.mark.parametrize(("km", "ohm", "first"), [(41.776, 20, 10_110), (56.424, 43, 10_142)])
def test_the_echoes_of_a_lost_front_are_neither_a_first_wave_nor_a_wiring_fault(km, ohm, first, method):
    events = without(*cable_fault("vsc-cable", km, ohm, 1, method), [(first, first + 50)])
    assert [event.alarm for event in of("alarm", events)] == ["gap", "blind"] and not distances(events)


def test_a_front_that_a_gap_only_grazes_is_not_missed_in_silence():
    table, record = cable_fault("bipole", 657.266, 60, 100)
    table["elements"]["tw"]["backup"] = False
    for first in range(11_044, 11_054):
        events = without(table, record, [(first, first + 50)])
        assert of("trip", events) or "blind" in [event.alarm for event in of("alarm", events)]


@pytest.mark.parametrize(
    ("make", "seed", "keys", "after_us", "trips", "reason"),
    [
        (faults.cable, 500_016, {}, 343, True, "the samples break off"),
        (faults.cable, 500_169, {}, 2415, True, "the samples break off"),
        (faults.cable, 500_425, {}, 900, True, "within 1.7 km"),
    ],
)
def test_a_gap_among_the_echoes_gives_a_reason_in_place_of_a_distance(make, seed, keys, after_us, trips, reason):
    events = with_gap_after_front(*make(seed, **keys), after_us)
    assert reason in one("location", events).reason and bool(of("trip", events)) == trips


@pytest.mark.parametrize(("seed", "keys", "after_us"), [(500_245, {}, 373), (500_202, {"ends": 1}, 964.07)])
def test_a_gap_beside_an_ac_lines_echoes_leaves_the_distance_right(seed, keys, after_us):
    scenario, settings = faults.line_waves(seed, **keys)
    events = with_gap_after_front(scenario, settings, after_us)
    found = one("location", events)
    assert abs(found.distance_km - scenario.distance_km) < found.uncertainty_km < 1
    assert keys or of("trip", events) or "blind" in [event.alarm for event in of("alarm", events)]


def with_gap_after_front(scenario, table, after_us):
    record = scenario.simulate()
    first = round((scenario.arrival_s + after_us / 1e6) * record.rate_hz)
    return without(table, record, [(first, first + 50)])


def test_a_gap_after_both_ends_fronts_costs_neither_the_trip_nor_the_distance():
    scenario, table = faults.line_waves(500_017)
    events = with_gap_after_front(scenario, table, 196)
    assert of("trip", events) and distances(events) == [pytest.approx(scenario.distance_km, abs=0.1)]


def test_a_gap_where_a_through_wave_would_leave_is_owned_up_to():
    events = with_gap_after_front(*faults.line_waves(500_107), 412)
    assert "blind" in [event.alarm for event in of("alarm", events)] and not distances(events)


@pytest.mark.parametrize(("seed", "first"), [(600_173, 3214), (600_390, 3278), (600_436, 2044)])
def test_a_faint_front_soon_after_a_gap_is_not_missed_in_silence(seed, first):
    scenario, table = faults.line_waves(seed)
    events = without(table, scenario.simulate(), [(first, first + 10)])
    assert of("trip", events) or "blind" in [event.alarm for event in of("alarm", events)]
