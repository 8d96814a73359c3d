"""Trips that are decided on a window of both ends' samples: the wave element's, and a plugin's in Python."""

import gc
import weakref
from dataclasses import replace

import numpy as np
import pytest
import tomli_w

import relay
from relay import Relay
from relay.elements.registry import ELEMENTS
from relay.engine.engine import Engine
from relay.engine.settings import Settings
from streams import Record
from tests.support import block_of, live, of, one, record_of, replay
from tests.trials import faults

RATE_HZ, ONSET, AFTER = 10_000.0, 100, 20
TRIP = 2
"""What `relay.outputs(False, trip=True)` gives."""


@relay.logic(current=relay.INPUT)
def above_one(s, sample):
    high = relay.read(sample, s.current) > 1
    return relay.outputs(pickup=high, locate=high)


def decide(local, remote):
    return TRIP if remote and local.data[-1, 0] > 2 and remote.data[-1, 0] > 2 else 0


class BothEnds(relay.Element):
    current: relay.Channel = "I"
    remote_current: relay.Channel = "I_R"
    any_clock: bool = False
    decimated = False

    def build(self, wiring):
        wiring.connect(wiring.add(above_one).current, self.current)
        ends = [(self.current, 2.0)], [(self.remote_current, 2.0)]
        options = {"part": -1, "any_clock": self.any_clock}
        wiring.captures.append(relay.Capture(0.001, AFTER / RATE_HZ, *ends, decide=decide, **options))


@pytest.fixture
def settings(monkeypatch):
    monkeypatch.setitem(ELEMENTS.own, "both-ends", BothEnds)
    return {"elements": {"e": {"type": "both-ends"}}, "logic": {"seen": "e.operate"}, "remote_wait_s": 0.01}


def step(name, samples=1000, rate_hz=RATE_HZ):
    return record_of(rate_hz, **{name: 1.5 * (np.arange(samples) >= ONSET * rate_hz / RATE_HZ)})


@pytest.mark.parametrize("block", [1, 7, 4096])
def test_a_plugins_decision_trips_at_the_end_of_its_window_and_equations_see_it(settings, block):
    events = replay(settings, step("I"), step("I_R"), block=block)
    assert one("trip", events).sample == one("signal", events).sample == ONSET + AFTER


def test_a_decision_is_given_each_ends_own_samples_timed_from_the_request(settings, monkeypatch):
    seen = []
    monkeypatch.setitem(globals(), "decide", lambda *ends: seen.extend(ends) or 0)
    assert not of("trip", replay(settings, step("I"), step("I_R", 500, RATE_HZ / 2)))
    local, remote = seen
    assert local.times == pytest.approx(np.arange(-10, AFTER + 1) / RATE_HZ)
    assert remote.times == pytest.approx(np.arange(-10, AFTER + 1, 2) / RATE_HZ)
    assert local.data[:, 0].tolist() == [0] * 10 + [3] * 21
    assert remote.data[:, 0].tolist() == [0] * 5 + [3] * 11


@pytest.mark.parametrize(("fed", "trips"), [(ONSET + AFTER + 100, True), (ONSET + AFTER + 101, False)])
def test_a_decision_waits_for_a_late_far_end_as_long_as_it_may(settings, fed, trips):
    device = Relay(settings)
    assert not of("trip", device.feed(block_of(step("I"), 0, fed)))
    events = device.feed(block_of(step("I_R"), terminal="remote"))
    assert [trip.sample for trip in of("trip", events)] == ([fed - 1] if trips else [])


