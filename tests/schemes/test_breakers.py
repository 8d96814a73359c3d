"""Breaker control on injected currents, with status channels in the place of protection."""

from dataclasses import replace

import numpy as np
import pytest

from relay import Relay
from relay.service.storage.journal import Journal
from relay.views.live.shots import shots
from streams import InputError
from streams.events import Event
from tests.support import block_of, call, json_lines, of, record_of, replay, three_phase

RATE_HZ = 4000
TIMES = np.arange(3 * RATE_HZ) / RATE_HZ
DETECTOR_S = 0.02
"""The current detector resets within a cycle."""


def during(*spans):
    return sum(((start <= TIMES) & (stop > TIMES) for start, stop in spans), np.zeros(len(TIMES)))


def settings(**keys):
    breaker = {"currents": ["IA", "IB", "IC"], "trip": "fault.operate", "dead_s": [0.3, 0.5], "reclaim_s": 0.6}
    elements = {"fault": {"type": "equation", "operate": "FAULT"}}
    return {"frequency_hz": 50, "elements": elements, "breakers": {"cb": breaker | keys}}


def sequence(faults, open_spans, **more):
    currents = three_phase("I", TIMES, 800 * (1 - during(*open_spans)), 50)
    return record_of(RATE_HZ, **currents, FAULT=during(*faults), **more)


def rises(events, signal):
    return [event.time_s for event in events if event.signal == f"cb.{signal}" and event.state]


def after(*times_s):
    return pytest.approx([each + DETECTOR_S / 2 for each in times_s], abs=DETECTOR_S / 2)


@pytest.mark.parametrize("block", [7, 4096])
def test_a_permanent_fault_takes_every_shot_and_locks_out(block):
    record = sequence([(0.2, 0.25), (0.62, 0.67), (1.25, 1.3)], [(0.25, 0.62), (0.67, 1.25), (1.3, 3)])
    events = replay(settings(), record, block=block)
    assert rises(events, "trip_b") == [0.2, 0.62, 1.25] == [event.time_s for event in of("trip", events)]
    assert rises(events, "close") == after(0.55, 1.17) and rises(events, "lockout") == [1.25]


def test_a_fault_after_the_reclaim_time_starts_a_new_sequence():
    record = sequence([(0.2, 0.25), (1.3, 1.35)], [(0.25, 0.62), (1.35, 1.72)])
    events = replay(settings(dead_s=[0.3]), record)
    assert rises(events, "close") == after(0.55, 1.65) and not rises(events, "lockout")


def test_a_trip_holds_until_the_current_stops_and_a_close_until_it_flows():
    signals = Relay(settings()).trace(sequence([(0.2, 0.201)], [(0.26, 0.65)])).signals
    assert [TIMES[signals["cb.trip_a"]][-1]] == after(0.26)
    assert TIMES[signals["cb.close"]][-1] == pytest.approx(0.65, abs=0.003)


def test_breaker_failure_is_timed_from_the_trip_and_ignores_a_cts_tail():
    events = replay(settings(failure_s=0.1), sequence([(0.2, 0.5)], [(0.5, 3)]))
    assert rises(events, "failure") == rises(events, "lockout") == [0.3] and not rises(events, "close")
    record = sequence([(0.2, 0.28)], [(0.28, 3)])
    record.data[:, 0] += 400 * during((0.28, 3)) * np.exp(-np.maximum(TIMES - 0.28, 0) / 0.05)
    assert not rises(replay(settings(failure_s=0.105), record), "failure")


def test_a_reset_clears_the_failure_of_a_breaker_that_is_still_closed():
    """Other breakers have cleared the fault, and the stuck one's contact stays closed."""
    relay, record = Relay(settings(failure_s=0.1, closed=["CB"])), sequence([(0.2, 0.4)], [(0.4, 3)], CB=1)
    assert rises(relay.feed(block_of(record, 0, RATE_HZ)), "failure") == [0.3]
    fallen = {event.signal for event in relay.reset() if event.kind == "signal" and not event.state}
    assert fallen >= {"cb.failure", "cb.lockout", "cb.trip_a"} and not relay.feed(block_of(record, RATE_HZ))


def test_missing_samples_are_no_breaker_failure():
    record = sequence([(0.2, 0.25)], [(0.25, 3)])
    record.data[round(0.24 * RATE_HZ) : round(0.32 * RATE_HZ), :3] = np.nan
    assert not rises(replay(settings(failure_s=0.1), record), "failure")


def test_a_trip_that_must_not_reclose_locks_out_until_a_reset():
    relay = Relay(settings(no_reclose="BLOCK"))
    events = relay.feed(block_of(sequence([(0.2, 0.25)], [(0.25, 3)], BLOCK=during((0.21, 0.22)))))
    assert rises(events, "lockout") == [0.21] and not rises(events, "close")
    assert [(event.signal, event.state) for event in of("signal", relay.reset())] == [("cb.lockout", False)]


def test_closing_waits_for_its_condition_but_not_for_ever():
    record = sequence([(0.2, 0.25)], [(0.25, 3)], READY=during((0.9, 3)))
    assert rises(replay(settings(may_close="READY"), record), "close") == [0.9]
    events = replay(settings(may_close="READY", close_wait_s=0.2), record)
    assert rises(events, "lockout") == after(0.75) and not rises(events, "close")


