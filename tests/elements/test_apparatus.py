"""The functions of feeders, transformers and generators, against their formulas."""

import math

import numpy as np
import pytest

from relay import Relay
from streams import write
from streams.errors import InputError
from tests.support import call, element, of, record_of, replay, three_phase
from tests.trials import sheets, windings

RATE_HZ, FAULT_S = 2400, 0.2
TIMES = np.arange(3 * RATE_HZ) / RATE_HZ
ON = TIMES >= FAULT_S
VOLTAGES = ["VA", "VB", "VC"]


def wave(rms, degrees=0, frequency_hz=60):
    return three_phase("", TIMES, rms, frequency_hz, degrees)["A"]


def trip_s(settings, **channels):
    trips = of("trip", replay(settings, record_of(RATE_HZ, **channels)))
    return trips[0].time_s - FAULT_S if trips else None


@pytest.mark.parametrize(
    ("keys", "before", "multiple", "expected_s"),
    [
        ({"curve": "i2t", "tms": 8}, 0, 4, 0.5),
        ({"curve": "thermal", "tms": 10}, 0, 3, 10 * math.log(9 / 8)),
        ({"curve": "thermal", "tms": 10}, 0.8, 3, 10 * math.log(8.36 / 8)),
        ({"curve": "table", "points": [[2, 2], [8, 0.5], [10, 0.2]]}, 0, 4, 1.0),
        ({"curve": "table", "points": [[2, 2], [8, 0.5], [10, 0.2]]}, 0, 1.5, 2.0),
        ({"curve": "table", "points": [[2, 2], [8, 0.5], [10, 0.2]], "tms": 2}, 0, 30, 0.4),
    ],
)
def test_curves(keys, before, multiple, expected_s):
    currents = three_phase("I", TIMES, 1500 * np.where(ON, multiple, before))
    assert trip_s(element("overcurrent", **keys), **currents) == pytest.approx(expected_s + 0.01, abs=0.015)


def test_a_thermal_image_remembers_a_fault_and_starts_cold_in_one():
    settings = element("overcurrent", curve="thermal", tms=10)
    assert trip_s(settings, **three_phase("I", TIMES, 4500)) == pytest.approx(10 * math.log(9 / 8) - FAULT_S, abs=0.03)
    twice = three_phase("I", TIMES, 4500 * (ON & ((TIMES < 1) | (TIMES > 2))))
    heat = 9 * (1 - math.exp(-0.08)) * math.exp(-0.1)
    assert trip_s(settings, **twice) == pytest.approx(1.8 + 10 * math.log((9 - heat) / 8), abs=0.03)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"curve": "table"}, "points are needed together"),
        ({"curve": "table", "points": [[5, 1], [2, 3]]}, "the multiple must rise"),
        ({"earthing": "isolated"}, "earthing needs a direction"),
    ],
)
def test_settings_that_cannot_work_are_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        Relay(element("overcurrent", **keys))


@pytest.mark.parametrize("frequency_hz", [60, 59.75, 57])
@pytest.mark.parametrize(
    ("earthing", "active_a", "lagging_a", "trips"),
    [
        ("isolated", 0, 3, True),
        ("isolated", 0, -30, False),
        ("compensated", -3, -60, True),
        ("compensated", -3, 60, True),
        ("compensated", 0.5, -60, False),
    ],
)
def test_a_small_earth_fault_beside_a_heavy_load(earthing, active_a, lagging_a, trips, frequency_hz):
    """The residual current has these parts against V0, and the load is 400 A."""
    displaced = wave(3000 * ON, 180, frequency_hz)
    voltages = {name: each + displaced for name, each in three_phase("V", TIMES, 6000, frequency_hz).items()}
    residual = wave(active_a * ON, 180, frequency_hz) + wave(lagging_a * ON, 90, frequency_hz)
    currents = three_phase("I", TIMES, 400, frequency_hz, -25)
    currents["IA"] = currents["IA"] + residual
    keys = {"earthing": earthing, "direction": "forward", "voltages": VOLTAGES, "rated_a": 20, "pickup_pu": 0.1}
    for names in (["IN"], ["IA", "IB", "IC"]):
        found_s = trip_s(element("overcurrent", currents=names, **keys), IN=residual, **currents, **voltages)
        assert found_s == (pytest.approx(0.115, abs=0.015) if trips else None)


@pytest.mark.parametrize(
    ("quantity", "added", "trips"),
    [
        ("zero", (0, 0, 0), True),
        ("zero", (0, 120, 240), False),
        ("negative", (0, 120, 240), True),
        ("negative", (0, 0, 0), False),
    ],
)
def test_sequence_overvoltage(quantity, added, trips):
    healthy = three_phase("VAC_", TIMES, 88_900)
    voltages = {
        name: each + wave(9_400 * ON, degrees) for (name, each), degrees in zip(healthy.items(), added, strict=True)
    }
    found_s = trip_s(element("ac-overvoltage", quantity=quantity, pickup_pu=0.1), **voltages)
    assert found_s == (pytest.approx(0.515, abs=0.01) if trips else None)


