"""A recorded relay beside the emulated one."""

import pytest

from tests.importers.headers import captured, header, save, simulated
from tests.support import call, json_lines

# An earth fault at 90 km and 0.1 s, which the relay trips when the permission comes.
RISES_S = {"Z1G": None, "Z2G": 0.118, "M2P": None, "67G2": 0.112, "67G2T": None, "32GF": 0.112, "32GR": None}
RISES_S |= {"RMB1A": 0.14, "PT": 0.14, "TRIP": 0.14, "3PO": None}
IN_SERVICE = "--set", "logic.PLT01=True"


def compared(record, *flags):
    return {line["channel"]: line for line in json_lines("compare", record, *flags)}


@pytest.fixture
def record(tmp_path):
    return save(tmp_path / "e.cfg", header(), RISES_S)


def test_each_bit_is_compared(record):
    lines = compared(record, *IN_SERVICE)
    verdicts = {name: line["verdict"] for name, line in lines.items()}
    assert verdicts == dict.fromkeys(RISES_S, "quiet") | dict.fromkeys(["Z2G", "67G2", "32GF", "TRIP"], "agrees") | {
        "RMB1A": "played back",
        "PT": "played back",
        "3PO": "played back",
    }
    assert lines["TRIP"]["emulated_s"] == pytest.approx(0.14, abs=0.001) and lines["Z2G"]["signal"] == "line.z2g.pickup"
    assert (lines["PT"]["recorded_s"], lines["PT"]["emulated_s"]) == (pytest.approx(0.14, abs=0.001), None)


def test_a_difference_comes_first_with_the_unknown_state_behind_it(record):
    first = json_lines("compare", record)[0]
    assert (first["channel"], first["emulated_s"], first["remark"]) == ("TRIP", None, "depends on the unknown PLT01")


def test_a_state_that_is_set_is_no_longer_unknown_and_a_mistyped_one_is_named(record):
    assert "false: PLT01" not in call("compare", record, *IN_SERVICE).stdout
    assert "did you mean 'PLT01'" in call("compare", record, "--set", "logic.PLT1=True").stderr
    assert compared(record, "--set", "logic.Z2G=False")["Z2G"]["verdict"] == "differs"


def test_a_change_can_be_tried(record):
    lines = compared(record, *IN_SERVICE, "--set", "elements.line.zones.z2g.reach_ohm=30")
    assert lines["TRIP"]["emulated_s"] is None and lines["Z2G"]["verdict"] == "differs"
    assert float(lines["Z2G"]["remark"].split()[2]) == pytest.approx(36 / 30, abs=0.06)


def test_a_trip_by_a_played_back_bit_is_no_agreement(tmp_path):
    record = save(tmp_path / "e.cfg", header(TR="IN101 OR Z2GT"), RISES_S | {"IN101": 0.14})
    assert compared(record)["TRIP"]["verdict"] == "played back"


@pytest.mark.parametrize(("block_s", "trips"), [(None, True), (0.11, False)])
def test_the_blocking_scheme(tmp_path, block_s, trips):
    keys = {"ECOMM": "DCB", "BT": "IN102", "BTXD": 1, "21SD": 2, "67SD": 2, "TRCOMM": "Z2PGS"}
    lines = compared(save(tmp_path / "e.cfg", header(**keys), {"Z2G": 0.118, "IN102": block_s, "TRIP": None}))
    expected_s = pytest.approx(lines["Z2G"]["emulated_s"] + 2 / 60, abs=0.001)
    assert lines["TRIP"]["emulated_s"] == (expected_s if trips else None)


def test_two_breakers_currents_are_added(tmp_path, record):
    split = save(tmp_path / "split.cfg", header(LINEI="COMB"), RISES_S)
    assert compared(split)["Z2G"] == compared(record)["Z2G"] and compared(split)["Z2G"]["verdict"] == "agrees"


def test_the_imported_file_gives_the_same_result_and_trips_only_by_its_equation(tmp_path, record):
    call("import", record, "-o", tmp_path / "s.toml")
    assert compared(record, "--settings", tmp_path / "s.toml", *IN_SERVICE) == compared(record, *IN_SERVICE)
    events = json_lines("replay", tmp_path / "s.toml", record, *IN_SERVICE)
    assert [each["element"] for each in events if each.get("kind") == "trip"] == ["trip"]


