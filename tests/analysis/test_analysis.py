"""What a record shows with no settings, and the commands that tell it."""

import json
import tomllib
from dataclasses import replace

import numpy as np
import pytest

import relay
from relay.analysis.circuits import Circuit
from relay.analysis.record import analyse
from relay.views.records.story import story
from streams import Record, write
from tests.support import call, json_lines, record_of, simulate, three_phase
from tests.trials import grid_events

TYPES = ["AG", "BG", "CG", "AB", "BC", "CA", "ABG", "BCG", "CAG", "ABC"]
LINE = ["--length", 150, "--z1", "0.03,0.33", "--z0", "0.25,1.0"]
TIMES = np.arange(2000) / 4000


def told(record):
    return " ".join(text for _, text in story(analyse(record)))


def one_end(name="grid", **changes):
    return simulate(name, **changes).pick(["VA", "VB", "VC", "IA", "IB", "IC"])


def with_data(record, data):
    return replace(record, rows=lambda start, stop: data[start:stop])


@pytest.mark.parametrize("kind", TYPES)
@pytest.mark.parametrize(("km", "ohm", "deg", "rate_hz"), [(10, 0, 0, 1920), (150, 25, 70, 14_400)])
def test_the_type_and_the_inception(kind, km, ohm, deg, rate_hz):
    changes = {"fault__distance_km": km, "fault__resistance_ohm": ohm, "fault__angle_deg": deg}
    found = relay.analyse(one_end("ac-line", fault__type=kind, recorder__rate_hz=rate_hz, **changes))
    assert found["fault_type"] == kind and found["fault_s"] == pytest.approx(0.1, abs=0.003)
    assert found["frequency_hz"] == pytest.approx(60, abs=0.05) and found["cleared_s"] is None


def test_clearing_on_one_pole_and_reclosing():
    record = one_end()
    fault = analyse(record).fault
    flowing = np.flatnonzero(np.abs(record["IA"][:2000]) > 300)
    assert fault.cleared_s == pytest.approx(flowing[-1] / 4800, abs=0.002) and fault.opened == "A"
    assert fault.reclosed_s == pytest.approx(0.55, abs=0.015)
    assert fault.current_a == pytest.approx(np.ptp(record["IA"][600:700]) / 8**0.5, rel=0.15)


def test_reclosing_onto_a_fault_and_a_fault_that_spreads():
    assert "The reclosing was onto a fault from A to earth" in told(one_end(fault__duration_s=10))
    spreading = one_end("grid-evolving", fault__place="line", fault__distance_km=60, fault__evolves_after_s=0.06)
    (_, first), (when_s, then) = analyse(spreading).fault.types
    assert (first, then) == ("AG", "ABG") and when_s == pytest.approx(0.16, abs=0.012)


def test_rotation_acb_and_lost_samples_change_nothing():
    record = one_end("ac-line", fault__type="BG")
    assert relay.analyse(with_data(record, record.data[:, [0, 2, 1, 3, 5, 4]]))["fault_type"] == "CG"
    assert "rotation A-C-B" in told(with_data(record, record.data[:, [0, 2, 1, 3, 5, 4]]))
    lossy = record.data.copy()
    lossy[np.random.default_rng(1).random(len(lossy)) < 0.01] = np.nan
    assert relay.analyse(with_data(record, lossy))["fault_type"] == "BG"


@pytest.mark.parametrize(
    "record",
    [
        lambda: simulate("ac-line", fault__type="none"),
        lambda: simulate("grid-swing"),
        lambda: simulate("grid-fuse"),
        lambda: simulate("converter", fault__type="load-step", fault__level_pu=1.2),
        lambda: simulate("vsc-cable", fault__type="none"),
        lambda: record_of(4000, **three_phase("I", TIMES, 400 * (TIMES > 0.2))),
        lambda: record_of(4000, **{k: v * (TIMES < 0.2) for k, v in three_phase("I", TIMES, 400).items()}),
        lambda: record_of(
            4000, **{k: (v - 300).clip(0) * (TIMES > 0.2) for k, v in three_phase("I", TIMES, 900).items()}
        ),
    ],
    ids=["healthy", "swing", "fuse", "load step", "cable", "energised", "opened", "inrush"],
)
def test_no_fault_is_invented(record):
    assert relay.analyse(record())["fault_type"] is None and "No fault was found" in told(record())


