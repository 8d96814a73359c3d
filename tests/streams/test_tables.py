"""Tables, PSCAD's output and ATP's."""

import csv
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streams import InputError, InputWarning, Record, read, write

VALUES = [[1500, -2.25], [2500, 3], [-500, 4.5]]


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "t.csv").write_bytes(text.encode(encoding))
        return read(tmp_path / "t.csv")

    return load


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "time,V,I\n0,1500,-2.25\n0.001,2500,3\n0.002,-500,4.5\n",
        "time;V;I\r\n0;1500;-2,25\r\n0,001;2500;3\r\n0,002;-500;4,5\r\n",
        'time,V,I\r"0",1500,"-2,25"\r"0,001",2500,3\r"0,002",-500,"4,5"',
        "t [ms]\tV [kV]\tI [A]\n0\t1.5\t-2.25\n1\t2.5\t3\n2\t-0.5\t4.5\n",
        "Run 7, bay 2\n\nTime,V,I\nµs,kV,mA\n0,1.5,-2250\n\n1000,2.5,3000\n,,\n2000,-.5,4500\n",
        "   time (s)    V (kV)     I (A)\n  0.000   1.5E0  -2.25\n  0.001   2.5D0   3\n  0.002  -5e-1   4.5\n\x1a",
        "time [s],V [V],I [A]\ns,-,A\n0,1500,-2.25\n0.001,2500,3\n0.002,-500,4.5\n",
        ",time_ms,V,I,\n0,0,1500,-2.25,\n1,1,2500,3,\n2,2,-500,4.5,\n",
    ],
)
def test_a_table_reads_however_it_was_saved(load, text, encoding):
    record = load(text, encoding)
    assert (record.channels, record.rate_hz, record.data.tolist()) == (("V", "I"), 1000, VALUES)


@pytest.mark.parametrize(("rate_hz", "places"), [(3840, 4), (500_000, 5), (4800, 3), (1_000_000, 6)])
def test_coarsely_rounded_times_still_give_the_rate(load, rate_hz, places):
    record = load("time,V\n" + "".join(f"{n / rate_hz:.{places}f},{n}\n" for n in range(4000)))
    assert (record.rate_hz, record.stamps) == (rate_hz, None)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("heads", ["V_kV,I_mA", "V kV,I mA"])
def test_a_unit_at_the_end_of_a_name_scales_the_column(load, heads):
    record = load(f"time,{heads}\n0,1.5,-2250\n0.001,2.5,3000\n0.002,-0.5,4500\n")
    assert (record.channels, record.units, record.data.tolist()) == (tuple(heads.split(",")), ("V", "A"), VALUES)


@pytest.mark.parametrize(
    ("times", "start_ns", "utc"),
    [
        ([f"2024-03-01 10:00:00.00{k}" for k in range(3)], 1_709_287_200 * 10**9, False),
        ([f"2024-03-01T12:00:00.00{k}+02:00" for k in range(3)], 1_709_287_200 * 10**9, True),
        (["23:59:59.999", "00:00:00.000", "00:00:00.001"], 86_399_999 * 10**6, False),
    ],
)
def test_a_clock_gives_the_start_and_the_rate(load, times, start_ns, utc):
    record = load("time,V,I\n" + "".join(f"{at},{v},{i}\n" for at, (v, i) in zip(times, VALUES, strict=True)))
    assert (record.start_ns, record.utc, record.rate_hz, record.data.tolist()) == (start_ns, utc, 1000, VALUES)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ('time,V,I\n0,"1,500",-2.25\n0.001,"2,500",3\n0.002,-500,4.5\n', "read as 1200"),
        ("time,V,I\n0,1500,-2.25\n,2500,3\n0.002,-500,4.5\n", "no time"),
    ],
)
def test_a_doubt_is_settled_aloud(load, text, warning):
    with pytest.warns(InputWarning, match=warning):
        record = load(text)
    assert (record.rate_hz, record.data.tolist()) == (1000, VALUES)


def test_a_time_just_under_a_power_of_ten(load):
    assert load("time,V\n0,1\n0.09999999999999999,2\n").rate_hz == pytest.approx(10)


def test_columns_of_text_are_left_out_with_a_warning(load):
    with pytest.warns(InputWarning, match="'day', 'note'"):
        record = load("day,time,V,note,I\n2026-03-01,0,1500,start,-2.25\n2026-03-01,1,2500,,3\n,2,-500,end,4.5\n")
    assert (record.channels, record.data.tolist()) == (("V", "I"), VALUES)


