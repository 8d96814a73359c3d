"""The relay as a process on loopback sockets."""

import json
import os
import resource
import signal
import sqlite3
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from functools import cache
from itertools import count, groupby, pairwise
from pathlib import Path

import msgpack
import numpy as np
import pytest
import zmq

from relay import Relay
from relay.benchmark.processes import ANY_PORT, RELAY, LiveRelay
from relay.engine.reporting import Reporter
from relay.files import sources, templates
from relay.service.links import Link
from relay.service.storage import journal
from streams import Block, Publisher, Record, Subscriber, player, read, sockets, wire, write
from streams.subscriber import request
from tests.support import (
    PATIENCE_S,
    UNOPTIMISED,
    block_of,
    call,
    json_lines,
    listen,
    live,
    of,
    one,
    record_of,
    replay,
    run,
    simulate,
)

FREE_PORTS = ["--samples", ANY_PORT, "--events", ANY_PORT, "--control", ANY_PORT]
fault = cache(lambda: simulate("vsc-cable"))
healthy = cache(lambda: simulate("vsc-cable", fault__type="none"))


@pytest.fixture
def link(tmp_path):
    with live("vsc-cable", tmp_path) as link:
        yield link


def stop(link, number=signal.SIGTERM):
    link.relay.process.send_signal(number)
    return link.relay.process.wait(PATIENCE_S)


def decided(events):
    ignored = ("run", "seq", "start_ns")
    kept = ({key: value for key, value in event.items() if key not in ignored} for event in events)
    return sorted(json.dumps(event, sort_keys=True) for event in kept)


@pytest.mark.parametrize("name", ["vsc-cable", "ac-line", "generator", "converter"])
def test_live_equals_replay_and_the_fault_record_replays_alike(tmp_path, name):
    record = simulate(name)
    expected = replay(name, record)
    with live(name, tmp_path) as link:
        heard = link.play(record, 10**18)
        assert stop(link) == 0
    assert decided(heard) == decided(expected) and of("trip", heard)
    assert [event.seq for event in heard] == list(range(1, len(heard) + 1))
    assert json_lines("events", "--data", tmp_path) == heard

    (path,) = (tmp_path / "records").glob("*.cfg")
    stored, again = read(path), replay(str(path.with_suffix(".toml")), read(path))
    shift = round((stored.start_ns - 10**18) * record.rate_hz / 1e9)
    for trip, twin in zip(of("trip", heard), of("trip", again), strict=True):
        assert (twin.element, twin.sample + shift) == (trip.element, trip.sample)
        assert np.argmax(stored[f"{trip.element} trip"]) == twin.sample
    for location, twin in zip(of("location", heard), of("location", again), strict=True):
        assert twin.distance_km == pytest.approx(location.distance_km, abs=1e-3)


def test_a_fault_record_replays_whatever_its_channels_were_called(tmp_path):
    names = {"VDC": " pole 1,\nvoltage", "IDC": "I,dc", "VDC_R": "I_dc", "IDC_R": "x" * 250}
    changes = {"elements.tw.voltages": [names["VDC"]], "elements.tw.currents": [names["IDC"]]}
    (tmp_path / "s.toml").write_text(sources.settings("vsc-cable", changes).text)
    with live(tmp_path / "s.toml", tmp_path) as link:
        heard = link.play(replace(fault(), channels=tuple(names.values())), 1)
        stop(link)
    (path,) = tmp_path.glob("records/*.cfg")
    again = one("location", replay(str(path.with_suffix(".toml")), read(path)))
    assert again.distance_km == pytest.approx(one("location", heard).distance_km, abs=1e-3)


