"""Random sweeps, comparisons, data sets, and what a notebook gets."""

import io
import json
import signal
import subprocess

import matplotlib
import numpy as np
import pandas as pd
import pytest

import relay
from relay.files import shipped, sources
from relay.studies.comparison import Comparison
from relay.studies.grid import Grid
from relay.studies.sweep import Case
from streams import Block, InputError, results
from tests.support import RELAY, call, json_lines

matplotlib.use("agg")
SHORT = {"recorder.duration_s": 0.004}


def drawn(seed=0, faults=2000, **draws):
    return pd.DataFrame(Grid.parse([], draws.items(), faults, seed))


def test_a_healthy_breaker_that_is_declared_failed_is_a_false_trip():
    def outcome(changes):
        (row,) = relay.sweep("dc-wave", "mesh", draw={"fault.resistance_ohm": [1.0]}, faults=1, changes=changes)
        return row["outcome"]

    assert (outcome({}), outcome({"breakers.cb.failure_s": 0.001})) == ("trip", "false trip")


def test_values_are_drawn_as_asked():
    table = drawn(even="10..30", decades="log:0.1..1000", listed="P,P,N", steps="0:20:10")
    assert np.quantile(table["even"], [0, 0.25, 0.5, 1]) == pytest.approx([10, 15, 20, 30], abs=0.7)
    assert np.log10(np.quantile(table["decades"], [0, 0.25, 0.5, 1])) == pytest.approx([-1, 0, 1, 3], abs=0.15)
    assert (table["listed"] == "P").mean() == pytest.approx(2 / 3, abs=0.04) and set(table["steps"]) == {0, 10, 20}
    assert table["recorder.seed"].is_unique and abs(np.corrcoef(table["even"], table["steps"])[0, 1]) < 0.08


def test_a_key_keeps_its_values_when_others_or_more_faults_are_added():
    first = drawn(faults=5, a="0..1")["a"].tolist()
    assert first == drawn(faults=9, b="0..1", a="0..1")["a"].tolist()[:5] != drawn(1, 5, a="0..1")["a"].tolist()


def test_the_intervals_are_those_of_the_textbook():
    comparison = Comparison([], "trip_ms")
    for k in range(100):
        comparison.add({"outcome": "trip", "in_zone": True, "trip_ms": k + 1})
    for outcome in ["false trip"] * 5 + ["no trip"] * 5 + ["failed"]:
        comparison.add({"outcome": outcome, "in_zone": False})
    (row,) = comparison.rows()
    assert (row["faults"], row["missed"], row["chances"], row["false_trips"]) == (100, 0, 10, 5)
    assert row["missed_interval"] == pytest.approx([0, 1 - 0.025 ** (1 / 100)])
    assert row["false_interval"] == pytest.approx([0.187, 0.813], abs=0.001)
    assert (row["median_ms"], row["median_interval"], row["worst_ms"]) == (50.5, [40, 61], 100)


def test_settings_are_compared_on_the_same_faults_in_a_grid():
    draw = {"fault.place": ["L12", "L34", "B2"], "fault.distance_pu": (0, 1)}
    eager = {"elements": {"e": {"type": "current-derivative", "currents": ["IP", "IN"], "pickup_ka_ms": 0.2}}}
    eager["breakers"] = {"cb": {"currents": ["IP", "IN"], "trip": "e.operate"}}
    changes = {"recorder.duration_s": 0.008, "elements.rocov.pickup_kv_ms": 1e5}
    tried = {"wave": "dc-wave", "deaf": "dc-rocov", "eager": eager}
    found = relay.sweep(tried, "mesh", draw=draw, faults=np.int64(6), seed=np.int64(3), changes=changes)
    rows, table = found.to_pandas(), found.comparison().set_index("settings")
    on_lines = (rows["fault.place"] != "B2").sum() // 3
    assert 0 < on_lines < 6 and (rows.groupby("draw")["fault.distance_pu"].nunique() == 1).all()
    assert table["missed"].tolist() == [0, on_lines, 0] and table["false_trips"].tolist() == [0, 0, 6]
    assert 0.02 < table["median_ms"]["wave"] <= table["worst_ms"]["wave"] < 0.06
    assert repr(found).endswith("18 rows, of 18>") and len(list(found)) == 18
    found.plot().savefig(svg := io.BytesIO(), format="svg")
    assert b"eager" in svg.getvalue()


