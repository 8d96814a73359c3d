"""Elements of one's own, and the Python API around them."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
from distributed import LocalCluster

import relay
from relay import dsp
from relay.elements.registry import ELEMENTS, SHIPPED
from relay.files import sources, templates
from streams import InputError, write
from tests.support import json_lines, live, of, one, record_of, run, simulate, three_phase

ROCOV = ["--set=elements.r.type=rocov", "--set=elements.r.voltage=VDC", "--set=elements.r.pickup_kv_us=2"]


@pytest.fixture
def plugin(tmp_path):
    (tmp_path / "own.py").write_text(templates.text("plugin"))
    return tmp_path / "own.py"


@pytest.fixture
def registry(monkeypatch):
    monkeypatch.setattr(ELEMENTS, "own", {})


def test_the_example_is_short_and_works_in_every_command(plugin, tmp_path):
    assert len([line for line in run("example", "plugin").stdout.splitlines() if line]) <= 30
    flags = ["--plugin", plugin, *ROCOV]
    trips = [each for each in json_lines("replay", "csc-cable", "csc-cable", *flags, by=run) if each["kind"] == "trip"]
    assert {each["element"] for each in trips} == {"tw", "r"}
    assert "pickup_kv_us = 2.0" in run("example", "rocov", "--plugin", plugin).stdout
    json_lines("report", "csc-cable", "csc-cable", "-o", tmp_path / "r.html", *flags, by=run)
    assert "fall, kV/" in (tmp_path / "r.html").read_text("utf-8")
    shown = json_lines("demo", "csc-cable", "--set", "fault.time_s=0.05", *flags, by=run)
    assert any((each["kind"], each.get("element")) == ("trip", "r") for each in shown)


def test_a_live_relays_record_replays_with_the_settings_that_were_overridden(plugin, tmp_path):
    with live("csc-cable", tmp_path, "--plugin", str(plugin), *ROCOV) as link:
        heard = [(each.element, each.sample) for each in of("trip", link.play(simulate("csc-cable"), 1))]
    (path,) = tmp_path.glob("records/*.cfg")
    again = json_lines("replay", path.with_suffix(".toml"), path, "--plugin", plugin, by=run)
    assert [(each["element"], each["sample"]) for each in again if each["kind"] == "trip"] == heard and len(heard) == 2


def test_a_sweep_takes_a_plugin_to_dask_workers(plugin):
    with LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        flags = ["--vary", "fault.type=core-sheath,local-ac", "--scheduler", cluster.scheduler_address]
        rows = json_lines("sweep", "csc-cable", "csc-cable", "--plugin", plugin, *ROCOV, *flags, by=run)
    assert [row["outcomes"] for row in rows] == [{"tw": each, "r": each} for each in ("trip", "no trip")]


def test_an_installed_package_offers_its_element(plugin, tmp_path):
    (info := tmp_path / "own-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: own\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[relay.elements]\nrocov = own:Rocov\nbroken = absent:Thing\n")
    options = {"env": os.environ | {"PYTHONPATH": str(tmp_path)}}
    assert "TRIP      r" in run("replay", "csc-cable", "csc-cable", *ROCOV, **options).stdout
    assert "'broken' can't be loaded" in run("example", "broken", **options).stderr
    assert "rocov" in run("example", **options).stdout


def test_an_element_defined_in_a_notebook_is_swept():
    cell = templates.text("plugin") + (
        "keys = {'type': 'rocov', 'voltage': 'VDC', 'pickup_kv_us': 2}\n"
        "rows = relay.Relay({'elements': {'r': keys}}).sweep('csc-cable', {'fault.distance_km': [10, 20]})\n"
        "print(__import__('json').dumps([row['outcome'] for row in rows]))"
    )
    assert json.loads(subprocess.check_output([sys.executable, "-c", cell])) == ["trip", "trip"]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("import relay", "import relai", "line 5: ModuleNotFoundError"),
        ("falling = s.fall", "falling = = s.fall", "line 15: invalid syntax"),
        ("> s.pickup", "> s.pikup", "line 14: can't be compiled"),
        ("> s.pickup", "> [s.pickup][0]", "line 14: can't be compiled: it allocates"),
        ("return relay.outputs(pickup=falling, trip=falling)", "return falling", "line 8: every path must return"),
        ("s.pickup = self.pickup_kv_us", "s.pickup = self.pickup", "line 35: AttributeError"),
        ('"rocov"', '"distance"', "line 19: 'distance' is a shipped type"),
    ],
)
def test_a_broken_plugin_gets_one_line_with_its_file_and_line(plugin, old, new, cause):
    plugin.write_text(plugin.read_text("utf-8").replace(old, new))
    done = run("replay", "csc-cable", "csc-cable", "--plugin", plugin, *ROCOV)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1) and f"own.py, {cause}" in done.stderr


def own(step, **slots):
    """Register an element of one voltage, and give its keys."""
    logic = relay.logic(voltage=relay.INPUT, level=float, **slots)(step)

    @relay.register("own")
    class Own(relay.Element):
        voltage: relay.Channel
        decimated = False

        def build(self, wiring):
            wiring.connect(wiring.add(logic, ["level"]).voltage, self.voltage)

    return {"type": "own", "voltage": "VDC"}


def test_an_index_out_of_range_gives_an_alarm_and_spares_the_other_elements(registry):
    def step(s, sample):
        s.line[s.steps] = 1.0
        s.steps += 1
        return relay.outputs(False)

    settings = sources.settings("vsc-cable").table
    settings["elements"]["own"] = own(step, steps=int, line=(float, 100))
    events = list(relay.Relay(settings).replay("vsc-cable"))
    alarm = one("alarm", events)
    assert (alarm.alarm, alarm.element, alarm.sample) == ("element-failure", "own", 100) and of("trip", events)


def test_the_check_finds_a_sum_that_a_gap_poisons_and_a_trip_on_a_gap(registry):
    def poisoned(s, sample):
        s.level += 0.1 * (relay.read(sample, s.voltage) - s.level)
        return relay.outputs(False)

    def nervous(s, sample):
        return relay.outputs(False, trip=not relay.read(sample, s.voltage) > 0)

    healthy = simulate("csc-cable", fault__type="none")
    with pytest.raises(AssertionError, match="level stays NaN for good"):
        relay.check_element(own(poisoned), healthy)
    with pytest.raises(AssertionError, match="trips on the healthy record when"):
        relay.check_element(own(nervous), healthy)
    with pytest.raises(AssertionError, match="trips at sample 12"):
        relay.check_element(own(nervous), record_of(1e3, VDC=12 - np.arange(200.0)))


@pytest.mark.parametrize("name", ["vsc-cable", "ac-line", "generator"])
def test_the_shipped_elements_pass_the_check(name):
    (keys,) = sources.settings(name).table["elements"].values()
    assert relay.check_element(keys, simulate(name, fault__type="none"), name) is None


def test_the_dsp_blocks_work_inside_a_step(registry):
    @relay.logic(current=relay.INPUT, phasor=dsp.FUNDAMENTAL, timer=dsp.TIMER, rms_a=float)
    def step(s, sample):
        s.rms_a = dsp.magnitude(dsp.fundamental(s.phasor, relay.read(sample, s.current)))
        return relay.outputs(s.rms_a > 50, dsp.definite(s.timer, s.rms_a > 50))

    @relay.register("earth")
    class Earth(relay.Element):
        neutral: relay.Channel

        def build(self, wiring):
            s = wiring.add(step, ["rms_a"])
            wiring.connect(s.current, self.neutral)
            dsp.design_fundamental(s.phasor, wiring.cycle)
            s.timer.delay = wiring.samples(0.05)

    record = record_of(1e5, IN=three_phase("", np.arange(10_000) / 1e5, 70)["A"])
    trace = relay.Relay({"frequency_hz": 60, "elements": {"e": {"type": "earth", "neutral": "IN"}}}).trace(record)
    assert one("trip", trace.events).time_s - one("pickup", trace.events).time_s == pytest.approx(0.05)
    assert trace.values["e"]["rms_a"][trace.times_s > 0.02] == pytest.approx(70, rel=1e-3)


def test_the_api_takes_paths_and_changes(tmp_path):
    write(relay.simulate("ac-line", {"fault.distance_km": 25}), tmp_path / "f.cfg")
    line = relay.Relay.from_file("ac-line", {"elements.line.method": "published"})
    assert one("location", list(line.replay(tmp_path / "f.cfg"))).method == "published"
    assert "tripped" in line.report(str(tmp_path / "f.cfg"), tmp_path / "r.html")[0]
    assert {"Relay", "simulate", "dsp"} <= set(dir(relay)) and all(hasattr(relay, name) for name in dir(relay))
    with pytest.raises(InputError, match="did you mean 'line'"):
        relay.Relay.from_file("ac-line", {"elements.lime.method": "published"})


def test_nearly_every_shipped_element_has_its_ansi_number():
    assert [name for name in SHIPPED if not ELEMENTS[name].ansi] == ["abnormal-firing", "equation"]


class Latched(relay.Fields):
    voltage: relay.Input
    timer: dsp.Timer
    seen: relay.Measured[float]
    sealed_in: bool


class KeptLatch(Latched):
    sealed_in: relay.Measured[bool]


def latching(state):
    @relay.logic(state)
    def step(s, sample):
        low = relay.read(sample, s.voltage) < 0.5
        s.seen += 1
        s.sealed_in = low and (dsp.definite(s.timer, low) or s.sealed_in)
        return relay.outputs(pickup=low, trip=s.sealed_in)

    @relay.register("latching")
    class Latching(relay.Element):
        voltage: relay.Channel
        decimated = False

        def build(self, wiring):
            s = wiring.add(step, shown=["seen"])
            wiring.connect(s.voltage, self.voltage)
            s.timer.delay = 20

    return {"type": "latching", "voltage": "V"}


def test_a_class_declares_what_is_reset_while_an_element_is_disabled(registry):
    healthy, faulted = record_of(1e3, V=np.ones(200)), record_of(1e3, V=1.0 * (np.arange(200) < 50))
    relay.check_element(latching(Latched), healthy, faulted)
    disabled = relay.Relay({"elements": {"e": latching(Latched) | {"enabled_by": "False"}}})
    assert list(disabled.replay(faulted)) == [] and disabled.values()["e"]["seen"] == 200
    with pytest.raises(AssertionError, match="operates without its delay"):
        relay.check_element(latching(KeptLatch), healthy, faulted)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"__annotations__": {"x": relay.Array[float]}}, "needs its length"),
        ({"__annotations__": {"x": int}, "x": 3}, "no default"),
    ],
)
def test_a_mistake_in_a_class_of_state_is_named(fields, cause):
    with pytest.raises(TypeError, match=cause):
        type(relay.Fields)("Mistaken", (relay.Fields,), fields)
