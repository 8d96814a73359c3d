"""The distance element on what a grid does besides a plain fault."""

from dataclasses import replace

import numpy as np
import pytest

import relay
from relay.files import shipped, sources
from streams import InputError, Record
from streams.plants.scenario import Scenario
from tests.support import block_of, of, one, replay
from tests.trials import faults, grid_events

PILOT = {"pilot": True, "remote_voltages": faults.phases("V{}_R"), "remote_currents": faults.phases("I{}_R")}
FAR = [*PILOT["remote_voltages"], *PILOT["remote_currents"]]


def line(**keys):
    return sources.settings("grid", {f"elements.line.{key}": value for key, value in keys.items()}).table


def fault(name="grid-capacitor", **changes):
    plain = {"plant.capacitor_ohm": 0} if name == "grid-capacitor" else {}
    return relay.simulate(name, plain | {key.replace("__", "."): value for key, value in changes.items()})


def outcome(events):
    return [event.alarm or event.function for event in events if event.kind in ("trip", "alarm")]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("grid", ["incremental"]),
        ("grid-swing", ["swing"]),
        ("grid-fuse", ["fuse-failure"]),
        ("grid-onto-fault", ["switch-onto-fault"]),
        ("grid-cvt", []),
        ("grid-saturation", ["reverse-fault"]),
        ("grid-evolving", ["mho"]),
        ("grid-capacitor", ["pilot"]),
    ],
)
def test_the_shipped_scenarios(name, expected):
    events = replay(shipped.settings_for(name), name)
    assert outcome(events) == expected and len(of("location", events)) <= 1


@pytest.mark.parametrize("kind", grid_events.OUTSIDE)
def test_nothing_outside_trips(kind):
    for seed in range(12):
        scenario, settings = grid_events.event(kind, seed, pilot=True)
        events = replay(settings, scenario.simulate())
        assert not of("trip", events), seed
        if scenario.fault.type == "none":
            assert all(event.distance_km is None for event in of("location", events)), seed


def fault_beyond_the_line_after_a_fuse_has_failed():
    record = fault(fault__type="AG", fault__place="remote-bus", fault__time_s=0.3, recorder__duration_s=0.45)
    data = record.data.copy()
    data[record.times(0, record.samples) > 0.1, record.channels.index("VA")] *= 0.02
    return replace(record, rows=lambda start, stop: data[start:stop])


@pytest.mark.parametrize(
    ("record", "key", "trips_with_it"),
    [
        (lambda: fault("grid-swing"), "swing_blocking", False),
        (fault_beyond_the_line_after_a_fuse_has_failed, "fuse_failure", False),
        (lambda: fault("grid-onto-fault"), "switch_onto_fault", True),
    ],
)
def test_each_part_is_what_makes_the_difference(record, key, trips_with_it):
    off, on = (bool(of("trip", replay(line(**{key: state}), record()))) for state in (False, True))
    assert (off, on) == (not trips_with_it, trips_with_it)


@pytest.mark.parametrize("fault_type", ["AG", "BC", "CAG", "ABC"])
@pytest.mark.parametrize("degrees", [0, 60, 120])
def test_zone_one_is_sub_cycle_and_the_pilot_covers_the_line(fault_type, degrees):
    keys = {"fault__type": fault_type, "fault__angle_deg": degrees}
    near = one("trip", replay(line(), fault(fault__distance_km=60, **keys)))
    far = one("trip", replay(line(**PILOT), fault(fault__distance_km=149, **keys)))
    assert (near.function, far.function) == ("incremental", "pilot") and max(near.time_s, far.time_s + 0.002) < 0.109


def test_the_pilot_sees_200_ohms():
    record = fault(fault__type="BG", fault__resistance_ohm=200)
    trip = one("trip", replay(line(**PILOT), record))
    assert trip.phases == "B" and trip.time_s < 0.12 and not of("trip", replay(line(), record))


@pytest.mark.parametrize(("fault_type", "within_s"), [("AG", 0.12), ("BC", 0.12), ("ABC", 0.2)])
def test_a_fault_during_a_swing_trips(fault_type, within_s):
    keys = {"fault__type": fault_type, "fault__distance_km": 50, "fault__time_s": 0.5, "fault__swing_from_s": -0.4}
    events = replay(line(), fault("grid-swing", **keys))
    assert outcome(events) == ["swing", "mho"] and 0.5 < one("trip", events).time_s < 0.5 + within_s


def test_out_of_step_trips_on_the_way_out_of_a_slip_and_not_for_a_stable_swing():
    trip = one("trip", replay(line(out_of_step=True), fault("grid-swing")))
    assert trip.function == "out-of-step" and 200 < 15 + 360 * (trip.time_s - 0.15) < 240
    assert not of("trip", replay(line(out_of_step=True), fault("grid-swing", fault__slip_hz=0, fault__swing_deg=125)))


