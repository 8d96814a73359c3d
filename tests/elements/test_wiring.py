"""Slips in wiring and settings raise an alarm that names them, and leave no confident distance."""

from dataclasses import replace

import numpy as np
import pytest

from relay import Relay
from relay.files import shipped, sources
from streams import InputError
from tests.support import call, element, live, of, one, record_of, replay, simulate, three_phase

FAR = {"remote_voltages": ["VA_R", "VB_R", "VC_R"], "remote_currents": ["IA_R", "IB_R", "IC_R"]}
TIMES = np.arange(1000) / 4000


def changed(name, element_name, **keys):
    table = sources.settings(name).table
    keys = {key: value for key, value in (table["elements"][element_name] | keys).items() if value is not None}
    return table | {"elements": {element_name: keys}}


def scaled(record, **gains):
    data = record.data * np.array([gains.get(name, 1) for name in record.channels], np.float32)
    return replace(record, rows=lambda start, stop: data[start:stop])


def doubts(events):
    return [event.detail for event in of("alarm", events) if event.alarm == "wiring"]


def distances(events):
    return [event.distance_km for event in of("location", events) if event.distance_km is not None]


@pytest.mark.parametrize(
    ("keys", "gains", "cause"),
    [
        ({"z1_ohm_km": [0.331, 84.8], "z0_ohm_km": [1.03, 76]}, {}, "z1_polar_ohm_km"),
        ({"z1_ohm_km": [4.5, 49.5], "z0_ohm_km": [37.5, 150]}, {}, "whole line's ohms"),
        ({"z0_ohm_km": [37.5, 150]}, {}, "z0_ohm"),
        ({"z1_ohm_km": [0.33, 0.03]}, {}, "[R, X]"),
        ({"z1_ohm_km": [0.25, 1.0], "z0_ohm_km": [0.03, 0.33]}, {}, "swapped"),
        ({"rated_kv": 154}, {}, "rated_kv is 154"),
        ({"rated_kv": 765}, {}, "rated_kv is 765"),
        ({}, dict.fromkeys(["VA", "VB", "VC"], 1e-3), "seem to be kV"),
        ({}, dict.fromkeys(["VA", "VB", "VC"], 110 / 400e3), "secondary"),
        ({"currents": ["IA", "IC", "IB"]}, {}, "two phases"),
        ({"currents": ["-IA", "-IB", "-IC"]}, {}, "CTs are reversed"),
        ({"currents": ["IB", "IC", "IA"]}, {}, "other phases"),
        ({"currents": ["IA", "-IB", "IC"]}, {}, "'-IB' is reversed"),
        ({"voltages": ["VA", "VB", "VB"]}, {}, "the same phase"),
        ({"voltages": ["IA", "IB", "IC"], "currents": ["VA", "VB", "VC"]}, {}, "exchanged"),
        ({}, {"VB": 0}, "'VB' reads nothing"),
        ({}, {"IC": 0}, "'IC' reads nothing"),
        ({}, {"IA": 2}, "'IA' reads 2 times"),
    ],
)
def test_a_slip_on_a_line_is_named_and_gives_no_distance(keys, gains, cause):
    events = replay(changed("grid", "line", **keys), scaled(simulate("grid", fault__distance_km=30), **gains))
    assert any(cause in each for each in doubts(events)) and not distances(events)


def test_a_clipped_current_gives_no_distance():
    record = simulate("grid")
    data = np.where(np.array(record.units) == "A", record.data.clip(-3000, 3000), record.data)
    location = one("location", replay("grid", replace(record, rows=lambda start, stop: data[start:stop])))
    assert location.distance_km is None and "'IA' is clipped at 3000 A" in location.reason


@pytest.mark.filterwarnings("ignore:the record is of a 50 Hz")
def test_the_other_power_frequency_is_named():
    events = replay(changed("grid", "line") | {"frequency_hz": 60}, simulate("grid"))
    assert doubts(events) == ["the system runs at 50 Hz; check frequency_hz"] and not distances(events)