@pytest.mark.parametrize(
    ("volts_pu", "hertz", "trips"),
    [
        (1.0, 49, True),
        (0.95, 49, False),
        (1.25, 66, False),
        (0.7, 30, True),
        (0.56, 30, False),
        (0.34, 18, False),
        (0.37, 18, True),
    ],
)
def test_volts_per_hertz(volts_pu, hertz, trips):
    voltages = three_phase("VAC_", TIMES, 88_900 * volts_pu, hertz)
    assert (
        trip_s(element("ac-overvoltage", quantity="volts-per-hertz", pickup_pu=1.18), **voltages) is not None
    ) == trips


@pytest.mark.parametrize("frequency_hz", [60, 59.75])
@pytest.mark.parametrize(
    ("direction", "mw", "trips"), [("reverse", -2.1, True), ("reverse", -1.9, False), ("forward", 2.1, True)]
)
def test_a_small_power_beside_a_large_reactive_one(direction, mw, trips, frequency_hz):
    amps = complex(mw, -100) * 1e6 / 33e3
    currents = three_phase("I", TIMES, abs(amps) * ON, frequency_hz, np.angle(amps, deg=True))
    found_s = trip_s(element("power", direction=direction), **currents, **three_phase("V", TIMES, 11e3, frequency_hz))
    assert found_s == (pytest.approx(0.51, abs=0.015) if trips else None)


def machine(impedance, volts=8000):
    return three_phase("V", TIMES, volts) | three_phase(
        "I", TIMES, volts / abs(impedance) * ON, degrees=-np.angle(impedance, deg=True)
    )


@pytest.mark.parametrize("order", ["ABC", "ACB"])
@pytest.mark.parametrize(
    ("impedance", "trips"), [(1.6 - 2j, True), (1.9 - 2j, False), (-3.7j, True), (-3.95j, False), (2j, False)]
)
def test_loss_of_field(impedance, trips, order):
    settings = element(
        "loss-of-field", voltages=[f"V{each}" for each in order], currents=[f"I{each}" for each in order]
    )
    assert trip_s(settings, **machine(impedance)) == (pytest.approx(0.515, abs=0.01) if trips else None)
    assert trip_s(settings, **machine(impedance, volts=20)) is None


@pytest.mark.parametrize("kind", windings.KINDS)
def test_restricted_earth_fault_with_cts_that_saturate(kind):
    for seed in (0, 15, 21, 26, 31, 58):
        found_ms = windings.trip_ms(kind, seed)
        assert 0 < found_ms < 25 if kind == "inside" else found_ms is None, seed


def test_restricted_earth_fault_is_not_blocked_by_an_overload():
    found_s = trip_s(element("restricted-earth"), IN=wave(300 * ON), **three_phase("I", TIMES, 1800))
    assert 0 < found_s < 0.02


def test_a_recloser_counts_its_shots_and_so_saves_a_fuse():
    """A fault of 2,000 A, which is cleared 30 ms after the fast trip and is still there after the reclosure."""
    amps = np.select([~ON, TIMES < 0.29, TIMES < 0.83], [100, 2000, 0], 2000)
    relay = Relay.from_file("feeder")
    trace = relay.trace(record_of(RATE_HZ, **three_phase("I", TIMES, amps)))
    fast, slow = of("trip", trace.events)[:2]
    assert (fast.element, slow.element) == ("fast", "slow")
    assert slow.time_s == pytest.approx(0.84 + 2 * (3.88 / 24 + 0.0963), abs=0.02)
    assert trace.changes["cb.shot_0"].tolist() == [0, *trace.changes["cb.shot_1"]]


@pytest.mark.parametrize("seed", [1, 14, 19])
def test_a_correct_sheet_that_mixes_functions_passes_its_tests(seed):
    assert [each["test"] for each in sheets.results(seed) if not each["passed"]] == []


def test_the_breakers_load_stays_below_a_low_pickup():
    settings = element("overcurrent", rated_a=100, pickup_pu=1)
    settings["breakers"] = {"cb": {"currents": ["IA", "IB", "IC"], "trip": "e.operate", "dead_s": [0.4]}}
    assert {each["passed"] for each in Relay(settings).test()} == {True}


def test_the_report_draws_the_circle_and_the_curve(tmp_path):
    signals = machine(-2j) | {f"IN_{phase}": machine(-2j)[f"I{phase}"] for phase in "ABC"}
    write(record_of(RATE_HZ, **signals), tmp_path / "r.csv")
    call(
        "report",
        "generator-unit",
        tmp_path / "r.csv",
        "--set",
        "elements.unbalance.quantity=phase",
        "-o",
        tmp_path / "r.html",
    )
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert '"circle"' in page and "Multiple of the pickup" in page
