"""Links of two poles, and the backups."""

import numpy as np
import pytest

from relay import Relay
from relay.files import sources
from streams import InputError
from tests.support import block_of, element, of, one, record_of, replay, simulate, three_phase
from tests.trials import links

ALONE = {"remote_voltages": None, "remote_currents": None}
BOTH = {"remote_voltages": ["VDC_R"], "remote_currents": ["IDC_R"]}


def link(name, **keys):
    return {"elements": {"tw": sources.settings(name).table["elements"]["tw"] | keys}}


@pytest.mark.parametrize("kind", links.KINDS)
def test_faults_trip_their_own_poles_and_are_located(kind):
    rows = [links.outcome(kind, False, 2, seed) for seed in range(15)]
    assert all(row["tripped"] and not row["wrong"] for row in rows)
    assert sum(row["covered"] for row in rows) >= 14 and np.nanmax([row["error"] for row in rows]) < 0.1


@pytest.mark.parametrize("kind", links.KINDS)
def test_nothing_outside_trips(kind):
    assert [seed for seed in range(25) if links.outcome(kind, True, 2, seed)["tripped"]] == []


@pytest.mark.parametrize("name", ["mmc-link", "bipole"])
@pytest.mark.parametrize("poles", ["P", "N", "PN"])
def test_one_end_locates(name, poles):
    events = replay(link(name, **ALONE), simulate(name, fault__type=poles, fault__distance_km=45))
    assert one("trip", events).poles == poles and one("location", events).distance_km == pytest.approx(45, abs=0.4)


@pytest.mark.parametrize(("km", "section"), [(30, 1), (79, 1), (81, 2), (170, 3)])
def test_the_section_is_named(km, section):
    location = one("location", replay("mixed-route", simulate("mixed-route", fault__distance_km=km)))
    assert location.section == section and location.distance_km == pytest.approx(km, abs=0.15)


def test_lightning_picks_up_and_does_not_trip():
    events = replay("bipole", simulate("bipole", fault__type="lightning-P", recorder__duration_s=0.05))
    assert of("pickup", events) and not of("trip", events)


def test_a_faint_far_fault_is_tripped_by_the_differential_and_located_from_the_far_end():
    plant = {"plant__length_km": 130, "plant__sheath_resistivity_ohm_m": 2.1e-7, "recorder__duration_s": 0.04}
    record = simulate("vsc-cable", fault__distance_km=129.5, fault__resistance_ohm=100, **plant)
    events = replay(link("vsc-cable", length_km=130, **BOTH), record)
    assert one("trip", events).function == "differential" and one("trip", events).time_s < 0.022
    assert one("location", events).distance_km == pytest.approx(129.5, abs=0.3)


@pytest.mark.parametrize("keys", [{}, BOTH])
def test_a_fault_that_still_stands_after_a_reset_trips_again(keys):
    record = simulate(
        "csc-cable", recorder__duration_s=0.15, fault__resistance_ohm=0, fault__distance_km=5, recorder__rate_hz=1e5
    )
    relay = Relay(link("csc-cable", **keys))
    assert one("trip", relay.feed(block_of(record, 0, 1000))).stage == 1
    relay.reset()
    assert one("trip", relay.feed(block_of(record, 1000))).sample == 1000


@pytest.mark.parametrize("name", ["vsc-cable", "csc-cable", "mmc-link", "bipole"])
@pytest.mark.parametrize("side", ["local-ac", "remote-ac"])
def test_neither_backup_trips_for_a_lasting_fault_on_an_ac_side(name, side):
    record = simulate(name, fault__type=side, recorder__duration_s=0.4, recorder__rate_hz=1e5)
    assert not of("trip", replay(link(name, **BOTH if "cable" in name else {}), record))


def test_poles_in_the_wrong_order_raise_an_alarm_and_are_still_named_truly():
    swapped = {"voltages": ["VN", "VP"], "currents": ["IN", "IP"]}
    events = replay(link("mmc-link", **ALONE, **swapped), "mmc-link")
    assert "positive pole" in one("alarm", events).detail and one("trip", events).poles == "P"


@pytest.mark.parametrize("keys", [{"currents": ["-IDC"]}, BOTH | {"remote_currents": ["-IDC_R"]}])
def test_a_reversed_ct_is_named_and_trips_nothing(keys):
    fault = "core-sheath" if "currents" in keys else "none"
    events = replay(link("vsc-cable", **keys), simulate("vsc-cable", fault__type=fault, recorder__duration_s=0.05))
    assert "CT may be reversed" in of("alarm", events)[0].detail and not of("trip", events)


@pytest.mark.parametrize(
    ("name", "keys", "cause"),
    [
        ("mmc-link", {"voltages": ["VP"]}, "voltages must name 2"),
        ("mmc-link", {"currents": ["A", "B", "C"]}, "currents must name 1 or 2"),
        ("mixed-route", {"length_km": 185}, "sections take the place of length_km"),
        ("mixed-route", {"sections": [{"lenght_km": 1}]}, "did you mean 'length_km'"),
        ("mmc-link", {"velocity_km_s": None}, "velocity_km_s: missing"),
    ],
)
def test_bad_settings_are_refused_by_name(name, keys, cause):
    with pytest.raises(InputError, match=cause):
        Relay(link(name, **keys))


def test_undervoltage_does_not_trip_on_a_pole_that_was_never_energised_or_is_switched_off():
    times = np.arange(6000) / 2000
    assert replay(element("dc-undervoltage"), record_of(2000, VDC=0 * times)) == []
    assert replay(element("ac-undervoltage"), record_of(2000, **three_phase("VAC_", times, 0))) == []
    switched_off = record_of(2000, VDC=180e3 * (times < 1), OPEN=1.0 * (times > 0.99))
    assert of("trip", replay(element("dc-undervoltage"), switched_off))
    assert replay(element("dc-undervoltage", blocked_by="OPEN"), switched_off) == []


def test_a_link_of_one_cable_agrees_with_the_cable_plant():
    quiet = {"recorder__voltage_noise_pu": 0, "recorder__current_noise_pu": 0, "recorder__duration_s": 0.003}
    build = {"plant__core_radius_mm": 25, "plant__insulation_radius_mm": 47, "plant__sheath_radius_mm": 50}
    build |= {"plant__permittivity": 2.4, "plant__core_resistivity_ohm_m": 1.72e-8, "plant__ripple_pu": 0}
    build |= {"plant__sheath_resistivity_ohm_m": 2.8e-8, "plant__rated_kv": 320, "plant__length_km": 200}
    theirs = simulate("csc-cable", plant__reactor_mh=100, fault__distance_km=70, **build, **quiet)
    ours = simulate("mmc-link", **quiet)
    assert np.abs(ours["VP"] - theirs["VDC"]).max() < 0.01 * 320e3 and np.ptp(ours["VN"]) < 1


def test_one_end_of_an_overhead_line_is_within_its_uncertainty_in_95_percent():
    found = [links.outcome("bipole", False, 1, seed) for seed in range(100080, 100140)]
    located = [each for each in found if not np.isnan(each["error"])]
    assert len(located) >= 40 and np.mean([each["covered"] for each in located]) >= 0.95