def test_a_second_stream_gives_the_remote_end_and_is_recorded(tmp_path):
    text = sources.settings("vsc-cable").text.replace("# remote_", "remote_").replace('_R"', '"')
    (tmp_path / "s.toml").write_text(text)
    write(fault().pick(["VDC", "IDC"]), tmp_path / "local.cfg")
    write(replace(fault().pick(["VDC_R", "IDC_R"]), channels=("VDC", "IDC")), tmp_path / "remote.cfg")
    with live(tmp_path / "s.toml", tmp_path) as link:
        sent = json_lines(
            "play", tmp_path / "local.cfg", "--remote", tmp_path / "remote.cfg", "--to", link.relay.samples, by=run
        )
        location = link.until(kind="location")[-1]
        stop(link)
    assert sent == [{"samples": 3500}] and location.method == "two-ended"
    again = one("location", replay(str(tmp_path / "s.toml"), read(next(tmp_path.glob("records/*.cfg")))))
    assert again.method == "two-ended" and again.distance_km == pytest.approx(37.5, abs=0.05)


def test_flat_out_nothing_is_dropped(link):
    changes = ["--set", "fault.time_s=2", "--set", "recorder.duration_s=2.005"]
    json_lines("play", "vsc-cable", *changes, "--speed", 0, "--block", 10, "--to", link.relay.samples, by=run)
    *events, status = link.until(kind="status", stream="ended", locating=0)
    assert status["samples"] == 1_002_500 and status["latched"] == ["tw"] and status["processing_us"]["p50"] > 0
    assert not of("alarm", events)


def test_faults_that_come_faster_than_they_are_fitted_are_all_located(tmp_path):
    data = simulate("ac-line", fault__time_s=60, recorder__duration_s=60.12).data
    record = Record.from_array(np.tile(data, (5, 1)), simulate("ac-line").channels, 4800)
    with live("ac-line", tmp_path) as link:
        link.send(block_of(record, start_ns=1, last=True), 4000)
        events = link.until(kind="status", stream="ended", locating=0)[:-1]
    assert decided(of("location", events)) == decided(of("location", replay("ac-line", record)))


def test_a_long_gap_after_a_trip_spares_its_record(link, tmp_path):
    link.send(block_of(fault(), start_ns=1))
    link.send(block_of(healthy(), start_ns=1, index=10**8, last=True))
    assert link.until(kind="status", stream="ended", locating=0)[-1]["samples"] == 7000
    stop(link)
    (path,) = tmp_path.glob("records/*.cfg")
    assert of("trip", replay("vsc-cable", read(path)))


def test_bad_messages_give_alarms_and_protection_goes_on(link):
    spoiled = healthy().rows(400, 500)
    spoiled[5] = np.nan
    for message in [
        wire.encode(block_of(healthy(), 0, 200, start_ns=1)),
        *[b"\xc1 not msgpack"] * 30,
        bytes(5 << 20),
        wire.encode(block_of(healthy(), 100, 200, start_ns=1)),
        wire.encode(block_of(healthy(), 400, 500, start_ns=1, data=spoiled)),
        wire.encode(block_of(healthy(), 500, 600, start_ns=1, rate_hz=1e6)),
        wire.encode(block_of(healthy(), 0, 100, start_ns=2, channels=tuple("ABCD"))),
        wire.encode(block_of(healthy(), 0, 100, start_ns=3)),
        wire.encode(block_of(healthy(), 600, 700, start_ns=1)),
    ]:
        link.publisher.send_message(message)
    events = link.until(alarm="malformed", count=30)
    assert {event.alarm for event in events} - {None, "stale"} == {
        *("malformed", "repeat", "gap", "bad-sample", "changed", "refused", "overlap")
    }
    assert not of("trip", events) and of("trip", link.play(fault(), 4))


def test_a_silent_source_is_stale_and_its_location_is_finished(link):
    link.send(block_of(fault(), 0, 1800, start_ns=1))
    events = link.until(kind="location")
    assert one("alarm", events).alarm == "stale" and events[-1].distance_km == pytest.approx(37.5, abs=0.1)


