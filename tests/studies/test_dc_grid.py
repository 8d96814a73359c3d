"""Protection of DC grids: the wave element, the bus differential, breaker failure and the standard methods."""

import numpy as np
import pytest

import relay
from relay.elements.registry import ELEMENTS
from streams import Record
from tests.support import call, json_lines, of
from tests.trials import dc_grids

RATE_HZ = 100_000
MS = np.arange(8000) / RATE_HZ * 1e3


@pytest.mark.parametrize("seed", range(10))
def test_a_random_fault_in_a_random_grid_opens_the_right_breakers(seed):
    wanted, result = dc_grids.trial(seed)
    assert result["outcome"] == wanted and 2 < result["clearing_ms"] < 50


def test_the_study_reports_what_the_breakers_and_converters_bear(tmp_path):
    options = "--at", "L34", "--at", "B3", "--resistance", 0, "-o", tmp_path / "study.html"
    rows = json_lines("study", "coordination", "mesh", *options)
    assert len(rows) == 16 and {row["outcome"] for row in rows} == {"selective"}
    for row in rows[:14]:
        # The current rises for 2 ms, at about the rated voltage over the reactor.
        assert sorted(row["opened"]) == ["B3/L34", "B4/L34"] and 4 < row["interrupted_ka"] < 9
        assert row["arrester_mj"] > len(row["fault_type"]) * 0.1 * row["interrupted_ka"] ** 2 / 2
    assert rows[-1]["blocked"] == ["C3"] and sorted(rows[-1]["opened"]) == ["B3/C3", "B3/L13", "B3/L34"]
    assert "The most current interrupted" in (tmp_path / "study.html").read_text("utf-8")


def test_a_stuck_breaker_clears_its_bus_and_is_drawn(tmp_path):
    changes = "--set", 'fault.stuck=["B1/L13"]', "--report", tmp_path / "fault.html"
    done = call("simulate", "mesh", *changes, "-o", tmp_path / "fault.cfg")
    opened = done.stdout.partition("These breakers opened: ")[2].partition(".")[0].split(", ")
    assert sorted(opened) == ["B1/C1", "B1/L12", "B1/L14", "B3/L13"] and "outcome is: backup" in done.stdout
    assert "These converters blocked: C1" in (tmp_path / "fault.html").read_text("utf-8")


def test_switching_a_loaded_line_trips_nothing():
    record = relay.simulate("mesh", {"fault.type": "none", "fault.local_opens_s": 0, "plant.lines.L12.ohm_km": 0})
    assert [name for name in record.channels if "/CB_P" in name and not record[name].all()] == ["B1/L12/CB_P"]


def failure_ms(kiloamps):
    """A trip comes at 10 ms."""
    noise = np.random.default_rng(0).normal(0, 3, len(MS))
    record = Record.from_array(np.column_stack([1e3 * kiloamps + noise, MS >= 10]), ["I", "TRIP"], RATE_HZ)
    breaker = {"currents": ["I"], "trip": "order.operate", "failure_s": 0.003}
    settings = {"elements": {"order": {"type": "equation", "operate": "TRIP"}}, "breakers": {"cb": breaker}}
    rises = [each for each in of("signal", relay.Relay(settings).replay(record)) if each.signal == "cb.failure"]
    return rises[0].time_s * 1e3 if rises else None


@pytest.mark.parametrize(
    ("times_ms", "kiloamps", "failed_ms"),
    [
        pytest.param([10, 12, 20], [1, 7, 0], None, id="its arrester brings the current down"),
        pytest.param([10, 12, 20], [-1, -7, 0], None, id="the same on a negative pole"),
        pytest.param([5, 8, 10, 12, 20], [1, 9, 1, 4, 0], None, id="a healthy one after an earlier peak"),
        pytest.param([5, 8, 10, 20], [1, 9, 1, 5], 13, id="a peak before the trip does not count"),
        pytest.param([10, 80], [1, 40], 13, id="the current rises"),
        pytest.param([10], [2], 13, id="the current stays"),
        pytest.param([10, 12, 14, 16], [1, 7, 5, 9], 15, id="it restrikes"),
        pytest.param([10, 12, 80], [1, 7, 3], 53, id="it falls, but for longer than any arrester conducts"),
    ],
)
def test_a_dc_breaker_fails_only_if_it_is_not_interrupting(times_ms, kiloamps, failed_ms):
    assert failure_ms(np.interp(MS, times_ms, kiloamps)) == (failed_ms and pytest.approx(failed_ms, abs=0.05))


