from dataclasses import replace

import numpy as np
import pytest

from relay import Relay
from relay.files import sources
from streams import Record
from tests.support import block_of, of, one, replay, simulate
from tests.trials import faults

REMOTE = {"remote_voltages": ["VDC_R"], "remote_currents": ["IDC_R"]}


def cable(name="vsc-cable", **keys):
    return {"elements": {"tw": sources.settings(name).general.elements["tw"] | keys}}


def far_end(record, start_ns=0):
    return Record.from_array(record.data[:, 2:], ["VDC", "IDC"], record.rate_hz, start_ns=start_ns)


@pytest.mark.parametrize("name", ["vsc-cable", "csc-cable"])
@pytest.mark.parametrize("km", [5, 25, 50, 75, 95])
@pytest.mark.parametrize("ohms", [0, 20, 100])
def test_the_papers_faults(name, km, ohms):
    scenario = sources.scenario(name, {"fault.distance_km": km, "fault.resistance_ohm": ohms})
    events = replay(name, scenario.simulate())
    assert 0 <= one("trip", events).time_s - scenario.arrival_s < 1e-4
    assert one("location", events).distance_km == pytest.approx(km, abs=0.1)
    quiet = {"recorder__voltage_noise_pu": 0, "recorder__current_noise_pu": 0}
    record = simulate(name, fault__distance_km=km, fault__resistance_ohm=ohms, **quiet)
    published = one("location", replay(cable(name, method="published"), record))
    assert published.method == "published" and published.distance_km == pytest.approx(km, abs=0.9)


def test_it_is_armed_half_a_millisecond_after_the_start():
    assert of("trip", replay("vsc-cable", simulate("vsc-cable", fault__time_s=0.0005, fault__distance_km=0)))


@pytest.mark.parametrize("fault_type", ["local-ac", "remote-ac", "none"])
def test_nothing_outside_the_cable_picks_up(fault_type):
    for seed in range(40):
        scenario, settings = faults.cable(seed, fault_type=fault_type)
        assert replay(settings, scenario.simulate()) == [], seed


def test_a_hundred_healthy_seconds_give_no_pickup():
    noisy = {"recorder__voltage_noise_pu": 0.002, "recorder__current_noise_pu": 0.008, "plant__ripple_pu": 0.005}
    assert replay("vsc-cable", simulate("vsc-cable", fault__type="none", recorder__duration_s=100, **noisy)) == []


@pytest.mark.parametrize(("ends", "share"), [(1, 0.001), (2, 0.0005)])
def test_other_cables_are_located_and_the_uncertainty_is_honest(ends, share):
    errors, stated, bounded = [], [], 0
    for seed in range(1000, 1100):
        scenario, settings = faults.cable(seed, ends)
        for location in of("location", replay(settings, scenario.simulate())):
            assert location.distance_km is not None or location.reason
            if "within_km" in location:
                assert scenario.distance_km < location.within_km < 0.03 * scenario.plant.length_km
                bounded += 1
            if location.distance_km is not None:
                errors.append(abs(location.distance_km - scenario.distance_km) / scenario.plant.length_km)
                stated.append(location.uncertainty_km / scenario.plant.length_km)
    errors, stated = np.array(errors), np.array(stated)
    assert len(errors) + bounded >= 90 and np.quantile(errors, 0.95) < share
    assert np.mean(errors <= stated) >= 0.92 and np.all(errors < np.maximum(share, 3 * stated))


@pytest.mark.parametrize("seed", [1044, 1250, 1430, 3190])
def test_a_fault_near_the_far_end_is_not_taken_for_one_elsewhere(seed):
    scenario, settings = faults.cable(seed)
    location = one("location", replay(settings, scenario.simulate()))
    assert abs(location.distance_km - scenario.distance_km) < location.uncertainty_km < 0.02 * scenario.plant.length_km


@pytest.mark.parametrize(
    ("seed", "reason"), [(3675, "within 5.2 km"), (100045, "no echo stands out"), (100870, "more than one distance")]
)
def test_a_fault_too_near_an_end_for_one_end_to_locate_is_placed_by_two(seed, reason):
    scenario, settings = faults.cable(seed)
    assert reason in one("location", replay(settings, scenario.simulate())).reason
    scenario, settings = faults.cable(seed, 2)
    location = one("location", replay(settings, scenario.simulate()))
    assert abs(location.distance_km - scenario.distance_km) < location.uncertainty_km


@pytest.mark.parametrize("length_km", [90, 103, 110, 120])
def test_a_wrong_length_gives_a_reason_and_no_distance(length_km):
    record = simulate("vsc-cable", fault__distance_km=80, fault__resistance_ohm=50)
    location = one("location", replay(cable(length_km=length_km), record))
    assert location.distance_km is None and "check the length" in location.reason and location.candidates_km


def test_a_remote_record_is_aligned_by_its_own_start_and_rate():
    local = simulate("vsc-cable").pick(["VDC", "IDC"])
    remote = far_end(simulate("vsc-cable", recorder__rate_hz=1e6, fault__time_s=0.002 - 300_300e-9), 300_300)
    location = one("location", replay(cable(remote_voltages=["VDC"], remote_currents=["IDC"]), local, remote))
    assert location.method == "two-ended" and location.distance_km == pytest.approx(37.5, abs=0.02)