def test_a_fault_behind_is_told_with_its_other_reading():
    events = replay("grid", simulate("grid", fault__place="local-bus", fault__poles="ABC", fault__local_opens_s=9.0))
    assert not doubts(events) and "if it was on the line, the CTs are reversed" in of("alarm", events)[0].detail


@pytest.mark.parametrize("currents", [["-IA_R", "-IB_R", "-IC_R"], ["IA_R", "IC_R", "IB_R"]])
def test_a_slip_at_the_far_end_leaves_one_end_to_locate(currents):
    events = replay(changed("ac-line", "line", **FAR | {"remote_currents": currents}), simulate("ac-line"))
    location = one("location", events)
    assert one("alarm", events).terminal == "remote" and "wiring is in doubt" in location.method
    assert location.distance_km == pytest.approx(64, abs=0.5)


@pytest.mark.parametrize(
    ("name", "element_name", "keys", "gains", "cause"),
    [
        ("vsc-cable", "tw", {"rated_kv": 50}, {}, "rated_kv is 50"),
        ("vsc-cable", "tw", {"rated_kv": 220}, {}, "rated_kv is 220"),
        ("mmc-link", "tw", {}, {"VN": -1}, "same sign"),
        ("generator", "87G", {}, dict.fromkeys(["IT_A", "IT_B", "IT_C"], -1), "seem to be reversed"),
        ("generator", "87G", {"terminal_currents": ["IT_A", "IT_C", "IT_B"]}, {}, "two phases are swapped"),
        ("generator", "87G", {"terminal_currents": ["IT_B", "IT_C", "IT_A"]}, {}, "turned by 120°"),
        ("generator", "87G", {}, dict.fromkeys(["IT_A", "IT_B", "IT_C"], 0.5), "CT ratios"),
        ("mmc-link", "tw", {"voltages": ["VN", "VP"]}, {}, "first pole listed is negative"),
        ("mmc-link", "tw", {"currents": ["-IP", "-IN"]}, {}, "CT is reversed"),
        ("bipole", "tw", {"currents": ["-IP", "-IN"]}, {}, "CT is reversed"),
        ("generator", "87G", {}, dict.fromkeys(["IT_A", "IT_B", "IT_C"], 8), "CT ratios"),
        ("converter", "acdc", {"star_currents": ["IY_A", "IY_A", "IY_C"]}, {}, "don't sum to zero"),
        ("converter", "acuv", {"rated_kv": 89}, {}, "rated_kv is 89"),
        ("generator", "87G", {}, {"IN_B": -1}, "'IN_B' is reversed"),
        ("converter", "pole", {}, {"IDC_N": -1}, "is reversed against"),
        ("converter", "acdc", {}, {"IDC_H": 0.5}, "'IDC_H' reads 0.50"),
        ("converter", "acov", {"rated_kv": 66}, {}, "rated_kv is 66"),
        ("converter", "acuv", {}, {"VAC_C": 0}, "'VAC_C' reads nothing"),
        ("converter", "dcuv", {}, {"VDC": 1e-3}, "seem to be kV"),
    ],
)
def test_a_slip_is_named_in_every_family(name, element_name, keys, gains, cause):
    events = replay(changed(name, element_name, **keys), scaled(simulate(name), **gains))
    assert any(cause in each for each in doubts(events)) and not distances(events)


@pytest.mark.parametrize("order", ["ABC", "ACB"])
def test_the_load_shows_the_vector_group(order):
    sides = three_phase("IP_", TIMES, 300) | three_phase("IS_", TIMES, -625, degrees=30)
    names = [side + phase for side in ("IP_", "IS_") for phase in order]
    record = replace(record_of(4000, **sides), channels=tuple(names))
    right, wrong = ("Yd11", "Yd1") if order == "ABC" else ("Yd1", "Yd11")
    assert not replay(element("transformer-differential", vector_group=right), record)
    (doubt,) = doubts(replay(element("transformer-differential", vector_group=wrong), record))
    assert f"clock number of {right[2:]};" in doubt


