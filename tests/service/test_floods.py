"""Nothing that matters is lost under a flood of signals, a pause or a restart."""

import os
import time
from pathlib import Path

import numpy as np
import pytest
import tomli_w

from relay.benchmark.processes import LiveRelay
from relay.engine import signal_log
from relay.engine.engine import Engine
from relay.engine.settings import Settings
from relay.service.storage import backlog, journal, lockouts, records
from relay.service.storage.journal import Journal
from relay.service.storage.recorder import Recorder
from streams import Lockstep, read
from streams.events import Event
from streams.subscriber import request
from tests.support import PATIENCE_S, block_of, element, listen, live, of, record_of, three_phase

RATE_HZ = 4800
BREAKER = {"currents": ["IA", "IB", "IC"], "trip": "e.operate", "dead_s": [1.0], "reclaim_s": 30}


def signal(seq, name, time_s, kind="signal"):
    return Event(run=1, seq=seq, kind=kind, signal=name, state=seq % 2 == 1, start_ns=0, time_s=time_s)


def feeder(seconds, *changes, rate_hz=RATE_HZ, **more):
    """A load of 500 A, and then each (time, amperes). The element picks up at 1,500 A."""
    times = np.arange(round(seconds * rate_hz)) / rate_hz
    amps = np.select([times >= at_s for at_s, _ in changes[::-1]], [each for _, each in changes[::-1]], 500)
    return record_of(rate_hz, **three_phase("I", times, amps), **{name: make(times) for name, make in more.items()})


def saved(folder, settings):
    (folder / "s.toml").write_text(tomli_w.dumps(settings))
    return folder / "s.toml"


@pytest.mark.parametrize(
    ("logged", "is_locked_out"),
    [
        ("+trip_a +lockout reset", True),
        ("+trip_a +lockout reset -lockout", False),
        ("+trip_a -trip_a reset", True),
        ("+trip_a -trip_a +close -close", False),
        ("+trip_a -trip_a +close +trip_a -close -trip_a", True),
        ("+trip_a +lockout restart reset", False),
    ],
)
def test_the_journal_shows_whether_a_breaker_was_left_locked_out(tmp_path, logged, is_locked_out):
    written, run = Journal(tmp_path, pytest.fail), 1
    for seq, word in enumerate(logged.split(), 1):
        run += word == "restart"
        change = {"kind": "signal", "signal": f"cb.{word[1:]}", "state": word[0] == "+"}
        fields = {"kind": "reset"} if word == "reset" else change
        if word != "restart":
            written.add(Event(fields, run=run, seq=seq, start_ns=5, sample=seq, time_s=seq))
    written.close(PATIENCE_S)
    assert bool(lockouts.earlier(tmp_path, ["cb"])) == is_locked_out


def test_a_chattering_signal_is_marked_and_its_last_state_is_kept(tmp_path):
    complaints = []
    log = journal.Journal(tmp_path, complaints.append)
    for seq in range(1, 1002):
        log.add(signal(seq, "noisy", seq * 0.002))
    for seq in range(1002, 1102):
        log.add(signal(seq, "slow", seq * 0.1))
    log.close(PATIENCE_S)
    assert [event.seq for _, event in journal.read(tmp_path)] == [*range(1, 51), *range(1001, 1102)]
    assert complaints[-1] == "the journal has left out 950 changes so far, since these chatter: noisy"


def test_a_flood_pushes_out_no_trip_and_no_breakers_command():
    waiting = backlog.Backlog()
    for seq in range(30_000):
        waiting.add((0, signal(seq, f"e{seq}", 0.0)))
    waiting.add((0, signal(30_000, None, 0.0, "trip")))
    waiting.add((0, signal(30_001, "cb.lockout", 0.0)))
    assert {30_000, 30_001} < {event.seq for _, event in waiting.take(0, False)}
    assert list(waiting.losses()) == ["the journal can't keep up, and has lost 10000 events so far"]


def chatter(times):
    return np.arange(len(times)) // 10 % 2


def test_a_live_relay_journals_its_trip_in_a_flood_and_says_what_it_left_out(tmp_path):
    settings = element("overcurrent") | {"logic": {f"s{k}": "IN" for k in range(256)}}
    with live(saved(tmp_path, settings), tmp_path / "data") as link:
        link.send(block_of(feeder(0.5, (0.3, 4000), IN=chatter), last=True))
        # On a busy machine the journal may also fall behind, which has an alarm of its own.
        assert listen(link.subscriber, lambda event: event.alarm == "storage" and "chatter" in event.detail)
        link.until(kind="status", stream="ended")
    assert len(list(journal.read(tmp_path / "data", ["trip"]))) == 1


