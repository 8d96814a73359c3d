"""Records from distribution networks and simulators: few channels, no earthed neutral, and look-alike events."""

import re

import numpy as np
import pytest

import relay
from tests.support import record_of, simulate, three_phase

TIMES = np.arange(4000) / 4000
PHASE_V = 10e3 / np.sqrt(3)
DURING = (TIMES >= 0.3) & (TIMES < 0.7)


def wave(rms, degrees, hz=50):
    return np.sqrt(2) * rms * np.cos(2 * np.pi * hz * TIMES + np.radians(degrees))


def feeder(neutral=0.0, volts=1.0, amps=None):
    """Three voltages to earth and two CTs, with the neutral displaced by this voltage."""
    voltages = {name: volts * each + neutral for name, each in three_phase("V", TIMES, PHASE_V, 50).items()}
    currents = amps or three_phase("I", TIMES, 100, 50, -20)
    return voltages | {name: currents[name] for name in ("IA", "IC")}


def analysed(channels):
    return relay.analyse(record_of(4000, **channels))


@pytest.mark.parametrize("phase", "ABC")
@pytest.mark.parametrize("share", [1.0, 0.35], ids=["solid", "resistive"])
def test_an_earth_fault_with_an_isolated_neutral(phase, share):
    displacement = wave(share * PHASE_V, 180 - 120 * "ABC".index(phase) - np.degrees(np.arccos(share)))
    found = analysed(feeder(displacement * DURING))
    assert found["fault_type"] == f"{phase}G" and bool(found["story"][0].count("high resistance")) == (share < 1)
    assert (found["fault_s"], found["cleared_s"]) == pytest.approx((0.3, 0.7), abs=0.006)


def test_an_earth_fault_that_stands_from_before_the_record():
    found = analysed(feeder(wave(PHASE_V, 180 - 240)))
    assert (found["fault_type"], found["fault_s"]) == ("CG", None) and "already" in found["story"][0]


def test_an_arcing_earth_fault():
    """The arc strikes at a peak of phase B every third cycle, and the charge that it leaves leaks away."""
    since_strike_s = (TIMES - 1 / 150) % 0.06
    found = analysed(feeder(-np.sqrt(2) * PHASE_V * np.exp(-since_strike_s / 0.03) * (TIMES > 0.18 + 1 / 150)))
    assert found["fault_type"] == "BG" and "arcing" in found["story"][0]


def test_a_blown_fuse_is_no_earth_fault():
    channels = feeder()
    assert analysed(channels | {"VA": channels["VA"] * ~DURING})["fault_type"] is None


@pytest.mark.parametrize("kind", ["AB", "BC", "CA", "ABC"])
@pytest.mark.parametrize("between_lines", [False, True])
def test_two_cts_and_voltages_between_lines_name_a_phase_fault(kind, between_lines):
    record = simulate("ac-line", fault__type=kind)
    va, vb, vc = (record[name] for name in ("VA", "VB", "VC"))
    volts = {"VAB": va - vb, "VBC": vb - vc} if between_lines else {"VA": va, "VB": vb, "VC": vc}
    found = relay.analyse(record_of(record.rate_hz, **volts, IA=record["IA"], IC=record["IC"]))
    assert (found["fault_type"], found["currents"], found["voltages"]) == (kind, ["IA", "IC"], list(volts))
    assert found["fault_s"] == pytest.approx(0.1, abs=0.003)


@pytest.mark.parametrize("name", ["I0", "V0"])
def test_a_lone_residual_channel_shows_an_earth_fault(name):
    found = analysed({name: wave(1, 0) + wave(60, 90) * DURING})
    assert found["fault_type"] == "G" and found["fault_s"] == pytest.approx(0.3, abs=0.005)


def test_a_voltage_dip_is_named():
    found = analysed(feeder(volts=np.where(DURING, 0.6, 1)))
    assert (found["fault_type"], found["disturbances"]) == (None, ["dip"])
    assert float(re.search(r"from 10 kV to ([\d.]+) kV", found["story"][1])[1]) == pytest.approx(6, abs=0.05)


def test_inrush_when_the_supply_returns_is_named():
    load = three_phase("I", TIMES, 100, 50, -20)
    inrush = {name: (each - 500).clip(0) for name, each in three_phase("I", TIMES, 900, 50, -90).items()}
    amps = {name: load[name] * ~DURING + inrush[name] * (TIMES >= 0.7) * np.exp(-(TIMES - 0.7) / 0.1) for name in load}
    found = analysed(feeder(volts=1.0 * ~DURING) | amps)
    assert found["fault_type"] is None and "inrush" in found["disturbances"]


@pytest.mark.parametrize(("degrees", "kind"), [(-80, "ABC"), (-10, None)])
def test_a_sevenfold_current_at_a_steady_voltage_is_a_fault_or_a_doubt(degrees, kind):
    load, rise = three_phase("I", TIMES, 100, 50, -20), three_phase("I", TIMES, 650, 50, degrees)
    found = analysed(feeder() | {name: load[name] + rise[name] * DURING for name in load})
    assert (found["fault_type"], found["judged"]) == (kind, kind is not None)


def test_the_null_of_a_swing_is_not_the_clearing():
    """During the fault, the currents of two machines beat against each other."""
    load = three_phase("I", TIMES, 100, 50, -20)
    one, other = three_phase("I", TIMES - 0.1, 1000, 50, -80), three_phase("I", TIMES - 0.1, 950, 51.5, -80)
    during = (TIMES >= 0.1) & (TIMES < 0.8)
    amps = {name: np.where(during, one[name] + other[name], load[name]) for name in load}
    found = analysed(feeder(volts=np.where(during, 0.4, 1)) | amps)
    assert found["fault_type"] == "ABC" and found["cleared_s"] == pytest.approx(0.8, abs=0.03)


def test_two_phases_to_earth_with_mostly_zero_sequence():
    load = three_phase("I", TIMES, 100, 50, -20)
    extra = {"IA": wave(3000, -125), "IB": wave(3000, -155), "IC": 0}
    volts = feeder()
    volts |= {name: volts[name] * np.where(DURING, 0.3, 1) for name in ("VA", "VB")}
    assert analysed(volts | {name: load[name] + extra[name] * DURING for name in load})["fault_type"] == "ABG"


def test_a_dc_record_that_begins_with_the_start_up():
    times = np.arange(20_000) / 2e4
    start_up, faulted = np.clip((times - 0.02) / 0.3, 0, 1), times >= 0.8
    volts, amps = 500e3 * start_up * np.where(faulted, 0.05, 1), 2e3 * start_up * np.where(faulted, 2.2, 1)
    found = relay.analyse(record_of(2e4, VDC=volts, IDC=amps))
    assert found["fault_type"] == "P" and found["fault_s"] == pytest.approx(0.8, abs=1e-3)
