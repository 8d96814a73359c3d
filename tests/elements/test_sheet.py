"""A setting sheet: its units, its table of zones, and the elements that back them up."""

import numpy as np
import pytest

from relay import Relay, analyse
from streams import InputError, InputWarning
from streams.plants.scenario import Scenario
from tests.elements.injection import CHANNELS, FAULT_S, TO_PHASES, VOLTS, Z0_KM, Z1_KM, fault, injected, line
from tests.support import element, of, one, record_of, replay, simulate, three_phase
from tests.trials import grid_events

QUADRILATERAL = {"shape": "quadrilateral", "reach_pu": 0.8, "resistance_ohm": 30}
HEALTHY_V = TO_PHASES @ [0, VOLTS, 0]


def trips(settings, states, **options):
    return of("trip", replay(settings, injected(states, **options)))


def zone(**keys):
    return line(zones={"z": keys}, incremental=False)


@pytest.mark.parametrize("kind", ["AG", "BC", "ABC"])
@pytest.mark.parametrize("keys", [{"reach_pu": 0.8}, QUADRILATERAL, {"reach_pu": 0.8, "delay_s": 0.1}])
def test_a_zone_reaches_within_one_per_cent(kind, keys):
    (trip,) = trips(zone(**keys), fault(kind, 0.793))
    assert (trip.phases, trip.function) == (kind.removesuffix("G"), keys.get("shape", "mho"))
    assert not trips(zone(**keys), fault(kind, 0.807))


@pytest.mark.parametrize("shape", [{}, {"shape": "quadrilateral", "resistance_ohm": 20}])
@pytest.mark.parametrize("kind", ["AG", "BC", "ABC"])
def test_a_reverse_zone_sees_only_what_is_behind(kind, shape):
    settings = zone(direction="reverse", reach_pu=0.3, delay_s=0.1, **shape)
    (trip,) = trips(settings, fault(kind, -0.296, far_sir=0.5))
    assert trip.time_s - FAULT_S == pytest.approx(0.11, abs=0.012)
    assert not trips(settings, fault(kind, -0.304, far_sir=0.5)) and not trips(settings, fault(kind, 0.1))


@pytest.mark.parametrize("kind", ["AG", "BC"])
def test_a_quadrilateral_covers_its_fault_resistance(kind):
    assert trips(zone(**QUADRILATERAL), fault(kind, 0.4, ohm=29.7))
    assert not trips(zone(**QUADRILATERAL), fault(kind, 0.4, ohm=30.3))


@pytest.mark.parametrize("load_deg", [-30, 30])
@pytest.mark.parametrize("kind", ["AG", "BC", "ABC"])
def test_load_flow_and_fault_resistance_do_not_make_a_quadrilateral_overreach(kind, load_deg):
    settings = zone(**QUADRILATERAL | {"resistance_ohm": 80})
    assert not trips(settings, fault(kind, 0.82, ohm=8, load_deg=load_deg, far_sir=0.4))
    assert trips(settings, fault(kind, 0.7, ohm=8, load_deg=load_deg, far_sir=0.4))


def test_a_zone_takes_only_its_own_loops_and_is_numbered_by_its_place():
    zones = {"p": {"loops": "phase", "reach_pu": 0.8}, "g": {"loops": "earth", "reach_pu": 0.5}}
    settings = line(zones=zones | {"watch": {"reach_pu": 1.5, "trips": False}})
    assert [each.zone for kind in ("BC", "AG") for each in trips(settings, fault(kind, 0.4))] == [1, 2]
    trace = Relay(settings).trace(injected(fault("AG", 0.7)))
    assert not of("trip", trace.events) and trace.signals["line.watch.operate"].any()


