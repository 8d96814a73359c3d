"""The shared measurement, against signals whose answers are known."""

import numpy as np
import pytest

import relay
from relay import measurement
from relay.dsp.symmetrical import A, sequences
from relay.elements.registry import ELEMENTS
from relay.measurement import offline
from relay.measurement.selection import fault_type
from relay.measurement.window import Window
from tests.support import record_of, three_phase

TYPES = {
    "AG": (1, 0, 0),
    "BG": (0, A**2, 0),
    "CG": (0, 0, A),
    "AB": (1 - A**2, A**2 - 1, 0),
    "BC": (0, A**2 - A, A - A**2),
    "CA": (1 - A, 0, A - 1),
    "ABG": (1, A**2, 0),
    "BCG": (0, A**2, A),
    "CAG": (1, 0, A),
    "ABC": (1, A**2, A),
}


@pytest.mark.parametrize("name", TYPES)
def test_each_fault_type_is_named_also_where_only_a_transformer_feeds_it(name):
    amps = sequences(*TYPES[name])
    volts = tuple(-each for each in amps)
    assert fault_type(volts, amps, False) == name
    if name.endswith("G"):
        assert fault_type(volts, (amps[0], 0j, 0j), False) == name


def test_the_sliding_and_the_fitted_phasor_agree_through_an_offset_and_a_harmonic():
    cycles = np.arange(256) / 64
    values = (np.sqrt(2) * 5 * np.cos(2 * np.pi * cycles + 1) + np.cos(10 * np.pi * cycles) + 4 * np.exp(-cycles / 2))[
        :, None
    ]
    fitted = offline.fit_phasors(Window(values, 3200, 0.0), 50, (2.0,), tapered=True).phasors[0]
    assert fitted == pytest.approx(5 * np.exp(1j), abs=0.005)
    assert offline.sliding_phasors(values, 64, offset_free=True)[71:, 0] == pytest.approx(5 * np.exp(1j), abs=1e-6)


def test_each_inception_is_found_to_a_sample():
    samples = np.arange(1000)
    values = np.cos(2 * np.pi * samples / 66.7) * np.select([samples > 700, samples > 300], [9, 4], 1)
    assert offline.inceptions(offline.cyclic_change(values[:, None], 66.7), 67, 0.2) == [300, 700]


@pytest.mark.parametrize("frequency_hz", [48, 60, 68])
def test_a_plugin_measures_sequences_and_frequency(monkeypatch, frequency_hz):
    monkeypatch.setattr(ELEMENTS, "own", {})

    @relay.logic(end=measurement.TERMINAL, positive=float, period=float)
    def step(s, sample):
        if measurement.measure(s.end, sample, False):
            s.positive, s.period = abs(s.end.i1), measurement.system_period(s.end)
        return relay.outputs(False)

    @relay.register("meter")
    class Meter(relay.Element):
        def build(self, wiring):
            s = wiring.add(step, ["positive", "period"])
            wiring.connect(s.end.voltages, ["VA", "VB", "VC"], np.sqrt(0.5))
            wiring.connect(s.end.currents, ["IA", "IB", "IC"], np.sqrt(0.5))
            measurement.design_terminal(s.end, wiring.cycle, minimum_current=10)

    times = np.arange(2400) / 4800
    record = record_of(4800, **three_phase("V", times, 1, frequency_hz), **three_phase("I", times, 700, frequency_hz))
    values = relay.Relay({"frequency_hz": 60, "elements": {"e": {"type": "meter"}}}).trace(record).values["e"]
    assert values["positive"][-1] == pytest.approx(700, rel=0.002)
    assert 4800 / values["period"][-1] == pytest.approx(frequency_hz, abs=0.01)
