"""The folder of fault records."""

import time

import pytest

from relay import Relay
from relay.engine.engine import Engine
from relay.files import sources
from relay.service.storage import records
from relay.service.storage.recorder import Recorder
from streams import read
from tests.support import PATIENCE_S, block_of, simulate


def test_saving_a_record_again_leaves_one_copy_and_drops_no_other(tmp_path):
    record = simulate("vsc-cable")
    first = records.next_path(tmp_path, record)
    records.save(first, 10**9, record, "")
    room_for_two = 2.5 * sum(path.stat().st_size for path in tmp_path.iterdir())
    second = records.next_path(tmp_path, record)
    for _ in range(2):
        records.save(second, room_for_two, record, "")
    assert records.names(tmp_path) == [first.stem, second.stem] and read(second).samples == record.samples


def test_an_event_that_is_noted_late_stays_in_its_shots_record(tmp_path):
    """Live, the sample path can step past the close command's end before the recorder is told of it."""
    shot = Relay.from_file("reclosing").close_loop("reclosing").record
    engine = Engine(sources.settings("reclosing"), submit=lambda _: None)
    recorder = Recorder(engine, tmp_path, 10**9, pytest.fail)
    *earlier, close_off = engine.feed(block_of(shot, 0, round(1.2 * shot.rate_hz)))
    assert (close_off["signal"], close_off["state"]) == ("cb.close", False)
    for events in (earlier, [close_off]):
        for event in events:
            recorder.note(event)
        recorder.tend()
    recorder.close(time.monotonic() + PATIENCE_S)
    assert len(records.names(tmp_path / records.FOLDER)) == 1
