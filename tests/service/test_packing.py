"""The compiled packer against MessagePack and the events that Python makes."""

import msgpack
import numpy as np
import pytest

import relay
from relay.elements import outputs
from relay.elements.registry import ELEMENTS
from relay.engine import events
from relay.engine.contacts import OutboxEntry
from relay.engine.intake.storing import Stream
from relay.engine.reporting import Reporter
from relay.engine.settings import Settings
from relay.service import packing
from streams.jit import fill, kernel, span


@kernel
def pack(packers, kind, entries, streams, run, seq):
    packing.pack(packers[0], kind, entries[0], streams[0], run, seq)


@pytest.fixture
def reporter(monkeypatch):
    """Its second element's stages have from none to 300 keys."""
    monkeypatch.setattr(ELEMENTS, "own", {})

    @relay.register("wordy")
    class Wordy(relay.Element):
        decimated = False

        def stage_fields(self, stage):
            return {f"key {k}": [k, "é" * k] for k in range((0, 1, 4, 5, 6, 7, 40, 300)[stage])}

    elements = {"tw": {"type": "travelling-wave"} | ELEMENTS["travelling-wave"].example, "Ω": {"type": "wordy"}}
    return Reporter(Settings.from_table({"name": "a" * 40, "elements": elements, "logic": {"both": "tw.pickup"}}))


def test_random_events_unpack_to_those_that_python_makes(reporter):
    rng, tables = np.random.default_rng(0), packing.tables(reporter)
    packers, entries, streams = (np.zeros(1, each) for each in (packing.Packer, OutboxEntry, Stream))
    fill(packers, element_count=2, **{name: span(table) for name, table in tables.items()})
    sizes = set()
    for _ in range(3000):
        kind, element, source = (int(rng.integers(n)) for n in (len(events.KINDS), 2, len(reporter.signals)))
        flags = int(rng.integers(1 << outputs.ALARMS_AT))
        start_ns, sample, run, seq = (int(rng.integers(1 << rng.integers(1, 63))) for _ in range(4))
        fill(entries, sample=sample, element=element, source=source, flags=flags)
        fill(streams, start_ns=start_ns, rate_hz=4800)
        pack(packers, kind, entries, streams, run, seq)
        unpacked = msgpack.unpackb(tables["body"][: packers["length"][0]].tobytes())
        numbers = {"start_ns": start_ns, "sample": sample, "time_s": float(sample) / 4800, "run": run, "seq": seq}
        assert unpacked == dict(reporter.assembled(kind, None, element, source, flags)) | numbers
        sizes.add(len(unpacked))
    assert {15, 16, 17} <= sizes and max(sizes) > 256
