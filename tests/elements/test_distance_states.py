"""The distance element's states, and what it decides from the present phasors once the first cycle is over."""

import numpy as np
import pytest

from relay import Relay
from streams import InputError
from streams.plants.scenario import Scenario
from tests.elements.injection import CHANNELS, FAULT_S, TO_PHASES, VOLTS, fault, injected, line
from tests.support import of, one, replay
from tests.trials import grid_events

LINE = {"rated_kv": 230, "length_km": 60, "z1_ohm_km": [0.05, 0.48], "z0_ohm_km": [0.3, 1.4]}
STATES = "steady", "first_cycle", "fault", "recovery"


def grid(event, duration_s=0.6, **plant):
    table = {"plant": LINE | {"type": "grid", "frequency_hz": 60} | plant, "fault": event | {"time_s": FAULT_S}}
    return Scenario.from_table(table | {"recorder": {"rate_hz": 4800, "duration_s": duration_s}}).simulate()


def signals(record, settings=None):
    return {name[5:]: states for name, states in Relay(settings or line(60)).trace(record).signals.items()}


def test_a_second_change_does_not_lead_back_to_the_first_cycle():
    event = {"type": "AG", "distance_km": 55, "remote_opens_s": 0.08, "duration_s": 0.2}
    seen = signals(grid(event, 0.9))
    states = np.array([seen[name] for name in STATES])[:, 480:]
    assert (states.sum(axis=0) == 1).all()
    active = states.argmax(axis=0)
    visited = [STATES[state] for state in active[np.flatnonzero(np.diff(active, prepend=-1))]]
    assert visited == ["steady", "first_cycle", "fault", "recovery", "steady"]


@pytest.mark.parametrize(("distance_km", "ohm"), [(20, 8), (35, 5), (45, 3)])
def test_a_resistive_three_phase_fault_trips_once_the_far_infeed_has_gone(distance_km, ohm):
    event, sources = (
        {"type": "ABC", "distance_km": distance_km, "resistance_ohm": ohm},
        {"local_sir": 1.5, "remote_sir": 0.2},
    )
    assert not of("trip", replay(line(60), grid(event, **sources)))
    trip = one("trip", replay(line(60), grid(event | {"remote_opens_s": 0.15}, **sources)))
    assert trip.zone == 1 and 0.15 < trip.time_s - FAULT_S < 0.24


@pytest.mark.parametrize("circuits", [1, 2])
@pytest.mark.parametrize("opens_s", [0.04, 0.1, 0.19])
@pytest.mark.parametrize("kind", ["AG", "BC", "CAG", "ABC"])
def test_zone_2_is_on_time_and_forward_after_the_far_breaker_has_opened(kind, opens_s, circuits):
    record = grid({"type": kind, "distance_km": 56, "remote_opens_s": opens_s}, circuits=circuits, remote_sir=1)
    trip, seen = one("trip", replay(line(60), record)), signals(record)
    assert (trip.zone, trip.phases) == (2, kind.removesuffix("G")) and 0.3 < trip.time_s - FAULT_S < 0.325
    assert seen["forward"][round((FAULT_S + 0.005) * 4800) :].all() and not seen["reverse"].any()


@pytest.mark.parametrize("after_s", [0.1, 0.15, 0.16, 0.165, 0.2, 0.3])
@pytest.mark.parametrize("second", ["BG", "BC"])
def test_a_fault_in_a_dead_time_is_tripped_on_its_own_phases(second, after_s):
    event = {"type": "AG", "distance_km": 30, "poles": "A", "local_opens_s": 0.05, "remote_opens_s": 0.05}
    seen = signals(grid(event | {"evolves_to": second, "evolves_after_s": after_s}, reactor_pu=0.6))
    struck = round((FAULT_S + after_s) * 4800)
    tripped = struck + np.argmax(seen["operate"][struck:])
    assert struck < tripped < struck + 0.05 * 4800 and seen["open_pole"][tripped]
    assert "".join(phase for phase in "ABC" if seen[f"phase_{phase.lower()}"][tripped]) == second.removesuffix("G")


@pytest.mark.parametrize("far_opens_s", [0.0, 0.02, 1e9])
@pytest.mark.parametrize("poles", ["A", "C", "ABC"])
def test_an_open_pole_is_no_reverse_fault(poles, far_opens_s):
    record = grid({"type": "none", "poles": poles, "local_opens_s": 0.0, "remote_opens_s": far_opens_s})
    seen = signals(record)
    assert not seen["reverse"].any() and seen["open_pole"][-1] == (poles != "ABC")
    keys = {"type": "overcurrent", "quantity": "residual", "pickup_a": 50, "direction": "reverse"}
    earth = keys | {"currents": CHANNELS[3:], "voltages": CHANNELS[:3]}
    assert not of("trip", replay({"frequency_hz": 60, "elements": {"earth": earth}}, record))


