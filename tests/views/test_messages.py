"""Messages that must not mislead."""

from dataclasses import replace

import numpy as np
import pytest

from relay.analysis.record import analyse
from relay.files import sources
from relay.views import words
from streams import InputWarning
from tests.support import of, one, record_of, replay, simulate, three_phase


def test_a_zone_is_called_by_its_name_unless_that_is_its_number():
    zones = {"Z1P": {"reach_pu": 0.8}}
    named = one("trip", replay(sources.settings("ac-line", {"elements.line.zones": zones}).table, simulate("ac-line")))
    assert named.zone == 1 and words.detail(named).startswith("zone Z1P,")
    assert words.detail(one("trip", replay("ac-line", simulate("ac-line")))).startswith("zone 1,")


def test_a_series_capacitor_that_removes_a_zone_is_named():
    with pytest.warns(InputWarning, match="leaves zone z1 no reach"):
        sources.settings("grid", {"elements.line.series_capacitor_ohm": 20})


@pytest.mark.parametrize(("km", "ohm", "kind", "load_deg"), [(99, 440, "AG", 37), (148, 700, "AG", 25)])
def test_a_faint_fault_under_heavy_load_is_located_although_the_poles_opening_is_larger(km, ohm, kind, load_deg):
    fault = {"fault__distance_km": km, "fault__resistance_ohm": ohm, "fault__type": kind}
    location = of("location", replay("reclosing", simulate("grid", plant__load_angle_deg=load_deg, **fault)))[0]
    assert abs(location.distance_km - km) < location.uncertainty_km < 30


@pytest.mark.parametrize(("interrupted_s", "cleared_s"), [(9, None), (0.2, pytest.approx(0.2, abs=0.005))])
def test_a_fault_current_that_only_fades_is_not_cleared(interrupted_s, cleared_s):
    times = np.arange(1920) / 4800
    amps, volts = three_phase("I", times, 500), three_phase("V", times, 300e3)
    flowing = (times >= 0.1) & (times < interrupted_s)
    amps["IA"] = amps["IA"] + flowing * (1500 + 12_000 * np.exp((0.1 - times) / 0.08)) * np.sin(120 * np.pi * times)
    volts["VA"] = volts["VA"] * np.where(flowing, 0.6, 1)
    record = record_of(4800, **volts, **amps)
    assert analyse(replace(record, units=(*"VVVAAA",))).fault.cleared_s == cleared_s
