import numpy as np
import pytest

from streams.plants.transducers import through_cts
from tests.support import element, of, one, record_of, replay, simulate, three_phase
from tests.trials import differentials, faults

RATE_HZ = 3840
TIMES = np.arange(round(0.6 * RATE_HZ)) / RATE_HZ
AFTER = TIMES >= 0.1


def trips(seed, fault_type, **keys):
    scenario, settings = faults.generator(seed, fault_type)
    settings["elements"]["87G"] |= keys
    return scenario, of("trip", replay(settings, scenario.simulate()))


def test_no_external_fault_trips_whatever_the_cts():
    assert [seed for seed in range(300) if trips(seed, "external")[1]] == []


def test_every_internal_fault_trips_within_25_ms():
    for seed in range(300):
        scenario, found = trips(seed, "internal")
        assert found and 0 < found[0].time_s - scenario.fault.time_s < 0.025, seed


def test_a_heavy_fault_trips_within_12_5_ms_and_names_its_phases():
    for phases in ("ABC", "AB", "BC", "CA"):
        trip = one("trip", replay("generator", simulate("generator", fault__phases=phases)))
        assert trip.phases == phases and trip.time_s - 0.1 < 0.0125


@pytest.mark.parametrize("degrees", [0, 45, 90])
@pytest.mark.parametrize("system_pu", [0.25, 1e6])
def test_an_evolving_fault_trips_within_60_ms_and_not_before(degrees, system_pu):
    plant = {"plant__terminal_knee_pu": 10, "plant__system_pu": system_pu, "plant__load_pu": 0.8 * (system_pu < 1)}
    record = simulate("generator", fault__type="evolving", fault__angle_deg=degrees, **plant)
    assert 0 < one("trip", replay("generator", record)).time_s - 0.15 < 0.06


def test_the_wavelet_method_tells_internal_from_external():
    assert not any(trips(seed, "external", method="wavelet")[1] for seed in range(50))
    assert all(trips(seed, "internal", method="wavelet")[1] for seed in range(50))


@pytest.mark.parametrize(
    ("ratio", "through_pu", "operate_pu", "tripped"),
    [
        ("variable", 0, 0.19, False),
        ("variable", 0, 0.21, True),
        ("variable", 1.5, 0.36, False),
        ("variable", 1.5, 0.39, True),
        ("variable", 4, 1.65, False),
        ("variable", 4, 1.75, True),
        ("fixed", 4, 0.95, False),
        ("fixed", 4, 1.05, True),
    ],
)
def test_the_characteristic(ratio, through_pu, operate_pu, tripped):
    neutral = three_phase("IN_", TIMES, 5000 * (through_pu + AFTER * operate_pu / 2))
    terminal = three_phase("IT_", TIMES, -5000 * (through_pu - AFTER * operate_pu / 2))
    events = replay(element("generator-differential", ratio=ratio), record_of(RATE_HZ, **neutral, **terminal))
    assert bool(of("trip", events)) == tripped


def transformer(primary, secondary, **keys):
    return of("trip", replay(element("transformer-differential", **keys), record_of(RATE_HZ, **primary, **secondary)))


@pytest.mark.parametrize(("group", "clock"), [("Yd11", 11), ("Dyn1", 1), ("YNyn0", 0), ("YNd5", 5), ("Dd6", 6)])
def test_a_through_fault_balances_in_its_own_vector_group_alone(group, clock):
    size = 1 + 7 * AFTER
    primary = three_phase("IP_", TIMES, 400 * size)
    secondary = three_phase("IS_", TIMES, -833 * size, degrees=-30 * clock)
    assert not transformer(primary, secondary, vector_group=group)
    assert transformer(primary, secondary, vector_group="Yd7")


def test_earth_current_that_one_winding_alone_carries_does_not_trip():
    earth = 2000 * AFTER * np.sin(2 * np.pi * 60 * TIMES)
    primary = {name: amps + earth for name, amps in three_phase("IP_", TIMES, 400).items()}
    assert not transformer(primary, three_phase("IS_", TIMES, -833, degrees=30))


def inrush(degrees, remanence):
    """Three single-phase cores that saturate at 1.2 pu of flux, switched on through a winding's resistance."""
    flux, currents, step = np.array(remanence, float), np.zeros((len(TIMES), 3)), 2 * np.pi * 60 / RATE_HZ
    for n in np.flatnonzero(AFTER):
        currents[n] = 0.005 * flux + np.sign(flux) * np.maximum(np.abs(flux) - 1.2, 0) / 0.2
        flux += step * (np.sin(n * step + np.radians(degrees - 120 * np.arange(3))) - 0.01 * currents[n])
    return {f"IP_{phase}": 400 * np.sqrt(2) * currents[:, k] for k, phase in enumerate("ABC")}


