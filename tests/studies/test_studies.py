import csv
import json
import os
import signal
import subprocess

import numpy as np
import pytest
from distributed import LocalCluster
from scipy.signal import lfilter

from relay.benchmark.processes import RELAY
from relay.files import sources
from relay.studies import noise, runner, sweep, wavelets
from relay.studies.grid import Grid
from relay.studies.resume import ResumeFile
from relay.studies.summary import Summary
from streams import InputError, write
from tests.support import json_lines, run, simulate


def case(name):
    return sweep.Case(sources.settings(name).general.model_dump(), sources.scenario_table(name, {}))


def test_the_statistics_of_a_fading_markov_process():
    keep = np.exp(-1 / 10)
    white = np.random.default_rng(0).normal(size=(4000, 500))
    markov = 3 * lfilter([np.sqrt(1 - keep**2)], [1, -keep], white)[:, 100:]
    found = noise.statistics(markov * np.exp(-np.arange(400) / 200), 1000, 50)
    assert found["variance_fit"] == pytest.approx({"initial": 9, "time_constant_s": 0.1}, rel=0.03)
    expected = {"initial": 9 * 2 * (1 - np.exp(-0.5)), "time_constant_s": 1 / (100 + 5)}
    assert found["autocorrelation_fit"] == pytest.approx(expected, rel=0.03)


def test_the_fundamental_is_found_under_an_offset_and_ringing():
    k = np.arange(2000)
    phasor = (3 - 4j) * np.exp(2j * np.pi * k / 100.5)
    wave = phasor.real + 5 * np.exp(-k / 400) + np.exp(-k / 200) * np.sin(k)
    assert np.allclose(noise.fundamentals(wave[None], 100.5)[0], phasor, atol=1e-3)


def test_the_tower_gives_a_typical_400_kv_line():
    plant = noise.tower_line()["plant"]
    assert plant["z1_ohm_km"][1] == pytest.approx(4e-4 * np.pi * 60 * np.log(13.86 / 0.0746), rel=0.01)
    assert 300 < np.sqrt(plant["z1_ohm_km"][1] / (120 * np.pi * plant["c1_uf_km"] * 1e-6)) < 315


def test_the_noise_study_shows_the_offset_and_its_removal(tmp_path):
    results = json_lines("study", "noise", "--points", 2, "--angles", 2, "-o", tmp_path / "n.csv")
    assert len({(each["fault_type"], each["quantity"]) for each in results}) == 8
    current = results[-1]
    # The square of an offset fades twice as fast as the offset's likeness to itself.
    ratio = current["autocorrelation_fit"]["time_constant_s"] / current["variance_fit"]["time_constant_s"]
    assert ratio == pytest.approx(2, rel=0.05)
    assert current["offset_dft_error"][160] < 0.01 < 0.05 < current["plain_dft_error"][160]
    assert current["settling_s"]["kalman"] < 0.5 / 60 < current["settling_s"]["offset_dft"] < 1.1 / 60
    with (tmp_path / "n.csv").open() as file:
        assert float(list(csv.DictReader(file))[-1]["variance"]) == current["variance"][-1]


def test_the_score_is_the_ratio_of_energies_and_the_ends_of_a_record_add_none():
    ramp, spike = np.arange(200.0)[None], np.eye(1, 200, 101)
    (row,) = wavelets.rank(["db4"], [ramp + 10 * spike], [ramp + spike])
    assert row["score"] == pytest.approx(20) and row["rms_error"] < 1e-9


def test_the_wavelet_study_takes_any_wavelet_and_the_users_records(tmp_path):
    assert {each["wavelet"] for each in json_lines("study", "wavelets")} == set(wavelets.PAPER)
    for kind in ("internal", "external"):
        write(simulate("generator", fault__type=kind), tmp_path / f"{kind}.csv")
    flags = ["--internal", tmp_path / "internal.csv", "--external", tmp_path / "external.csv"]
    first, second = json_lines("study", "wavelets", "--wavelet", "haar,bior2.2", *flags)
    assert first["score"] > second["score"] and (first["rank"], second["rank"]) == (1, 2)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("5:95:45", [5, 50, 95]),
        ("0:0.3:0.1", [0, 0.1, 0.2, 0.3]),
        ("1,9:7:-2", [1, 9, 7]),
        ("10:50:20", [10, 30, 50]),
        ("AG, BC", ["AG", "BC"]),
    ],
)
def test_values_to_vary(text, values):
    assert Grid.parse({"key": text}.items()).axes == {"key": values}


@pytest.mark.parametrize("text", ["", "1:2", "1:5:0", "5:1:1", "0:1e12:1", "nan", "0:inf:1"])
def test_bad_values_are_refused(text):
    with pytest.raises(InputError, match="--vary key"):
        Grid.parse({"key": text}.items())