def test_load_encroachment_keeps_a_step_of_load_out_of_a_long_zone():
    def load(ohm, degrees):
        return np.concatenate([HEALTHY_V, HEALTHY_V / (ohm * np.exp(1j * np.radians(degrees)))])

    zones, region = {"z3": {"reach_pu": 4, "delay_s": 0.1}}, {"impedance_ohm": 60, "angle_deg": 35}
    assert trips(line(zones=zones), [load(900, 10), load(80, 30)])
    assert not trips(line(zones=zones, load=region), [load(900, 10), load(80, 30)])
    assert trips(line(zones=zones, load=region), [load(900, 10), load(80, 45)])


def test_secondary_units_and_k0_give_the_same_relay():
    k0, z1 = (Z0_KM - Z1_KM) / (3 * Z1_KM), 100 * Z1_KM / 5
    keys = {"units": "secondary", "ct_ratio": 400, "vt_ratio": 2000, "z1_ohm_km": None, "z0_ohm_km": None}
    keys |= {"z1_ohm": [z1.real, z1.imag], "k0": [abs(k0), float(np.angle(k0, deg=True))]}
    settings = line(**keys, zones={"z": {"reach_ohm": 0.8 * abs(z1)}})
    events = replay(settings, injected(fault("AG", 0.79)))
    assert one("trip", events).phases == "A" and one("location", events).distance_km == pytest.approx(79, abs=1)
    assert not trips(settings, fault("AG", 0.81))


@pytest.mark.parametrize("rate_hz", [4800, 20_000, 100_000])
@pytest.mark.parametrize("kind", ["AG", "BC", "ABC"])
def test_a_step_of_phasors_does_not_make_zone_1_overreach(kind, rate_hz):
    for degrees in range(0, 180, 10):
        options = {"rate_hz": rate_hz, "degrees": degrees, "duration_s": 0.26}
        assert not trips(line(), fault(kind, 1.0, sir=0.1), **options)
        assert trips(line(), fault(kind, 0.7, sir=0.1), **options)


@pytest.mark.parametrize(
    ("kind", "length_km", "sir", "angles"),
    [("ABC", 300, 0.05, range(0, 60, 6)), ("AG", 300, 0.05, range(18, 66, 6)), ("BC", 100, 0.2, range(100, 112, 2))],
)
def test_a_step_that_is_as_small_as_a_wave_does_not_stretch_zone_1(kind, length_km, sir, angles):
    system = {"sir": sir, "length_km": length_km, "load_deg": 10, "far_sir": 1}
    for degrees in angles:
        assert not trips(line(length_km), fault(kind, 0.84, **system), degrees=degrees, duration_s=0.26)
        assert trips(line(length_km), fault(kind, 0.7, **system), degrees=degrees, duration_s=0.26)


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"zones": {"z1": {"delay_s": 0.1}}}, "zones.z1: it has no reach"),
        ({"zones": {"z1": {"reach_pu": 0.8, "shap": "mho"}}}, "zones.z1.shap: unknown key; did you mean 'shape'"),
        ({"zones": {"z1": {"reach_pu": 0.8}}, "zone2_delay_s": 0.4}, "zone2_delay_s can't stand beside"),
        ({"units": "secondary", "ct_ratio": 400}, "vt_ratio: missing"),
        ({"zones": {"z1": {"reach_pu": 80}}}, "so 80 % is 0.8"),
        ({"ct_ratio": "800/1"}, "write a ratio as one number"),
        ({"currents": "IA"}, "square brackets"),
        ({"k0": [0.7, -10]}, "z0_ohm_km and k0 say the same"),
    ],
)
def test_a_flawed_sheet_is_refused_by_name(keys, said):
    with pytest.raises(InputError, match=said):
        Relay(line(**keys))


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        (line(z1_ohm_km=[0.01, 0.096]), "if the ohms are secondary"),
        (line(ct_ratio=400), "ct_ratio has no effect"),
        (line(zones={"z": {"reach_pu": 0.8, "resistance_ohm": 5}}), "resistance_ohm has no effect"),
        (element("overcurrent", tms=0.2), "tms has no effect"),
        (element("dc-overcurrent", curve="iec-very"), "delay_s has no effect"),
    ],
)
def test_a_doubtful_key_warns(settings, said):
    with pytest.warns(InputWarning, match=said):
        Relay(settings)