def test_a_wrong_remote_clock_is_found_out():
    record = simulate("vsc-cable")
    settings = cable(remote_voltages=["VDC"], remote_currents=["IDC"])
    location = one("location", replay(settings, record.pick(["VDC", "IDC"]), far_end(record, 20_000)))
    assert location.distance_km == pytest.approx(37.5, abs=0.1)


def test_a_faint_far_front_gives_a_distance_whose_uncertainty_says_so():
    scenario, settings = faults.cable(200188, ends=2)
    location = one("location", replay(settings, scenario.simulate()))
    assert abs(location.distance_km - scenario.distance_km) < location.uncertainty_km < 1


def test_an_end_is_never_compared_with_itself():
    settings = cable(remote_voltages=["VDC"], remote_currents=["IDC"])
    location = one("location", replay(settings, simulate("vsc-cable")))
    assert location.method == "one-ended (no remote stream)" and location.distance_km == pytest.approx(37.5, abs=0.1)


@pytest.mark.parametrize(("late_s", "method"), [(0.1, "two-ended"), (0.29, "one-ended (no remote stream)")])
def test_a_late_remote_end_is_awaited_for_a_bounded_time_and_the_trip_is_not(late_s, method):
    record = simulate("vsc-cable", recorder__duration_s=0.3)
    local, remote = record.pick(["VDC", "IDC"]), record.pick(["VDC_R", "IDC_R"])
    relay = Relay(cable(**REMOTE))
    events = relay.feed(block_of(local, 0, 1140))
    assert of("trip", events)
    events += relay.feed(block_of(local, 1140, round(late_s * 5e5)))
    events += relay.feed(block_of(remote, terminal="remote"))
    assert one("location", events).method == method


def test_a_negative_pole_is_protected_alike():
    record = simulate("csc-cable")
    negative = replace(record, rows=lambda a, b: -record.rows(a, b))
    assert replay("csc-cable", negative) == replay("csc-cable", record)


@pytest.mark.parametrize("voltages", [True, False])
def test_an_overhead_line_trips_and_locates_from_two_ends(voltages):
    for seed in range(1, 13):
        scenario, settings = faults.line_waves(seed, voltages=voltages)
        events = replay(settings, scenario.simulate())
        assert of("trip", events), seed
        error = one("location", events).distance_km - scenario.distance_km
        assert abs(error) < 0.0005 * scenario.plant.length_km, seed


@pytest.mark.parametrize("seed", [100013, 100111, 100196])
def test_a_repeated_or_stray_echo_on_an_overhead_line_is_not_taken_for_the_faults(seed):
    scenario, settings = faults.line_waves(seed, ends=1)
    assert "no pair of echoes stands out" in one("location", replay(settings, scenario.simulate())).reason
    scenario, settings = faults.line_waves(seed, ends=2)
    location = one("location", replay(settings, scenario.simulate()))
    assert abs(location.distance_km - scenario.distance_km) < location.uncertainty_km


def test_an_overhead_line_whose_currents_clip_is_still_located():
    scenario, settings = faults.line_waves(3, voltages=False)
    record = scenario.simulate()
    limits = 0.3 * np.abs(record.data - record.data[0]).max(axis=0)
    clipped = replace(
        record, rows=lambda a, b: record.rows(a, b).clip(record.rows(0, 1) - limits, record.rows(0, 1) + limits)
    )
    assert one("location", replay(settings, clipped)).distance_km == pytest.approx(scenario.distance_km, abs=0.2)


def test_a_fault_at_a_voltage_zero_sends_no_wave():
    scenario, settings = faults.line_waves(0)
    assert (scenario.fault.type, round(scenario.fault.angle_deg)) == ("CG", 241)
    assert replay(settings, scenario.simulate()) == []


@pytest.mark.parametrize("place", ["local-bus", "remote-bus", "parallel"])
def test_an_overhead_line_does_not_trip_for_a_fault_outside(place):
    for seed in range(10):
        scenario, settings = faults.line_waves(seed, place=place, voltages=seed % 2)
        assert not of("trip", replay(settings, scenario.simulate())), seed


def test_one_end_of_an_overhead_line_locates_but_never_trips():
    located = 0
    for seed in range(1, 17):
        scenario, settings = faults.line_waves(seed, ends=1)
        events = replay(settings, scenario.simulate())
        assert not of("trip", events)
        if (found := one("location", events)).distance_km is not None:
            located += 1
            assert abs(found.distance_km - scenario.distance_km) < max(found.uncertainty_km, 0.3), seed
    assert located >= 8


@pytest.mark.parametrize("seed", [601_083, 601_355])
def test_one_end_locates_a_near_fault_among_stronger_stray_echoes(seed):
    scenario, settings = faults.line_waves(seed, ends=1, voltages=False)
    found = one("location", replay(settings, scenario.simulate()))
    assert found.distance_km == pytest.approx(scenario.distance_km, abs=0.1)


def test_one_end_does_not_locate_by_a_stray_echo_beside_a_stronger_one():
    scenario, settings = faults.line_waves(600_390, ends=1)
    assert one("location", replay(settings, scenario.simulate())).distance_km is None
