"""The folder of fault records."""

import os
import time
import tomllib

import pytest

from relay import Relay
from relay.engine.engine import Engine
from relay.engine.settings import Settings
from relay.files import sources
from relay.service.storage import recorder, records
from relay.service.storage.recorder import Recorder
from streams import read
from tests.support import PATIENCE_S, block_of, simulate


def test_saving_a_record_again_leaves_one_copy_and_drops_no_other(tmp_path):
    record = simulate("vsc-cable")
    first = records.Shelf(tmp_path, 10**9).place(record, "")()
    save = records.Shelf(tmp_path, 2.5 * first.size).place(record, "")
    second = [save(), save()][-1]
    assert records.names(tmp_path) == [first.stem, second.stem]
    assert read(tmp_path / f"{second.stem}.cfg").samples == record.samples


def test_the_quota_is_a_running_total_until_something_else_changes_the_folder(tmp_path, monkeypatch):
    record, listed = simulate("vsc-cable"), []
    size = records.Shelf(tmp_path, 10**9).place(record, "")().size
    shelf, names = records.Shelf(tmp_path, 3.5 * size), records.names
    monkeypatch.setattr(records, "names", lambda folder: listed.append(folder) or names(folder))
    for _ in range(5):
        shelf.note(shelf.place(record, "")())
    assert [name[:6] for name in names(tmp_path)] == ["000004", "000005", "000006"] and len(listed) == 1
    (tmp_path / f"{names(tmp_path)[1]}.cfg").unlink()
    os.utime(tmp_path, ns=(0, 0))
    shelf.note(shelf.place(record, "")())
    assert [name[:6] for name in names(tmp_path)] == ["000004", "000006", "000007"] and len(
        list(tmp_path.iterdir())
    ) == 9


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


def test_a_records_settings_name_its_channels_as_they_are_stored():
    currents = ["I,A", "I,B", "-I,C"]
    table = {
        "frequency_hz": 60,
        "elements": {"e": {"type": "overcurrent", "currents": currents, "pickup_a": 500, "enabled_by": "armed"}},
        "logic": {"armed": "channel('KEY,1')"},
        "breakers": {"cb": {"currents": currents, "trip": "e.operate or channel('KEY,1')", "open_a": 50}},
    }
    stored = {"I,A": "I_A", "I,B": "I_B", "I,C": "I_C", "KEY,1": "KEY_1"}
    renamed = Settings.from_table(tomllib.loads(recorder._renamed(Settings.from_table(table), stored)))
    assert set(renamed.units) == set(stored.values())
    assert renamed.breakers["cb"].currents == ["I_A", "I_B", "-I_C"]
