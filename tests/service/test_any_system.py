"""A live relay, by means that every operating system has. The other live tests need POSIX signals and limits."""

from relay.benchmark.processes import ANY_PORT
from streams import Event
from tests.support import json_lines, listen, live, of, run, simulate


def test_a_live_relay_trips_locates_keeps_its_journal_and_locks_its_folder(tmp_path):
    record = simulate("vsc-cable", fault__distance_km=25)
    with live("vsc-cable", tmp_path) as link:
        events = link.play(record, 1)
        assert [event.kind for event in events] == ["pickup", "trip", "location"]
        assert abs(events[-1].distance_km - 25) < 0.1
        listen(link.subscriber, lambda _: of("location", map(Event, json_lines("events", "--data", tmp_path))))
        sockets = [each for flag in ("--samples", "--events", "--control") for each in (flag, ANY_PORT)]
        second = run("run", "vsc-cable", "--data", tmp_path, *sockets)
        assert second.returncode == 2 and "another relay is using this data folder" in second.stderr
    assert "warning" not in link.relay.said.lower()
    assert json_lines("events", "--data", tmp_path) == events
