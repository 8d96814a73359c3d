import json
import os
import pty
import select
import signal
import subprocess
import sys

import comtrade
import pytest

from relay import Relay
from relay.benchmark.processes import RELAY
from relay.elements.registry import ELEMENTS
from relay.files import templates
from relay.views import words
from streams import config, read, write
from tests.support import PATIENCE_S, call, json_lines, live, run, simulate


def test_simulate_info_convert_and_replay(tmp_path):
    record, cut = tmp_path / "fault.cfg", tmp_path / "cut.cff"
    json_lines("simulate", "vsc-cable", "--set", "fault.distance_km=25", "-o", record)
    (info,) = json_lines("info", record)
    assert (info["samples"], info["duration_s"]) == (3500, pytest.approx(3499 / 5e5))
    assert [(each["name"], each["unit"]) for each in info["channels"]][:2] == [("VDC", "V"), ("IDC", "A")]
    json_lines("convert", record, cut, "--channels", "IDC,VDC", "--from", 0.001, "--to", 0.005)
    assert comtrade.load(str(cut)).analog_channel_ids == ["IDC", "VDC"] and read(cut).samples == 2001
    events = json_lines("replay", "vsc-cable", record, cut)
    locations = {event["record"]: event["distance_km"] for event in events if event["kind"] == "location"}
    assert locations == pytest.approx({str(record): 25, str(cut): 25}, abs=0.05)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["replay", "vsc-cabel", "vsc-cable"], "did you mean 'vsc-cable'"),
        (["replay", "vsc-cable", "absent.cfg"], "absent.cfg"),
        (["replay", "ac-line", "vsc-cable"], "no channel 'VA'"),
        (["simulate", "vsc-cable", "--set", "fault.resistance_ohm=-1", "-o", "x.cfg"], "fault.resistance_ohm"),
        (["simulate", "vsc-cable", "-o", "absent/x.cfg"], "absent/x.cfg"),
        (["demo", "--set", "distance"], "KEY=VALUE"),
        (["play", "vsc-cable", "--to", "tcp://127.0.0.1"], "port"),
        (["events", "--data", "absent"], "no journal"),
        (["info"], "RECORD"),
    ],
)
def test_bad_input_gives_one_line_and_status_2(tmp_path, arguments, cause):
    done = run(*arguments, cwd=tmp_path)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1) and cause in done.stderr


@pytest.mark.parametrize("source", ["F.CFG", "F.DAT"])
def test_convert_does_not_overwrite_its_source(tmp_path, source):
    write(simulate("generator"), tmp_path / "F.CFG")
    assert "would overwrite" in run("convert", source, "F.cfg", "--to", 0.01, cwd=tmp_path).stderr


@pytest.mark.parametrize("name", ELEMENTS)
def test_every_template_is_valid_settings(name):
    assert list(Relay(config.parse(templates.text(name), name)).values()) == [name]


def test_an_example_can_be_edited_and_used(tmp_path):
    assert {"vsc-cable", "distance"} <= {each["name"] for each in json_lines("example")}
    (tmp_path / "s.toml").write_text(call("example", "generator").stdout.replace("87G", "stator"))
    (tmp_path / "f.toml").write_text(call("example", "generator", "--scenario").stdout)
    assert "TRIP      stator" in call("replay", tmp_path / "s.toml", tmp_path / "f.toml").stdout


def test_sigterm_leaves_no_half_written_file(tmp_path):
    stop = "import os, signal; os.fsync = lambda _: signal.raise_signal(signal.SIGTERM)"
    stop += "; from relay.cli import main; main()"
    done = subprocess.run([sys.executable, "-c", stop, "simulate", "generator", "-o", tmp_path / "r.cfg"])
    assert done.returncode == 128 + signal.SIGTERM and not list(tmp_path.iterdir())


def test_names_cannot_steer_a_terminal():
    line = words.line({"kind": "alarm", "time_s": 0, "element": "\x1b[2J", "alarm": "gap", "detail": "a\rb"})
    assert line.isprintable() and r"\x1b[2J" in line


@pytest.mark.parametrize("name", ["vsc-cable", "ac-line", "generator", "converter", "mmc-link", "grid-capacitor"])
def test_the_demo_trips_and_takes_every_sample(name):
    done = run("demo", name, "--set", "fault.time_s=0.2", "--json")
    events = [json.loads(line) for line in done.stdout.splitlines()]
    assert done.returncode == 0 and any(event["kind"] == "trip" for event in events)
    assert f"{events[-1]['samples']:,} sent, {events[-1]['samples']:,} taken" in done.stderr


def test_the_demo_stops_on_a_stream_that_its_relay_refuses():
    done = run("demo", "--set", "recorder.rate_hz=10000")
    assert done.returncode == 2 and "too low" in done.stderr


def test_the_demo_draws_on_a_terminal_and_ctrl_c_leaves_no_process():
    ours, theirs = pty.openpty()
    with subprocess.Popen([*RELAY, "demo"], stdout=theirs, stderr=subprocess.PIPE, start_new_session=True) as demo:
        os.close(theirs)
        shown = b""
        while b"streaming" not in shown:
            shown += os.read(ours, 4096)
        os.killpg(demo.pid, signal.SIGINT)
        # Every child inherits standard error, so it closes only when the last of them is gone.
        said = demo.communicate(timeout=PATIENCE_S)[1]
    os.close(ours)
    assert demo.returncode == 130 and b"Traceback" not in said


def test_the_terminal_monitor_shows_the_events_from_before_a_restart(tmp_path):
    with live("vsc-cable", tmp_path) as link:
        link.play(simulate("vsc-cable"), 1)
    ours, theirs = pty.openpty()
    with live("vsc-cable", tmp_path) as link:
        command = [*RELAY, "watch", "--events", link.relay.events, "--control", link.relay.control]
        with subprocess.Popen(command, stdout=theirs, env=os.environ | {"COLUMNS": "160"}) as watch:
            os.close(theirs)
            shown = b""
            while b"restart" not in shown or b"37.50" not in shown:
                assert select.select([ours], [], [], PATIENCE_S)[0] and len(shown) < 10**6, shown[-2000:]
                shown += os.read(ours, 4096)
            watch.kill()
    os.close(ours)
