"""A relay in every bay of a network: the closed loop, the coordination study, and the import."""

import json
import shlex
from dataclasses import replace

import numpy as np
import pytest
import tomli_w

from relay.files import shipped, sources
from relay.studies.network import coordination, findings, relays
from relay.studies.network.loop import NetworkLoop
from streams import config
from streams.errors import InputError, InputWarning
from streams.plants.network import Fault
from streams.plants.scenario import Scenario
from tests.support import call, json_lines, live, run
from tests.trials import networks


def row_of(study, place, distance_km, kind="AG", ohm=0.0, stuck=()):
    fault = {"place": place, "distance_km": distance_km, "fault_type": kind, "resistance_ohm": ohm, "stuck": [*stuck]}
    return study.rows([fault])[0]


@pytest.fixture(scope="module")
def ring():
    return coordination.Study.of("ring", {})


@pytest.mark.parametrize(("line", "distance_km"), [("coast", 71), ("valley-1", 1), ("plain", 42)])
def test_the_permissive_scheme_clears_both_ends_of_a_line_at_once(ring, line, distance_km):
    row = row_of(ring, line, distance_km)
    assert sorted(row["opened"]) == sorted(ring.scenario.plant.bays_of(line))
    assert row["outcome"] == "selective" and 35 < row["clearing_ms"] < 110


def test_a_stuck_breaker_clears_its_bus(ring):
    row = row_of(ring, "plain", 42, stuck=["mine/plain"])
    assert row["outcome"] == "backup" and set(row["opened"]) == {"city/plain", "mine/hill", "mine/crusher"}
    assert 150 + 35 < row["clearing_ms"] < 260


def test_an_overreaching_zone_is_found_and_told_in_words():
    with pytest.warns(InputWarning, match="115%"):
        study = coordination.Study.of("ring", {"elements.line.zones.z1.reach_pu": 1.15})
    row = row_of(study, "plain", 0.8, "ABC")
    assert row["outcome"] == "unselective" and "harbour/coast" in row["opened"]
    worst = findings.findings(study.scenario.plant, [row])[0].text
    assert worst == "For a fault ABC at 1 % of plain, harbour/coast trips in zone 1, although it should stay closed."


def test_a_fault_that_no_relay_sees_is_not_cleared(ring):
    row = row_of(ring, "plain", 42, ohm=5000.0)
    assert (row["outcome"], row["opened"], row["clearing_ms"]) == ("not cleared", [], None)


def test_the_files_own_passing_fault_does_not_clear_the_studys():
    study = coordination.Study.of("ring", {"fault.duration_s": 0.05})
    assert row_of(study, "plain", 42, ohm=5000.0)["outcome"] == "not cleared"


def test_a_transformer_differential_whose_primary_is_the_low_side_is_refused():
    scenario = sources.scenario("ring", {"relays.transformer.at": ["suburb/T1"]})
    sides = {"primary_currents": ["IA", "IB", "IC"], "secondary_currents": ["IA_R", "IB_R", "IC_R"]}
    tables = relays.settings_tables(scenario, {})
    tables["transformer"]["elements"] = {"phase": sides | {"type": "transformer-differential"}}
    with pytest.raises(InputError, match="primary_currents are those of suburb/T1"):
        relays.relays_of(scenario, tables)


def test_a_load_in_the_wrong_unit_is_doubted():
    with pytest.warns(InputWarning, match="the bus farm starts at 0.0"):
        coordination.Study.of("ring", {"plant.loads.pumps.mw": 6000})


def test_the_length_of_the_blocks_changes_nothing():
    scenario = sources.scenario("ring", {"recorder.duration_s": 0.3})
    usual, short = NetworkLoop.of(scenario, {}), NetworkLoop.of(scenario, {})
    short._block = 7
    assert usual.run().opened_s() == short.run().opened_s() != {}


def test_an_interrupted_study_resumes_after_its_finished_rows(ring, tmp_path):
    faults, output = ring.faults(["coast"], [5.0], stuck=False)[:4], tmp_path / "study.csv"
    interrupted = coordination.run(ring, faults, output, None)
    first = next(interrupted)
    interrupted.close()
    (kept,) = tmp_path.iterdir()
    kept.write_text(kept.read_text().replace(json.dumps(first["clearing_ms"]), "12345.0"))
    rows = list(coordination.run(ring, faults, output, None))
    assert [row["fault_type"] for row in rows] == list(coordination.FAULT_TYPES) and rows[0]["clearing_ms"] == 12345


def test_the_study_writes_its_page_and_a_command_that_repeats_the_worst_fault(tmp_path):
    overreach = "--set", "elements.line.zones.z1.reach_pu=1.15"
    done = run(
        "study", "coordination", "ring", "--at", "plain", "--resistance", 0, *overreach, "-o", tmp_path / "s.html"
    )
    assert done.returncode == 1 and "although it should stay closed" in (tmp_path / "s.html").read_text("utf-8")
    again = run(*shlex.split(done.stdout.splitlines()[-1])[1:], cwd=tmp_path)
    assert "The outcome is: unselective." in again.stdout
    assert (tmp_path / "fault.cfg").exists() and (tmp_path / "fault.html").exists()


