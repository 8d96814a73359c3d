"""Importing an SEL relay's settings."""

import re
import tomllib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from relay import Relay
from relay.importers import sel
from relay.importers.sel import selogic
from streams.errors import InputError
from tests.importers.headers import GROUP, LOGIC, captured, header, save
from tests.support import call, of, record_of

pytestmark = pytest.mark.filterwarnings("ignore::streams.errors.InputWarning")


def test_the_active_group_is_converted_to_primary_values():
    table = sel.from_text(header()).table
    line, zones = table["elements"]["line"], table["elements"]["line"]["zones"]
    assert (table["name"], line["rated_kv"], line["z1_polar_ohm"], line["z2_forward_ohm"]) == (
        "West line",
        230,
        [40, 85],
        20,
    )
    assert zones["z1p"] == {"loops": "phase", "reach_ohm": 32, "delay_s": 0, "trips": False}
    assert (zones["z2g"]["delay_s"], zones["z3p"]["direction"]) == (0.3, "reverse")
    assert (zones["z1gq"]["shape"], zones["z1gq"]["resistance_ohm"], zones["z1gq"]["tilt_deg"]) == (
        "quadrilateral",
        20,
        3,
    )
    inverse = table["elements"]["inverse_1"]
    assert (inverse["pickup_a"], inverse["curve"], inverse["tms"]) == (200, "us-very", 2)
    assert table["elements"]["negative_forward"]["pickup_a"] == pytest.approx(200 / 3)
    assert sel.from_text(header(LOGIC, TR="Z1G"), group=2).table["logic"]["TR"] == "Z1G"


def test_another_group_can_be_chosen():
    text = header().replace("[L2]", "[L1]")
    assert sel.from_text(text, group=1).table["elements"]["line"]["zones"]["z1p"]["reach_ohm"] == 5


@pytest.mark.parametrize(
    ("source", "current", "reach_ohm"), [("IW", "IAW", 32), ("IX", "IAX", 16), ("COMB", "IAW+IAX", 16)]
)
def test_the_ratio_is_that_of_the_lines_terminal(source, current, reach_ohm):
    line = sel.from_text(header(LINEI=source, CTRX=800)).table["elements"]["line"]
    assert (line["currents"][0], line["zones"]["z1p"]["reach_ohm"]) == (current, reach_ohm)


def test_a_terminals_capture_gives_the_same_settings():
    assert sel.from_text("FID=SEL-421-R1\n" + captured()).table == sel.from_text(header()).table


def test_a_capture_may_have_colours_and_spaces_that_do_not_break():
    text = captured().replace("ECOMM   :=", "\x1b[1mECOMM\x1b[0m\xa0:=")
    assert "\xa0" in text and sel.from_text("FID=SEL-421\n" + text).table == sel.from_text(header()).table


def test_another_model_has_its_own_names():
    keys = {"E21MP": 1, "Z1MP": 5.0, "E21XP": 1, "XP1": 5.0, "RP1": 2.0, "TANGP": -7, "TANGG": -5, "E87L": "Y"}
    keys |= {"E51": 1, "51O01": "L3I2FIM", "51P01": "0.600000", "51C01": "C2", "51TD01": "0.05", "51TC01": "1"}
    keys |= {"TR": "87OP OR Z1PT OR 51T01", "TRCOMM": "NA", "LLUNIT": "MI"}
    imported = sel.from_text(header([], "SEL-411L-1", **keys))
    elements, logic = imported.table["elements"], imported.table["logic"]
    assert logic["Z1PT"] == "line.z1p.operate or line.z1pq.operate" and logic["51T01"] == "inverse_1.operate"
    assert (elements["line"]["zones"]["z1pq"]["resistance_ohm"], elements["inverse_1"]["pickup_a"]) == (20, 80)
    assert elements["line"]["length_km"] == pytest.approx(160.934) and "87OP" in imported.unknown
    assert any(note.startswith("Left out: E87L") for note in imported.notes)


def test_nothing_is_guessed_in_silence():
    logic = [*LOGIC, "PSV02 := V1FIM > 50 OR Z1G", "PST01IN := PSV01"]
    imported = sel.from_text(header(logic, TR="PSV02", **{"51S1C": "C5", "ORDER": "QVI", "k0M": 0.9}))
    notes = "\n".join(imported.notes)
    for words in ("E79", "V1FIM > 50", "PST01IN", "51S1C := C5", "ORDER := QVI", "k0M := 0.9"):
        assert re.search(f"Left out: .*{words}", notes), words
    assert (
        imported.unknown == {"PSV02_COMPARISON_1": ["TRIP"], "PLT01": ["TRIP"], "3PO": ["TRIP"]}
        and "Played back from the record: RMB1A" in notes
    )
    assert (
        "RMB1A = \"channel('RMB1A')\" # played back" in imported.text
        and "reach_ohm = 32.0 # Z1P := 6.4" in imported.text
    )
    assert "E79" in imported.text and "POTT3" in " ".join(sel.from_text(header(ECOMM="POTT3")).notes)


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        ("A OR NOT B AND (C OR 0)", "A or not B and (C or False)"),
        ("r_trig 67G2 and not F_TRIG 3PO", "rise(67G2) and not fall(3PO)"),
        ("NA", "False"),
    ],
)
def test_equations_are_translated(theirs, ours):
    assert selogic.translated(theirs) == ours