@pytest.mark.parametrize("degrees", range(0, 180, 20))
@pytest.mark.parametrize("remanence", [(0, 0, 0), (0.7, -0.35, -0.35), (0.6, -0.6, 0)])
def test_inrush_does_not_trip_and_energising_onto_a_fault_does(degrees, remanence):
    primary, dead = inrush(degrees, remanence), three_phase("IS_", TIMES, 0)
    assert max(np.abs(amps).max() for amps in primary.values()) > 0.5 * 400
    assert not transformer(primary, dead)
    fault = three_phase("IP_", TIMES, 400 * 10 * AFTER, degrees=degrees)
    (trip,) = transformer({name: amps + fault[name] for name, amps in primary.items()}, dead)
    assert trip.time_s - 0.1 < 0.06


def bus(feeders, knees):
    """Each feeder's current is a multiple of one fully offset fault current."""
    age = np.maximum(TIMES - 0.1, 0)
    wave = np.exp(-age / 0.06) - np.cos(2 * np.pi * 60 * age)
    seen = through_cts(np.outer(wave, feeders), np.array(knees, float), np.zeros(len(knees)), 2 * np.pi * 60 / RATE_HZ)
    names = [faults.phases(f"F{k}{{}}") for k in range(len(feeders))]
    channels = {name: seen[:, k] * 1414 * (name[-1] == "A") for k, group in enumerate(names) for name in group}
    return of("trip", replay(element("bus-differential", feeder_currents=names), record_of(RATE_HZ, **channels)))


def test_a_bus_of_many_feeders_is_secure_through_a_saturated_one_and_trips_for_its_own_fault():
    assert not bus([2] * 9 + [-18], [200] * 9 + [25])
    (trip,) = bus([2] * 9 + [0], [200] * 10)
    assert trip.phases == "A" and trip.time_s - 0.1 < 0.0125


def trip_delays(plant, kind, count):
    """For each seed, the time from the internal fault to the trip, or None."""
    trials = (plant(seed, kind) for seed in range(count))
    found = [(of("trip", replay(settings, record)), struck_s) for settings, record, struck_s in trials]
    return [trips[0].time_s - struck_s if trips else None for trips, struck_s in found]


def test_a_bus_is_secure_with_2_ms_of_true_current_and_trips_when_the_fault_evolves():
    assert trip_delays(differentials.bus, "outside", 30) == [None] * 30
    assert all(0 < delay_s < 0.006 for delay_s in trip_delays(differentials.bus, "inside", 5))
    evolving = trip_delays(differentials.bus, "evolving", 10)
    assert all(0 < delay_s < 0.2 for delay_s in evolving) and np.median(evolving) < 0.07


def test_no_inrush_or_overfluxing_trips_a_transformer():
    for kind in ("inrush", "overfluxed"):
        assert trip_delays(differentials.transformer, kind, 15) == [None] * 15


@pytest.mark.parametrize("degrees", [0, 40, 80, 120])
def test_inrush_in_the_healthy_phases_does_not_hide_a_turn_fault(degrees):
    primary = inrush(degrees, (0.0, 0.7, -0.7))
    primary["IP_A"] = primary["IP_A"] + three_phase("IP_", TIMES, 400 * 3 * AFTER, degrees=degrees)["IP_A"]
    (trip,) = transformer(primary, three_phase("IS_", TIMES, 0))
    assert "A" in trip.phases and trip.time_s - 0.1 < 0.08


def test_the_fifth_harmonic_is_what_restrains_an_overfluxed_core():
    flux = (
        np.cos(2 * np.pi * (60 * TIMES[:, None] - np.arange(3) / 3)) * np.interp(TIMES, [0.1, 0.2], [1, 1.38])[:, None]
    )
    amps = 400 * np.sqrt(2) * np.sign(flux) * np.maximum(np.abs(flux) - 1.2, 0) / 0.1
    primary, dead = dict(zip(faults.phases("IP_{}"), amps.T, strict=True)), three_phase("IS_", TIMES, 0)
    assert not transformer(primary, dead) and transformer(primary, dead, fifth_harmonic_ratio=1)