def test_rows_and_their_summary():
    grid = Grid.parse(
        {"fault.type": "core-sheath,local-ac", "fault.distance_km": "20,500", "elements.tw.pickup_pu": "0.06,2"}.items()
    )
    summary, rows = Summary(grid), case("vsc-cable").rows(list(grid))
    for row in rows:
        summary.add(row)
    assert [row["outcome"] for row in rows] == ["trip", "missed", "failed", "failed", *["no trip"] * 4]
    assert rows[0]["distance_km"] - 20 == pytest.approx(rows[0]["error_km"]) and "beyond" in rows[2]["error"]
    assert 0 < rows[0]["trip_ms"] - 20 / 148.057 < 0.1
    figures = summary.figures()
    assert (figures["located"], figures["missed_trips"], figures["false_trips"], figures["failed"]) == (1, 1, 0, 2)
    assert np.isnan(summary.maps["error_km"]).tolist() == [[False, True], [True, True]]


@pytest.mark.parametrize(("delay_s", "outcome"), [(0.1, "trip"), (0, "false trip")])
@pytest.mark.parametrize("shorter_zones", [1, 2])
def test_only_a_delayed_zone_may_back_up_the_next_line(shorter_zones, delay_s, outcome):
    zones = {f"z{k}": {"reach_pu": 0.8} for k in range(shorter_zones)} | {"far": {"reach_pu": 1.5, "delay_s": delay_s}}
    point = {"fault.place": "remote-bus", "fault.type": "BC", "fault.duration_s": 0.3, "elements.line.zones": zones}
    row = case("grid").row(point | {"elements.line.pilot": False})
    assert (row["tripped"], row["outcome"]) == ("line", outcome)


def test_a_trip_outside_the_zone_is_false():
    point = {"fault.type": "external", "elements.87G.high_set_pu": 0.5}
    assert case("generator").row(point)["outcome"] == "false trip"


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--vary", "fault.distanse_km=1:99:0.01"], "did you mean 'distance_km'"),
        (["--vary", "elements.twe.length_km=99"], "did you mean 'tw'"),
        (["--vary", "recorder.seed=3"], "given twice"),
        (["--scheduler", "bad://x"], "tcp://HOST:PORT"),
    ],
)
def test_a_sweep_that_cannot_start_says_why_and_spoils_nothing(tmp_path, flags, cause):
    (tmp_path / "o.csv").write_text("earlier")
    done = run("sweep", "vsc-cable", "vsc-cable", "--vary", "recorder.seed=1,2", *flags, "-o", tmp_path / "o.csv")
    assert (done.returncode, (tmp_path / "o.csv").read_text("utf-8")) == (2, "earlier") and cause in done.stderr
    assert ResumeFile(tmp_path / "o.csv", "another sweep").count == 0


def test_a_killed_sweep_resumes(tmp_path):
    output = tmp_path / "rows.csv"
    arguments = ["sweep", "generator", "generator", "--vary", "fault.angle_deg=0:119:0.5", "-o", output, "--json"]
    arguments += ["--set", "recorder.duration_s=0.11"]
    # The rows overfill the pipe, so the sweep can't finish before it is killed.
    with subprocess.Popen([*RELAY, *arguments], stdout=subprocess.PIPE, pipesize=4096) as first:
        begun = [json.loads(first.stdout.readline()) for _ in range(20)]
        first.send_signal(signal.SIGKILL)
    assert len(output.read_text("utf-8").splitlines()) > 20
    with (tmp_path / "rows.csv.resume").open("a") as file:
        file.write('{"cut sh')
    assert "another, unfinished sweep" in run(*arguments, "--set", "recorder.seed=2").stderr
    done = run(*arguments)
    rows = [json.loads(line) for line in done.stdout.splitlines()]
    assert "resuming" in done.stderr and rows[:20] == begun
    with output.open() as file:
        assert [float(row["fault.angle_deg"]) for row in csv.DictReader(file)] == [k / 2 for k in range(239)]
    assert list(tmp_path.iterdir()) == [output]


def test_a_cluster_that_loses_a_worker_gives_the_same_rows():
    cable, grid = case("vsc-cable"), Grid.parse({"fault.distance_km": "5:95:5", "fault.resistance_ohm": "0,50"}.items())
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        rows = runner.run(cable.rows, grid, scheduler=cluster.scheduler_address)
        found = [next(rows)]
        os.kill(cluster.workers[0].pid, signal.SIGKILL)
        found += rows
    assert found == list(runner.run(cable.rows, grid)) and {row["outcome"] for row in found} == {"trip"}
