"""The elements that time a level: a converter's, and overcurrent and unbalance on its AC side."""

import numpy as np
import pytest

from relay import Relay
from tests.support import block_of, element, of, one, record_of, replay, simulate, three_phase

CURVES = {
    "iec-standard": lambda m: 0.14 / (m**0.02 - 1),
    "iec-very": lambda m: 13.5 / (m - 1),
    "iec-extremely": lambda m: 80 / (m**2 - 1),
    "iec-long": lambda m: 120 / (m - 1),
    "ieee-moderately": lambda m: 0.0515 / (m**0.02 - 1) + 0.114,
    "ieee-very": lambda m: 19.61 / (m**2 - 1) + 0.491,
    "ieee-extremely": lambda m: 28.2 / (m**2 - 1) + 0.1217,
    "us-moderately": lambda m: 0.0104 / (m**0.02 - 1) + 0.0226,
    "us-inverse": lambda m: 5.95 / (m**2 - 1) + 0.18,
    "us-very": lambda m: 3.88 / (m**2 - 1) + 0.0963,
    "us-extremely": lambda m: 5.67 / (m**2 - 1) + 0.0352,
    "us-short": lambda m: 0.00342 / (m**0.02 - 1) + 0.00262,
}


def times(seconds, rate_hz=2000):
    return np.arange(round(seconds * rate_hz)) / rate_hz


def during(t, *spans):
    return np.any([(t >= start) & (t < stop) for start, stop in spans], axis=0)


@pytest.mark.parametrize("rate_hz", [2000, 4800, 20_000, 1_000_000])
@pytest.mark.parametrize("frequency_hz", [50, 60])
@pytest.mark.parametrize(("amps", "stage", "delay_s"), [(125, 1, 0.03), (250, 2, 0.003)])
def test_a_definite_time_is_right_to_a_sample(rate_hz, frequency_hz, amps, stage, delay_s):
    t = times(0.15, rate_hz)
    record = record_of(rate_hz, IDC_H=833 + amps * during(t, (0.02, 0.08)), IDC_N=833)
    events = replay(element("pole-differential", frequency_hz), record)
    pickup, trip, dropout = events
    assert (pickup.kind, trip.stage, dropout.kind) == ("pickup", stage, "dropout")
    assert pickup.time_s == pytest.approx(0.02, abs=2e-4 * (rate_hz > 20_000))
    assert trip.time_s - pickup.time_s == pytest.approx(delay_s, abs=1.001 / min(rate_hz, 20_000))


@pytest.mark.parametrize("curve", CURVES)
@pytest.mark.parametrize("multiple", [1.5, 4, 20])
def test_an_inverse_time_is_right_to_one_percent(curve, multiple):
    expected = 0.5 * CURVES[curve](multiple)
    rate_hz = 2000 if expected > 0.1 else 20_000
    record = record_of(rate_hz, IDC_H=np.full(round(1.1 * rate_hz * expected), 833 * 2 * multiple), IDC_N=0)
    trip = one("trip", replay(element("dc-overcurrent", curve=curve, tms=0.5), record))
    assert trip.time_s == pytest.approx(expected, rel=0.01)


def test_overcurrent_follows_its_curve_on_the_fundamental_and_names_the_phase():
    t = times(4)
    currents = three_phase("I", t, 500)
    currents["IB"] = currents["IB"] * np.where(t > 0.1, 12, 1) + 8000 * (t > 0.1) * np.exp(-(t - 0.1) / 0.05)
    trip = one("trip", replay(element("overcurrent", curve="iec-very", tms=0.8), record_of(2000, **currents)))
    assert trip.phases == "B" and trip.time_s - 0.1 == pytest.approx(0.8 * CURVES["iec-very"](4), rel=0.01)


@pytest.mark.parametrize(
    ("share", "kinds"), [(0.01, []), (0.03, ["pickup", "alarm"]), (0.08, ["pickup", "trip", "alarm"])]
)
def test_capacitor_unbalance_alarms_and_then_trips(share, kinds):
    t = times(1.3)
    first, second = three_phase("IC1_", t, 200), three_phase("IC2_", t, 200)
    first["IC1_C"] = first["IC1_C"] * (1 + share * (t > 0.1)) + 30 * np.sin(2 * np.pi * 300 * t)
    events = replay(element("capacitor-unbalance"), record_of(2000, **first, **second))
    assert [event.kind for event in events] == kinds