def test_a_data_set_opens_with_one_call_and_does_not_depend_on_the_cores(tmp_path):
    flags = "--draw", "fault.distance_km=1..140", "--faults", 12, "--seed", 1, "--set", "recorder.duration_s=0.004"
    saving = "--dataset", tmp_path / "set", "--channels", "VDC,IDC", "-o", tmp_path / "figure.pdf"
    rows = json_lines("sweep", "vsc-cable", "vsc-cable", *flags, *saving)
    waveforms, labels = np.load(tmp_path / "set/waveforms.npy"), pd.read_csv(tmp_path / "set/labels.csv")
    assert waveforms.shape[::2] == (12, 2) and pd.read_csv(tmp_path / "set/channels.csv")["unit"].tolist() == ["V", "A"]
    assert (labels["outcome"] == "failed").tolist() == [row["fault.distance_km"] > 100 for row in rows]
    assert set(labels["outcome"]) == {"trip", "failed"} and (tmp_path / "figure.pdf").read_bytes().startswith(b"%PDF")
    for label, waveform in zip(labels.to_dict("records"), waveforms, strict=True):
        if label["outcome"] == "failed":
            assert np.isnan(waveform).all()
        else:
            alone = relay.simulate(
                "vsc-cable", SHORT | {key: label[key] for key in ("fault.distance_km", "recorder.seed")}
            )
            assert np.array_equal(waveform, alone.pick(["VDC", "IDC"]).data)
    grid = Grid.of({}, {"fault.distance_km": (1, 140)}, 12, 1)
    in_one_process = Case.of({"vsc-cable": "vsc-cable"}, "vsc-cable", SHORT, grid).rows(list(grid))
    assert [row["error_km"] for row in in_one_process] == [row["error_km"] for row in rows]


def test_a_killed_data_set_resumes(tmp_path):
    def arguments(name):
        flags = ["--draw", "fault.angle_deg=0..180", "--faults", "80", "--set", "recorder.duration_s=0.11", "--json"]
        return ["sweep", "generator", "generator", *flags, "--dataset", tmp_path / name, "-o", tmp_path / f"{name}.csv"]

    # The rows overfill the pipe, so the sweep can't finish before it is killed.
    with subprocess.Popen([*RELAY, *arguments("resumed")], stdout=subprocess.PIPE, pipesize=4096) as first:
        assert [json.loads(first.stdout.readline())["draw"] for _ in range(5)] == list(range(5))
        first.send_signal(signal.SIGKILL)
    assert not (tmp_path / "resumed/waveforms.npy").exists()
    assert "resuming" in call(*arguments("resumed")).stderr and call(*arguments("whole")).returncode == 0
    for name in ("waveforms.npy", "labels.csv", "channels.csv"):
        assert (tmp_path / "resumed" / name).read_bytes() == (tmp_path / "whole" / name).read_bytes()


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ([], "give --vary or --draw"),
        (["--draw", "fault.distance_km=9..1"], "write LOW..HIGH"),
        (["--draw", "fault.distance_km=1-9"], "write LOW..HIGH"),
        (["--draw", "fault.resistance_ohm=log:0..10"], "LOW above 0"),
        (["--draw", "fault.distanse_km=1..9"], "did you mean 'distance_km'"),
        (["--draw", "fault.distance_km=1..9", "--faults", "0"], "at least one point"),
        (["--vary", "fault.distance_km=1,9", "--seed", "1"], "say what to --draw"),
        (["--draw", "fault.distance_km=1..9", "--channels", "VDC"], "give --dataset too"),
        (["--draw", "fault.distance_km=1..9", "--dataset", "set", "--channels", "VCD"], "did you mean 'VDC'"),
        (["--draw", "recorder.rate_hz=1e5,2e5", "--dataset", "set"], "must have one length"),
        (["--compare", "csc-cable", "--set", "elements.x.pickup_pu=1"], "none of the settings has such"),
    ],
)
def test_a_random_sweep_that_cannot_start_says_why(tmp_path, monkeypatch, flags, said):
    monkeypatch.chdir(tmp_path)
    done = call("sweep", "vsc-cable", "vsc-cable", *flags)
    assert done.returncode == 2 and said in done.stderr and not done.stdout and not list(tmp_path.iterdir())