@pytest.mark.parametrize("kind", ["AG", "BC", "ABC"])
def test_a_fault_behind_stays_reverse_for_as_long_as_it_lasts(kind):
    seen = signals(grid({"type": kind, "place": "local-bus"}, 1.0))
    assert seen["reverse"][round((FAULT_S + 0.005) * 4800) :].all() and not seen["forward"].any()


def unloaded_and_then(amps, lost):
    volts = TO_PHASES @ [0, VOLTS, 0]
    failed = volts * [phase not in lost for phase in "ABC"]
    states = [[*volts, 0, 0, 0], [*failed, 0, 0, 0], [*failed, *(TO_PHASES @ [0, amps, 0])]]
    return injected(states, starts_s=(0.2, 0.5), duration_s=0.9)


@pytest.mark.parametrize("lost", ["A", "AB", "ABC"])
def test_sudden_load_with_failed_fuses_raises_an_alarm_and_trips_nothing(lost):
    events = replay(line(), unloaded_and_then(700 * np.exp(-0.3j), lost))
    assert not of("trip", events) and [each.alarm for each in of("alarm", events)] == ["fuse-failure"]


@pytest.mark.parametrize(("amps", "keys"), [(1500, {}), (700, {"largest_load_a": 500})])
def test_more_than_the_largest_load_with_no_voltage_is_a_fault(amps, keys):
    trip = one("trip", replay(line(**keys), unloaded_and_then(amps * np.exp(-1.4j), "ABC")))
    assert trip.function == "switch-onto-fault" and trip.time_s < 0.53


def with_negative_sequence_impedance(ohm):
    """500 A of negative sequence at the line's angle, on top of a light load."""
    amps = 500 * np.exp(-1j * np.angle(0.05 + 0.48j))
    states = ([0, VOLTS, 0], [0, 300, 0]), ([0, VOLTS, 500 * ohm], [0, 300, amps])
    return injected([np.concatenate([TO_PHASES @ v, TO_PHASES @ i]) for v, i in states])


@pytest.mark.parametrize(("ohm", "expected"), [(-20, "forward"), (9, "forward"), (15, None), (22, "reverse")])
def test_the_directional_thresholds_can_be_set_on_both_elements(ohm, expected):
    keys = {"z2_forward_ohm": 2, "z2_reverse_ohm": 4, "units": "secondary", "ct_ratio": 400, "vt_ratio": 2000}
    overcurrent = {"type": "overcurrent", "quantity": "negative", "pickup_a": 5, "direction": "forward"}
    overcurrent |= {"currents": CHANNELS[3:], "voltages": CHANNELS[:3], "angle_deg": 84}
    secondary = {"z1_ohm_km": [0.01, 0.096], "z0_ohm_km": [0.06, 0.28]}
    for settings in (line(**keys, **secondary), {"frequency_hz": 60, "elements": {"line": overcurrent | keys}}):
        seen = signals(with_negative_sequence_impedance(ohm), settings)
        assert [name for name in ("forward", "reverse") if seen[name][-1]] == ([expected] if expected else [])


@pytest.mark.parametrize(("ohm", "expected"), [(0, "forward"), (22, "forward"), (27, "reverse")])
def test_the_default_threshold_is_half_the_line(ohm, expected):
    assert signals(with_negative_sequence_impedance(ohm), line())[expected][-1]


def test_thresholds_in_the_wrong_order_are_refused():
    with pytest.raises(InputError, match="z0_forward_ohm must not exceed z0_reverse_ohm"):
        Relay(line(z0_forward_ohm=5, z0_reverse_ohm=1))


@pytest.mark.parametrize("kind", ["AG", "BC", "ABC"])
def test_zone_1_does_not_wait_for_a_cvt_that_shows_no_transient(kind):
    record = grid({"type": kind, "distance_km": 42}, 0.3, local_sir=8)
    assert one("trip", replay(line(60), record)).time_s - FAULT_S < 1.6 / 60


def test_load_that_stands_in_a_long_zone_does_not_trip_after_a_disturbance():
    volts = TO_PHASES @ [0, VOLTS, 0]
    load = np.concatenate([volts, volts / (80 * np.exp(0.5j))])
    record = injected([load, fault("ABC", 2.0)[1], 1.05 * load], starts_s=(0.3, 0.38), duration_s=1.2)
    events = replay(line(zones={"z3": {"reach_pu": 4, "delay_s": 0.3}}), record)
    assert not of("trip", events) and "swing" in [each.alarm for each in of("alarm", events)]


def test_a_fault_that_follows_one_outside_is_tripped_by_zone_1():
    for seed in range(10):
        scenario, settings = grid_events.event(grid_events.fault_after_fault_outside, seed)
        trip = one("trip", replay(settings, scenario.simulate()))
        assert trip.zone == 1 and 0 < trip.time_s - scenario.fault.time_s - scenario.fault.evolves_after_s < 0.11