def test_a_reversed_feeder_is_found_among_many():
    feeders = three_phase("IF1_", TIMES, 900) | three_phase("IF2_", TIMES, -600) | three_phase("IF3_", TIMES, 300)
    (doubt,) = doubts(replay(element("bus-differential"), record_of(4000, **feeders)))
    assert doubt.startswith("'IF3_A', 'IF3_B', 'IF3_C' seem to be reversed")


@pytest.mark.parametrize("name", shipped.names("scenarios"))
def test_sound_wiring_raises_no_doubt(name):
    assert not doubts(replay(shipped.settings_for(name), simulate(name)))


def test_a_doubt_is_the_same_for_any_cutting_and_ends_once_the_wiring_is_sound():
    record = simulate("ac-line", fault__time_s=1.0, recorder__duration_s=1.15)
    data = record.data.copy()
    data[:1000, record.channels.index("IB")] *= -1
    mended = replace(record, rows=lambda start, stop: data[start:stop])
    events = replay("ac-line", mended)
    assert events == replay("ac-line", mended, block=7)
    assert len(doubts(events)) == 1 and distances(events)[-1] == pytest.approx(64, abs=0.5)


def test_a_live_relay_doubts_as_a_replay_does(tmp_path):
    (tmp_path / "s.toml").write_text(sources.settings("ac-line", {"elements.line.rated_kv": 66}).text)
    with live(tmp_path / "s.toml", tmp_path) as link:
        heard = link.play(simulate("ac-line"), 1)
        assert link.until(kind="status")[-1]["doubted"] == ["line"]
    assert doubts(heard) == doubts(replay(str(tmp_path / "s.toml"), simulate("ac-line"))) != []
    assert "rated_kv is 66" in one("location", heard).reason and of("trip", heard)


@pytest.mark.parametrize(
    "given",
    [{"z1_polar_ohm_km": [0.33136, 84.806]}, {"z1_ohm": [4.5, 49.5]}, {"z1_polar_ohm": [49.704, 84.806]}],
)
def test_an_impedance_may_be_polar_or_the_whole_lines(given):
    record = simulate("grid")
    found = distances(replay(changed("grid", "line", z1_ohm_km=None, **given), record))
    assert found == pytest.approx(distances(replay("grid", record)), abs=0.01) and found
    with pytest.raises(InputError, match="say the same; keep one"):
        Relay(changed("grid", "line", **given))


def test_all_that_is_wrong_is_reported_at_once(tmp_path):
    text = sources.settings("grid").text.replace("length_km", "lenght_km").replace("400\n", "-4\n")
    (tmp_path / "s.toml").write_text(f"{text}\npilot = true\n[elements.b]\ntype = 'overcurent'\n")
    done = call("replay", tmp_path / "s.toml", "grid")
    problems = ["rated_kv: must be greater", "did you mean 'length_km'", "pilot needs", "did you mean 'overcurrent'"]
    assert done.returncode == 2 and len(done.stderr.splitlines()) == 4 and all(each in done.stderr for each in problems)
    with pytest.raises(InputError, match=r"no channel 'UA'.*Also missing: 'UB', 'I3'$"):
        replay(changed("grid", "line", voltages=["UA", "UB", "VC"], currents=["IA", "IB", "I3"]), simulate("grid"))


def test_letter_case_and_quotes_that_leave_no_doubt_are_accepted():
    loose = changed(
        "grid", "line", voltages=["va", "Vb", "VC"], rated_kv="400", z1_ohm_km=["0.03", 0.33], pilot="False"
    )
    assert replay(loose, simulate("grid")) == replay("grid", simulate("grid"))
    twins = record_of(4000, Ia=TIMES, iA=TIMES)
    with pytest.raises(InputError, match="no channel 'IA'"):
        replay(element("overcurrent", currents=["IA"]), twins)
    with pytest.raises(InputError, match="rated_kv: must be a valid number"):
        Relay(changed("grid", "line", rated_kv="400 kV"))