def test_records_events_and_traces_give_tables_figures_and_short_reprs():
    record, protection = relay.simulate("reclosing", {"recorder.duration_s": 0.3}), relay.Relay.from_file("reclosing")
    replay, trace = protection.replay(record), protection.trace(record, every=np.int64(2))
    assert next(replay).kind == "pickup" and "trip" in set(replay.to_pandas()["kind"])
    assert (
        replay.to_pandas()["kind"].tolist()
        == trace.events.to_pandas()["kind"].tolist()
        == ["pickup", *(each.kind for each in replay)]
    )
    assert np.array_equal(record.to_pandas()["IA"], record["IA"]) and record.to_pandas().index[48] == 0.01
    assert trace.to_pandas()["line.operate"].idxmax() == pytest.approx(0.2017, abs=0.001)
    for each, shown in ((record, b"IA_R"), (replay, b"line trip"), (trace, b"cb.trip_a"), (trace.events, b"line trip")):
        each.plot().savefig(svg := io.BytesIO(), format="svg")
        assert shown in svg.getvalue() and len(repr(each)) < 120


def test_a_table_is_refused_rather_than_cut_short(monkeypatch):
    monkeypatch.setattr(results, "MAX_KEPT", 1)
    replay = relay.Relay.from_file("vsc-cable").replay("vsc-cable")
    assert len(list(replay)) > 1
    with pytest.raises(InputError, match="ask for the table before the loop"):
        replay.to_pandas()


def test_numpys_numbers_are_taken_for_pythons():
    changes = {
        "recorder.seed": np.int64(7),
        "fault.distance_km": np.float32(30),
        "plant.z1_ohm_km": np.array([0.03, 0.33]),
    }
    record = relay.simulate("grid", changes)
    assert np.array_equal(record.data, relay.simulate("grid", {"recorder.seed": 7, "fault.distance_km": 30}).data)
    keys = {"type": "overcurrent", "currents": np.array(["IA", "IB", "IC"]), "pickup_a": np.int32(1500)}
    for made in (
        relay.Relay({"frequency_hz": np.int64(50), "elements": {"e": keys | {"delay_s": np.float32(0)}}}),
        relay.Relay.from_file("grid", {"elements.line.length_km": np.int64(150)}),
    ):
        assert "trip" in [each.kind for each in made.replay(record, block=np.int64(100))]
    block = Block(np.int64(1), np.float32(4800), np.uint32(5), ["A"], np.zeros((1, 1)))
    assert json.dumps([block.start_ns, block.rate_hz, block.index]) == "[1, 4800.0, 5]"


def test_a_sweep_that_was_stopped_does_not_pass_for_a_whole_one():
    found = relay.sweep("vsc-cable", "vsc-cable", draw={"fault.distance_km": (1, 99)}, faults=4, changes=SHORT)
    assert next(found)["outcome"] == "trip"
    with pytest.raises(KeyboardInterrupt):
        found.throw(KeyboardInterrupt())
    with pytest.raises(InputError, match="stopped after 1 results"):
        found.comparison()


def test_a_distance_in_kilometres_replaces_the_files_share(tmp_path):
    text = shipped.find("mesh", "scenarios").read_text("utf-8").replace("distance_km = 50", "distance_pu = 0.5")
    (tmp_path / "share.toml").write_text(text, "utf-8")
    changes = {}, {"fault.distance_km": 7}
    assert [sources.scenario(tmp_path / "share.toml", each).fault.distance_km for each in changes] == [109, 7]
