"""The overhead locator, on lines that are seen through raw sensors."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import tomli_w

from relay import Relay
from streams import Record, write
from streams.block import interleave
from tests.support import call, json_lines, live, of, one
from tests.trials import recorders

SECOND_NS = 10**9


@cache
def case(share=0.2, kind="P"):
    """A fault through 50 Ω at this share of a line of 1,200 km, whose speed setting is 1.5 % too low."""
    scenario = recorders.dc_scenario(0, type=kind, resistance_ohm=50, distance_km=1200 * share)
    sections = [scenario.plant.sections[0].model_copy(update={"length_km": 1200.0})]
    plant = scenario.plant.model_copy(update={"sections": sections, "terminal": "csc"})
    record = replace(
        scenario, plant=plant, recorder=scenario.recorder.model_copy(update={"duration_s": 0.02})
    ).simulate()
    rng = np.random.default_rng(3)
    near, far = (
        recorders.recorded(record.pick(names).data, record.rate_hz, rng) for names in (["VP", "VN"], ["VP_R", "VN_R"])
    )
    element = {"type": "wave-locator", "channels": recorders.CHANNELS, "remote_channels": recorders.CHANNELS}
    return {"elements": {"waves": element | {"length_km": 1200, "velocity_km_s": 294_500}}}, near, far


def changed(record, change):
    return Record.from_array(change(record.data.copy()), record.channels, record.rate_hz, record.units, record.start_ns)


def located(*records, settings=None):
    (location,) = recorders.locations(settings or case()[0], *records)
    return location


@pytest.mark.parametrize("on_ac", [False, True])
def test_random_lines_are_located_from_both_ends(on_ac):
    covered = 0
    for seed in range(1, 13):
        scenario, settings, near, far = recorders.draw(seed, on_ac)
        events = list(Relay(settings).replay(near, far))
        error_km = abs(one("location", events).distance_km - scenario.distance_km)
        assert error_km < 0.004 * scenario.plant.length_km and not of("trip", events), seed
        covered += error_km < one("location", events).uncertainty_km
    assert covered >= 11


def test_the_result_says_what_it_used_and_measured():
    found = located(*case()[1:])
    assert found.distance_km == pytest.approx(240, abs=0.6) and found.uncertainty_km < 2
    assert (found["speed"], found["clocks"], found["channels"]) == ("measured", "checked", ["W2", "W3"])
    assert 297_500 < found["velocity_km_s"] < 299_800 and "clock_offset_us" not in found
    assert np.diff(found.arrivals_us)[0] == pytest.approx(2 * 240 / 0.299, abs=10)


@pytest.mark.parametrize("offset_us", [1e6, -2e6, 3600e6, 120, -120])
def test_a_clock_that_is_off_is_corrected(offset_us):
    _, near, far = case()
    found = located(near, replace(far, start_ns=far.start_ns + round(offset_us * 1e3)))
    assert found.distance_km == pytest.approx(240, abs=1) and found["clock_offset_us"] == pytest.approx(
        offset_us, abs=8
    )


def test_a_clock_that_is_far_off_leaves_two_candidates():
    _, near, far = case()
    found = located(near, replace(far, start_ns=far.start_ns + 37_000_000))
    assert "the clocks disagree" in found.reason and found.candidates_km == pytest.approx([240, 960], abs=2)


@pytest.mark.parametrize("share", [0.3, 0.05])
def test_both_ends_may_clip(share):
    def clip(data):
        return data.clip(-share * np.abs(data).max(), share * np.abs(data).max())

    assert located(*(changed(each, clip) for each in case()[1:])).distance_km == pytest.approx(240, abs=1.5)


def test_the_first_front_is_found_behind_a_precursor_and_before_a_larger_echo():
    _, near, far = case()
    first = int(np.argmax(np.abs(far.data[:, 1]) > 100))

    def spoil(data):
        data[: first + round(far.rate_hz * 1e-3)] *= 0.05
        data[first - 400 : first - 350] += 0.03 * data[first : first + 50]
        return data

    spoilt = changed(far, spoil)
    assert np.abs(spoilt.data).argmax(axis=0)[1] > first + far.rate_hz * 1e-3
    assert located(spoilt, near).distance_km == pytest.approx(960, abs=1.5)


def test_a_channel_that_has_failed_is_left_out():
    def fail(data):
        data[1000:, 1] = np.nan
        return data

    _, near, far = case()
    found = located(changed(near, fail), far)
    assert found["channels"] == ["W3"] and found.distance_km == pytest.approx(240, abs=1.5)


def test_with_no_echo_the_nominal_speed_is_used_and_the_uncertainty_says_so():
    _, near, far = case()
    found = located(near.cut(0, 0.0036), far.cut(0, 0.006))
    assert (found["speed"], found["clocks"]) == ("nominal", "unchecked")
    assert 3 < abs(found.distance_km - 240) < found.uncertainty_km < 15


def test_a_fault_at_a_terminal_is_located_there():
    found = located(*case(0.0)[1:])
    assert found.distance_km < 1 and "at a terminal" in found.method


def test_a_far_record_that_starts_after_its_first_front_does_not_put_the_fault_at_the_terminal():
    _, near, far = case()
    assert located(near, far.cut(0.0056, 0.02)).candidates_km == pytest.approx([240, 960], abs=2)
    assert located(near, far.cut(0.003, 0.02)).distance_km == pytest.approx(240, abs=1)


def test_one_record_as_both_ends_is_no_fault_in_the_middle():
    assert "given twice" in located(case()[1], case()[1]).reason
    assert located(*case(0.5)[1:]).distance_km == pytest.approx(600, abs=2)


def test_one_end_of_a_dc_line_lists_both_candidates():
    found = located(case()[1])
    assert found.distance_km is None and found.candidates_km[:2] == pytest.approx([240, 960], abs=2)


def test_one_end_of_an_ac_line_is_settled_by_the_echoes_signs():
    given = []
    for seed in range(1, 13):
        scenario, settings, near, _ = recorders.draw(seed, on_ac=True)
        if (found := located(near, settings=settings)).distance_km is not None:
            given.append(abs(found.distance_km - scenario.distance_km) < found.uncertainty_km)
    assert len(given) >= 5 and all(given)


@pytest.mark.parametrize("kind", ["P", "PN"])
def test_two_different_faults_give_no_distance(kind):
    found = located(case(0.2, kind)[1], case(0.55, kind)[2])
    assert found.distance_km is None and "different events" in found.reason


@pytest.mark.parametrize("place", ["local-bus", "remote-bus"])
@pytest.mark.parametrize("on_ac", [False, True])
def test_an_event_outside_gives_no_distance(on_ac, place):
    for seed in range(1, 4):
        _, settings, near, far = recorders.draw(seed, on_ac, place=place)
        found = located(near, far, settings=settings)
        assert found.distance_km is None and "outside" in found.reason, seed


def test_noise_and_a_dead_channels_single_counts_do_not_trigger():
    rng = np.random.default_rng(0)
    data = np.column_stack([rng.normal(0, 3, (400_000, 2)).round(), rng.random(400_000) < 1e-5])
    assert list(Relay(case()[0]).replay(Record.from_array(data, recorders.CHANNELS, 1.25e6))) == []


def test_it_locates_live_with_the_far_clock_a_second_behind(tmp_path):
    settings, near, far = case()
    (tmp_path / "waves.toml").write_text(tomli_w.dumps(settings), "utf-8")
    with live(tmp_path / "waves.toml", tmp_path / "data") as link:
        for _, block in interleave(near, far, 2000):
            link.send(replace(block, start_ns=block.start_ns - SECOND_NS) if block.terminal == "remote" else block)
        found = link.until(kind="location")[-1]
    assert found.distance_km == pytest.approx(240, abs=1) and found["clock_offset_us"] == -1e6


def test_analyse_needs_only_the_length(tmp_path):
    for name, record in zip("ab", case()[1:], strict=True):
        write(
            replace(record, station=name, start_ns=record.start_ns + SECOND_NS * (name == "b")),
            tmp_path / f"{name}.cfg",
        )
    quiet = np.random.default_rng(0).normal(0, 3, (20_000, 3)).round()
    write(Record.from_array(quiet, recorders.CHANNELS, 1.25e6, ["count"] * 3, 5 * SECOND_NS), tmp_path / "quiet.cfg")
    named = json_lines("analyse", tmp_path / "a.cfg", tmp_path / "b.cfg", "--length", 1200)
    in_folder = json_lines("analyse", tmp_path, "--length", 1200)
    assert [each["distance_km"] for each in named] == [each["distance_km"] for each in in_folder[:2]]
    assert [each["distance_km"] for each in named] == pytest.approx([240, 960], abs=1)
    assert in_folder[0]["event"] == in_folder[1]["event"] and "no channel shows a front" in in_folder[2]["doubts"][-1]
    page = tmp_path / "page.html"
    done = call("analyse", tmp_path / "a.cfg", "--remote", tmp_path / "b.cfg", "--length", 1200, "-o", page)
    assert "far clock +1 s off" in done.stdout
    assert all(name in page.read_text("utf-8") for name in ("arrivals used", "this end: W", "the far end: W"))