@pytest.mark.parametrize("late_s", [0.0, 0.01, 0.08])
def test_a_far_end_in_a_stream_of_its_own_may_be_late(late_s):
    local, remote = fault(), fault(recorder__rate_hz=10_000).pick(FAR)
    protection, events = relay.Relay(line(**PILOT)), []
    far = iter(remote.blocks(10, "remote"))
    events += protection.feed(sent := next(far))
    for block in local.pick([name for name in local.channels if name not in FAR]).blocks(4):
        while sent and sent.index / 1e4 + late_s < (block.index + 4) / 4800 and (sent := next(far, None)):
            events += protection.feed(sent)
        events += protection.feed(block)
    assert outcome(events) == ["pilot"] and bool(of("trip", events)) == (late_s < 0.05)
    assert all(abs(trip.time_s - 0.1 - late_s) < 0.005 for trip in of("trip", events))


@pytest.mark.parametrize("offset_ms", [0.3, 2, 7, 20, 40])
def test_clocks_that_are_out_of_step_trip_for_no_fault_outside(offset_ms):
    record = fault(fault__place="remote-bus", fault__time_s=0.2, recorder__duration_s=0.35, fault__duration_s=0.08)
    events = replay(line(**PILOT), record, replace(record.pick(FAR), start_ns=round(offset_ms * 1e6)))
    assert not of("trip", events) and (offset_ms not in (2, 7) or "disagree" in of("alarm", events)[0].detail)


@pytest.mark.parametrize("fault_type", ["BG", "AB", "CAG", "ABC"])
@pytest.mark.parametrize("incremental", [True, False])
def test_a_c_b_rotation_gives_the_same_trip_and_distance(fault_type, incremental):
    record = fault(fault__type=fault_type, fault__distance_km=40)
    swapped = {"voltages": ["VA", "VC", "VB"], "currents": ["IA", "IC", "IB"]}
    ours, theirs = (replay(line(incremental=incremental, **keys), record) for keys in ({}, swapped))
    letters = str.maketrans("BC", "CB")
    assert one("trip", theirs).sample == one("trip", ours).sample
    assert set(one("trip", theirs).phases) == set(one("trip", ours).phases.translate(letters))
    assert set(one("location", theirs).fault_type) == set(fault_type.translate(letters))
    assert one("location", theirs).distance_km == pytest.approx(one("location", ours).distance_km, abs=1e-3)


@pytest.mark.parametrize("offset_s", [0.0, 0.4, -0.3, 10_800.0])
def test_both_ends_locate_with_reactors_and_any_clocks(offset_s):
    keys = {"fault__time_s": 0.6, "recorder__duration_s": 1.2, "plant__reactor_pu": 0.7, "fault__resistance_ohm": 30}
    record = fault(fault__type="AG", fault__distance_km=100, **keys)
    remote = replace(record.pick(FAR), start_ns=round(offset_s * 1e9))
    location = one("location", replay(line(**PILOT | {"pilot": False}), record, remote))
    assert location.method.startswith("two-ended") and abs(location.distance_km - 100) < min(location.uncertainty_km, 2)


def test_one_end_declines_behind_a_series_capacitor():
    location = one(
        "location", replay(line(series_capacitor_ohm=25), fault(plant__capacitor_ohm=25, fault__distance_km=30))
    )
    assert location.distance_km is None and "capacitor" in location.reason


def test_a_status_channel_blocks_any_element_and_it_starts_afresh():
    record = fault(fault__distance_km=30, recorder__duration_s=0.6)
    closed = np.arange(record.samples) > 0.3 * 4800
    marked = Record.from_array(np.column_stack([record.data, closed]), [*record.channels, "52a"], 4800)
    protection = relay.Relay(line(blocked_by="-52a", **PILOT))
    assert protection.feed(block_of(marked, 0, 1440)) == []
    assert one("trip", protection.feed(block_of(marked, 1440))).time_s > 0.32


def test_a_pilot_needs_the_far_end():
    with pytest.raises(InputError, match="pilot needs remote_voltages"):
        line(pilot=True)


def test_the_grid_agrees_with_the_laplace_solver():
    common = {"fault.type": "AB", "fault.distance_km": 64, "recorder.duration_s": 0.2, "recorder.cutoff_pu": 0.05}
    ours = relay.simulate(
        "grid-capacitor", common | {"plant.capacitor_ohm": 0, "plant.next_km": 1, "fault.resistance_ohm": 0}
    )
    plant = {key: value for key, value in line()["elements"]["line"].items() if key.endswith(("_km", "_kv"))}
    plant |= {
        "frequency_hz": 50,
        "circuits": 1,
        "load_angle_deg": 15,
        "frequency_dependent": False,
        "bus_surge_ohm": 1490,
    }
    plant |= {"local_z1_ohm": [1.59, 19.88], "remote_z1_ohm": [1.0, 12.5]}
    theirs = relay.simulate("ac-line", common | {f"plant.{key}": value for key, value in plant.items()})
    assert np.std(ours["IA"] - theirs["IA"]) < 0.03 * np.std(theirs["IA"])


