"""Kernels declare their state, and elements share their measurements."""

import ast
from pathlib import Path

import numpy as np
import pytest

import relay
from relay import dsp
from relay.elements.registry import ELEMENTS
from relay.files import sources
from streams import InputError
from tests.support import element, of, record_of, replay, three_phase

ROOT = Path(relay.__file__).parents[1]
COMPILED = {"inline", "subroutine", "kernel", "separate", "portable", "logic"}
TIMES = np.arange(4800) / 4800


def test_no_shipped_kernel_takes_a_state_whose_fields_mypy_cannot_check():
    compiled = [
        node
        for package in ("relay", "streams")
        for path in (ROOT / package).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.FunctionDef)
        and any(ast.unparse(each).partition("(")[0].rpartition(".")[2] in COMPILED for each in node.decorator_list)
    ]
    untyped = [
        node.name
        for node in compiled
        if any(ast.unparse(each.annotation) in ("State", "Any") for each in node.args.args)
    ]
    assert len(compiled) > 300 and untyped == []


def overcurrents(**keys):
    return {name: element("overcurrent", delay_s=0.05, **own)["elements"]["e"] for name, own in keys.items()}


def test_elements_on_the_same_currents_share_one_meter_and_trip_as_each_would_alone():
    currents = three_phase("I", TIMES, np.where(TIMES < 0.5, 800, 3000), frequency_hz=57)
    record = record_of(4800, **currents | {"IC": currents["IC"] * (TIMES < 0.7)})
    elements = overcurrents(
        low={},
        high={"pickup_pu": 2.5},
        earth={"quantity": "residual"},
        negative={"quantity": "negative", "pickup_pu": 0.5},
    )
    together = relay.Relay({"frequency_hz": 60, "elements": elements}).trace(record)
    assert len(together.wirings["low"].meters) == 1
    alone = [
        event
        for name in elements
        for event in of("trip", replay({"frequency_hz": 60, "elements": {name: elements[name]}}, record))
    ]
    assert len(alone) == 4 and of("trip", together.events) == sorted(alone, key=lambda event: event.sample)


def test_blocking_one_element_leaves_the_measurement_of_the_others():
    record = record_of(4800, **three_phase("I", TIMES, 3000), OPEN=TIMES < 0.5)
    trips = of(
        "trip", replay({"frequency_hz": 60, "elements": overcurrents(blocked={"blocked_by": "OPEN"}, free={})}, record)
    )
    assert [(event.element, round(event.time_s, 2)) for event in trips] == [("free", 0.07), ("blocked", 0.57)]


@pytest.mark.parametrize(("before_hz", "amps", "trips"), [(40, 3000, True), (72, 1450, False)])
def test_a_more_sensitive_element_on_the_same_currents_does_not_change_anothers_events(before_hz, amps, trips):
    """At first 60 A flow at another frequency, which only the sensitive element's filters may follow."""
    before, after = three_phase("I", TIMES, 60, frequency_hz=before_hz), three_phase("I", TIMES, amps)
    record = record_of(4800, **{name: np.where(TIMES < 0.6, before[name], after[name]) for name in before})
    own = {"type": "overcurrent", "currents": ["IA", "IB", "IC"], "pickup_a": 1500, "delay_s": 0}
    alone = replay({"frequency_hz": 60, "elements": {"e": own}}, record)
    both = replay({"frequency_hz": 60, "elements": {"e": own, "n": own | {"pickup_a": 100, "delay_s": 10}}}, record)
    assert [event for event in both if event.element == "e"] == alone
    assert [event.time_s < 0.62 for event in of("trip", alone)] == [True] * trips


def test_a_disabled_distance_element_measures_the_direction_but_signals_no_operation():
    settings = sources.settings("grid").table
    line = settings["elements"]["line"] | {"enabled_by": "line.forward and line.reverse"}
    trace = relay.Relay({"frequency_hz": settings["frequency_hz"], "elements": {"line": line}}).trace("grid")
    raised = {name.removeprefix("line.") for name, states in trace.signals.items() if states.any()}
    assert {"disturbance", "forward", "open_a"} <= raised
    assert not raised & {"pickup", "operate", "z1.pickup", "z1.operate", "incremental", "phase_a"}


@pytest.mark.parametrize(("last_a", "trips"), [(1470, False), (1530, True)])
def test_a_pickup_while_disabled_does_not_lower_the_pickup_level_afterwards(last_a, trips):
    amps = np.interp(TIMES, [0.3, 0.4], [1600, last_a])
    record = record_of(4800, **three_phase("I", TIMES, amps), EN=TIMES >= 0.5)
    keys = {"type": "overcurrent", "currents": ["IA", "IB", "IC"], "pickup_a": 1500, "delay_s": 0.1, "enabled_by": "EN"}
    assert bool(of("trip", replay({"frequency_hz": 60, "elements": {"e": keys}}, record))) == trips


def test_a_setting_that_is_declared_as_running_state_is_refused_by_name(monkeypatch):
    monkeypatch.setattr(ELEMENTS, "own", {})

    class Forgetful(relay.Fields):
        current: relay.Input
        levels: relay.Running[relay.Array[dsp.Level]] = relay.array(2)

    logic = relay.logic(Forgetful)(lambda s, sample: relay.outputs(False))

    @relay.register("forgetful")
    class Element(relay.Element):
        decimated = False

        def build(self, wiring):
            wiring.add(logic).levels[1].dropout = 950

    with pytest.raises(InputError, match=r"sets 'levels\.dropout', which is running state"):
        replay({"elements": {"e": {"type": "forgetful"}}}, record_of(4800, I=TIMES))


def test_a_mark_inside_an_array_is_refused():
    with pytest.raises(TypeError, match="needs its mark outside"):

        class Marked(relay.Fields):
            timers: relay.Array[relay.Measured[dsp.Timer]] = relay.array(2)
