"""COMTRADE as the standards say, and as recorders bend them. Each oddity must read as the clean file does."""

import struct
import warnings
from dataclasses import replace

import comtrade
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streams import InputError, InputWarning, Record, read, write

CONFIG = """\
Station,Unit,1999
3,2A,1D
1,VA,A,,kV,0.5,1,0,-32767,32767,1,1,P
2,IA,A,,A,0.01,0,0,-32767,32767,600,5,S
1,TRIP,,,0
50
1
1000,4
02/03/2021,10:20:30.250000
02/03/2021,10:20:30.252000
ASCII
1
"""
ROWS = [(1, 0, 10, 100, 0), (2, 1000, 20, -100, 0), (3, 2000, 30, 200, 1), (4, 3000, -40, 0, 1)]
TEXT = "".join(",".join(map(str, row)) + "\n" for row in ROWS)
VALUES = [[6000, 120, 0], [11000, -120, 0], [16000, 240, 1], [-19000, 0, 1]]
START_NS = 1_614_680_430_250_000_000


def binary(kind="h", rows=ROWS):
    return b"".join(struct.pack(f"<II2{kind}H", *row) for row in rows)


@pytest.fixture
def load(tmp_path):
    def load(*edits, data=TEXT, encoding="utf-8", names=("r.cfg", "r.dat"), given=0, **options):
        config = CONFIG
        for old, new in zip(edits[::2], edits[1::2], strict=True):
            assert old in config
            config = config.replace(old, new)
        (tmp_path / names[0]).write_bytes(config.encode(encoding))
        (tmp_path / names[1]).write_bytes(data.encode() if isinstance(data, str) else data)
        return read(tmp_path / names[given], **options)

    return load


def assert_clean(record, start_ns=START_NS):
    assert (record.channels, record.units) == (("VA", "IA", "TRIP"), ("V", "A", "status"))
    assert (record.rate_hz, record.start_ns, record.stamps) == (1000, start_ns, None)
    assert np.allclose(record.data, VALUES)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("edits", "options"),
    [
        ((), {}),
        (("ASCII", "binary"), {"data": binary()}),
        (("ASCII", "BINARY32", "1999", "2013"), {"data": binary("i")}),
        (("ASCII", "FLOAT32", "1999", "2013"), {"data": binary("f")}),
        (("ASCII", "BINARY"), {"data": binary() + b"\x1a" * 40}),
        ((",1999", "", "02/03/2021", "03/02/21", "ASCII\n1\n", "ASCII\n"), {}),
        (("1999", "2001"), {}),
        (("02/03/2021", "2/3/21"), {}),
        (("ASCII\n1\n", "ASCII\n1\n+2h30,0\n0,0\n", "10:20", "12:50"), {}),
        (("\n", "\r\n"), {"data": TEXT.replace("\n", "\r\n") + "\x1a\x07junk", "encoding": "utf-8-sig"}),
        (("\n", "\r"), {"data": TEXT.replace("\n", "\r")}),
        ((), {"encoding": "utf-16", "data": TEXT.encode("utf-16")}),
        ((), {"names": ("R.CFG", "r.Dat"), "given": 1}),
        (("3,2A,1D", "3.0, 2a, 1d", "1000,4", "1000.000,4.0", ",S", ",s"), {}),
        (("0,-32767,32767,1,1,P", ",,,,,", "\n50\n", "\n\n"), {}),
        (("kV,0.5,1", "Volts,500,1000", ",A,0.01", ",mA,10"), {}),
        ((), {"data": "".join(f"{n},,{v},{i},{t}\n" for n, _, v, i, t in ROWS)}),
        (("1\n1000,4", "0\n0,4"), {}),
        (("2,IA,A,,", "2,IA,A,Bay 2, north,"), {}),
        ((), {"data": TEXT.replace(",", "\t")}),
        ((), {"data": TEXT.replace(",", ";")}),
        (("1\n1000,4", "0\n0,4", "ASCII\n1", "ASCII\n1000", ".250000", ".250000000"), {}),
        (
            ("1\n1000,4", "0\n0,4", "ASCII", "BINARY"),
            {"data": binary(rows=[(n, (at - 1500) % 2**32, *rest) for n, at, *rest in ROWS])},
        ),
    ],
)
def test_an_oddity_reads_as_the_clean_file(load, edits, options):
    assert_clean(load(*edits, **options))


@pytest.mark.parametrize(("name", "encoding"), [("Ток фазы", "cp1251"), ("Spannung Ü1", "cp1252"), ("保护电流", "gbk")])
def test_a_code_page_is_guessed_aloud_or_given(load, name, encoding):
    with pytest.warns(InputWarning, match="--encoding"):
        assert load("VA", name, encoding=encoding).channels[0] == name