def overcurrent(**keys):
    return {"frequency_hz": 60, "elements": {"e": {"type": "overcurrent", "currents": CHANNELS[3:]} | keys}}


def currents(zero=0, positive=0, negative=0):
    return np.concatenate([HEALTHY_V, TO_PHASES @ [zero, positive, negative]])


@pytest.mark.parametrize(("quantity", "sequences"), [("residual", (100, 900, 0)), ("negative", (0, 900, 300))])
def test_a_sequence_current_picks_up_at_its_level(quantity, sequences):
    states = [currents(positive=900), currents(*sequences)]
    assert trips(overcurrent(quantity=quantity, pickup_a=0.74, units="secondary", ct_ratio=400), states)
    assert not trips(overcurrent(quantity=quantity, pickup_a=304), states)


def test_load_that_rotates_the_other_way_is_no_negative_sequence():
    settings = overcurrent(quantity="negative", pickup_a=200)
    (trip,) = trips(settings, [currents(negative=900), currents(positive=300, negative=900)])
    assert trip.time_s > FAULT_S


@pytest.mark.parametrize(("quantity", "kind"), [("residual", "AG"), ("negative", "BC"), ("phase", "ABC")])
@pytest.mark.parametrize("direction", ["forward", "reverse"])
def test_a_directional_element_trips_in_its_direction_alone(quantity, kind, direction):
    settings = overcurrent(quantity=quantity, pickup_a=300, direction=direction, voltages=CHANNELS[:3])
    for share, where in ((0.5, "forward"), (0.0, "forward"), (-0.1, "reverse")):
        assert bool(trips(settings, fault(kind, share, far_sir=0.5))) == (where == direction)
    without_voltage = [state * [0, 0, 0, 1, 1, 1] for state in fault(kind, 0.5)]
    assert not of("pickup", replay(settings, injected(without_voltage)))


def test_a_curve_flattens_and_resets_as_a_disc_does():
    curve = {"pickup_a": 100, "curve": "ieee-very", "tms": 0.5}
    (trip,) = trips(overcurrent(**curve, flat_from_multiple=4), [currents(), currents(positive=3000)], duration_s=2)
    assert trip.time_s - FAULT_S == pytest.approx(0.5 * (19.61 / 15 + 0.491), abs=0.02)
    # Half of the time passes, and then a quarter of the time to reset from full.
    full_s, reset_s = 0.5 * (19.61 / 3 + 0.491), 0.5 * 21.6 / (1 - 0.5**2)
    starts_s = np.cumsum([FAULT_S, full_s / 2, reset_s / 4])
    states = [currents(positive=amps) for amps in (50, 200, 50, 200)]
    (trip,) = trips(overcurrent(**curve, reset="inverse"), states, starts_s=starts_s, duration_s=9, rate_hz=1920)
    assert trip.time_s - starts_s[-1] == pytest.approx(0.75 * full_s, rel=0.02)


TIMES = np.arange(9600) / 4800


def bus(hz, rms=89e3, degrees=0):
    turned = 360 * np.cumsum(hz - 60 + 0 * TIMES) / 4800
    waves = three_phase("VAC_", TIMES, rms, degrees=turned + degrees)
    return record_of(4800, **{name: wave * (1 + 0.1 * (wave / 126e3) ** 2) for name, wave in waves.items()})


def frequency(**keys):
    return element("frequency", **{"under_hz": None, "delay_s": 0.0} | keys)


@pytest.mark.parametrize(("keys", "slope"), [({"under_hz": 59.5}, -1), ({"over_hz": 60.5}, 1)])
def test_the_frequency_element_trips_at_its_level(keys, slope):
    trip = one("trip", replay(frequency(**keys), bus(60 + slope * np.maximum(TIMES - 0.5, 0))))
    assert trip.time_s == pytest.approx(1.06, abs=0.02)