@pytest.mark.parametrize("harmonic", [1, 2])
def test_two_bursts_of_asymmetry_trip_where_one_does_not(harmonic):
    def trips(hz, *spans):
        t = times(1.2)
        volts = 180e3 * (1 + 0.03 * 3.5 * np.sqrt(2) * np.sin(2 * np.pi * hz * t) * during(t, *spans))
        return of("trip", replay(element("asymmetry", harmonic=harmonic), record_of(2000, VDC=volts)))

    assert not trips(60 * harmonic, (0.1, 0.3)) and trips(60 * harmonic, (0.1, 0.3), (0.6, 0.8))
    assert not trips(180 - 60 * harmonic, (0.1, 1.2))


def test_repeated_dips_add_up():
    t = times(2)
    record = record_of(2000, **three_phase("VAC_", t, 154e3 / np.sqrt(3) * (1 - 0.7 * during(t, (0.1, 0.7), (1.2, 2)))))
    assert one("trip", replay(element("ac-undervoltage"), record)).time_s == pytest.approx(1.2 + 0.4 + 0.05, abs=0.025)


@pytest.mark.parametrize(
    ("type_name", "channel", "healthy", "near", "past", "delay_s"),
    [
        ("dc-overvoltage", "VDC", -180e3, -230e3, -240e3, 0.1),
        ("dc-undervoltage", "VDC", 180e3, 75e3, 70e3, 0.7),
        ("abnormal-firing", "ALPHA", 15, 59, 61, 1.0),
        ("abnormal-firing", "ALPHA", 15, 3.5, 2.5, 1.0),
    ],
)
def test_a_level_trips_just_past_its_setting(type_name, channel, healthy, near, past, delay_s):
    t = times(1.3)
    assert replay(element(type_name), record_of(2000, **{channel: np.where(t < 0.1, healthy, near)})) == []
    events = replay(element(type_name), record_of(2000, **{channel: np.where(t < 0.1, healthy, past)}))
    assert one("trip", events).time_s == pytest.approx(0.1 + delay_s)


def test_ac_overvoltage_names_the_phase():
    t = times(0.7)
    volts = three_phase("VAC_", t, 154e3 / np.sqrt(3))
    volts["VAC_C"] *= np.where(t < 0.1, 1, 1.4)
    trip = one("trip", replay(element("ac-overvoltage"), record_of(2000, **volts)))
    assert trip.phases == "C" and 0.6 < trip.time_s < 0.6 + 1 / 60


def test_the_status_shows_the_level_and_the_timer():
    relay = Relay(element("dc-overvoltage"))
    relay.feed(block_of(record_of(2000, VDC=np.full(100, 270e3))))
    assert relay.values() == {"e": pytest.approx({"level_pu": 1.5, "timer": 0.5}, abs=0.005)}


def tripped(**changes):
    return {event.element for event in of("trip", replay("converter", simulate("converter", **changes)))}


@pytest.mark.parametrize(
    ("fault_type", "elements"),
    [
        ("valve-earth", {"pole", "acoc", "acdc"}),
        ("bridge-short", {"pole", "acdc"}),
        ("converter-short", {"pole", "acoc"}),
    ],
)
def test_the_papers_faults_trip_its_elements(fault_type, elements):
    assert tripped(fault__type=fault_type) >= elements


def test_a_winding_fault_and_a_misfire_trip_their_own_elements():
    assert "acdc" in tripped(fault__type="valve-winding")
    assert "asym" in tripped(fault__type="misfire", recorder__duration_s=1.0)


@pytest.mark.parametrize("mode", ["rectifier", "inverter"])
@pytest.mark.parametrize(("fault_type", "level_pu"), [("none", 1), ("load-step", 0.5), ("load-step", 1.2)])
def test_healthy_running_and_load_steps_trip_nothing(mode, fault_type, level_pu):
    assert not tripped(plant__mode=mode, fault__type=fault_type, fault__level_pu=level_pu, recorder__duration_s=1.3)


@pytest.mark.parametrize(("duration_s", "trips"), [(0.05, False), (10, True)])
def test_a_commutation_failure_asks_for_control_and_trips_only_if_it_lasts(duration_s, trips):
    dip = {"fault__type": "ac-dip", "fault__phases": "A", "fault__duration_s": duration_s}
    events = replay("converter", simulate("converter", plant__mode="inverter", recorder__duration_s=0.9, **dip))
    assert 0.15 < of("control", events)[0].time_s < 0.18
    assert ("dcac" in {event.element for event in of("trip", events)}) == trips