def test_every_request_that_waits_for_the_far_end_is_decided(settings, monkeypatch):
    seen = []
    monkeypatch.setitem(globals(), "decide", lambda _, remote: seen.append(remote is not None) or 0)
    chattering = record_of(RATE_HZ, I=1.5 * (np.arange(1000) % 2))
    device = Relay(settings)
    for start in range(0, 1000, 100):
        device.feed(block_of(chattering, start, start + 100))
        device.feed(block_of(step("I_R"), start, start + 100, terminal="remote"))
    assert seen == [True] * ((1000 - AFTER) // 2)


def test_each_of_two_elements_has_its_own_decision(settings):
    settings["elements"]["other"] = {"type": "both-ends"}
    assert [trip.element for trip in of("trip", replay(settings, step("I"), step("I_R")))] == ["e", "other"]


@pytest.mark.parametrize("any_clock", [False, True])
def test_a_decision_for_any_clock_sees_more_of_the_far_end(settings, any_clock):
    settings["elements"]["e"]["any_clock"] = any_clock
    late = record_of(RATE_HZ, I_R=1.5 * (np.arange(1000) >= 600))
    assert len(of("trip", replay(settings, step("I"), late))) == any_clock


@pytest.mark.parametrize("keys", [{"blocked_by": "STOP"}, {"blocked_by": "-GO"}, {"enabled_by": "not STOP"}])
@pytest.mark.parametrize(("stop_at", "trips"), [(ONSET + AFTER - 5, 0), (ONSET + AFTER + 5, 1)])
def test_an_element_that_is_stopped_while_its_window_fills_does_not_trip(settings, keys, stop_at, trips):
    settings["elements"]["e"] |= keys
    stop = np.arange(1000) >= stop_at
    record = record_of(RATE_HZ, I=step("I")["I"], I_R=step("I")["I"], STOP=1.0 * stop, GO=1.0 * ~stop)
    assert len(of("trip", replay(settings, record))) == trips


def test_a_finished_streams_samples_are_freed_without_a_garbage_collection(settings):
    engine = Engine(Settings.from_table(settings))
    gc.disable()
    try:
        engine.feed(block_of(step("I"), last=True))
        first = weakref.ref(engine.panel.history)
        for start_ns in range(1, 4):
            engine.feed(block_of(step("I"), start_ns=start_ns * 10**9, last=True))
        assert first() is None
    finally:
        gc.enable()


def test_a_decision_that_raises_an_error_is_an_alarm(settings, monkeypatch, caplog):
    monkeypatch.setitem(globals(), "decide", lambda *_: 1 // 0)
    alarm = one("alarm", replay(settings, step("I"), step("I_R")))
    assert (alarm.alarm, alarm.element, alarm.sample) == ("element-failure", "e", ONSET + AFTER)
    assert "ZeroDivisionError" in caplog.text


@pytest.fixture(scope="module")
def line_fault():
    scenario, settings = faults.line_waves(1)
    record = scenario.simulate()
    trip = one("trip", replay(settings, record))
    near, far = ([name for name in record.channels if name.endswith("_R") == end] for end in (False, True))
    return settings, record.pick(near), record.pick(far), trip


@pytest.mark.parametrize("block", [13, 4096])
def test_the_wave_trip_is_the_same_from_a_far_stream_at_half_the_rate(line_fault, block):
    settings, local, remote, trip = line_fault
    slower = Record.from_array(remote.data[::2], remote.channels, remote.rate_hz / 2)
    assert one("trip", replay(settings, local, slower, block=block)) == trip


def test_a_stream_that_ends_within_the_window_still_trips(line_fault):
    settings, local, remote, trip = line_fault
    cut = one("trip", replay(settings, replace(local, samples=trip.sample - 10), remote))
    assert (cut.sample, cut.phases) == (trip.sample - 11, trip.phases)


def test_a_gap_over_the_far_ends_front_is_an_alarm(line_fault):
    settings, local, remote, trip = line_fault
    data = remote.data.copy()
    data[round(0.0019 * remote.rate_hz) : trip.sample] = np.nan
    events = replay(settings, local, Record.from_array(data, remote.channels, remote.rate_hz))
    assert not of("trip", events)
    assert [each.sample for each in of("alarm", events) if each.alarm == "blind"] == [trip.sample]


def test_a_live_relay_trips_at_the_same_sample(line_fault, tmp_path):
    settings, local, remote, trip = line_fault
    (tmp_path / "line.toml").write_text(tomli_w.dumps(settings))
    with live(tmp_path / "line.toml", tmp_path) as link:
        link.send(block_of(remote, terminal="remote"), size=1000)
        link.send(block_of(local), size=1000)
        heard = link.until(kind="trip")[-1]
        assert (heard.sample, heard.phases) == (trip.sample, trip.phases)
