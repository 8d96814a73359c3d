"""SEL's compressed event reports, and records inside a zip."""

import zipfile

import numpy as np
import pytest

from streams import InputError, InputWarning, read
from streams.formats import archive
from tests.streams.test_comtrade import CONFIG, TEXT, assert_clean


def cev(per_cycle=4, summary_a=1000, change=lambda line: line):
    """Two cycles whose peaks are 1,000 A and 66.4 kV. The trip rises at the trigger, which is the fifth sample."""
    lines = [
        '"FID"',
        '"FID=SEL-311L"',
        '"MONTH","DAY","YEAR","HOUR","MIN","SEC","MSEC"',
        "3,2,2021,10,20,30,250",
        '"FREQ","SAM/CYC_A","SAM/CYC_D","NUM_OF_CYC","EVENT","LOCATION","IA"',
        f"60.00,{per_cycle},4,2,AG T,12.5,{summary_a}",
        '"IA","VA(kV)","VDC","TRIG","TRIP * 52A *"',
    ]
    for n in range(2 * per_cycle):
        wave = np.cos(2 * np.pi * n / per_cycle)
        lines.append(f'{1000 * wave:.0f},{66.4 * wave:.1f},125,{">" * (n == 4)},"{"2A"[n >= 4]}"')
    return (
        "".join(f'{line},"{sum(f"{line},".encode()):04X}"\r\n' for line in map(change, lines))
        + '"SETTINGS"\r\nZ1ANG 84°\r\n'
    )


def test_a_filtered_report_is_scaled_to_peaks_and_says_what_it_is(tmp_path):
    (tmp_path / "e.CEV").write_text(cev(), "latin-1")
    with pytest.warns(InputWarning, match="filtered report") as warned:
        record = read(tmp_path / "e.CEV")
    assert (record.channels, record.rate_hz, len(warned)) == (("IA", "VA", "VDC", "TRIP", "52A"), 240, 1)
    assert record.data[0] == pytest.approx([1000 * 2**0.5, 66_400 * 2**0.5, 125, 0, 1])
    assert record["TRIP"].tolist() == [0] * 4 + [1] * 4 and record.filtered and not record.utc
    assert record.start_ns + record.trigger_s * 1e9 == pytest.approx(1_614_680_430.25e9, abs=1e3)


@pytest.mark.filterwarnings("ignore:.*filtered")
def test_a_damaged_report_warns_or_is_refused(tmp_path):
    (tmp_path / "e.cev").write_text(cev().replace("1000,66", "1001,66", 1))
    with pytest.warns(InputWarning, match="line 8 fails its checksum"):
        read(tmp_path / "e.cev")
    (tmp_path / "e.cev").write_text("=>EVE\nIA IB IC\n1 2 3\n")
    with pytest.raises(InputError, match="CEV command"):
        read(tmp_path / "e.cev")


@pytest.mark.parametrize(("summary_a", "peak_a"), [(1000, 1000 * 2**0.5), (707, 1000)])
def test_a_raw_report_is_scaled_to_agree_with_its_summary(tmp_path, summary_a, peak_a):
    (tmp_path / "e.cev").write_text(cev(16, summary_a), "latin-1")
    record = read(tmp_path / "e.cev")
    assert record["IA"][0] == pytest.approx(peak_a) and record.summary == {"event": "AG T", "location": "12.5"}


def test_a_short_status_word_invents_no_dropout(tmp_path):
    def change(line):
        line = line.replace("TRIP * 52A *", "A B C D TRIP * 52A *").replace('"2"', '"02"').replace('"A"', '"0A"')
        return line.replace('"0A"', '"0"') if line.startswith("-1000,") else line

    (tmp_path / "e.cev").write_text(cev(16, change=change), "latin-1")
    with pytest.warns(InputWarning, match="too few status digits"):
        assert read(tmp_path / "e.cev")["TRIP"].tolist() == [0] * 4 + [1] * 28


def test_an_asterisk_is_the_trigger_and_labels_may_run_over_two_lines(tmp_path):
    text = cev(16, change=lambda line: line.replace(">", "*")).replace('"VDC",', '"VDC",\r\n')
    (tmp_path / "e.cev").write_text(text, "latin-1")
    record = read(tmp_path / "e.cev")
    assert (record.trigger_s, record.samples, record.channels[-1]) == (4 / 960, 32, "52A")


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as file:
        for name, text in members.items():
            file.writestr(name, text)
    return path


@pytest.mark.parametrize("name", ["r.zip", "r.ZIC"])
def test_a_record_reads_from_a_zip_and_nothing_is_left_beside_it(tmp_path, name):
    members = {"../bay/r.CFG": CONFIG, "../bay/R.dat": TEXT, "__MACOSX/._r.cfg": "", "notes.txt": ""}
    assert_clean(read(zipped(tmp_path / name, members)))
    assert [each.name for each in tmp_path.iterdir()] == [name] and not (tmp_path.parent / "bay").exists()


@pytest.mark.parametrize(
    ("members", "cause"),
    [
        ({"r.cfg": CONFIG}, r"not its \.dat"),
        ({"a.cfg": CONFIG, "b.cfg": CONFIG}, "2 records"),
        ({"r.zip": ""}, r"no \.cfg"),
        ({"r.cfg": CONFIG.replace("0.5", "half"), "r.dat": TEXT}, r"z\.zip: r\.cfg: line 3"),
        ({"r.cfg": CONFIG, "r.dat": "0" * 10_000}, "more than the limit"),
    ],
)
def test_a_zip_is_refused_with_its_cause(tmp_path, monkeypatch, members, cause):
    monkeypatch.setattr(archive, "MAX_UNPACKED_BYTES", 10_000)
    with pytest.raises(InputError, match=cause):
        read(zipped(tmp_path / "z.zip", members))