@pytest.mark.parametrize("slope", [-1, 1])
def test_the_rate_of_change_trips_either_way(slope):
    record = bus(60 + slope * np.maximum(TIMES - 0.5, 0))
    assert of("trip", replay(frequency(rate_hz_s=0.95), record))
    assert not of("trip", replay(frequency(rate_hz_s=1.05), record))


@pytest.mark.parametrize("keys", [{"under_hz": 59.9}, {"over_hz": 60.1}, {"rate_hz_s": 0.3}])
def test_no_frequency_element_trips_on_a_phase_jump_or_a_lost_voltage(keys):
    for degrees in (-90, -10, 30, 180):
        assert not of("trip", replay(frequency(**keys), bus(60, degrees=degrees * (TIMES > 1.003))))
    assert not of("trip", replay(frequency(**keys), bus(np.where(TIMES > 1, 50, 60), np.where(TIMES > 1, 30e3, 89e3))))


def test_the_line_differential_has_its_own_pickup():
    record = simulate("reclosing", fault__earth_ohm=300, fault__duration_s=1, recorder__duration_s=0.4)
    keys = {"rated_kv": 400, "length_km": 150, "z1_ohm_km": [0.03, 0.33], "z0_ohm_km": [0.25, 1.0], "slope": 0.2}
    keys |= {"remote_voltages": ["VA_R", "VB_R", "VC_R"], "remote_currents": ["IA_R", "IB_R", "IC_R"]}
    # 231 kV drives about 730 A through the fault.
    trip = one("trip", replay(element("line-differential", 50, pickup_a=650, **keys), record))
    assert (trip.phases, trip.function) == ("A", "differential")
    assert not of("trip", replay(element("line-differential", 50, pickup_a=850, **keys), record))


def test_the_shipped_sheet_clears_a_60_ohm_fault_by_its_earth_element():
    outcome = Relay.from_file("line-230kv").close_loop("line-230kv")
    assert one("trip", outcome.events).element == "earth" and outcome.figures["lockout"]


@pytest.mark.parametrize("negative_sequence", [False, True])
@pytest.mark.parametrize("kind", ["AG", "BC", "CAG", "ABC"])
def test_an_inverter_fed_fault_is_named_tripped_and_located(kind, negative_sequence):
    changes = {"plant__inverter_mva": 500, "plant__inverter_negative_sequence": negative_sequence}
    record = simulate("reclosing", **changes, fault__type=kind, recorder__duration_s=0.4)
    events = list(Relay.from_file("reclosing", {"elements.line.inverter_fed": True}).replay(record))
    trip, location = one("trip", events), one("location", events)
    assert trip.phases == kind.removesuffix("G") and trip.time_s < 0.22 and not of("alarm", events)
    assert location.fault_type == kind and location.distance_km == pytest.approx(60, abs=2)


def test_the_analysis_recognises_an_inverter_and_no_other_source():
    changes = {"fault__type": "BC", "recorder__duration_s": 0.4}
    near_end = ["VA", "VB", "VC", "IA", "IB", "IC"]
    for mva in (500, 0):
        record = simulate("reclosing", plant__inverter_mva=mva, **changes)
        columns = {name: record.data[:, record.channels.index(name)] for name in near_end}
        found = analyse(record_of(record.rate_hz, **columns))
        assert (found["fault_type"], found["inverter_fed"]) == ("BC", mva > 0)
        assert ("inverter" in " ".join(found["story"])) == (mva > 0)


def test_one_end_behind_an_inverter_says_why_it_gives_no_distance():
    scenario, settings = grid_events.event(grid_events.inverter_and_fault_on_line, 11)
    location = one("location", replay(settings, scenario.simulate()))
    assert location.distance_km is None and "inverter" in location.reason and location.fault_type == "ABC"


@pytest.mark.parametrize("degrees", [0, 45, 90, 135])
def test_a_current_that_reverses_is_not_an_open_pole(degrees):
    load = np.concatenate([HEALTHY_V, TO_PHASES @ [0, 400, 0]])
    reversed_b, open_b = load * [1, 1, 1, 1, -1, 1], load * [1, 1, 1, 1, 0, 1]
    record = injected([load, reversed_b, open_b], starts_s=(0.2, 0.35), degrees=degrees)
    is_open = Relay(line()).trace(record).signals["line.open_b"]
    assert 0.35 < np.argmax(is_open) / record.rate_hz < 0.35 + 2 / 60 and is_open[-1]


