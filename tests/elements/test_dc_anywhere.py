"""Solid faults anywhere on a DC link, at any rate from 20 kHz."""

import numpy as np
import pytest

from relay import Relay
from relay.views import words
from streams import Record
from tests.elements.test_dc_links import ALONE, link
from tests.support import of, one, record_of, replay, simulate
from tests.trials import dc_anywhere, dc_plants

RIPPLE = {"plant__ripple_pu": 0.02}


@pytest.mark.parametrize("rate_hz", [20e3, 50e3, 125e3, 1e6])
@pytest.mark.parametrize(("name", "length_km"), [("bipole", 800), ("mmc-link", 200), ("mixed-route", 185)])
def test_one_end_trips_the_right_poles_from_the_first_tower_to_the_last(name, length_km, rate_hz):
    for km, poles in ((0.05, "PN"), (0.4, "P"), (2, "N"), (8, "PN"), (length_km / 3, "P"), (length_km - 0.3, "N")):
        fault = {"fault__distance_km": km, "fault__type": poles, "fault__resistance_ohm": 0}
        record = simulate(name, **fault, recorder__rate_hz=rate_hz, **RIPPLE if name == "bipole" else {})
        events = replay(link(name, **ALONE, backup=False), record)
        assert one("trip", events).poles == poles and not of("alarm", events), km


@pytest.mark.parametrize(
    ("name", "km", "ohms", "rate_hz", "most_km"),
    [("mmc-link", 0.05, 0, 96e3, 12), ("mmc-link", 0.3, 1, 1e6, 3), ("bipole", 0.5, 10, 50e3, 35)],
)
def test_a_fault_too_near_to_resolve_is_given_a_bound(name, km, ohms, rate_hz, most_km):
    record = simulate(name, fault__distance_km=km, fault__resistance_ohm=ohms, recorder__rate_hz=rate_hz)
    location = one("location", replay(link(name, **ALONE), record))
    assert location.distance_km is None and km < location.within_km <= most_km
    assert words.distance(location) == f"within {location.within_km:g} km"


@pytest.mark.parametrize("rate_hz", [20e3, 50e3])
def test_a_low_rate_gives_a_coarser_distance(rate_hz):
    location = one("location", replay(link("mmc-link", **ALONE), simulate("mmc-link", recorder__rate_hz=rate_hz)))
    assert abs(location.distance_km - 70) < location.uncertainty_km < 5


@pytest.mark.parametrize(("ohms", "most_km"), [(0, 0.7), (30, 0.5)])
def test_the_uncertainty_covers_a_wrong_wave_speed(ohms, most_km):
    record = simulate("vsc-cable", fault__distance_km=60, fault__resistance_ohm=ohms)
    location = one("location", replay(link("vsc-cable", velocity_km_s=148_057 * 1.007), record))
    assert abs(location.distance_km - 60) < location.uncertainty_km < most_km


def test_a_known_wave_speed_narrows_the_uncertainty():
    record = simulate("vsc-cable", fault__distance_km=60, fault__resistance_ohm=0)
    location = one("location", replay(link("vsc-cable", velocity_error_pu=0.001), record))
    assert abs(location.distance_km - 60) < location.uncertainty_km < 0.1


@pytest.mark.parametrize(("length_km", "sheath"), [(100, 1e-8), (70, 2.1e-7)])
def test_the_short_pulse_of_a_fault_near_the_far_capacitor_trips(length_km, sheath):
    plant = {"plant__length_km": length_km, "plant__sheath_resistivity_ohm_m": sheath}
    record = simulate("vsc-cable", fault__distance_km=length_km - 0.6, fault__resistance_ohm=100, **plant)
    trip = one("trip", replay(link("vsc-cable", length_km=length_km), record))
    assert trip.time_s - 0.002 - length_km / 148_057 < 1e-4


def test_a_slow_collapse_that_this_end_feeds_trips_the_backup():
    plant = {"plant__length_km": 290, "plant__sheath_resistivity_ohm_m": 2.1e-7, "plant__capacitor_uf": 1500}
    fault = {"fault__distance_km": 289.97, "fault__resistance_ohm": 10}
    record = simulate("vsc-cable", **plant, **fault, recorder__rate_hz=2e4, recorder__duration_s=0.8)
    assert one("trip", replay(link("vsc-cable", length_km=290), record)).function == "voltage-collapse"


def bipole(times, volts_pu, amps):
    volts = 500e3 * volts_pu
    return record_of(1 / times[1], VP=volts, VN=-volts, IP=amps, IN=-amps)


def test_a_slow_restart_after_a_shutdown_does_not_trip():
    times = np.arange(50_000) / 20e3
    volts_pu = np.interp(times, [0.6, 1.0, 1.3, 1.9], [1, 0, 0, 1])
    amps = np.interp(times, [0.1, 0.3, 1.28, 1.3], [1000, 0, 0, 160])
    assert not of("trip", replay(link("bipole", **ALONE), bipole(times, volts_pu, amps)))


def test_a_fault_after_a_restart_at_reduced_voltage_is_seen():
    times = np.arange(20_000) / 20e3
    volts_pu = np.interp(times, [0.01, 0.01001, 0.2, 0.3, 0.9, 0.90001], [1, 0, 0, 0.7, 0.7, 0])
    amps = np.interp(times, [0.01, 0.02, 0.04, 0.2, 0.3], [1000, 3000, 0, 0, 1000])
    pickups = of("pickup", replay(link("bipole", **ALONE, backup=False), bipole(times, volts_pu, amps)))
    assert [round(event.time_s, 2) for event in pickups] == [0.01, 0.9]


