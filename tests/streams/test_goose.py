"""Which GOOSE messages count, in a capture as on the wire, and what the relay's own ICD file says."""

from xml.etree import ElementTree

import numpy as np
import pytest

from streams import InputError, InputWarning, config, read
from streams.gateways.iec61850 import frames, scl
from streams.gateways.iec61850.frames import field
from streams.gateways.iec61850.settings import Outputs, ProcessBusSettings
from tests.streams.test_process_bus import capture, merged, steady, trips


@pytest.mark.parametrize(
    ("state", "changed_at", "is_taken"),
    [(1, 2000, True), (39, 900, False), (39, 1000, False), (41, 900, True), (90, 900, False), (90, 2000, True)],
)
def test_a_restart_is_accepted_and_a_replay_is_not(tmp_path, state, changed_at, is_taken):
    def message(ms, state, changed_at, value):
        counters = field(0x81, b"\x10\0"), field(0x85, bytes([state])), field(0x86, b"\0")
        time, data = field(0x84, changed_at.to_bytes(7), b"\0"), field(0xAB, field(0x83, bytes([value])))
        pdu = field(0x61, field(0x80, b"P"), time, *counters, data)
        return ms * 10**6, frames.frame("01-0C-CD-01-00-00", bytes(6), (4, 0), frames.GOOSE_TYPE, 1, pdu, False)

    timed = sorted([*steady(range(80)), message(1, 40, 1000, False), message(10, state, changed_at, True)])
    blocks, _ = merged(timed, inputs=[{"name": "RX", "go_cb_ref": "P"}])
    assert blocks[-1].data[-1, -1] == read(capture(tmp_path / "c.pcap", timed))["P 1"][-1] == is_taken


def with_goose(path, change=lambda frame: frame):
    """0.2 s of samples, and one true message at 10 ms that lives for 100 ms."""
    samples = steady(range(800))
    ((_, frame),) = trips([(0, [True])])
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
