"""`relay analyse` on a folder: events, copies, the two ends of a line, and the emulated and the recorded relay."""

import csv
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import relay
from relay.elements.distance.location import impedance
from relay.views.records import account, review
from streams import Record, write
from tests.support import call, json_lines, simulate

NAMES = ("VA", "VB", "VC", "IA", "IB", "IC")
LINE = ["--length", 150, "--z1", "0.03,0.33", "--z0", "0.25,1.0"]
SECOND, HOUR = 10**9, 3600 * 10**9
NOON = 1_800_000_000 * SECOND


def end(station, start_ns, far=False, trip_s=None, summary=None, **changes):
    """One end's record of a fault at 0.1 s on the 150 km line. With `trip_s` it has a trip channel."""
    record = simulate("grid", **changes).pick([f"{name}_R" if far else name for name in NAMES])
    times = record.times(0, record.samples)
    data = record.data if trip_s is None else np.column_stack([record.data, times >= trip_s])
    names = [*NAMES, "TRIP"][: data.shape[1]]
    units = (*record.units, "status")[: len(names)]
    made = Record.from_array(data, names, record.rate_hz)
    return replace(made, units=units, station=station, start_ns=start_ns, frequency_hz=50, summary=summary or {})


def by_name(*arguments):
    return {Path(each["record"]).name: each for each in json_lines("analyse", *arguments)}


