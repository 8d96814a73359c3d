"""The simulators against closed forms."""

import math

import numpy as np
import pytest

from relay.files import sources
from streams import InputError
from tests.support import simulate

QUIET = {"recorder__voltage_noise_pu": 0, "recorder__current_noise_pu": 0}
LOSSLESS = QUIET | {"plant__core_resistivity_ohm_m": 1e-16, "plant__sheath_resistivity_ohm_m": 1e-16}
LOSSLESS |= {"plant__ripple_pu": 0, "plant__capacitor_uf": 1e9, "plant__reactor_mh": 1e9, "recorder__filter": "none"}
SURGE_OHM, SPEED_KM_S = 59.96 / math.sqrt(4.1) * math.log(32.95 / 11.65), 299_792.458 / math.sqrt(4.1)


@pytest.mark.parametrize(("name", "volts", "terminal"), [("vsc-cable", 110e3, -1), ("csc-cable", 175e3, 1)])
@pytest.mark.parametrize("ohms", [0, 10, 100])
def test_a_lossless_cable_gives_the_lattice(name, volts, terminal, ohms):
    record = simulate(name, fault__distance_km=40, fault__resistance_ohm=ohms, **LOSSLESS)
    backward = (record["VDC"] - SURGE_OHM * record["IDC"]) / (2 * volts)
    reflected = -SURGE_OHM / (2 * ohms + SURGE_OHM)
    steps = {40: reflected, 120: reflected**2 * terminal, 160: reflected * terminal * (1 + reflected)}
    for km, height in steps.items():
        at = (0.002 + km / SPEED_KM_S) * 5e5
        before, after = backward[round(at) - 8], backward[round(at) + 8]
        assert after - before == pytest.approx(height, abs=2e-3)
        if height:
            area = np.sum(after - backward[round(at) - 8 : round(at) + 9]) / (after - before)
            assert round(at) - 8.5 + area == pytest.approx(at, abs=0.35)


@pytest.mark.parametrize("km", [50, 100])
def test_skin_effect_rounds_a_front_to_an_error_function(km):
    quiet = QUIET | {"plant__ripple_pu": 0, "recorder__rate_hz": 1e7, "recorder__filter": "none"}
    record = simulate("csc-cable", fault__distance_km=km, fault__resistance_ohm=0, plant__length_km=400, **quiet)
    backward = (record["VDC"] - SURGE_OHM * record["IDC"]) / 350e3
    skin = math.sqrt(1e-8 * 4e-7 * math.pi) / (2 * math.pi) * (1 / 11.65e-3 + 1 / 32.95e-3) * km * 1e3 / (2 * SURGE_OHM)
    for age_s in (2e-6, 10e-6, 30e-6):
        fall = backward[0] - backward[round((0.002 + km / SPEED_KM_S + age_s) * 1e7)]
        assert fall == pytest.approx(math.erfc(skin / (2 * math.sqrt(age_s))), abs=0.03)


def test_noise_is_seeded_and_any_stretch_of_a_long_record_can_be_read():
    hour = {"fault__time_s": 3600, "recorder__duration_s": 3600.005}
    first, again, other = (simulate("vsc-cable", recorder__seed=seed, **hour) for seed in (1, 1, 2))
    assert np.array_equal(first.rows(10**9, 10**9 + 9000)[5000:], again.rows(10**9 + 5000, 10**9 + 9000))
    assert np.std(first.rows(0, 9000)[:, 0] - other.rows(0, 9000)[:, 0]) == pytest.approx(55 * 2**0.5, rel=0.05)
    assert first.rows(first.samples - 2500, first.samples)[:, 1].max() > 5000


def phasor(record, name):
    last = slice(-80, None)
    return record[name][last] @ np.exp(-2j * np.pi * np.arange(record.samples)[last] / 80) / 40


def test_a_lines_load_flow_equals_the_long_line_equations():
    record = simulate("ac-line", fault__type="none", **QUIET)
    z, y = 0.1342 + 0.4765j, 2j * np.pi * 60 * 0.009e-6
    angle, surge = np.sqrt(z * y) * 160, np.sqrt(z / y)
    volts, amps = phasor(record, "VA"), phasor(record, "IA")
    assert phasor(record, "VA_R") == pytest.approx(volts * np.cosh(angle) - amps * surge * np.sinh(angle), rel=1e-5)
    assert -phasor(record, "IA_R") == pytest.approx(amps * np.cosh(angle) - volts / surge * np.sinh(angle), rel=1e-4)