def test_dropped_rows_are_not_passed_off_as_even(load):
    with pytest.warns(InputWarning, match="unevenly"):
        record = load("time,V\n" + "".join(f"{n / 1000},{n}\n" for n in range(200) if n != 90))
    assert record.even()["V"].tolist() == list(range(200))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no row of numbers"),
        ("time,V\n0,1\n0.001,one\n0.002,3\n", "line 3"),
        ("time,V\n0,1\n0.002,2\n0.001,3\n", "goes back"),
        ("time [fortnights],V\n0,1\n1,2\n", "unit of time"),
        ("time,V\n0,1,2\n1,2,3\n", "header"),
        ("time,V\n#DIV/0!,1\n1,2\n2,3\n", "DIV/0!' is not a number"),
        ("time,V,I\n0,(1),2\n1,(2),3\n", r"such as '0,\(1\),2'"),
        ("time,V,I\nnan,1,2\n1,2,3\n", "missing at sample 1"),
        ("time,V [kV]\ns,V\n0,1\n1,2\n", "another unit"),
        ("time,V,I\n10:00:01,1,2\n10:00:01,1,2\n", "text"),
        ("PK\x03\x04 and so on", "workbook"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_cause(load, text, cause):
    with pytest.raises(InputError, match=cause):
        load(text)


@given(st.integers(2, 300), st.sampled_from([720.0, 3840.0, 5e5]), st.integers(-20, 20))
def test_csv_gives_back_every_value_exactly(tmp_path_factory, rows, rate_hz, power):
    data = np.random.default_rng(rows).normal(size=(rows, 3)) * 10.0**power
    record = Record.from_array(data, ["v(a)", 'I, "left"', "Угол"], rate_hz, ["V", "A", "deg"])
    write(record, path := tmp_path_factory.mktemp("written") / "r.csv")
    back = read(path)
    assert (back.channels, back.units, back.rate_hz) == (record.channels, record.units, rate_hz)
    assert np.array_equal(back.data, record.data)


@pytest.mark.parametrize("name", ["=SUM(A1)", "+1", "-IDC", "@cmd", "\t=1", "a;=1"])
def test_a_name_never_becomes_a_formula(tmp_path, name):
    write(Record.from_array(VALUES, [name, "I"], 1000), tmp_path / "r.csv")
    header = (tmp_path / "r.csv").read_text("utf-8").splitlines()[0]
    for delimiter in ",;":
        assert not any(cell.startswith(tuple("=+-@\t")) for cell in next(csv.reader([header], delimiter=delimiter)))
    assert read(tmp_path / "r.csv").data.tolist() == VALUES


def test_pscad_joins_its_files(tmp_path):
    lines = (f'PGB({k})  Output  Desc="V{k}"  Group="Main"  Max=2.0  Min=-2.0  Units="kV"\n' for k in range(1, 13))
    (tmp_path / "run.inf").write_text("".join(lines))
    for number, columns in ((1, range(1, 11)), (2, range(11, 13))):
        rows = (f" {n * 5e-5:.8f}  " + "  ".join(str(k + n) for k in columns) for n in range(5))
        (tmp_path / f"run_{number:02d}.out").write_text("\n" + "\n".join(rows))
    record = read(tmp_path / "run_02.out")
    assert (record.rate_hz, len(record.channels)) == (20_000, 12)
    assert record["V12"].tolist() == [12e3, 13e3, 14e3, 15e3, 16e3]
    (tmp_path / "run_02.out").unlink()
    with pytest.warns(InputWarning, match=r"run_02\.out"):
        assert len(read(tmp_path / "run.inf").channels) == 10


def pl4():
    data = np.column_stack([np.arange(3) * 1e-5, VALUES]).astype("<f4").tobytes()
    header = struct.pack("<40xf4xIII20x", 1e-5, 4, 113, 113 + len(data))
    return header + b"   4BUSA        " + b"   9BUSA  LINEA " + data


def test_atp_names_its_nodes_and_branches(tmp_path):
    (tmp_path / "r.pl4").write_bytes(pl4())
    record = read(tmp_path / "r.pl4")
    assert (record.channels, record.units) == (("BUSA V-node", "BUSA LINEA I-branch"), ("V", "A"))
    assert (record.rate_hz, record.data.tolist()) == (100_000, VALUES)


def test_a_first_row_that_lacks_a_cell_is_no_heading(tmp_path):
    (tmp_path / "r.csv").write_text("t,I\n0,\n0.001,2\n0.002,3\n")
    record = read(tmp_path / "r.csv")
    assert (record.samples, record.units, record.start_ns) == (3, ("",), 0) and np.isnan(record["I"][0])
    (tmp_path / "r.csv").write_text("t,I\n,1\n0.001,2\n0.002,3\n")
    with pytest.warns(InputWarning, match="no time"):
        assert read(tmp_path / "r.csv").units == ("",)


def test_no_rows_of_an_uneven_record_are_none(tmp_path):
    (tmp_path / "r.csv").write_text("t,I\n0,1\n0.001,2\n1,3\n")
    assert read(tmp_path / "r.csv").even().rows(0, 0).shape == (0, 1)