@pytest.mark.parametrize("is_whole", [True, False])
def test_a_records_signals_are_right_or_said_to_be_missing(tmp_path, monkeypatch, is_whole):
    """The stream runs on for 10 s before the record is made."""
    if not is_whole:
        monkeypatch.setattr(signal_log, "_MAX_CHANGES", 4096)
    settings = Settings.from_table(element("overcurrent") | {"logic": {"noisy": "IN"}})
    engine, complaints = Engine(settings, submit=lambda _: None), []
    recorder = Recorder(engine, tmp_path, 10**9, complaints.append)
    for event in of("trip", engine.feed(block_of(feeder(11, (0.3, 4000), (0.42, 0), IN=chatter)))):
        recorder.note(event)
    recorder.close(time.monotonic() + PATIENCE_S)
    record = read(tmp_path / "records" / f"{records.names(tmp_path / 'records')[0]}.cfg")
    if is_whole:
        assert np.argmax(record["e.operate"]) == np.argmax(record["e trip"]) > 0 and not complaints
    else:
        assert "e.operate" not in record.channels and "no channels for the signals" in complaints[0]


def commands(events):
    return [
        event.signal for event in of("signal", events) if event.state and event.signal in ("cb.close", "cb.lockout")
    ]


def test_in_lockstep_a_pause_changes_nothing(tmp_path):
    record, settings = feeder(2, (0.3, 4000), (0.45, 0)), element("overcurrent") | {"breakers": {"cb": BREAKER}}
    with (
        LiveRelay(saved(tmp_path, settings), tmp_path / "data") as relay,
        Lockstep(relay.samples, relay.events, timeout_s=PATIENCE_S) as loop,
    ):
        events = loop.step(block_of(record, 0, RATE_HZ))
        # Ten statuses take a second.
        events += [event for _ in range(10) for event in loop.until("status")]
        events += loop.step(block_of(record, RATE_HZ))
    assert commands(events) == ["cb.close"] and "stale" not in [event.alarm for event in events]


def test_in_lockstep_a_block_of_thousands_of_events_is_acknowledged(tmp_path):
    settings = element("overcurrent") | {"logic": {f"s{k}": "IN" for k in range(200)}}
    record = feeder(0.1, (1, 0), IN=chatter)
    with (
        LiveRelay(saved(tmp_path, settings), tmp_path / "data") as relay,
        Lockstep(relay.samples, relay.events, timeout_s=PATIENCE_S) as loop,
    ):
        loop.step(block_of(record, 0, 10))
        assert len(of("signal", loop.step(block_of(record, 10, 260)))) == 25 * 200


@pytest.mark.parametrize(
    ("stop_s", "resets", "start_ns", "locks_out"),
    [
        (1.0, False, 7, True),
        (1.9, False, 7, False),
        (2.8, False, 7, True),
        (2.8, True, 7, False),
        (2.8, False, 8, False),
    ],
    ids=["dead time", "reclaim time", "lockout", "reset", "another stream"],
)
def test_a_lockout_outlasts_a_restart(tmp_path, stop_s, resets, start_ns, locks_out):
    record = feeder(3, (0.3, 4000), (0.45, 0), (1.55, 500), (2.2, 4000), (2.35, 0))
    path, stop = saved(tmp_path, element("overcurrent") | {"breakers": {"cb": BREAKER}}), round(stop_s * RATE_HZ)
    with (
        LiveRelay(path, tmp_path / "data") as relay,
        Lockstep(relay.samples, relay.events, timeout_s=PATIENCE_S) as loop,
    ):
        loop.step(block_of(record, 0, stop, start_ns=7))
        if resets:
            request({"command": "reset"}, relay.control, timeout_s=PATIENCE_S)
    with (
        LiveRelay(path, tmp_path / "data") as relay,
        Lockstep(relay.samples, relay.events, timeout_s=PATIENCE_S) as loop,
    ):
        events = loop.step(block_of(record, stop + 10, stop + 200, start_ns=start_ns))
    assert commands(events) == ["cb.lockout"] * locks_out


@pytest.mark.parametrize("rate_hz", [1200, 4800, 96_000])
@pytest.mark.parametrize(("gap_s", "is_latched"), [(0.9, True), (1.1, False), (20, False)])
def test_a_gap_has_one_rule_at_every_rate(rate_hz, gap_s, is_latched):
    settings = element("overcurrent") | {"logic": {"seen": "latch(e.operate, False)"}, "breakers": {"cb": BREAKER}}
    relay, record = (
        Engine(Settings.from_table(settings)),
        feeder(2, (0.3, 4000), (0.45, 0), (1.55, 500), rate_hz=rate_hz),
    )
    relay.feed(block_of(record))
    relay.feed(block_of(record, 0, rate_hz // 5, index=round((2 + gap_s) * rate_hz)))
    assert (relay.signals()["seen"], relay.signals()["cb.reclaim"], relay.signals()["cb.shot_1"]) == (
        is_latched,
        True,
        True,
    )


@pytest.mark.skipif(os.name != "posix", reason="only there can a name be any bytes")
def test_a_folder_whose_name_is_not_utf_8_is_described(tmp_path):
    with LiveRelay("vsc-cable", Path(os.fsdecode(bytes(tmp_path) + b"/caf\xe9"))) as relay:
        assert "caf?" in request({"command": "describe"}, relay.control, timeout_s=PATIENCE_S)["folder"]