def test_a_live_relay_protects_one_bay(tmp_path):
    line = {"rated_kv": 220, "length_km": 72, "z1_ohm_km": [0.06, 0.31], "z0_ohm_km": [0.24, 1.05]}
    settings = config.load(shipped.find("permissive-distance", "relays")) | {"frequency_hz": 50}
    settings["elements"]["line"] |= line
    (tmp_path / "bay.toml").write_text(tomli_w.dumps(settings))
    with live(tmp_path / "bay.toml", tmp_path) as link:
        endpoints = "--to", link.relay.samples, "--events", link.relay.events
        flags = "--closed-loop", "--bay", "harbour/coast", "--speed", 0, "--set", "recorder.duration_s=0.3"
        played = json_lines("play", "ring", *flags, *endpoints, by=run)[-1]
    assert sorted(played["opened"]) == ["city/coast", "harbour/coast"]
    assert played["outcome"] == "selective" and played["clearing_ms"] < 100


def opened_in(seed, place, share, kind, ohm):
    scenario = Scenario.from_table(networks.network(seed))
    fault = Fault(type=kind, place=place, distance_km=share * scenario.plant.lines[place].length_km, resistance_ohm=ohm)
    scenario = replace(scenario, fault=fault)
    loop = NetworkLoop(scenario, relays.relays_of(scenario, relays.settings_tables(scenario, {})))
    return sorted(loop.run().opened_s()), sorted(scenario.plant.bays_of(place))


@pytest.mark.parametrize(
    "case", [(10, "L0", 0.15, "AG", 0), (17, "L0", 0.15, "CAG", 0), (187, "L3", 0.01, "CAG", 0)], ids=str
)
def test_a_lightly_loaded_neighbour_does_not_take_itself_for_a_dead_line(case):
    opened, own = opened_in(*case)
    assert opened == own


@pytest.mark.parametrize(
    "case", [(31, "L1", 0.7, "AG", 0), (69, "L0", 0.01, "CAG", 0), (111, "L4", 0.99, "ABC", 5)], ids=str
)
def test_a_long_line_that_rings_after_a_fault_behind_it_stays_closed(case):
    opened, own = opened_in(*case)
    assert opened == own


def test_a_wave_from_behind_is_known_through_a_slow_cvt():
    assert opened_in(1012, "L0", 0.3, "ABC", 0)[0] == ["B0/L0"]
    assert opened_in(14, "L3", 0.85, "ABC", 0)[0] == ["B3/L3", "B4/L3"]


@pytest.mark.parametrize("case", [(1060, "L3", 0.3, "ABC", 5), (1060, "L3", 0.15, "CAG", 0)], ids=str)
def test_a_wave_that_a_weak_bus_doubles_does_not_trip_zone_1(case):
    opened, _ = opened_in(*case)
    assert opened == ["B3/L3"]


def test_an_end_with_only_an_inverter_is_opened_by_transfer_trip():
    opened, own = opened_in(12, "L1", 0.01, "ABC", 0)
    assert opened == own


@pytest.fixture
def saved(tmp_path):
    """Saves a pandapower network."""
    pandapower = pytest.importorskip("pandapower")

    def save(net):
        pandapower.to_json(net, str(tmp_path / "net.json"))
        return tmp_path / "net.json"

    return save


def test_an_imported_network_starts_in_pandapowers_load_flow_and_is_protected(saved, tmp_path):
    import pandapower.networks

    net, output = pandapower.networks.case9(), tmp_path / "net.toml"
    done = call("import", saved(net), "--distance", "-o", output)
    assert done.returncode == 0 and "Assumed, for 9 of the parts: a line's Z0" in done.stdout
    pandapower.runpp(net, numba=False)
    scenario = sources.scenario(output, {"recorder.duration_s": 0.1})
    record = scenario.simulate()
    volts = [np.sqrt(3) * record[f"{bus}/VA"].std() / 1e3 / kv for bus, kv in scenario.plant.buses.items()]
    assert volts == pytest.approx(list(net.res_bus.vm_pu), abs=0.002)
    name, line = list(scenario.plant.lines.items())[1]
    assert row_of(coordination.Study.of(output, {}), name, line.length_km / 2)["outcome"] == "selective"


def test_buses_of_a_very_low_voltage_start_in_the_load_flow_too(saved, tmp_path):
    import pandapower.networks

    net, output = pandapower.networks.case14(), tmp_path / "net.toml"
    assert call("import", saved(net), "-o", output).returncode == 0
    pandapower.runpp(net, numba=False)
    scenario = sources.scenario(output, {"recorder.duration_s": 0.1})
    record = scenario.simulate()
    volts = [np.sqrt(3) * record[f"{bus}/VA"].std() / 1e3 / kv for bus, kv in scenario.plant.buses.items()]
    assert volts == pytest.approx(list(net.res_bus.vm_pu), abs=0.003)


def test_a_load_flow_that_does_not_converge_says_so(saved, tmp_path):
    import pandapower.networks

    net = pandapower.networks.case9()
    net.load.p_mw *= 50
    done = call("import", saved(net), "-o", tmp_path / "net.toml")
    assert done.returncode == 2 and "does not converge" in done.stderr and not (tmp_path / "net.toml").exists()