@pytest.mark.parametrize("seed", [511, 513, 525, 529, 540, 554, 575, 578, 640, 645, 527, 601, 614, 632, 685])
def test_a_line_that_rings_down_and_recloses_has_no_fault(seed):
    record = grid_events.event(grid_events.switching, seed)[0].simulate()
    assert relay.analyse(record.pick(one_end().channels))["fault_type"] is None


@pytest.mark.parametrize("gap", [(470, 490), (500, 520), (500, 560)])
def test_a_gap_at_the_inception_hides_no_fault(gap):
    record = one_end(fault__local_opens_s=0.1, fault__remote_opens_s=0.1)
    data = record.data.copy()
    data[slice(*gap)] = np.nan
    assert relay.analyse(with_data(record, data))["fault_type"] == "AG"


def test_a_cycle_and_a_half_before_the_fault_is_enough():
    assert relay.analyse(one_end().cut(0.07))["fault_s"] == pytest.approx(0.03, abs=0.002)


@pytest.mark.parametrize(
    "record",
    [
        lambda: one_end("ac-line").cut(0.09),
        lambda: one_end("ac-line", fault__type="ABC").cut(0.08),
        lambda: one_end().pick(["VA", "VB", "VC", "IB"]),
        lambda: simulate("grid-onto-fault"),
    ],
    ids=["no cycle before", "one cycle before", "one current", "dead voltages"],
)
def test_a_fault_that_cannot_be_named_is_never_called_calm(record):
    found = analyse(record())
    assert found.fault or (story(found)[0][0] == "alarm" and not found.fields()["judged"])
    assert "wiring" not in told(record())


def test_a_saturated_ct_is_passed_over_or_owned_up_to():
    record = simulate("generator", fault__winding_pu=1.0, plant__neutral_knee_pu=1000, plant__terminal_knee_pu=5)
    assert relay.analyse(record)["fault_type"] == "ABC"
    assert [kind for _, kind in analyse(simulate("generator")).fault.types] == ["ABC"]
    assert "uncertain" in told(simulate("converter"))


def test_secondary_values_give_no_distance(tmp_path):
    record = one_end()
    write(with_data(record, record.data * np.float32([110 / 400e3] * 3 + [1 / 2000] * 3)), tmp_path / "r.cfg")
    (found,) = json_lines("analyse", tmp_path / "r.cfg", *LINE)
    assert (found["fault_type"], found["distance_km"]) == ("AG", None) and "secondary" in " ".join(found["story"])
    assert "also needs --z0" in call("analyse", tmp_path / "r.cfg", *LINE[:4]).stderr


@pytest.mark.parametrize("samples", [1, 2, 50, 90, 150, 2000])
@pytest.mark.parametrize("value", [0, np.nan, np.inf, 1e30, "noise", "wave"])
def test_any_record_gets_an_answer(samples, value):
    made = {"noise": np.random.default_rng(1).normal(size=(2000, 6)), "wave": one_end(fault__type="none").data}
    data = made[value][:samples] if value in made else np.full((samples, 6), value)
    found = relay.analyse(Record.from_array(data, one_end().channels, 4800))
    assert found["fault_s"] is None and found["story"] and json.dumps(found, allow_nan=False)