@pytest.mark.parametrize("fault_type", ["AG", "BC", "ABC"])
def test_a_lines_fault_current_equals_the_sequence_networks(fault_type):
    short = {"plant__circuits": 1, "plant__length_km": 20, "plant__load_angle_deg": 0, "plant__bus_surge_ohm": 1e9}
    fault = {"fault__type": fault_type, "fault__distance_km": 8, "fault__resistance_ohm": 5}
    record = simulate("ac-line", recorder__duration_s=0.5, **short, **fault, **QUIET)

    def seen(line, local, remote):
        return 1 / (1 / (local + 8 * line) + 1 / (remote + 12 * line))

    z1, z0 = seen(0.1342 + 0.4765j, 1 + 12j, 2 + 20j), seen(0.3434 + 1.3158j, 2 + 18j, 4 + 30j)
    expected = {"AG": 3 / (2 * z1 + z0 + 15), "BC": math.sqrt(3) / (2 * z1 + 5), "ABC": 1 / (z1 + 5)}[fault_type]
    phase = fault_type[0]
    found = phasor(record, f"I{phase}") + phasor(record, f"I{phase}_R")
    assert abs(found) == pytest.approx(abs(expected) * 154e3 * math.sqrt(2 / 3), rel=3e-3)


@pytest.mark.parametrize("mode", ["rectifier", "inverter"])
def test_a_converter_follows_the_textbook(mode):
    changes = {"plant.mode": mode, "fault.type": "none", "recorder.rate_hz": 200_000, "recorder.duration_s": 0.1}
    scenario = sources.scenario("converter", changes | {"recorder.current_noise_pu": 0})
    plant, record = scenario.plant, scenario.simulate()
    firing, amps, valve_v = math.radians(record["ALPHA"].mean()), record["IDC_H"].mean(), plant.valve_kv * 1e3
    assert amps == pytest.approx(833, rel=0.01)
    expected_v = 2 * (3 * math.sqrt(2) / math.pi * valve_v * math.cos(firing) - 3 / math.pi * plant.leakage_ohm * amps)
    assert record["VDC"].mean() == pytest.approx(expected_v, rel=0.01)
    overlap = math.acos(math.cos(firing) - math.sqrt(2) * plant.leakage_ohm * amps / valve_v) - firing
    three_conduct = np.min([np.abs(record[f"IY_{phase}"]) for phase in "ABC"], axis=0) > 1
    assert three_conduct.mean() * 60 == pytest.approx(math.degrees(overlap), abs=0.6)


def test_a_generators_fault_current_decays_from_subtransient_to_transient():
    ideal = {"plant__neutral_knee_pu": 1e6, "plant__terminal_knee_pu": 1e6, "plant__load_pu": 0}
    record = simulate("generator", fault__type="external", fault__angle_deg=90, **ideal, **QUIET)
    age = 2.25 / 60
    expected = 1 / 1.7 + (1 / 0.28 - 1 / 1.7) * math.exp(-age / 0.8) + (1 / 0.18 - 1 / 0.28) * math.exp(-age / 0.03)
    assert record["IN_A"][round((0.1 + age) * 3840)] / 5000 / math.sqrt(2) == pytest.approx(expected, rel=0.01)
    assert np.allclose(record["IT_A"], -1.02 * record["IN_A"], atol=1)


def test_a_small_ct_saturates_only_after_some_milliseconds():
    record = simulate(
        "generator", fault__type="external", plant__neutral_knee_pu=1e6, plant__terminal_knee_pu=8, **QUIET
    )
    error = np.abs(record["IT_A"] + 1.02 * record["IN_A"]) / 5000
    assert error[: round(0.103 * 3840)].max() < 0.01 and error.max() > 5


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"fault__distance_km": 101}, "beyond the cable"),
        ({"fault__distanse_km": 1}, "did you mean 'distance_km'"),
        ({"fault__time_s": 1}, "after the record's end"),
        ({"recorder__duration_s": 100}, "limit"),
        ({"plant__core_radius_mm": 50}, "radii"),
    ],
)
def test_an_impossible_scenario_is_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        simulate("vsc-cable", **changes)
