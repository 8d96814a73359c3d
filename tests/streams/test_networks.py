"""The network plant, against values worked out from the circuit."""

import numpy as np
import pytest

from streams import InputError
from streams.plants.scenario import Scenario

SOURCE = {"bus": "a", "z1_ohm": [1, 12], "z0_ohm": [2, 20]}
LINE = {"buses": ["a", "b"], "length_km": 50, "z1_ohm_km": [0.05, 0.4], "z0_ohm_km": [0.2, 1.2]}
NO_CAPACITANCE = {"c1_uf_km": 0, "c0_uf_km": 0}
TRANSFORMER = {"buses": ["a", "b"], "rated_mva": 100, "z_pu": [0.005, 0.1], "vector_group": "YNd1"}
VOLTS = 220e3 / np.sqrt(3)
QUIET = {"voltage_noise_pu": 0, "current_noise_pu": 0}


def scenario(fault=None, rate_hz=4000, duration_s=0.4, relays=None, **tables):
    plant = {"type": "network", "buses": {"a": 220, "b": 220}, "sources": {"G": SOURCE}} | tables
    recorder = QUIET | {"rate_hz": rate_hz, "duration_s": duration_s}
    return Scenario.from_table({"plant": plant, "fault": fault or {}, "recorder": recorder, "relays": relays or {}})


def phasor(record, channel):
    """RMS, over the last cycle."""
    return np.sqrt(2) * np.mean((record[channel] * np.exp(-2j * np.pi * 50 * record.times(0, record.samples)))[-80:])


def test_it_starts_in_the_steady_state_of_the_load_flow():
    record = scenario(lines={"L": LINE | NO_CAPACITANCE}, loads={"D": {"bus": "b", "mw": 200}}).simulate()
    amps = VOLTS / abs(1 + 12j + 50 * (0.05 + 0.4j) + 220**2 / 200)
    assert abs(phasor(record, "a/L/IA")) == pytest.approx(amps, rel=0.002)
    assert record["a/L/IB"][:80] == pytest.approx(record["a/L/IB"][-80:], abs=0.001 * amps)


@pytest.mark.parametrize("kind", ["AG", "BC", "ABC"])
def test_a_fault_draws_the_current_of_its_sequence_networks(kind):
    fault = {"type": kind, "place": "L", "distance_km": 30, "time_s": 0.05}
    record = scenario(fault, lines={"L": LINE | NO_CAPACITANCE}).simulate()
    z1, z0 = 1 + 12j + 30 * (0.05 + 0.4j), 2 + 20j + 30 * (0.2 + 1.2j)
    amps = {"AG": 3 / (2 * z1 + z0), "BC": np.sqrt(3) / (2 * z1), "ABC": 1 / z1}[kind] * VOLTS
    assert abs(phasor(record, f"a/L/I{kind[0]}")) == pytest.approx(abs(amps), rel=0.003)


@pytest.mark.parametrize("group", ["YNyn0", "YNd1", "Dyn5", "Yy6", "Dd4", "Yzn11", "Dyn11"])
def test_a_transformer_turns_the_voltage_by_its_clock_number(group):
    transformer = TRANSFORMER | {"vector_group": group, "ratio_pu": 1.05}
    record = scenario(buses={"a": 220, "b": 20}, transformers={"T": transformer}).simulate()
    clock = int(group.lstrip("YNZDynzd"))
    ratio = phasor(record, "b/VA") / phasor(record, "a/VA")
    assert ratio == pytest.approx(20 / 220 / 1.05 * np.exp(-1j * np.pi * clock / 6), rel=0.002)


@pytest.mark.parametrize(("group", "passes"), [("YNyn0", True), ("Dyn11", False)])
def test_only_two_earthed_stars_pass_the_zero_sequence(group, passes):
    transformers = {"T": TRANSFORMER | {"vector_group": group}}
    record = scenario({"type": "AG", "place": "b"}, buses={"a": 220, "b": 20}, transformers=transformers).simulate()
    residual = abs(sum(phasor(record, f"a/T/I{phase}") for phase in "ABC"))
    in_fault = abs(phasor(record, "b/T/IA"))
    assert in_fault > 10e3 and residual == pytest.approx(in_fault * 20 / 220 * passes, abs=5)


def test_a_wave_takes_the_lines_travel_time():
    fault = {"type": "ABC", "place": "L", "distance_km": 240, "time_s": 0.002}
    record = scenario(fault, 200_000, 0.004, lines={"L": LINE | {"length_km": 300}}).simulate()
    arrival_s = np.argmax(np.abs(np.diff(record["a/VA"])) > 0.02 * VOLTS) / 200_000
    travel_s = 240 * np.sqrt(0.4 / (100 * np.pi) * 0.0112e-6)
    assert arrival_s - 0.002 == pytest.approx(travel_s, abs=30e-6)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"lines": {"L": LINE | {"buses": ["a", "bb"]}}}, "plant.lines.L: no bus 'bb'"),
        ({}, "no source feeds b"),
        ({"lines": {"L": LINE}, "buses": {"a": 220, "b": 110}}, "plant.lines.L: it joins 220 kV to 110 kV"),
        (
            {"transformers": {"T1": TRANSFORMER, "T2": TRANSFORMER | {"vector_group": "YNd11"}}},
            r"plant.transformers.T\d: its phase shift differs",
        ),
        (
            {"lines": {"L": LINE}, "relays": {"r": {"settings": "stepped-distance", "at": ["a/M"]}}},
            "relays.r.at: no bay 'a/M'",
        ),
        ({"lines": {"L": LINE}, "fault": {"type": "AG", "place": "L", "distance_km": 51}}, "51 is not on L"),
        ({"transformers": {"T": TRANSFORMER | {"vector_group": "Dyn0"}}}, "Dyn0 is impossible"),
        ({"transformers": {"T": TRANSFORMER}, "buses": {"a": 20, "b": 220}}, "list its 220 kV bus first"),
        ({"lines": {"L": LINE}, "fault": {"place": "L"}}, "fault.type: give the kind of fault"),
        ({"buses": dict.fromkeys(map(str, range(1001)), 220)}, "plant.buses.*1000"),
    ],
)
def test_a_network_that_cannot_be_solved_is_refused_by_name(keys, message):
    with pytest.raises(InputError, match=message):
        scenario(**keys)