def test_a_stray_byte_does_not_turn_utf_8_into_a_code_page(tmp_path):
    (tmp_path / "r.cfg").write_bytes(b"\xe9" + CONFIG.replace("VA", "Напряжение").encode())
    (tmp_path / "r.dat").write_text(TEXT)
    with pytest.warns(InputWarning, match="some bytes"):
        assert read(tmp_path / "r.cfg").channels[0] == "Напряжение"


def test_an_impossible_date_warns_and_keeps_the_values(load):
    with pytest.warns(InputWarning, match="not a valid time"):
        assert np.allclose(load("02/03/2021", "00/00/0000").data, VALUES)


@pytest.mark.parametrize(("declared", "count"), [(9, 4), (3, 3)])
@pytest.mark.parametrize(("kind", "data"), [("ASCII", TEXT), ("BINARY", binary())])
def test_a_wrong_count_of_rows_warns(load, declared, count, kind, data):
    with pytest.warns(InputWarning, match="declared"):
        assert np.allclose(load("1000,4", f"1000,{declared}", "ASCII", kind, data=data).data, VALUES[:count])


@pytest.mark.parametrize(("kind", "mark"), [("ASCII", 99999), ("ASCII", ""), ("BINARY", -32768)])
def test_a_missing_value_is_nan(load, kind, mark):
    data = (
        TEXT.replace(",20,", f",{mark},") if kind == "ASCII" else binary(rows=[ROWS[0], (2, 0, mark, 0, 0), *ROWS[2:]])
    )
    assert np.isnan(load("ASCII", kind, data=data)["VA"]).tolist() == [False, True, False, False]


def long_record(load, kind, limits, values, *edits):
    rows = [(k + 1, 1000 * k, int(value), 0, 0) for k, value in enumerate(values)]
    data = "".join(",".join(map(str, row)) + "\n" for row in rows) if kind == "ASCII" else binary(rows=rows)
    edits = ("ASCII", kind, "1000,4", f"1000,{len(rows)}", "0,-32767,32767,1,1", f"0,{limits},1,1", *edits)
    return load(*edits, data=data)["VA"]


@pytest.mark.parametrize(
    ("kind", "limits", "level", "mark", "edits"),
    [
        ("ASCII", "-99999,99999", 70000, 99999, ()),
        ("BINARY", "-32768,32767", -20000, -32768, ()),
        ("BINARY", "0,4095", 3000, -1, ("Unit,1999", "Unit")),
    ],
)
def test_a_mark_near_a_steady_signal_is_missing(load, kind, limits, level, mark, edits):
    values = level + np.random.default_rng(0).integers(-50, 50, 100)
    values[40:50] = mark
    assert np.flatnonzero(np.isnan(long_record(load, kind, limits, values, *edits))).tolist() == list(range(40, 50))


@pytest.mark.parametrize(("kind", "low", "high"), [("ASCII", -99999, 99999), ("BINARY", -32768, 32767)])
@pytest.mark.parametrize("cycle", [20, 200])
def test_a_signal_that_clips_at_the_rail_is_not_missing(load, kind, low, high, cycle):
    values = np.clip(1.3 * high * np.sin(2 * np.pi * np.arange(400) / cycle), low, high)
    assert not np.isnan(long_record(load, kind, f"{low},{high}", values)).any()


def test_several_rates_are_reported_as_stored_and_resampled_for_the_relay(load):
    record = load("1\n1000,4", "2\n2000,3\n1000,4")
    assert (record.samples, record.duration_s) == (4, 0.002)
    assert np.allclose(record.even()["VA"], [6000, 11000, 16000, -1500, -19000])


@pytest.mark.parametrize("rates", ["2000,3\n1000,1", "2000,1\n1000,3"])
def test_rates_may_give_their_own_counts(load, rates):
    with pytest.warns(InputWarning, match="counts of samples"):
        assert np.allclose(load("1\n1000,4", f"2\n{rates}").data, VALUES)


def test_skipped_sample_numbers_are_missing_samples(load):
    rows = "".join(f"{n + 1},{n * 1000},{n},0,0\n" for n in range(20) if n not in (7, 8))
    with pytest.warns(InputWarning, match="skip 2"):
        values = load("1000,4", "1000,18", data=rows)["VA"]
    assert np.flatnonzero(np.isnan(values)).tolist() == [7, 8] and values[19] == 500 * 19 + 1000


def test_a_record_that_is_nearly_all_gaps_is_not_resampled(load):
    with pytest.raises(InputError, match="resampling"):
        load("1\n1000,4", "2\n500000,2\n0.001,4").even()


def test_a_time_is_utc_only_if_its_zone_is_known(load, tmp_path):
    for edits, utc in (((), False), (("ASCII\n1\n", "ASCII\n1\n0,0\n0,0\n"), True)):
        write(record := load(*edits), tmp_path / "again.cfg")
        assert record.utc == read(tmp_path / "again.cfg").utc == utc and record.station == "Station, Unit"


