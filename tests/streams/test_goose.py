"""Which GOOSE messages count, in a capture as on the wire, and what the relay's own ICD file says."""

from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

from streams import InputError, InputWarning, config, read
from streams.gateways.iec61850 import goose, scl
from streams.gateways.iec61850.settings import Outputs, ProcessBusSettings
from tests.streams.test_process_bus import capture, steady

FIRST = goose.Message("gcb", 2000, 40, 0, 1, False, False, (False,), (False,), changed_at=1000)


@pytest.mark.parametrize(
    ("state", "changed_at", "is_taken"),
    [(1, 2000, True), (39, 900, False), (39, 1000, False), (41, 900, True), (90, 900, False), (90, 2000, True)],
)
def test_a_restart_is_accepted_and_a_replay_is_not(state, changed_at, is_taken):
    latest = goose.Latest()
    latest.take(FIRST, 0)
    latest.take(replace(FIRST, state=state, changed_at=changed_at, values=(True,)), 10**6)
    assert latest.current("gcb", 2 * 10**6, False).values == (is_taken,)


def with_goose(path, change=lambda frame: frame):
    """0.2 s of samples, and one true message at 10 ms that lives for 100 ms."""
    samples = steady(range(800))
    frame = goose.Publisher(Outputs(elements=["e"]), bytes(6)).next_frame([True], 0, 0)
    message = samples[0][0] + 10_000_000, change(frame)
    return capture(path, sorted([*samples, message], key=lambda each: each[0]))


def test_in_a_capture_a_message_expires(tmp_path):
    with pytest.warns(InputWarning, match="outlives its time at 0.110 s"):
        status = read(with_goose(tmp_path / "c.pcap")).data[:, -1]
    assert (status[42:438] == 1).all() and np.isnan(status[442:]).all()


@pytest.mark.filterwarnings("ignore:.*outlives")
def test_in_a_capture_a_publisher_that_needs_commissioning_says_nothing(tmp_path):
    path = with_goose(tmp_path / "c.pcap", lambda frame: frame.replace(b"\x89\x01\x00", b"\x89\x01\x01"))
    assert np.isnan(read(path).data[:, -1]).all()


@pytest.mark.parametrize("elements", [[], ["line"]])
def test_the_icd_lists_all_that_is_sent(elements):
    root = ElementTree.fromstring(scl.icd(Outputs(elements=elements, signals=["cb.trip_a", "send"])))
    nodes = {(each.get("lnClass"), each.get("inst")): each.get("desc") for each in root.iterfind(".//{*}LN")}
    listed = [nodes[each.get("lnClass"), each.get("lnInst")] for each in root.iterfind(".//{*}FCDA")]
    assert listed == [*elements, "cb.trip_a", "send"]


def test_the_least_time_must_not_exceed_the_most():
    table = {"format": "iec61850", "listen": "eth://lo", "outputs": {"elements": ["e"], "min_time_ms": 2000}}
    with pytest.raises(InputError, match="min_time_ms must not exceed"):
        config.validate(ProcessBusSettings, table, "bus")