def test_contacts_keep_an_open_breaker_open_and_show_a_failure_to_close():
    was_open = sequence([(0.2, 0.25)], [(0, 3)], CLOSED=during())
    assert not rises(replay(settings(closed=["CLOSED"]), was_open), "close")
    events = replay(settings(closed=["CLOSED"]), sequence([(0.2, 0.25)], [(0.25, 3)], CLOSED=during((0, 0.25))))
    assert rises(events, "close") == after(0.55) and rises(events, "lockout") == after(0.75)


@pytest.mark.parametrize(
    ("line", "closes"),
    [({"degrees": 20}, True), ({"degrees": 30}, False), ({"frequency_hz": 50.4}, False), ({"rms": 0}, True)],
)
def test_the_synchronism_check(line, closes):
    volts = {"VBUS": three_phase("", TIMES, 230e3, 50)["A"]}
    volts["VLINE"] = three_phase("", TIMES, **{"rms": 225e3, "frequency_hz": 50} | line)["A"]
    check = {"bus_voltage": "VBUS", "line_voltage": "VLINE", "rated_kv": 400}
    events = replay(settings(synchronism=check), sequence([(0.2, 0.25)], [(0.25, 3)], **volts))
    assert bool(rises(events, "close")) == closes


@pytest.mark.parametrize("resumed", [{}, {"index": 10**8}, {"index": 0, "start_ns": 5}])
def test_a_stream_that_is_lost_in_the_dead_time_locks_out(resumed):
    relay, record = Relay(settings()), sequence([(0.2, 0.25)], [(0.25, 3)])
    events = relay.feed(block_of(record, 0, 1400)) + relay.feed(replace(block_of(record, 2000), **resumed))
    assert rises(events, "lockout") and not rises(events, "close")


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"trip": "falt.operate"}, "breakers.cb.trip: there is no signal 'falt.operate'"),
        ({"phases_from": "line", "single_pole_dead_s": 1}, "breakers.cb.phases_from: there is no element 'line'"),
        ({"single_pole_dead_s": 1}, "needs phases_from"),
        ({"currents": ["IA", "IB", "IX"]}, "breakers.cb: .*'IX'"),
    ],
)
def test_a_flawed_breaker_is_refused(keys, said):
    with pytest.raises(InputError, match=said):
        replay(settings(**keys), sequence([], []))


def test_nothing_recloses_a_breaker_that_was_open_or_whose_trip_stood_too_long():
    for record in (sequence([(0.2, 0.25)], [(0, 3)]), sequence([(0.2, 1.5)], [(0.25, 3)])):
        events = replay(settings(), record)
        assert rises(events, "lockout") and not rises(events, "close")


def test_a_reset_leaves_the_lockout_while_the_trip_stands():
    relay, record = Relay(settings()), sequence([(0.2, 1.2)], [(0.25, 3)])
    assert rises(relay.feed(block_of(record, 0, 4400)), "lockout")
    assert not of("signal", relay.reset()) and not rises(relay.feed(block_of(record, 4400)), "close")


def test_the_journal_lists_each_shot_as_one_sequence(tmp_path):
    events = Relay.from_file("reclosing").close_loop("reclosing", {"fault.duration_s": 9}).events
    # A slow fit publishes the first location after the second shot has begun.
    late = of("location", events)[0]
    published = [*(event for event in events if event is not late), late]
    journal = Journal(tmp_path, pytest.fail)
    for seq, event in enumerate(published, 1):
        journal.add(event | {"run": 1, "seq": seq})
    journal.close(60)
    first, second = json_lines("events", "--data", tmp_path, "--shots")
    assert (first["breaker"], first["outcome"], second["outcome"]) == ("cb", "reclosed", "locked out")
    told = [event.get("signal", event["kind"]) for event in first["events"]]
    assert told == ["pickup", "trip", "cb.trip_a", "cb.trip_a", "location", "dropout", "cb.close", "cb.close"]
    assert len(first["events"]) + len(second["events"]) == len(events)
    latest = call("events", "--data", tmp_path, "--shots", "--last", 1).stdout
    assert latest.startswith("Shot 2 of breaker cb: locked out") and latest.count("TRIP") == 1
    assert call("events", "--data", tmp_path, "--shots", "--kind", "trip").returncode == 2


def test_an_element_that_only_picks_up_belongs_to_no_shot():
    keys = settings()
    keys["elements"]["other"] = {"type": "equation", "operate": "OTHER"}
    record = sequence([(0.2, 0.25), (0.62, 0.67)], [(0.25, 0.62), (0.67, 3)], OTHER=during((0.05, 0.1)))
    found = shots(replay(keys, record))
    assert [of("trip", shot.events)[0].time_s for shot in found] == [0.2, 0.62]
    assert all(event.element != "other" for shot in found for event in shot.events)


def test_a_shot_with_no_location_does_not_take_a_later_faults():
    def event(sample, kind, **fields):
        return Event(start_ns=0, sample=sample, kind=kind, **fields)

    first = [event(1, "pickup", element="line"), event(2, "signal", signal="cb.trip_a", state=True)]
    first += [event(3, "signal", signal="cb.trip_a", state=False), event(4, "dropout", element="line")]
    first += [event(5, "signal", signal="cb.lockout", state=True)]
    later = [event(900, "pickup", element="line"), event(930, "location", element="line")]
    assert [shot.events for shot in shots(first + later)] == [first]