def test_a_relay_that_falls_behind_says_so_and_skips_nothing(tmp_path):
    # At 25 MHz a sample lasts 40 ns, and no machine steps 32 elements in that.
    head, _, element = call("example", "vsc-cable").stdout.partition("[elements.tw]")
    (tmp_path / "many.toml").write_text(head + "".join(f"[elements.tw{k}]{element}\n" for k in range(32)))
    block = Block(1, 2.5e7, 0, ("VDC", "IDC"), np.tile(np.float32([110e3, 900]), (4_000_000, 1)))
    with live(tmp_path / "many.toml", tmp_path, "--max-lag", "0.1") as link:
        send = player.sender(link.publisher.socket)
        for frames in wire.frames_of(block, 4000):
            send(frames, 0, 0.0)
        events = link.until(kind="status", samples=4_000_000)[:-1]
    assert {event.alarm for event in events} - {"stale"} == {"overload"}


def test_the_control_socket(link):
    heard = link.play(fault(), 1)
    control = link.relay.control
    assert request({"command": "status"}, control)["latched"] == ["tw"]
    assert json_lines("reset", "--control", control)[0]["latched"] == []
    heard += link.until(kind="reset")
    assert request({"command": "events", "after": 1}, control)["events"] == heard[1:]
    with sockets.connect(zmq.REQ, control) as socket:
        for bad in (b"\xc1", msgpack.packb([]), msgpack.packb({"command": "rest"}), msgpack.packb({"command": []})):
            socket.send(bad)
            assert "error" in msgpack.unpackb(socket.recv())


