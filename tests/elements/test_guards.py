"""Rules that only rare conditions reach. Each test has a case that the rule stops, and one that it lets through."""

import numpy as np
import pytest

from relay.files import sources
from streams import Record
from tests.support import element, of, one, record_of, replay, simulate, three_phase
from tests.trials import faults

RATE_HZ = 4800
PHASE_V = 154e3 / np.sqrt(3)
TIMES = np.arange(2 * RATE_HZ) / RATE_HZ


def voltages(frequency_hz, rms=PHASE_V):
    """Their phase is continuous however the frequency changes."""
    angle = 2 * np.pi * np.cumsum(np.broadcast_to(frequency_hz, TIMES.shape)) / RATE_HZ
    waves = {f"VAC_{phase}": rms * np.sqrt(2) * np.cos(angle - 2 * np.pi * k / 3) for k, phase in enumerate("ABC")}
    return record_of(RATE_HZ, **waves)


@pytest.mark.parametrize(("recovered_hz", "trips"), [(58.505, 1), (58.52, 0)])
def test_underfrequency_keeps_timing_within_its_hysteresis(recovered_hz, trips):
    frequency_hz = np.interp(TIMES, [0.2, 0.4, 0.6, 0.8], [60, 58.4, 58.4, recovered_hz])
    events = replay(element("frequency", under_hz=58.5, delay_s=1.0), voltages(frequency_hz))
    assert (len(of("pickup", events)), len(of("trip", events))) == (1, trips)


@pytest.mark.parametrize(("left_pu", "trips"), [(0.0, 0), (0.9, 1)])
def test_underfrequency_stops_timing_when_the_voltage_is_lost(left_pu, trips):
    record = voltages(np.interp(TIMES, [0.2, 0.4], [60, 58]), PHASE_V * np.where(TIMES < 0.8, 1, left_pu))
    events = replay(element("frequency", under_hz=58.5, delay_s=1.0), record)
    assert (len(of("pickup", events)), len(of("trip", events))) == (1, trips)


def earth_fault(share, frequency_hz=60, parallel_ratio=0.0):
    """From 1 s on, phase A's own current puts it at this share of a line of 160 km. The parallel circuit's earth
    current induces nothing, so compensating for it can only shorten the apparent distance."""
    z1, z0 = (160 * complex(r, x * frequency_hz / 60) for r, x in ((0.1342, 0.4765), (0.3434, 1.3158)))
    turn, faulted = np.sqrt(2) * np.exp(2j * np.pi * frequency_hz * TIMES), TIMES >= 1
    amps = faulted * (turn * 0.6 * PHASE_V / (share * (2 * z1 + z0) / 3)).real
    channels = three_phase("V", TIMES, PHASE_V, frequency_hz)
    channels["VA"] = channels["VA"] * np.where(faulted, 0.6, 1)
    return record_of(RATE_HZ, **channels, IA=amps, IB=0, IC=0, PA=parallel_ratio * amps, PB=0, PC=0)


def zones_that_trip(record, **keys):
    return [trip.zone for trip in of("trip", replay(element("distance", incremental=False, **keys), record))]


@pytest.mark.parametrize(("parallel_ratio", "zone"), [(1.2, 1), (1.6, 2)])
def test_a_parallel_circuit_that_carries_a_fault_of_its_own_does_not_extend_the_reach(parallel_ratio, zone):
    keys = {"parallel_currents": ["PA", "PB", "PC"], "z0m_ohm_km": [0.2, 0.8]}
    assert zones_that_trip(earth_fault(0.9, parallel_ratio=parallel_ratio), **keys) == [zone]


@pytest.mark.parametrize(("frequency_hz", "zones"), [(50, [1]), (42, [])])
def test_the_zones_are_blocked_below_three_quarters_of_the_nominal_frequency(frequency_hz, zones):
    assert zones_that_trip(earth_fault(0.3, frequency_hz)) == zones


@pytest.mark.parametrize(("in_service", "method"), [(1, "one-ended, parallel circuit"), (0, "one-ended")])
def test_a_parallel_circuit_that_is_switched_off_is_not_located_by(in_service, method):
    record = simulate("ac-line", fault__type="BC", fault__distance_km=64)
    parallel = sources.settings("ac-line").general.elements["line"]["parallel_currents"]
    gains = np.where(np.isin(record.channels, parallel), in_service, 1)
    location = one(
        "location", replay("ac-line", Record.from_array(record.data * gains, record.channels, record.rate_hz))
    )
    assert location.method == method
    assert location.distance_km == pytest.approx(64, abs=1)


@pytest.mark.parametrize("place", ["local-bus", "remote-bus"])
@pytest.mark.parametrize("has_voltages", [True, False])
def test_voltages_keep_a_reversed_ct_from_tripping_the_wave_element_for_a_fault_outside(place, has_voltages):
    scenario, settings = faults.line_waves(1, place=place, voltages=has_voltages)
    # The CT is reversed at the end where the wave leaves, so both ends' currents seem to enter the line.
    key = "remote_currents" if place == "local-bus" else "currents"
    settings["elements"]["tw"][key] = [f"-{name}" for name in settings["elements"]["tw"][key]]
    assert len(of("trip", replay(settings, scenario.simulate()))) == (0 if has_voltages else 1)


@pytest.mark.parametrize(("lag_travel_times", "trips"), [(0.9, 1), (1.04, 0)])
def test_fronts_that_are_more_than_a_travel_time_apart_do_not_trip(lag_travel_times, trips):
    rate_hz, times = 1e6, np.arange(4000) / 1e6
    near, far = (500.0 * (times >= at_s) for at_s in (0.002, 0.002 + lag_travel_times * 100 / 296_000))
    record = record_of(rate_hz, IA=near, IB=-near, IC=0, RA=far, RB=-far, RC=0)
    keys = {"type": "travelling-wave", "terminal": "bus", "rated_kv": 230, "length_km": 100, "velocity_km_s": 296_000}
    keys |= {"currents": ["IA", "IB", "IC"], "remote_currents": ["RA", "RB", "RC"]}
    assert [trip.phases for trip in of("trip", replay({"elements": {"tw": keys}}, record))] == ["AB"] * trips


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("fault_type", "functions"), [("core-sheath", ["differential"]), ("remote-ac", [])])
def test_a_dc_fault_whose_waves_all_fell_in_a_gap_trips_by_the_lasting_differential(fault_type, functions):
    changes = {"fault__type": fault_type, "fault__time_s": 0.01, "fault__resistance_ohm": 300}
    record = simulate("vsc-cable", recorder__rate_hz=100e3, recorder__duration_s=0.12, **changes)
    data = record.data.copy()
    data[900:7000] = np.nan
    keys = sources.settings("vsc-cable").general.elements["tw"]
    settings = {"elements": {"tw": keys | {"remote_voltages": ["VDC_R"], "remote_currents": ["IDC_R"]}}}
    events = replay(settings, Record.from_array(data, record.channels, record.rate_hz))
    trips = of("trip", events)
    assert [each.reason for each in of("location", events)] == ["the first front fell in a gap"] * len(trips)
    assert [trip.function for trip in trips] == functions
    assert all(0.015 < trip.time_s - 0.07 < 0.02 for trip in trips)