def test_the_terminal_and_the_page_say_why_not(tmp_path, record):
    done = call("compare", record, "-o", tmp_path / "c.html")
    page = (tmp_path / "c.html").read_text(encoding="utf-8")
    assert "4 emulated bits that rose in either relay, 3 agree" in done.stdout and "Z2G recorded" in page
    for text in (done.stdout, page):
        assert "never true: PT and PLT01" in text
        assert "did not time out: 67G2 picked up for" in text and "of its 300 ms" in text


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ((), "it carries no settings"),
        (("--settings", "ac-line"), "there is no table [recorded]"),
    ],
)
def test_a_comparison_needs_settings_that_name_the_bits(tmp_path, flags, cause):
    done = call("compare", save(tmp_path / "e.cfg", "", RISES_S), *flags)
    assert done.returncode == 2 and cause in done.stderr


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('Z2G = "line.z9.pickup"', "recorded.Z2G: there is no signal"),
        ('Z2X = "TRIP"', "recorded.Z2X: the record has no"),
    ],
)
def test_a_wrong_line_of_the_table_is_named(tmp_path, record, line, cause):
    call("import", record, "-o", tmp_path / "s.toml")
    text = (tmp_path / "s.toml").read_text().partition("[recorded]")[0]
    (tmp_path / "s.toml").write_text(f"{text}[recorded]\n{line}")
    assert cause in call("compare", record, "--settings", tmp_path / "s.toml").stderr


def test_a_review_replays_each_record_with_its_own_settings(tmp_path):
    save(tmp_path / "a.cfg", header(), {"TRIP": 0.12}, km=30)
    save(tmp_path / "b.cfg", header(Z1P=1.0), {"TRIP": 0.12}, kind="BC", km=30)
    save(tmp_path / "c.cfg", "", {"TRIP": 0.12}, kind="ABC")
    near, short, bare = sorted(json_lines("analyse", tmp_path), key=lambda line: line["record"])
    assert near["emulated"]["tripped"] and near["distance_km"] == pytest.approx(30, abs=2) and "emulated" not in bare
    assert "The recorded relay tripped, and the emulated one did not." in short["disagreements"]


def cev(per_cycle):
    """Its waves are scaled to RMS values, as the relay's are."""
    rows = simulated(rate_hz=1920).data[:: 32 // per_cycle] / 2**0.5
    lines = [
        '"FID","SID"',
        '"FID=SEL-421-R1","West"',
        '"MONTH","DAY","YEAR","HOUR","MIN","SEC","MSEC"',
        "3,2,2021,1,2,3,4",
    ]
    lines += [
        '"FREQ","SAM/CYC_A","GROUP"',
        f"60,{per_cycle},2",
        '"IA","IB","IC","VA(kV)","VB(kV)","VC(kV)","TRIG","Z2G * * *"',
    ]
    for n, row in enumerate(rows):
        values = ",".join(f"{each:.2f}" for each in row / [1, 1, 1, 1e3, 1e3, 1e3])
        lines.append(f'{values},{">" * (n == 7 * per_cycle)},"{"08"[n >= 7 * per_cycle]}"')
    checked = "".join(f'{line},"{sum(f"{line},".encode()):04X}"\r\n' for line in lines)
    return f'{checked}"SETTINGS","02E1"\r\n"\r\n{captured()}","0000"\r\n'


def test_a_cev_file_carries_its_settings_and_its_raw_and_filtered_forms_are_one_record(tmp_path):
    for name, per_cycle in (("raw.cev", 32), ("filtered.cev", 8)):
        (tmp_path / name).write_text(cev(per_cycle))
        assert compared(tmp_path / name)["Z2G"]["verdict"] == "agrees"
    (line,) = json_lines("analyse", tmp_path)
    assert (line["record"], line["copies"]) == (str(tmp_path / "raw.cev"), [str(tmp_path / "filtered.cev")])
    assert line["far_end"] is None and line["distance_km"] == pytest.approx(90, abs=4)