@pytest.mark.parametrize("degrees", [30, 60, 90])
def test_ringing_in_a_healthy_phase_does_not_name_that_phase(degrees):
    record = fault(fault__type="AG", fault__distance_km=60, fault__angle_deg=degrees, recorder__rate_hz=10_000)
    data, since_s = record.data.copy(), record.times(0, record.samples) - 0.1
    data[:, record.channels.index("IC")] += 100 * np.sin(2 * np.pi * 700 * since_s) * (since_s > 0)
    signals = relay.Relay(line()).trace(replace(record, rows=lambda start, stop: data[start:stop])).signals
    after_rise = (since_s > 0.004) & signals["line.operate"]
    assert after_rise.any() and signals["line.phase_a"][after_rise].all()
    assert not (signals["line.phase_b"] | signals["line.phase_c"])[after_rise].any()


@pytest.mark.parametrize(
    ("plant", "event", "recorder"),
    [
        (
            {
                "type": "grid",
                "length_km": 52.745,
                "next_km": 115.95,
                "source_z0_ratio": 2.1943,
                "local_sir": 0.56444,
                "remote_sir": 0.83588,
                "source_pu": 0.98365,
                "load_angle_deg": -4.4443,
            },
            {"type": "none", "time_s": 0.1087, "angle_deg": 187.31, "slip_hz": -3.0797},
            {
                "rate_hz": 14400.0,
                "duration_s": 0.67976,
                "filter": "bessel",
                "filter_order": 1,
                "cutoff_pu": 0.41054,
                "voltage_noise_pu": 0.0002,
                "current_noise_pu": 0.0008,
                "seed": 948437579,
            },
        ),
        (
            {
                "type": "grid",
                "rated_kv": 132.0,
                "length_km": 42.881,
                "next_km": 100.86,
                "z1_ohm_km": [0.12, 0.41],
                "z0_ohm_km": [0.3, 1.25],
                "c1_uf_km": 0.009,
                "c0_uf_km": 0.0055,
                "local_sir": 0.28007,
                "remote_sir": 0.76786,
                "source_pu": 1.0312,
                "load_angle_deg": 25.718,
            },
            {"type": "none", "time_s": 0.10272, "angle_deg": 9.5874, "swing_deg": 112.29, "swing_hz": 0.90987},
            {
                "rate_hz": 10000.0,
                "duration_s": 1.2992,
                "filter_order": 3,
                "cutoff_pu": 0.44502,
                "voltage_noise_pu": 0.001,
                "current_noise_pu": 0.004,
                "seed": 234416298,
            },
        ),
        (
            {
                "type": "grid",
                "rated_kv": 500.0,
                "frequency_hz": 60.0,
                "length_km": 294.09,
                "next_km": 42.474,
                "circuits": 2,
                "z1_ohm_km": [0.016, 0.324],
                "z0_ohm_km": [0.2, 1.08],
                "c1_uf_km": 0.0135,
                "c0_uf_km": 0.009,
                "local_sir": 1.863,
                "remote_sir": 1.8117,
                "source_pu": 1.0351,
                "load_angle_deg": 13.116,
            },
            {
                "type": "AB",
                "time_s": 0.11992,
                "place": "parallel",
                "distance_km": 95.671,
                "earth_ohm": 5.0,
                "angle_deg": 241.54,
                "local_opens_s": 0.11057,
                "remote_opens_s": 0.097828,
            },
            {"rate_hz": 10000.0, "duration_s": 0.37, "filter_order": 1, "cutoff_pu": 0.40602, "seed": 282942354},
        ),
        (
            {
                "type": "grid",
                "rated_kv": 132.0,
                "frequency_hz": 60.0,
                "length_km": 236.13,
                "next_km": 86.732,
                "z1_ohm_km": [0.12, 0.492],
                "z0_ohm_km": [0.3, 1.5],
                "c1_uf_km": 0.009,
                "c0_uf_km": 0.0055,
                "local_sir": 0.11983,
                "remote_sir": 1.095,
                "source_z0_ratio": 1.847,
                "load_angle_deg": -15.492,
                "vt": "active-cvt",
            },
            {
                "type": "CA",
                "time_s": 0.10972,
                "place": "next-line",
                "distance_km": 2.407,
                "resistance_ohm": 2.0,
                "angle_deg": 201.83,
                "local_opens_s": 0.06735,
                "remote_opens_s": 0.083427,
                "dead_s": 0.21022,
            },
            {"rate_hz": 4000.0, "duration_s": 0.5, "filter_order": 3, "cutoff_pu": 0.2338},
        ),
    ],
    ids=[
        "the ends differ in frequency",
        "a swing near its turning point",
        "ringing after a reverse fault",
        "the next line recloses onto a fault between phases",
    ],
)
def test_what_only_resembles_a_fault_on_the_line_does_not_trip(plant, event, recorder):
    record = Scenario.from_table({"plant": plant, "fault": event, "recorder": recorder}).simulate()
    keys = {"length_km", "rated_kv", "z1_ohm_km", "z0_ohm_km", "c1_uf_km", "c0_uf_km"} & plant.keys()
    settings = line(**PILOT, **{key: plant[key] for key in keys}) | {"frequency_hz": plant.get("frequency_hz", 50)}
    trace = relay.Relay(settings).trace(record)
    assert trace.signals["line.disturbance"].any() and not of("trip", trace.events)
