"""The folder of fault records."""

from relay.service import records
from streams import read
from tests.support import simulate


def test_saving_a_record_again_leaves_one_copy_and_drops_no_other(tmp_path):
    record = simulate("vsc-cable")
    first = records.next_path(tmp_path, record)
    records.save(first, 10**9, record, "")
    room_for_two = 2.5 * sum(path.stat().st_size for path in tmp_path.iterdir())
    second = records.next_path(tmp_path, record)
    for _ in range(2):
        records.save(second, room_for_two, record, "")
    assert records.names(tmp_path) == [first.stem, second.stem] and read(second).samples == record.samples