@pytest.mark.parametrize(
    "names",
    [
        "UL1 UL2 UL3 IL1 IL2 IL3",
        "Bay.VR Bay.VS Bay.VT Bay.IR Bay.IS Bay.IT",
        "Uа Uв Uс Iа Iв Iс",
        "1-VGA 2-VGB 3-VGC 4-IGA 5-IGB 6-IGC",
        "red yellow blue one two three",
    ],
)
def test_channels_are_grouped_by_name_or_by_waveform(names):
    names = tuple(names.split())
    (events,) = analyse(replace(one_end(), channels=names)).by_circuit
    assert events.circuit == Circuit(names[:3], names[3:]) and events.faults[0].type == "AG"


def test_the_recorders_phases_count_before_the_names(tmp_path):
    write(replace(one_end(), channels=tuple(f"{kind}{k}" for kind in "UI" for k in "123")), tmp_path / "r.cfg")
    text = (tmp_path / "r.cfg").read_text("utf-8")
    for number, phase in zip("123", "BCA", strict=True):
        text = text.replace(f"U{number},,", f"U{number},{phase},").replace(f"I{number},,", f"I{number},{phase},")
    (tmp_path / "r.cfg").write_text(text)
    assert relay.analyse(tmp_path / "r.cfg")["fault_type"] == "BG"


def test_each_circuit_has_its_own_voltages_and_the_recorders_own_leads():
    found = analyse(simulate("ac-line", fault__distance_km=155))
    assert found.by_circuit[0].circuit == Circuit(("VA", "VB", "VC"), ("IA", "IB", "IC"))
    far = Circuit(("VA_R", "VB_R", "VC_R"), ("IA_R", "IB_R", "IC_R"), far_end=True)
    assert far in [each.circuit for each in found.by_circuit] and "this account is of IA, IB, IC" in told(found.record)
    assert Circuit(("VA", "VB", "VC"), ("IA_P", "IB_P", "IC_P")) in [each.circuit for each in found.by_circuit]


@pytest.mark.parametrize("poles", ["P", "N", "PN"])
def test_a_dc_record_gives_the_first_front_and_the_pole(poles):
    record = simulate("mmc-link", fault__type=poles).pick(["VP", "VN", "IP", "IN"])
    trip = next(each for each in relay.Relay.from_file("mmc-link").replay(record) if each.kind == "pickup")
    found = relay.analyse(record)
    assert found["fault_type"] == poles and found["fault_s"] == pytest.approx(trip.time_s, abs=5e-5)


@pytest.mark.parametrize(("fault_s", "duration_s"), [(0.001, 0.05), (20.03, 20.035)])
def test_a_dc_fault_is_found_at_either_end_of_its_record(fault_s, duration_s):
    record = simulate("vsc-cable", fault__time_s=fault_s, recorder__duration_s=duration_s, recorder__rate_hz=1e5)
    assert relay.analyse(record)["fault_s"] == pytest.approx(fault_s, abs=5e-4)


def test_the_lines_data_add_the_distance(tmp_path):
    write(one_end(), tmp_path / "near.cfg")
    far = simulate("grid").pick([f"{kind}{phase}_R" for kind in "VI" for phase in "ABC"])
    write(replace(far, channels=one_end().channels), tmp_path / "far.cfg")
    (alone,) = json_lines("analyse", tmp_path / "near.cfg", *LINE, "-o", tmp_path / "r.html")
    assert abs(alone["distance_km"] - 60) < min(alone["uncertainty_km"], 2) and alone["record"].endswith("near.cfg")
    assert "Relay: line trip" in (tmp_path / "r.html").read_text("utf-8")
    polar = ["--length", 150, "--z1", "0.3314@84.8", "--set", "z0_ohm=[37.5, 150]", "--remote", tmp_path / "far.cfg"]
    (both,) = json_lines("analyse", tmp_path / "near.cfg", *polar)
    assert both["location"]["method"].startswith("two-ended") and both["distance_km"] == pytest.approx(60, abs=1)
    (wrong,) = json_lines("analyse", tmp_path / "near.cfg", *LINE[:2], "--z1", "0.33,84.8", *LINE[4:])
    assert wrong["distance_km"] is None and "z1_polar_ohm_km" in wrong["alarms"][0]["detail"]