def trip_times_ms(text, **rises_ms):
    """With no current and no voltage, and these inputs on for 10 ms."""
    times_ms = np.arange(600) / 2
    bits = {name: (times_ms >= at) & (times_ms < at + 10) for name, at in rises_ms.items()}
    table = sel.from_text(text).table
    waves = {name: 0.0 * times_ms for key in ("currents", "voltages") for name in table["elements"]["line"][key]}
    events = Relay(table).replay(record_of(2000, **waves, **bits))
    return [round(1e3 * each.time_s) for each in of("signal", events) if each.signal == "TR"]


def test_a_timer_counts_in_cycles():
    logic = ["PCT01PU := 0.300000", "PCT01DO := 3.000000", "PCT01IN := IN101"]
    assert trip_times_ms(header(logic, TR="PCT01Q", ECOMM="N"), IN101=50) == [55, 110]


def test_an_equation_may_seal_itself_in():
    text = header(["PSV01 := (IN101 OR PSV02) AND NOT IN102", "PSV02 := PSV01"], TR="PSV01", ECOMM="N")
    assert trip_times_ms(text, IN101=50, IN102=200) == [50, 200]


def test_a_latch_is_emulated_only_if_an_element_sets_it():
    imported = sel.from_text(header([*LOGIC, "PLT02S := Z1G", "PLT02R := IN101"], TR="PLT02"))
    assert imported.table["logic"]["PLT02"] == "latch(PLT02S, PLT02R)" and list(imported.unknown) == ["PLT01", "3PO"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Event: AG T", "holds no SEL relay's settings"),
        (header(model="SEL-351"), "an SEL-351, and Relay can import only"),
        (header().partition('"Z2P"')[0] + '"Z2', "cut off, within the line"),
        (header().rpartition('"TR"')[0], "TR is missing, so the text may be cut off"),
        (header().partition("SET_L2")[0], "no line for PSV01, so the text may be cut off"),
        (header().replace("Group: 2", ""), "group 1, 2, and none is marked as active; choose one with"),
        (header(TR="M1P OR (Z1G"), "the equation TR := M1P OR (Z1G cannot be parsed: expected"),
        (header(TR="__import__('os')"), "expected a bit's name, but found \"'\""),
        (header(["PSV01 = M1P"]), "expected NAME := equation"),
        (header(Z1P="6,4"), "Z1P is '6,4', which is no number"),
        (header(CTRW=0), "CTRW is 0, and must be above 0"),
        (captured(), "do not name their relay"),
    ],
    ids=lambda each: each[:20],
)
def test_bad_settings_are_refused_with_their_cause(tmp_path, text, cause):
    (tmp_path / "relay.txt").write_text(text)
    done = call("import", tmp_path / "relay.txt", "-o", tmp_path / "out.toml")
    assert done.returncode == 2 and cause in done.stderr and not (tmp_path / "out.toml").exists()


def test_a_record_its_header_and_a_folder_of_set_files_can_be_imported(tmp_path):
    save(tmp_path / "e.cfg", header(), {"M2P": None})
    (tmp_path / "sets").mkdir()
    for part in header().split("SET_")[1:]:
        (tmp_path / "sets" / f"SET_{part[:6]}").write_text(part[6:])
    for source, flags in (("e.cfg", ()), ("e.hdr", ()), ("sets", ("--group", 2))):
        assert call("import", tmp_path / source, "-o", tmp_path / "out.toml", *flags).returncode == 0
        table = tomllib.loads((tmp_path / "out.toml").read_text())
        assert table["elements"] == sel.from_text(header()).table["elements"]
        assert table.get("recorded") == (None if flags else {"M2P": "line.z2p.pickup"})


WORDS = st.sampled_from(
    ["AND", "OR", "NOT", "R_TRIG", "(", ")", "M2P", "PSV01", "TR", "1", "1E5", "#", '"', "OFF", "-1"]
)
VALUES = st.one_of(st.lists(WORDS, max_size=8).map(" ".join), st.text(max_size=12), st.floats().map(str))


@settings(max_examples=300, deadline=None, derandomize=True, database=None)
@given(
    st.dictionaries(st.sampled_from(sorted(GROUP)), VALUES, max_size=2),
    st.tuples(st.sampled_from(["PSV01", "PLT01S", "PCT01PU", "PCT01IN", ""]), VALUES).map(" := ".join),
    st.one_of(st.none(), st.integers(0, 5000)),
    st.booleans(),
)
def test_any_text_is_imported_or_refused(changes, line, cut, is_captured):
    text = f"FID=SEL-421\n{captured(**changes)}4: {line}" if is_captured else header([*LOGIC, line], **changes)
    try:
        imported = sel.from_text(text[:cut])
    except InputError as error:
        assert str(error)
    else:
        assert imported.table["elements"]["trip"]["operate"] == "TRIP"