@pytest.fixture
def storm(tmp_path):
    (folder := tmp_path / "storm" / "north").mkdir(parents=True)
    write(end("West", NOON, trip_s=0.115), folder.parent / "west1.cfg")
    write(end("West", NOON, trip_s=0.115), folder.parent / "west1.cff")
    write(end("East", NOON + 3 * HOUR + SECOND // 100, far=True), folder / "east1.cfg")
    # An hour later, the same recorder sees the same kind of fault again.
    write(end("West", NOON + HOUR + SECOND // 4, fault__distance_km=30), folder.parent / "west2.cfg")
    write(end("East", NOON + 2 * HOUR, far=True, fault__type="BC"), folder / "east3.cfg")
    (folder / "notes.txt").write_text("not a record")
    return folder.parent


def test_records_are_grouped_into_events_and_copies_count_once(tmp_path, storm):
    (storm / "west2.cfg").unlink(), (storm / "west2.dat").unlink()
    found = by_name(storm)
    west = found.pop("west1.cff")
    assert [Path(each).name for each in west["copies"]] == ["west1.cfg"] and west["event"] == 1
    assert {name: each["event"] for name, each in found.items()} == {"east1.cfg": 1, "east3.cfg": 2}
    assert (west["station"], west["time"][:19]) == ("West, Relay", "2027-01-15T08:00:00")
    assert west["recorded_trip_s"] == pytest.approx(0.115, abs=3e-4) and found["east1.cfg"]["recorded_trip_s"] is None


def test_one_recorders_faults_an_hour_apart_are_two_events(storm):
    found = by_name(storm)
    assert found["west2.cfg"]["event"] != found["west1.cff"]["event"] == found["east1.cfg"]["event"]


def test_records_that_are_named_each_get_a_line(storm):
    assert [each["event"] for each in json_lines("analyse", storm / "west1.cfg", storm / "west1.cff")] == [1, 1]


def test_a_placeholder_time_groups_nothing(tmp_path):
    for kind in ("AG", "BG", "BC"):
        write(end("", NOON, fault__type=kind), tmp_path / f"{kind}.cfg")
    assert sorted(each["event"] for each in json_lines("analyse", tmp_path)) == [1, 2, 3]


@pytest.mark.parametrize("data", [LINE, ["--settings", "grid"], ["--settings", "reclosing"]])
def test_both_ends_are_paired_without_being_told(storm, data):
    found = by_name(storm, *data)
    for name, other, km in (("west1.cff", "east1.cfg", 60), ("east1.cfg", "west1.cff", 90)):
        assert Path(found[name]["far_end"]).name == other and found[name]["location"]["method"].startswith("two-ended")
        assert found[name]["distance_km"] == pytest.approx(km, abs=1)
    assert found["west2.cfg"]["far_end"] is None and found["west2.cfg"]["distance_km"] == pytest.approx(30, abs=2)


def test_a_far_end_that_confirms_the_pair_outweighs_this_ends_own_distance(tmp_path, monkeypatch):
    """East's own distance is 40 km short, as behind a series capacitor that the line's data omit."""
    one_ended = impedance._one_ended

    def shortened(line, fault):
        found = one_ended(line, fault)
        return replace(found, distance_km=found.distance_km - 40) if found.distance_km > 80 else found

    monkeypatch.setattr(impedance, "_one_ended", shortened)
    write(end("West", NOON), tmp_path / "west.cfg")
    write(end("East", NOON, far=True), tmp_path / "east.cfg")
    assert json_lines("analyse", tmp_path / "east.cfg", *LINE)[0]["distance_km"] < 55
    paired = by_name(tmp_path, *LINE)["east.cfg"]
    assert Path(paired["far_end"]).name == "west.cfg" and paired["distance_km"] == pytest.approx(90, abs=1)


def test_a_parallel_circuits_far_end_is_not_used(tmp_path):
    double = {"plant__circuits": 2, "fault__distance_km": 40}
    write(end("West", NOON, **double), tmp_path / "west.cfg")
    write(end("East", NOON, far=True, fault__place="parallel", **double), tmp_path / "east.cfg")
    found = by_name(tmp_path, *LINE)
    assert found["west.cfg"]["distance_km"] == pytest.approx(40, abs=2) and found["east.cfg"]["distance_km"] is None
    assert "was not used as the far end" in found["west.cfg"]["doubts"][-1]


def test_two_faults_within_a_second_are_not_paired_crosswise(tmp_path):
    for km, start_ns in ((40, NOON), (110, NOON + 9 * SECOND // 10)):
        write(end("West", start_ns, fault__distance_km=km), tmp_path / f"west{km}.cfg")
        write(end("East", start_ns, far=True, fault__distance_km=km), tmp_path / f"east{km}.cfg")
    found = by_name(tmp_path, *LINE)
    for km in (40, 110):
        assert Path(found[f"west{km}.cfg"]["far_end"]).name == f"east{km}.cfg"
        assert found[f"west{km}.cfg"]["distance_km"] == pytest.approx(km, abs=1)


@pytest.mark.parametrize("other_km", [90, 130])
def test_two_faults_that_are_hours_apart_are_not_located_as_one(tmp_path, other_km):
    write(end("West", NOON, fault__distance_km=40), tmp_path / "west.cfg")
    write(end("East", NOON + 2 * HOUR, far=True, fault__distance_km=other_km), tmp_path / "east.cfg")
    found = by_name(tmp_path, *LINE)
    assert [found[name]["distance_km"] for name in ("west.cfg", "east.cfg")] == pytest.approx(
        [40, 150 - other_km], abs=1
    )


def test_a_wrong_clock_does_not_make_the_reclosing_pass_for_the_fault(tmp_path):
    write(end("West", NOON, fault__distance_km=40), tmp_path / "west.cfg")
    write(end("East", NOON + 3 * SECOND // 10, far=True, fault__distance_km=40), tmp_path / "east.cfg")
    east = by_name(tmp_path, *LINE)["east.cfg"]
    assert east["location"]["method"].startswith("two-ended") and east["distance_km"] == pytest.approx(110, abs=1)


def test_one_name_on_two_recordings_makes_no_copy(tmp_path):
    write(end("West", NOON), tmp_path / "event.cfg")
    write(end("North", NOON + 100 * HOUR + 99 * SECOND), tmp_path / "event.cff")
    assert sorted(each["event"] for each in json_lines("analyse", tmp_path)) == [1, 2]


def test_a_missing_status_channel_hides_no_trip():
    record = end("West", NOON, trip_s=0.115)
    data = np.column_stack([record.data, np.full(record.samples, np.nan)])
    with_gap = Record.from_array(data, [*record.channels, "RX"], record.rate_hz, [*record.units, "status"])
    assert relay.analyse(with_gap)["recorded_trip_s"] == pytest.approx(0.115, abs=3e-4)


def test_two_relays_at_one_end_are_not_taken_for_two_ends(tmp_path):
    write(end("West main 1", NOON), tmp_path / "one.cfg")
    write(end("West main 2", NOON), tmp_path / "two.cfg")
    for each in json_lines("analyse", tmp_path, *LINE):
        assert (each["event"], each["far_end"]) == (1, None) and each["distance_km"] == pytest.approx(60, abs=2)


def test_the_emulated_relay_stands_beside_the_recorded_one_with_disagreements_first(tmp_path):
    records = {
        "agrees": {"trip_s": 0.115, "summary": {"event": "AG T", "location": "37.3(mi)"}},
        "slow": {"trip_s": 0.4},
        "missed": {"trip_s": 99},
        "phase": {"trip_s": 0.115, "summary": {"event": "BG T"}},
        "distance": {"trip_s": 0.115, "summary": {"event": "AG T", "location": "90.0(km)"}},
        "false": {"trip_s": 0.115, "fault__type": "none"},
    }
    for k, (name, keys) in enumerate(records.items()):
        write(end("West", NOON + 60 * k * SECOND, **keys), tmp_path / f"{name}.cfg")
    found = by_name(tmp_path, "--settings", "grid")
    said = {"slow": "ms sooner", "missed": "the recorded one did not", "false": "the emulated one did not"}
    for name, text in (said | {"phase": "named the fault BG", "distance": "at 90.0(km)"}).items():
        (disagreement,) = found[f"{name}.cfg"]["disagreements"]
        assert text in disagreement
    agrees = found["agrees.cfg"]
    assert agrees["disagreements"] == [] and (agrees["recorded"]["fault_type"], agrees["emulated"]["phases"]) == (
        "AG",
        "A",
    )
    assert "agrees.cfg" in call("analyse", tmp_path, "--settings", "grid").stdout.splitlines()[-1]


def test_a_record_without_the_settings_channels_is_still_listed(tmp_path):
    write(replace(end("West", NOON), channels=("UA", "UB", "UC", *NAMES[3:])), tmp_path / "other.cfg")
    (found,) = json_lines("analyse", tmp_path, "--settings", "reclosing")
    assert found["fault_type"] == "AG" and found["emulated"] is None and "not replayed" in found["doubts"][0]


def test_the_csv_keeps_text_and_doubts_and_a_broken_record_stops_none(storm):
    write(end("=cmd|' /C calc'!A0", NOON + 9 * SECOND).cut(0.09), storm / "short.cfg")
    (storm / "broken.cfg").write_text("nonsense")
    (storm / "orphan.dat").write_text("1,0,1")
    for _ in range(2):
        done = call("analyse", storm, "-o", storm / "review.csv")
        assert done.returncode == 2 and "2 of 7 records" in done.stderr and "can't be ruled out" in done.stdout
    with (storm / "review.csv").open(encoding="utf-8-sig") as file:
        rows = {Path(row["record"]).name: row for row in csv.DictReader(file)}
    assert rows["short.cfg"]["station"].startswith("'=") and "can't be ruled out" in rows["short.cfg"]["doubts"]
    assert rows["broken.cfg"]["error"] and rows["orphan.dat"]["error"] and rows["west1.cff"]["fault_type"] == "AG"
    assert float(rows["west1.cff"]["duration_s"]) == pytest.approx(0.06, abs=0.005)


def test_the_csv_says_why_there_is_no_distance(tmp_path):
    write(simulate("grid", fault__place="next-line", fault__distance_km=60).pick(NAMES), tmp_path / "beyond.cfg")
    assert call("analyse", tmp_path, *LINE, "-o", tmp_path / "review.csv").returncode == 0
    with (tmp_path / "review.csv").open(encoding="utf-8-sig") as file:
        (row,) = csv.DictReader(file)
    assert (row["distance_km"], row["reason"]) == ("", "the fault is outside the line")


def test_an_unforeseen_error_in_one_record_stops_none(storm, monkeypatch):
    analyse = account.analyse
    monkeypatch.setattr(
        account, "analyse", lambda record, *a, **k: analyse(record, *a, **k) if "West" in record.station else 1 / 0
    )
    done = call("analyse", storm)
    assert "ZeroDivisionError" in done.stderr and "west2.cfg" in done.stdout


def test_worker_processes_give_the_same_accounts(storm, monkeypatch):
    alone = json_lines("analyse", storm, *LINE)
    monkeypatch.setattr(review, "_WORTH_PROCESSES", 1)
    assert json_lines("analyse", storm, *LINE) == alone and len(alone) == 4


def test_an_empty_folder_is_refused(tmp_path):
    assert "holds no records" in call("analyse", tmp_path).stderr