def far_breaker_first(kind, ohm, load_deg, opens_s, from_s=0):
    """A fault 2 km short of the far bus. Zone 1 ends well before it, and zone 2 covers 30 Ω."""
    plant = {"rated_kv": 132, "length_km": 45, "z1_ohm_km": [0.12, 0.4], "z0_ohm_km": [0.3, 1.25]}
    short = {"type": kind, "resistance_ohm": ohm, "distance_km": 43, "time_s": FAULT_S, "remote_opens_s": opens_s}
    grid = plant | {"type": "grid", "load_angle_deg": load_deg}
    scenario = Scenario.from_table({"plant": grid, "fault": short, "recorder": {"rate_hz": 4800, "duration_s": 1}})
    zones = {"z1": {"reach_pu": 0.8}, "z2": QUADRILATERAL | {"reach_pu": 1.25, "delay_s": 0.35}}
    return replay(line(zones=zones, **plant) | {"frequency_hz": 50}, scenario.simulate().cut(from_s))


@pytest.mark.parametrize("opens_s", [0.05, 0.17, 0.22, 0.35])
@pytest.mark.parametrize(("kind", "ohm", "load_deg"), [("BG", 15, -15), ("BG", 25, 20), ("BC", 8, 20), ("BCG", 8, 0)])
def test_zone_2_takes_a_resistive_fault_once_the_far_breaker_has_opened(kind, ohm, load_deg, opens_s):
    events = far_breaker_first(kind, ohm, load_deg, opens_s)
    trip = one("trip", events)
    assert (trip.zone, trip.phases) == (2, kind.removesuffix("G"))
    assert 0.35 < trip.time_s - FAULT_S - opens_s < 0.35 + 0.03


@pytest.mark.parametrize("opens_s", [0.05, 0.17, 0.22, 0.35])
@pytest.mark.parametrize("load_deg", [-15, 20])
def test_zone_2_takes_a_resistive_three_phase_fault_once_the_far_breaker_has_opened(load_deg, opens_s):
    trip = one("trip", far_breaker_first("ABC", 12, load_deg, opens_s))
    assert (trip.zone, trip.phases) == (2, "ABC") and 0.35 < trip.time_s - FAULT_S - opens_s < 0.35 + 0.04


@pytest.mark.parametrize("opens_s", [0.05, 0.22])
@pytest.mark.parametrize("kind", ["BG", "BC"])
def test_the_far_breaker_neither_restarts_zone_2_nor_moves_the_location(kind, opens_s):
    events = far_breaker_first(kind, 3, 20, opens_s)
    assert one("trip", events).time_s - FAULT_S == pytest.approx(0.365, abs=0.015)
    location = one("location", events)
    assert location.fault_type == kind and location.distance_km == pytest.approx(43, abs=2)


@pytest.mark.parametrize("share", [0.1, 0.25])
def test_a_slow_zone_keeps_a_fault_that_the_line_was_closed_onto(share):
    _, faulted = fault("ABC", share, sir=2)
    settings = line(switch_onto_fault=False, zones={"z": {"reach_pu": 1.2, "delay_s": 1.5}})
    events = replay(settings, injected([0 * faulted, faulted], duration_s=2.2))
    assert one("trip", events).time_s - FAULT_S == pytest.approx(1.53, abs=0.03) and not of("alarm", events)


def test_a_change_during_a_fault_is_not_located_as_a_new_fault():
    """The stream begins during the fault, so the first disturbance that it shows is the far breaker's opening."""
    location = one("location", far_breaker_first("BC", 8, 0, opens_s=0.3, from_s=FAULT_S + 0.1))
    assert location.distance_km is None and "already faulted" in location.reason
