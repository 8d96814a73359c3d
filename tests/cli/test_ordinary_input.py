"""Ordinary input that is easily misread, and commands that must neither crash nor hang."""

import os
import subprocess
import sys
from xml.etree import ElementTree

import pytest

from relay import Relay
from streams import read, write
from streams.errors import InputError
from tests.streams.test_event_files import cev
from tests.support import PATIENCE_S, call, element, json_lines, simulate


def test_a_delay_with_a_decimal_comma_is_refused():
    with pytest.raises(InputError, match="05 has a leading zero; write a decimal point"):
        Relay(element("equation", operate="timer(TRIP, 0,05)"))


def test_the_junit_file_explains_a_failure_and_has_unique_names(tmp_path):
    call("test", "generator", "--write-plan", tmp_path / "plan.toml")
    text = (tmp_path / "plan.toml").read_text()
    (tmp_path / "plan.toml").write_text(text.replace("pickup from side 2", "pickup from side 1"))
    changed = "--set", "elements.87G.pickup_pu=0.4"
    call("test", "generator", "--plan", tmp_path / "plan.toml", *changed, "--junit", tmp_path / "j.xml")
    suite = ElementTree.parse(tmp_path / "j.xml").getroot()[0]
    names = [case.get("name") for case in suite]
    assert len(set(names)) == len(names) and "pickup from side 1 (2)" in names and float(suite.get("time")) > 0
    assert suite.find("testcase/failure").text.startswith("87G: pickup from side 1: expected")


@pytest.mark.filterwarnings("ignore:.*filtered")
def test_a_cev_file_with_no_location_and_a_suffix_on_its_currents(tmp_path):
    text = cev(change=lambda line: line.replace("12.5", "$$$$$$$").replace('"IA","VA', '"IAL","VA'))
    (tmp_path / "e.cev").write_text(text, "latin-1")
    record = read(tmp_path / "e.cev")
    assert (record.channels[0], record.units[0], record.summary) == ("IAL", "A", {"event": "AG T"})


def test_a_closed_loop_whose_only_fault_is_the_second_one():
    outcome = Relay.from_file("reclosing").close_loop("reclosing", {"fault.type": "none", "fault.evolves_to": "BG"})
    assert 20 < outcome.figures["clearing_ms"] < 100


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="there are no named pipes")
def test_a_named_pipe_does_not_hang_a_folders_review(tmp_path):
    for name in ("a.cfg", "b.cfg"):
        write(simulate("ac-line", fault__type="AG" if name == "a.cfg" else "BC"), tmp_path / name)
    os.mkfifo(tmp_path / "pipe.csv")
    os.mkfifo(tmp_path / "b.hdr")
    assert sorted(line["fault_type"] for line in json_lines("analyse", tmp_path)) == ["AG", "BC"]


def test_ctrl_c_within_a_compilers_callback_still_stops_the_command():
    program = """if True:
        import ctypes, sys, threading, relay.cli as cli

        def interrupted():
            raise KeyboardInterrupt

        @cli.app.command()
        def compiling():
            ctypes.CFUNCTYPE(None)(interrupted)()
            while not threading.Event().wait(0.01):
                pass

        sys.argv = ["relay", "compiling"]
        sys.exit(cli.main())
    """
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, timeout=PATIENCE_S)
    assert (done.returncode, done.stderr) == (130, "")