def test_a_late_subscriber_and_watch_get_every_event_once_and_in_order(link):
    heard = link.play(fault(), 1) + link.play(fault(), 2)
    with Subscriber(link.relay.events, link.relay.control) as late:
        assert listen(late, lambda event: event.kind == "status")[:-1] == heard
    command = [*RELAY, "watch", "--events", link.relay.events, "--control", link.relay.control, "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as watch:
        assert [json.loads(watch.stdout.readline()) for _ in heard] == heard
        watch.send_signal(signal.SIGINT)
        assert watch.wait(PATIENCE_S) == 0


def test_a_slow_subscriber_misses_nothing(tmp_path):
    """There are more events than the sockets or the relay's memory hold, at 40 a second, which is not chatter."""
    (tmp_path / "s.toml").write_text(templates.text("dc-overvoltage"))
    with live(tmp_path / "s.toml", tmp_path) as link:
        link.until(kind="status")
        with Subscriber(link.relay.events) as witness:
            link.send(block_of(record_of(2000, VDC=np.tile([300e3, *[100e3] * 99], 15_000)), last=True), 500)
            listen(witness, lambda event: event.get("stream") == "ended")
        events = link.until(kind="status", stream="ended")[:-1]
    assert [event.seq for event in events] == list(range(1, len(events) + 1)) and len(of("pickup", events)) == 15_000


def test_a_subscriber_asks_again_when_an_answer_is_slow():
    events = [{"kind": "pickup", "run": 1, "seq": seq} for seq in (1, 2, 3)]
    with zmq.Context() as context, context.socket(zmq.XPUB) as out, context.socket(zmq.ROUTER) as control:
        places = [f"tcp://127.0.0.1:{each.bind_to_random_port('tcp://127.0.0.1')}" for each in (out, control)]
        out.linger = control.linger = 0
        out.rcvtimeo = control.rcvtimeo = PATIENCE_S * 1000
        with Subscriber(*places) as subscriber, ThreadPoolExecutor(1) as pool:
            heard = pool.submit(listen, subscriber, lambda event: event.seq == 3)
            out.recv()
            out.send_multipart([b"pickup", msgpack.packb(events[2])])
            control.recv_multipart()
            while not heard.done():
                if control.poll(100):
                    control.send_multipart([*control.recv_multipart()[:-1], msgpack.packb({"events": events})])
            assert heard.result() == events and subscriber.missed == 0


def test_senders_that_differ_stay_on_the_fast_path(link):
    record, rng = fault().pick(["VDC", "IDC"]), np.random.default_rng(0)
    edges = [0, *sorted(rng.integers(1, record.samples, 60).tolist()), record.samples]
    for start, stop in pairwise(edges):
        for terminal in ("remote", "local"):
            fields = msgpack.unpackb(wire.encode(block_of(record, start, stop, start_ns=7, terminal=terminal)))
            fields |= {"rate_hz": [500_000, 5e5][start % 2], "last": stop == record.samples, "at": {"é": [start, 0.5]}}
            link.publisher.send_message(
                msgpack.packb({key: fields[key] for key in rng.permutation(list(fields)).tolist()})
            )
    *events, status = link.until(kind="status", stream="ended", locating=0)
    assert decided(events) == decided(replay("vsc-cable", record)) and status["decoded"] == 2
    assert status["remote"] == "ended" and 0 < status["sample_ns"]["p50"] <= status["sample_ns"]["max"]


def test_where_libzmq_cannot_be_called_directly_the_compiled_loop_goes_through_pyzmq(tmp_path):
    (tmp_path / "sitecustomize.py").write_text("import streams.libzmq\nstreams.libzmq.use_callbacks()\n")
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    with live("vsc-cable", tmp_path, env=environment) as link:
        played = run("play", "vsc-cable", "--to", link.relay.samples, env=environment)
        events = link.until(kind="status", stream="ended", locating=0)[:-1]
        assert json_lines("reset", "--control", link.relay.control)[0]["decoded"] == 1
    assert decided(events) == decided(replay("vsc-cable", fault()))
    assert "warning" not in played.stderr + link.relay.said


def test_a_cpu_that_is_refused_gives_a_warning_and_protection_goes_on(tmp_path):
    with live("vsc-cable", tmp_path, "--cpu", "9999") as link:
        assert "can't pin the loop to CPU 9999" in link.relay.said and of("trip", link.play(fault(), 1))


def test_a_pinned_loop_runs_on_its_cpu(tmp_path):
    cpu = max(os.sched_getaffinity(0))
    with live("vsc-cable", tmp_path, "--cpu", str(cpu), "--realtime") as link:
        threads = [int(each) for each in os.listdir(f"/proc/{link.relay.process.pid}/task")]  # noqa: PTH208
        raised = [each for each in threads if os.sched_getscheduler(each) == os.SCHED_FIFO]
        assert [os.sched_getaffinity(each) for each in threads].count({cpu}) >= 2
        assert len(raised) == 2 or "real-time priority was refused" in link.relay.said
        assert of("trip", link.play(fault(), 1))


@pytest.mark.parametrize("fate", [signal.SIGSTOP, signal.SIGKILL])
def test_locations_and_records_are_finished_when_their_helpers_are_starved_or_killed(link, tmp_path, fate):
    link.play(fault(), 1)
    for child in link.relay.children():
        if b"spawn_main" in Path(f"/proc/{child}/cmdline").read_bytes():
            os.kill(child, fate)
    assert one("location", link.play(fault(), 2)).distance_km == pytest.approx(37.5, abs=0.05)
    listen(link.subscriber, lambda _: len(list(tmp_path.glob("records/*.cfg"))) == 2)


def test_a_far_end_that_stops_is_stale(link):
    link.send(block_of(healthy(), start_ns=1, terminal="remote"))
    assert link.until(alarm="stale")[-1].terminal == "remote" and link.until(kind="status", remote="stale")


def test_the_journal_survives_a_kill_and_a_subscriber_follows_the_restart(tmp_path):
    with live("vsc-cable", tmp_path) as link:
        link.until(kind="status")
        link.send(block_of(fault(), start_ns=1, last=True))
        with Subscriber(link.relay.events, link.relay.control) as witness:
            listen(
                witness, lambda event: event.kind == "status" and of("location", dict(journal.read(tmp_path)).values())
            )
        stop(link, signal.SIGKILL)
        with closing(sqlite3.connect(tmp_path / journal.FILE)) as database:
            assert database.execute("PRAGMA integrity_check").fetchone() == ("ok",)
        with LiveRelay("vsc-cable", tmp_path, endpoints=link.relay.endpoints), Publisher(link.relay.samples) as source:
            source.wait()
            source.send(block_of(fault(), start_ns=2, last=True))
            heard = link.until(kind="location", start_ns=2)
    for _, events in groupby(heard, lambda event: event.run):
        assert all(event.seq == seq for seq, event in enumerate(events, 1))
    assert [event.kind for event in heard] == ["pickup", "trip", "location"] * 2 and heard[2].run != heard[3].run
    assert json_lines("events", "--data", tmp_path) == heard
    assert json_lines("events", "--data", tmp_path, "--kind", "trip", "--last", 1) == [heard[4]]
    assert json_lines("events", "--data", tmp_path, "--run", heard[0].run, "--element", "tw") == heard[:3]


def test_the_quota_drops_the_oldest_records(tmp_path):
    with live("vsc-cable", tmp_path, "--quota-mb", "0.2") as link:
        for start_ns in range(1, 6):
            link.play(fault(), start_ns)
        stop(link)
    assert sorted(path.name[:6] for path in (tmp_path / "records").iterdir()) == ["000004"] * 3 + ["000005"] * 3


def test_a_disk_that_takes_nothing_gives_an_alarm_and_protection_goes_on(tmp_path):
    (tmp_path / "file").touch()
    with live("vsc-cable", tmp_path / "file" / "data") as link:
        assert "journal" in link.until(alarm="storage")[-1].detail
        assert of("trip", link.play(fault(), 1))


def test_a_full_disk_stops_neither_the_compiler_nor_the_log(tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (8192, resource.RLIM_INFINITY))

    (tmp_path / "s.toml").write_text(templates.text("dc-overvoltage"))
    record = record_of(2000, VDC=np.repeat([180e3, 300e3], 400))
    options = {"preexec_fn": limit, "env": os.environ | UNOPTIMISED | {"NUMBA_CACHE_DIR": str(tmp_path / "cold")}}
    with live(tmp_path / "s.toml", tmp_path, **options) as link:
        log = link.relay.log
        log.truncate(8192), log.seek(8192)
        assert of("trip", link.play(record, 1))
        log.truncate(0), log.seek(0)
        for start_ns in count(2):
            link.play(record, start_ns)
            if b'"trip"' in os.pread(log.fileno(), 8192, 0):
                break
            assert start_ns < 100


def test_sigint_flushes_a_pending_location(link, tmp_path):
    link.send(block_of(fault(), 0, 1800, start_ns=1))
    link.until(kind="status", samples=1800)
    assert stop(link, signal.SIGINT) == 0
    assert json_lines("events", "--data", tmp_path, "--kind", "location") and list(tmp_path.glob("records/*.cfg"))


def test_a_folder_or_a_port_in_use_is_refused_by_name(link, tmp_path):
    same_folder = run("run", "vsc-cable", *FREE_PORTS, "--data", tmp_path)
    same_port = run("run", "vsc-cable", *FREE_PORTS, "--events", link.relay.events, "--data", tmp_path / "other")
    assert same_folder.returncode == same_port.returncode == 2
    assert f"{tmp_path}: another relay" in same_folder.stderr and link.relay.events in same_port.stderr


def test_an_address_beyond_loopback_needs_keys_or_consent(tmp_path):
    refused = run("run", "vsc-cable", *FREE_PORTS, "--control", "tcp://0.0.0.0:*", "--data", tmp_path)
    assert refused.returncode == 2 and "--insecure" in refused.stderr


def test_an_empty_allowed_key_is_refused_by_name(tmp_path):
    json_lines("keys", tmp_path / "keys")
    (tmp_path / "keys/allowed/empty.key").touch()
    refused = run("run", "vsc-cable", *FREE_PORTS, "--keys", tmp_path / "keys", "--data", tmp_path)
    assert refused.returncode == 2 and "empty.key: is not a readable public key" in refused.stderr


@pytest.mark.parametrize("has_key", [False, True])
def test_a_client_without_an_allowed_key_can_do_nothing(tmp_path, has_key):
    ours, theirs = tmp_path / "ours", tmp_path / "theirs"
    json_lines("keys", ours), json_lines("keys", theirs)
    (theirs / "relay.key").write_bytes((ours / "relay.key").read_bytes())
    keys = theirs if has_key else None
    with live("vsc-cable", tmp_path, keys=ours) as link:
        assert of("trip", link.play(fault(), 1))
        for kind, endpoint in zip((zmq.XPUB, zmq.SUB, zmq.REQ), link.relay.endpoints, strict=True):
            with sockets.connect(kind, "inproc://unused", keys) as socket, socket.get_monitor_socket() as monitor:
                socket.connect(endpoint)
                happened = 0
                while not happened & (zmq.EVENT_DISCONNECTED | zmq.EVENT_HANDSHAKE_SUCCEEDED):
                    happened = int.from_bytes(monitor.recv_multipart()[0][:2], "little")
                socket.disable_monitor()
            assert happened == zmq.EVENT_DISCONNECTED
        assert json_lines("reset", "--control", link.relay.control, "--keys", ours)[0]["latched"] == []


def test_a_relay_that_was_stopped_reports_its_lag(tmp_path):
    record = simulate("vsc-cable", fault__time_s=0.02, recorder__duration_s=0.025)
    with live("vsc-cable", tmp_path, "--max-lag", "0.2") as link:
        link.send(block_of(record, 0, 5000))
        link.until(kind="status", samples=5000)
        link.relay.process.send_signal(signal.SIGSTOP)
        # A process runs on for a moment after the signal, and could still take the samples in time.
        os.waitpid(link.relay.process.pid, os.WUNTRACED)
        link.send(block_of(record, 5000, last=True))
        # The stop's length is what is being measured.
        time.sleep(0.5)
        link.relay.process.send_signal(signal.SIGCONT)
        listen(link.subscriber, lambda event: event.kind == "status" and event["lag_s"] > 0.4)
        assert "overload" in {
            event.get("alarm") for event in request({"command": "events"}, link.relay.control)["events"]
        }


def test_each_worst_lag_is_reported_once():
    with zmq.Context() as context, context.socket(zmq.SUB) as unconnected:
        path = Link(unconnected, unconnected, Reporter(sources.settings("vsc-cable")), run=0)

    def process_block(busy_s, stream_s):
        path.state["busy_since"] -= round(busy_s * 1e9)
        path.account(0, 50, stream_s)

    process_block(busy_s=9000, stream_s=0)
    process_block(busy_s=0, stream_s=5000)
    assert [path.take_worst_lag_s(), path.take_worst_lag_s()] == [pytest.approx(9000, abs=PATIENCE_S), 0]
    process_block(busy_s=0, stream_s=1000)
    assert path.take_worst_lag_s() == pytest.approx(3000, abs=PATIENCE_S)


def test_a_data_folder_that_is_deleted_raises_an_alarm_and_is_made_again(tmp_path):
    with live("vsc-cable", tmp_path / "data") as link:
        trip = one("trip", link.play(fault(), 1))
        (tmp_path / "data").rename(tmp_path / "gone")
        # The fault's record may be lost with the folder, and raise an alarm of its own first.
        alarm = listen(link.subscriber, lambda event: "was deleted" in event.get("detail", ""))[-1]
        assert alarm.alarm == "storage"
        stop(link)
    assert trip in json_lines("events", "--data", tmp_path / "data")


def test_signals_go_out_live_and_into_the_journal_the_status_and_the_fault_record(tmp_path):
    changes = {"logic.seen": "timer(line.z2.pickup, 0.005, 0.01)"}
    expected = of("signal", Relay.from_file("grid", changes).replay("grid"))
    with live("grid", tmp_path, "--set", "logic.seen=timer(line.z2.pickup, 0.005, 0.01)") as link:
        heard = link.play(simulate("grid"), 1)
        assert link.until(kind="status")[-1]["signals"]["line.forward"] is False
        stop(link)
    assert [event.state for event in expected] == [True, False] and decided(of("signal", heard)) == decided(expected)
    assert json_lines("events", "--data", tmp_path, "--kind", "signal") == of("signal", heard)
    (path,) = tmp_path.glob("records/*.cfg")
    stored = read(path)
    assert stored["seen"].sum() == expected[1].sample - expected[0].sample and stored["line.phase_a"].any()
