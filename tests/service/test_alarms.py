"""How a live relay merges an alarm's repeats."""

from relay.service.alarms import PERIOD_S, Alarms
from streams.events import Event


def storage(detail):
    return Event({"kind": "alarm", "alarm": "storage", "detail": detail, "count": 1})


def test_one_cause_of_a_storage_alarm_does_not_hide_another():
    alarms = Alarms()
    record, journal = "can't write a fault record in data", "the journal in data was deleted"
    passed = [alarms.passes(storage(detail), now=0.0) for detail in (record, journal, record, record)]
    assert passed == [True, True, False, False]
    assert [(event.detail, event["count"]) for event in alarms.release(PERIOD_S)] == [(record, 2)]