@pytest.mark.parametrize("km", [64, 120])
def test_the_distance_counts_from_the_records_own_end(km):
    line = ["--set", f"fault.distance_km={km}", "--length", 160, "--z1", "0.1342,0.4765", "--z0", "0.3434,1.3158"]
    assert json_lines("analyse", "ac-line", *line)[0]["distance_km"] == pytest.approx(km, abs=1)


def test_many_records_give_one_table_and_a_bad_one_stops_none(tmp_path):
    write(simulate("ac-line", fault__type="none"), calm := tmp_path / "calm.cfg")
    done = call("analyse", "ac-line", tmp_path / "absent.cfg", "grid-swing", calm, "-o", tmp_path / "all.html")
    rows = [line.split()[:2] for line in done.stdout.splitlines()[1:]]
    assert rows == [["ac-line", "AB"], ["grid-swing", "can't"], [str(calm), "none"]]
    assert (
        done.returncode == 2
        and "absent.cfg" in done.stderr
        and "grid-swing" in (tmp_path / "all.html").read_text("utf-8")
    )


@pytest.mark.parametrize(
    ("name", "told_keys", "asked"),
    [
        ("grid", {"rated_kv": 400, "currents": ["IA", "IB", "IC"]}, ["length_km", "z1_ohm_km", "z0_ohm_km"]),
        ("bipole", {"voltages": ["VP", "VN"], "currents": ["IP", "IN"]}, ["terminal"]),
        ("generator", {"type": "overcurrent"}, ["rated_a", "pickup_pu"]),
    ],
)
def test_settings_for_a_record_ask_for_what_it_does_not_tell(tmp_path, name, told_keys, asked):
    (tmp_path / "s.toml").write_text(text := call("example", "--for", name).stdout, "utf-8")
    (keys,) = tomllib.loads(text)["elements"].values()
    refusal = call("replay", tmp_path / "s.toml", name)
    assert told_keys.items() <= keys.items() and all(f"{key}: missing" in refusal.stderr for key in asked)


def test_info_leads_with_what_happened_and_folds_the_rest(tmp_path):
    spare = {f"SPARE{k}": 0 * TIMES for k in range(300)}
    record = record_of(4000, **three_phase("I", TIMES, 1), TRIP=TIMES >= 0.25, **spare)
    facts = {"station": "Quay", "frequency_hz": 50, "trigger_s": 0.2, "start_ns": 10**18, "utc": False}
    write(replace(record, units=("A",) * 3 + ("status",) * 301, **facts), tmp_path / "r.cfg", "binary", 1999)
    lines = call("info", tmp_path / "r.cfg").stdout.splitlines()
    assert lines[0].startswith("Quay") and lines[0].endswith("50 Hz, triggered at 200.000 ms") and "UTC" not in lines[1]
    assert (
        "  TRIP  on 250.0" in lines
        and len(lines) < 15
        and len(json_lines("info", tmp_path / "r.cfg")[0]["channels"]) == 304
    )


def test_two_shots_onto_a_permanent_fault_end_with_no_reclosing():
    feeder = {"type": "overcurrent", "currents": ["IA", "IB", "IC"], "pickup_a": 1200}
    breaker = {"currents": ["IA", "IB", "IC"], "trip": "feeder.operate", "dead_s": [0.3, 2]}
    device = relay.Relay({"frequency_hz": 50, "elements": {"feeder": feeder}, "breakers": {"cb": breaker}})
    found = analyse(device.close_loop("reclosing", {"fault.duration_s": 10, "recorder.duration_s": 4}).record)
    faults = found.by_circuit[0].faults
    assert [each.opened for each in faults] == ["ABC"] * 3 and found.by_circuit[0].circuit.is_complete
    assert [each.reclosed_s for each in faults] == [pytest.approx(0.72, abs=0.03), pytest.approx(2.95, abs=0.03), None]