def test_repeated_names_and_status_alone(load):
    assert load("IA,A", "VA,A").channels == ("VA", "VA#2", "TRIP")
    analogs = "\n".join(CONFIG.split("\n")[1:4])
    assert load(analogs, "1,0A,1D", data="1,0,0\n2,1,1\n3,2,0\n4,3,1\n")["TRIP"].tolist() == [0, 1, 0, 1]


@pytest.mark.parametrize(
    ("edits", "options", "cause"),
    [
        ((), {"names": ("r.cfg", "other.dat")}, "r.dat is missing"),
        (("3,2A,1D", "999999999,999999999A,0D"), {}, "from 1 to 4096"),
        (("1000,4", "1000,99999999999"), {}, "claims"),
        (("1\n1000,4", "0\n0,4", "ASCII\n1", "ASCII\n1e-320"), {}, "span less than"),
        (("0.5", "half"), {}, "line 3: the multiplier"),
        (("ASCII", "BINARY"), {}, "holds text"),
        ((), {"data": TEXT.replace("20,-100", "20")}, "line 2"),
        ((), {"data": "1," * 600_000}, "longer than the limit"),
    ],
)
def test_a_broken_record_is_refused_with_its_cause(load, edits, options, cause):
    with pytest.raises(InputError, match=cause):
        load(*edits, **options)


@given(
    st.sampled_from([".cfg", ".cff"]),
    st.sampled_from([("float32", 0), ("binary32", 1e-7), ("ascii", 1e-5), ("binary", 2e-5)]),
    st.integers(1, 50),
    st.integers(0, 20),
    st.sampled_from([720.0, 4000 / 3, 1e7]),
    st.integers(0, 4 * 10**18),
)
def test_what_is_written_reads_back_here_and_elsewhere(tmp_path_factory, suffix, kind, rows, statuses, rate, start_ns):
    rng, path = np.random.default_rng(rows), tmp_path_factory.mktemp("written") / f"r{suffix}"
    data = np.hstack([rng.uniform(-1e5, 1e5, (rows, 2)), rng.integers(0, 2, (rows, statuses))])
    names, units = ["V", "I", *(f"S{k}" for k in range(statuses))], ["V", "A", *["status"] * statuses]
    record = Record.from_array(data, names, rate, units, start_ns)
    write(record, path, kind[0])
    back = read(path)
    assert (back.channels, back.units, back.rate_hz, back.start_ns) == (record.channels, record.units, rate, start_ns)
    assert np.abs(back.data - record.data).max() <= kind[1] * 1e5
    with warnings.catch_warnings(action="ignore"):
        other = comtrade.load(str(path))
    assert np.allclose(np.transpose([*other.analog, *other.status]), record.data, atol=kind[1] * 1e5 + 0.02)


def test_revision_1999_and_uneven_times_are_written(tmp_path):
    times = np.array([0, 0.001, 0.0015, 0.004])
    record = replace(Record.from_array(VALUES, ["A", "B", "C"], 2000), stamps=lambda a, b: times[a:b])
    write(record, tmp_path / "r.cfg", revision=1999)
    assert np.allclose(comtrade.load(str(tmp_path / "r.cfg")).time, times)


@given(st.text(min_size=1, max_size=30) | st.just("\n--- file type: DAT ASCII ---\n"))
def test_no_name_breaks_the_header(tmp_path_factory, name):
    path = tmp_path_factory.mktemp("named") / "r.cff"
    write(Record.from_array(VALUES, [name, "second", "third"], 1000), path)
    assert read(path).data.tolist() == VALUES and read(path).channels[2] == "third"


def test_converting_keeps_every_field_that_was_read(load, tmp_path):
    record = load("1,VA,A,,", "1,VA,C,Bay 1,")
    write(record, tmp_path / "again.cfg")
    again = read(tmp_path / "again.cfg")
    assert (again.phases[:2], again.circuits[0], again.station) == (("C", "A"), "Bay 1", record.station)


def test_thousands_points_between_semicolons_are_not_decimal_points(load):
    rows = "1;0;99.730;100;0\n2;1.000;20;-100;0\n3;2.000;-1.030;200;1\n4;3.000;-40;0;1\n"
    with warnings.catch_warnings(action="ignore"):
        assert load(data=rows)["VA"][[0, 2]] == pytest.approx([49_866_000, -514_000])


@pytest.mark.parametrize(
    ("notes", "location"),
    [
        ("Event: BC T   Location: 12.30   Shot: 0", "12.30"),
        ('Event_Report_Type,"TDR"\nEvent_Number,"7"\nEvent_Type,"BC T"\nFault_Location,"12.3(km)"', "12.3(km)"),
    ],
)
def test_the_relays_own_summary_is_read_from_the_header_file(load, tmp_path, notes, location):
    (tmp_path / "r.hdr").write_text(notes)
    assert load().summary == {"event": "BC T", "location": location}
