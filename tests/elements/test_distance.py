from dataclasses import replace

import numpy as np
import pytest

from relay.files import sources
from streams import InputWarning, Record
from tests.support import of, one, replay, simulate
from tests.trials import faults

REMOTE = {"remote_voltages": faults.phases("V{}_R"), "remote_currents": faults.phases("I{}_R")}


def line(**keys):
    return {"frequency_hz": 60, "elements": {"line": sources.settings("ac-line").general.elements["line"] | keys}}


@pytest.mark.parametrize("fault_type", faults.FAULT_TYPES)
@pytest.mark.parametrize(("km", "degrees"), [(2, 0), (64, 45), (112, 90)])
def test_zone_one_names_the_phases_and_locates(fault_type, km, degrees):
    record = simulate("ac-line", fault__type=fault_type, fault__distance_km=km, fault__angle_deg=degrees)
    events = replay("ac-line", record)
    trip, location = one("trip", events), one("location", events)
    assert (trip.zone, trip.phases) == (1, fault_type.removesuffix("G")) and trip.time_s - 0.1 < 1.8 / 60
    assert location.fault_type == fault_type and location.distance_km == pytest.approx(km, abs=0.16)


@pytest.mark.parametrize("fault_type", ["AG", "BC", "ABC"])
@pytest.mark.parametrize("degrees", [0, 90])
def test_zone_two_waits_and_zone_one_does_not_overreach(fault_type, degrees):
    fault = {"fault__type": fault_type, "fault__distance_km": 140, "fault__angle_deg": degrees}
    trip = one("trip", replay("ac-line", simulate("ac-line", recorder__duration_s=0.5, **fault)))
    assert trip.zone == 2 and 0.3 < trip.time_s - 0.1 < 0.33


def test_the_zones_are_settable():
    trip = one("trip", replay(line(zone1_reach_pu=0.3, zone2_delay_s=0.05), simulate("ac-line")))
    assert trip.zone == 2 and 0.05 < trip.time_s - 0.1 < 0.07


@pytest.mark.parametrize("fault_type", faults.FAULT_TYPES)
def test_a_reverse_fault_neither_trips_nor_is_located(fault_type):
    record = simulate("ac-line", fault__type=fault_type, fault__place="local-bus", recorder__duration_s=0.6)
    events = replay("ac-line", record)
    assert not of("trip", events) and not of("location", events)


@pytest.mark.parametrize("frequency_hz", [59, 60, 61])
@pytest.mark.parametrize("degrees", [-30, 30])
def test_load_off_nominal_does_nothing(frequency_hz, degrees):
    plant = {"plant__frequency_hz": frequency_hz, "plant__load_angle_deg": degrees}
    assert replay("ac-line", simulate("ac-line", fault__type="none", recorder__duration_s=2, **plant)) == []


@pytest.mark.parametrize(("ends", "share"), [(1, 0.003), (2, 0.001)])
def test_other_double_circuits_are_located(ends, share):
    errors = []
    for seed in range(1000, 1050):
        scenario, settings = faults.line(seed, ends)
        location = one("location", replay(settings, scenario.simulate()))
        assert location.fault_type == scenario.fault.type, seed
        assert abs(location.distance_km - scenario.distance_km) <= location.uncertainty_km, seed
        errors.append(abs(location.distance_km - scenario.distance_km) / scenario.plant.length_km)
    assert np.quantile(errors, 0.95) < share


def test_one_circuit_alone_owns_up_to_its_error():
    covered = []
    for seed in range(1000, 1050):
        scenario, settings = faults.line(seed, circuits=1)
        if (location := one("location", replay(settings, scenario.simulate()))).distance_km is not None:
            covered.append(abs(location.distance_km - scenario.distance_km) <= location.uncertainty_km)
    assert len(covered) >= 45 and np.mean(covered) >= 0.92


def test_a_record_of_another_frequency_is_not_located_and_warns():
    with pytest.warns(InputWarning, match="50 Hz system"):
        events = replay("ac-line", simulate("ac-line", plant__frequency_hz=50, fault__type="AG"))
    assert {event.reason for event in of("location", events)} == {"the system runs at 50 Hz; check frequency_hz"}


def test_kilovolts_with_no_unit_warn():
    record = simulate("ac-line")
    with pytest.warns(InputWarning, match="looks like kV"):
        replay("ac-line", Record.from_array(record.data / 1000, record.channels, 4800))


def test_the_published_method_is_within_the_papers_error():
    for km in (16, 80, 144):
        location = one("location", replay(line(method="published"), simulate("ac-line", fault__distance_km=km)))
        assert location.method == "published" and location.distance_km == pytest.approx(km, abs=0.025 * 160)


def test_the_window_ends_where_the_breaker_opens():
    record = simulate("ac-line", fault__type="AG", fault__resistance_ohm=10)
    data = record.data
    data[round((0.1 + 2.5 / 60) * 4800) :, 3:6] = 0
    location = one("location", replay("ac-line", Record.from_array(data, record.channels, 4800)))
    assert location.distance_km == pytest.approx(64, abs=0.48)


def test_two_ends_need_no_common_clock():
    record = simulate("ac-line", fault__type="BCG", fault__resistance_ohm=30)
    remote = replace(record.pick([*faults.phases("V{}_R"), *faults.phases("I{}_R")]), start_ns=3_300_000)
    location = one("location", replay(line(**REMOTE), record, remote))
    assert location.method == "two-ended" and location.distance_km == pytest.approx(64, abs=0.16)


def test_ends_that_disagree_with_the_model_fall_back_to_one():
    record = simulate("ac-line")
    gains = [1.3 if name in REMOTE["remote_currents"] else 1 for name in record.channels]
    location = one("location", replay(line(**REMOTE), Record.from_array(record.data * gains, record.channels, 4800)))
    assert location.method.startswith("one-ended") and "disagree" in location.method
    assert location.distance_km == pytest.approx(64, abs=0.16)