def test_a_fault_that_follows_a_weak_stroke_trips():
    times = np.arange(400) / 20e3
    stroke = 0.15 * np.exp(-(times - 0.005).clip(0) / 2e-4) * (times >= 0.005)
    record = bipole(times, 1 - stroke - 0.5 * (times >= 0.0075), 1000 + 0 * times)
    assert 0.0075 < one("trip", replay(link("bipole", **ALONE, backup=False), record)).time_s < 0.009


def test_a_stroke_gets_no_distance_from_one_end():
    record = simulate("bipole", fault__type="lightning-P", fault__distance_km=40, recorder__rate_hz=125e3)
    assert "lightning" in one("location", replay(link("bipole", **ALONE), record)).reason


@pytest.mark.parametrize("seed", [2_401_462, 2_402_074, 2_402_926])
def test_the_ringing_after_a_stroke_that_raised_the_voltage_gets_no_distance(seed):
    scenario, settings = dc_plants.draw(seed, outside=True)
    assert "lightning" in of("location", replay(settings, scenario.simulate()))[0].reason


def test_a_record_that_ends_before_the_first_echo_gives_no_bound():
    record = simulate("mmc-link", fault__distance_km=60, recorder__duration_s=0.0026)
    location = one("location", replay(link("mmc-link", **ALONE), record))
    assert "within_km" not in location and "the samples break off" in location.reason


@pytest.mark.parametrize("km", [148, 153, 159])
@pytest.mark.parametrize("keys", [ALONE, {}])
def test_a_bolted_fault_beyond_a_mixed_routes_cable_trips_and_is_located_once(km, keys):
    record = simulate("mixed-route", fault__distance_km=km, fault__resistance_ohm=0, recorder__duration_s=0.04)
    events = replay(link("mixed-route", **keys), record)
    assert one("trip", events).poles == "P" and one("trip", events).time_s < 0.0055
    assert one("location", events).distance_km == (None if keys else pytest.approx(km, abs=0.3))


def test_both_ends_trip_for_a_faint_fault_that_only_one_end_sees_as_a_front():
    changes = {"plant.sections": [{"type": "cable", "length_km": 330}], "plant.sheath_resistivity_ohm_m": 2.1e-7}
    changes |= {
        "plant.reactor_mh": 160,
        "fault.distance_km": 0.7,
        "fault.resistance_ohm": 300,
        "plant.breaker_s": 0.001,
    }
    relay = Relay.from_file("mmc-link", {"elements.tw.length_km": 330, "elements.tw.reactor_mh": 160})
    outcome = relay.close_loop("mmc-link", changes)
    assert one("trip", outcome.events).function == "travelling-wave"
    assert one("trip", outcome.far_events).time_s < 0.004


def test_a_stroke_that_charges_a_cable_does_not_trip():
    stroke = {"fault__type": "lightning-P", "fault__stroke_ka": -10, "fault__stroke_tail_us": 110}
    events = replay(link("mixed-route", **ALONE), simulate("mixed-route", fault__distance_km=79.99, **stroke))
    assert of("pickup", events) and not of("trip", events)


@pytest.mark.parametrize("rate_hz", [25e3, 500e3])
@pytest.mark.parametrize("pole", ["P", "N"])
def test_a_flashover_after_a_stroke_trips(pole, rate_hz):
    """The flashover chops the stroke within microseconds."""
    common = {"recorder__rate_hz": rate_hz, "fault__distance_km": 310}
    stroke = simulate(
        "bipole", fault__type=f"lightning-{pole}", fault__stroke_ka=-18, fault__stroke_tail_us=10, **common
    )
    fault = simulate("bipole", fault__type=pole, fault__time_s=0.002005, **common)
    both = fault.data + stroke.data - simulate("bipole", fault__type="none", **common).data
    assert of("trip", replay(link("bipole", **ALONE), Record.from_array(both, fault.channels, rate_hz)))


@pytest.mark.parametrize("rate_hz", [20e3, 500e3])
def test_a_spike_neither_trips_nor_hides_a_front_that_follows_it(rate_hz):
    times = np.arange(round(0.01 * rate_hz)) / rate_hz
    front = 0.1 * 110e3 * (times >= 0.006)
    for height in (-3, 3):
        volts = 110e3 - front
        volts[round(0.005 * rate_hz) :][:3] += height * 110e3
        trip = one("trip", replay("vsc-cable", record_of(rate_hz, VDC=volts, IDC=front / 30.8)))
        assert 0.006 < trip.time_s < 0.0063


@pytest.mark.parametrize("rate_hz", [20e3, 500e3])
def test_noise_far_above_the_pickup_does_not_trip(rate_hz):
    noisy = {"recorder__voltage_noise_pu": 0.05, "recorder__rate_hz": rate_hz, "recorder__duration_s": 2e6 / rate_hz}
    assert replay("vsc-cable", simulate("vsc-cable", fault__type="none", **noisy)) == []


@pytest.mark.parametrize("kind", range(len(dc_plants.KINDS)))
def test_random_links_with_settings_that_are_slightly_wrong(kind):
    seeds = range(kind, 120, len(dc_plants.KINDS))
    faults, outside = ([dc_anywhere.outcome(out, 1, seed) for seed in seeds] for out in (False, True))
    assert all(row["tripped"] and not (row["wrong_pole"] or row["wrong"]) for row in faults)
    assert not any(row["tripped"] or row["wrong"] for row in outside)
    if "cable" in dc_plants.KINDS[kind]:
        assert sum(row["covered"] or row["near"] for row in faults) >= 12