def ramp(start, per_ms):
    return start + per_ms * (MS - 10).clip(0, 0.5)


@pytest.mark.parametrize(("multiple", "trips"), [(1.05, True), (0.95, False), (-3, False)])
@pytest.mark.parametrize(
    ("keys", "signals"),
    [
        (
            {"type": "voltage-derivative", "voltages": ["P", "N"], "pickup_kv_ms": 200},
            lambda multiple: {"P": ramp(320e3, 0), "N": ramp(-320e3, 200e3 * multiple)},
        ),
        (
            {"type": "current-derivative", "currents": ["P", "N"], "pickup_ka_ms": 2},
            lambda multiple: {"P": ramp(900, 0), "N": ramp(-900, -2e3 * multiple)},
        ),
        (
            {"type": "reactor-voltage", "bus_voltages": ["P", "B"], "voltages": ["P", "N"], "pickup_kv": 50},
            lambda multiple: {"P": ramp(320e3, 0), "B": ramp(-320e3, 0), "N": ramp(-320e3, 100e3 * multiple)},
        ),
    ],
)
def test_a_standard_method_trips_above_its_pickup_and_only_forwards(keys, signals, multiple, trips):
    channels = signals(multiple)
    record = Record.from_array(np.column_stack(list(channels.values())), list(channels), RATE_HZ)
    found = of("trip", relay.Relay({"elements": {"e": keys}}).replay(record))
    assert [(each.poles, 0.01 < each.time_s < 0.0106) for each in found] == [("N", True)] * trips


@pytest.mark.parametrize(("outgoing", "trips"), [(-0.85, False), (-0.75, True)])
def test_the_bus_differential_allows_for_a_sensors_error(outgoing, trips):
    """It trips once 1 − x exceeds 0.03 + 0.1·(1 + x), which is at x = 0.79."""
    through = ramp(0, 20e3)
    record = Record.from_array(np.column_stack([through, outgoing * through]), ["A", "B"], RATE_HZ)
    keys = {"type": "dc-bus-differential", "feeder_currents": [["A"], ["B"]], "pickup_a": 300}
    assert len(of("trip", relay.Relay({"elements": {"e": keys}}).replay(record))) == trips


def test_a_plugin_keeps_a_name_that_was_shipped_after_it(monkeypatch):
    monkeypatch.setattr(ELEMENTS, "own", {})

    @relay.register("reactor-voltage")
    class Own(relay.Element):
        """An older plugin."""

    assert ELEMENTS["reactor-voltage"] is Own


@pytest.mark.parametrize(("place", "km", "first"), [("L13", 2, "B1/L13"), ("L13", 216, "B3/L13"), ("B3", 0, "B3/C3")])
def test_a_dc_grids_record_is_analysed_by_the_bay_of_its_first_front(place, km, first):
    found = relay.analyse(relay.simulate("mesh", {"fault.type": "N", "fault.place": place, "fault.distance_km": km}))
    assert found["fault_type"] == "N" and f"{first}/VN" in found["story"][0]
    assert found["fault_s"] == pytest.approx(0.002, abs=3e-5)


def test_an_arresters_energy_is_not_given_before_it_has_stopped_conducting():
    rows = relay.sweep("dc-wave", "mesh", vary={"recorder.duration_s": [0.006, 0.012]})
    assert [row["arrester_mj"] for row in rows] == [None, pytest.approx(12.9, abs=0.1)]


def test_each_bays_currents_are_analysed_with_its_own_voltages():
    """The bays' names differ as phases' do, and share their words."""
    record = relay.simulate("ring", {"recorder.duration_s": 0.25})
    bays = list(dict.fromkeys(name.rpartition("/")[0] for name in record.channels if name.count("/") == 2))
    names = {bay: f"{'abc'[k % 3]}/{k // 3 + 1}" for k, bay in enumerate(bays)}
    record = record.pick([name for name in record.channels if name.count("/") == 2])
    renamed = [names[name.rpartition("/")[0]] + "/" + name.rpartition("/")[2] for name in record.channels]
    found, own = (
        relay.analyse(Record.from_array(record.data, renamed, record.rate_hz, record.units)),
        names["harbour/coast"],
    )
    assert found["fault_type"] == "AG" and found["currents"] == [f"{own}/I{phase}" for phase in "ABC"]
    assert found["voltages"] == [f"{own}/V{phase}" for phase in "ABC"]
