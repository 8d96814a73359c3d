"""What a report says of the elements that did not operate."""

import re

import pytest

from relay.analysis.record import analyse
from relay.engine.settings import Settings
from relay.engine.trace import Trace
from relay.files import sources
from relay.views.records.near_misses import near_misses
from tests.importers.headers import simulated
from tests.support import call, simulate

LINE = {"type": "distance", "voltages": ["VA", "VB", "VC"], "currents": ["IA", "IB", "IC"], "rated_kv": 230}
LINE |= {"length_km": 100, "z1_ohm_km": [0.0349, 0.3985], "z0_ohm_km": [0.1046, 1.1954]}
CURRENT = {"type": "overcurrent", "currents": ["IA", "IB", "IC"], "pickup_a": 1000}


def told(settings, record):
    return near_misses(settings, Trace.of(settings, record), analyse(record))


def of(keys, kind="BC"):
    return told(Settings.from_table({"frequency_hz": 60, "elements": {"e": keys}}), simulated(kind, 90))


def number(text):
    return float(re.search(r"\d[\d.]*", text)[0])


@pytest.mark.parametrize("shape", [{}, {"shape": "quadrilateral", "resistance_ohm": 30}])
def test_a_zone_says_how_near_the_fault_was(shape):
    assert number(of(LINE | {"zones": {"z": {"reach_pu": 0.6} | shape}})["e.z"]) == pytest.approx(1.5, abs=0.08)


def test_zones_say_what_else_held_them_back():
    zones = {"slow": {"reach_pu": 1.2, "delay_s": 0.3}, "back": {"reach_pu": 1, "direction": "reverse"}}
    found = of(LINE | {"zones": zones | {"earth": {"reach_pu": 0.95, "loops": "earth"}}})
    assert 70 < number(found["e.slow"]) < 95 and found["e.slow"].endswith("of its 300 ms")
    assert "the fault was ahead" in found["e.back"] and "measures the earth loops" in found["e.earth"]


def test_a_fuse_failure_is_named():
    settings = Settings.from_table({"frequency_hz": 60, "elements": {"e": LINE}})
    assert "blocked by fuse failure" in told(settings, simulate("grid-fuse"))["e.z1"]


def test_a_level_says_how_near_it_came():
    peak = number(of(CURRENT | {"pickup_a": 10_000})["e"])
    assert 0.1 < peak < 1 and number(of(CURRENT | {"pickup_a": 20_000})["e"]) == pytest.approx(peak / 2, abs=0.01)
    assert of(CURRENT | {"delay_s": 0.5})["e"].endswith("of its 500 ms")
    assert "% of its time" in of(CURRENT | {"curve": "iec-standard"})["e"]
    assert "subject to False" in of(CURRENT | {"enabled_by": "False"})["e"]
    assert "the other way" in of(CURRENT | {"direction": "reverse", "voltages": LINE["voltages"]})["e"]
    assert of(CURRENT | {"delay_s": 0}) == {}


@pytest.mark.parametrize("name", ["generator", "vsc-cable", "converter"])
def test_every_element_at_rest_is_short_of_its_setting(name):
    settings, record = sources.settings(name), simulate(name, fault__type="none")
    found = told(settings, record)
    assert found.keys() == settings.elements.keys() and not any(", but" in text for text in found.values())
    assert all(re.match("reached|fell to", text) for text in found.values()), found


def test_every_report_has_it(tmp_path):
    call("report", "ac-line", "ac-line", "--set", "fault.distance_km=150", "-o", tmp_path / "r.html")
    assert re.search(r"It reached 1\.\d\d of its setting", (tmp_path / "r.html").read_text(encoding="utf-8"))
