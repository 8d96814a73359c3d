"""The plans that settings give, and what a saved plan notices."""

import json
import tomllib
from xml.etree import ElementTree

import pytest

import relay
from relay.elements.registry import ELEMENTS, SHIPPED
from relay.files import shipped
from streams.errors import InputError
from tests.support import call, run

PHASES = ["IA", "IB", "IC"]
VOLTAGES = ["VA", "VB", "VC"]
AC_WAVES = {
    "terminal": "bus",
    "rated_kv": 230,
    "length_km": 120,
    "velocity_km_s": 296_000,
    "surge_impedance_ohm": 350,
    "currents": PHASES,
    "voltages": None,
    "remote_currents": ["IA_R", "IB_R", "IC_R"],
}
FEEDER = {"type": "overcurrent", "currents": PHASES, "pickup_a": 600, "curve": "iec-standard", "tms": 0.2}


def of_type(kind, **keys):
    return relay.Relay({"frequency_hz": 60, "elements": {"e": {"type": kind} | ELEMENTS[kind].example | keys}})


def not_passed(results):
    return [each for each in results if each["passed"] is not True]


@pytest.mark.parametrize("name", shipped.names("relays"))
def test_shipped_settings_pass_their_own_plans(name):
    results = relay.Relay.from_file(name).test()
    assert not_passed(results) == []
    table = tomllib.loads(shipped.find(name, "relays").read_text("utf-8"))
    assert {each["element"] for each in results} == {*table["elements"], *table.get("breakers", {})}


@pytest.mark.parametrize("kind", sorted(set(SHIPPED) - {"distance", "equation"}))
def test_every_type_has_tests_that_measure_something(kind):
    results = of_type(kind).test()
    assert not_passed(results) == []
    assert sum(isinstance(each["measured"], float) for each in results) >= 2


@pytest.mark.parametrize(
    ("kind", "keys", "tested"),
    [
        ("travelling-wave", AC_WAVES, "trip time at 54 km"),
        ("overcurrent", {"earthing": "isolated", "direction": "forward", "voltages": VOLTAGES}, "least residual"),
        ("overcurrent", {"earthing": "compensated", "direction": "reverse", "voltages": VOLTAGES}, "least residual"),
        ("overcurrent", {"curve": "table", "points": [[1.5, 4], [5, 1], [20, 0.2]]}, "time at 5 × pickup"),
        ("overcurrent", {"blocked_by": "-OK"}, "blocked by -OK"),
        ("frequency", {"under_hz": None, "rate_hz_s": 1.0}, "pickup, falling"),
    ],
)
def test_an_elements_other_modes_pass_their_own_tests(kind, keys, tested):
    results = of_type(kind, **keys).test()
    assert not_passed(results) == []
    assert any(tested in each["test"] for each in results)


@pytest.mark.parametrize(
    ("settings", "only", "key", "value", "failing"),
    [
        ("line-230kv", "z2p: boundary on BC", "elements.line.zones.z2p.reach_pu", 1.32, "boundary"),
        ("line-230kv", "z1g: boundary on AG", "elements.line.zones.z1g.resistance_ohm", 5.4, "boundary on AG at 19°"),
        ("line-230kv", "operate time", "elements.line.zones.z2g.delay_s", 0.27, "z2g: operate time"),
        ("line-230kv", "operate time", "elements.line.zones.z2g.delay_s", 0.33, "z2g: operate time"),
        ("line-230kv", "earth time", "elements.earth.tms", 0.88, "time at 5 × pickup"),
        ("line-230kv", "dead time", "breakers.cb.dead_s", [0.36], "dead time of shot 1"),
        ("line-230kv", "breaker failure", "breakers.cb.failure_s", 0.165, "breaker failure time"),
        ("generator", None, "elements.87G.slope", 0.275, "slope at a restraint of 1.8 pu"),
        ("generator", None, "elements.87G.high_slope", 0.54, "slope at a restraint of 6 pu"),
        ("converter", "acdc", "elements.acdc.delay_s", 0.0022, "operate time"),
        ("vsc-cable", None, "elements.tw.pickup_pu", 0.066, "threshold of a front"),
    ],
)
def test_a_change_of_ten_percent_fails_the_saved_plan(tmp_path, settings, only, key, value, failing):
    plan = tmp_path / "plan.toml"
    assert not_passed(relay.Relay.from_file(settings).test(only=only, write_plan=plan)) == []
    assert not_passed(relay.Relay.from_file(settings).test(plan)) == []
    failed = not_passed(relay.Relay.from_file(settings, {key: value}).test(plan))
    assert any(failing in each["test"] and each["passed"] is False for each in failed)


@pytest.mark.parametrize(
    ("key", "only"), [("fuse_failure", "fuse"), ("switch_onto_fault", "switch-onto"), ("swing_blocking", "swing")]
)
def test_switching_a_supervision_off_fails_the_saved_plan(tmp_path, key, only):
    plan = tmp_path / "plan.toml"
    assert not_passed(of_type("distance").test(only=only, write_plan=plan)) == []
    assert not_passed(of_type("distance", **{key: False}).test(only=only)) == []
    assert any(each["passed"] is False for each in of_type("distance", **{key: False}).test(plan))


@pytest.mark.parametrize("change", [{"angle_deg": 22.5}, {"difference_pu": 0.165}, {"dead_line": False}])
def test_a_changed_synchronism_check_fails_the_saved_plan(tmp_path, change):
    def feeder(**keys):
        check = {"bus_voltage": "VB", "line_voltage": "VL", "rated_kv": 110} | keys
        breaker = {"currents": PHASES, "trip": "e.operate", "dead_s": [0.3], "synchronism": check}
        return relay.Relay({"frequency_hz": 50, "elements": {"e": FEEDER}, "breakers": {"cb": breaker}})

    results = feeder().test(only="synchronism", write_plan=tmp_path / "plan.toml")
    assert [each["passed"] for each in results] == [True] * 5
    assert [each["passed"] for each in feeder(**change).test(tmp_path / "plan.toml")].count(False) == 1


def test_an_equation_that_wants_one_zone_without_another_is_made_to_operate():
    line = {"type": "distance"} | ELEMENTS["distance"].example
    end_zone = {"type": "equation", "operate": "line.z2.pickup and not line.z1.pickup"}
    results = relay.Relay({"frequency_hz": 60, "elements": {"line": line, "end": end_zone}}).test(only="true")
    assert not_passed(results) == [] and any(each["expected"] is True for each in results)


def test_expected_values_are_those_of_the_standard():
    results = {each["test"]: each for each in relay.Relay({"frequency_hz": 50, "elements": {"e": FEEDER}}).test()}
    # IEC 60255-151 gives 2.971 s at ten times the pickup.
    assert results["time at 10 × pickup"]["expected"] == pytest.approx(0.2 * 2.971, abs=1e-3)
    assert results["dropout"]["expected"] == 570


OWN_PLAN = """\
[healthy]
IA = [100, 0]

[[tests]]
name = "ramp"
element = "e"
watch = "e.pickup"
measure = "ramp"
span = [100, 1000]
expected = 600
tolerance = 10
unit = "A"
states = [{ duration_s = 0.1 }, { duration_s = 3, to = { IA = [1000, 0] } }]

[[tests]]
name = "a harmonic alone"
element = "e"
watch = "e.pickup"
expected = false
at_end = true
states = [{ duration_s = 0.2, values = { IA = { dc = 50, h5 = [2000, 0] } } }]

[[tests]]
name = "a record"
element = "e"
watch = "e.pickup"
measure = "time"
expected = 0.01
tolerance = 0.01
record = "fault.cfg"

[[tests]]
name = "too short a fault"
element = "e"
measure = "time"
expected = 1
states = [{ duration_s = 0.1 }, { duration_s = 0.05, values = { IA = [1200, 0] } }]
"""


@pytest.fixture
def feeder(tmp_path):
    keys = "".join(f"{key} = {json.dumps(value)}\n" for key, value in FEEDER.items())
    (tmp_path / "feeder.toml").write_text(f"frequency_hz = 50\n[elements.e]\n{keys}")
    return tmp_path / "feeder.toml"


def test_a_plan_of_ones_own_gives_a_table_a_page_and_junit(tmp_path, feeder):
    import streams

    streams.write(relay.simulate("grid", {"plant.load_angle_deg": 1}), tmp_path / "fault.cfg")
    (tmp_path / "plan.toml").write_text(OWN_PLAN.replace("too short a fault", "too short a <b>fault"))
    files = "--plan", tmp_path / "plan.toml", "-o", tmp_path / "page.html", "--junit", tmp_path / "junit.xml"
    done = call("test", feeder, *files, "--json")
    lines = [json.loads(line) for line in done.stdout.splitlines()]
    assert done.returncode == 1
    assert [each["passed"] for each in lines] == [True, True, True, False]
    assert lines[3]["reason"] == "e.operate did not rise"
    page = (tmp_path / "page.html").read_text("utf-8")
    assert page.index("too short a &lt;b&gt;fault") < page.index("a harmonic alone")
    suite = ElementTree.parse(tmp_path / "junit.xml").find("testsuite")
    assert (suite.get("tests"), suite.get("failures")) == ("4", "1")


@pytest.mark.parametrize(
    ("right", "wrong", "line", "said"),
    [
        ('"a harmonic alone"\nelement = "e"', '"a harmonic alone"\nelement = "f"', 17, "no element 'f'"),
        ("IA = [100, 0]", "IX = [100, 0]", 2, "no channel 'IX'"),
        ("IA = [1200, 0]", "IAA = [1200, 0]", 37, "did you mean 'IA'"),
        ("tolerance = 0.01", "tolerence = 0.01", 29, "did you mean 'tolerance'"),
        ("h5 =", "x5 =", 21, "a phasor"),
        ("duration_s = 3,", "duration_s = 3000,", 13, "600"),
        ("span = [100, 1000]\n", "", 4, "a ramp needs it"),
    ],
)
def test_a_wrong_plan_is_refused_with_its_line(tmp_path, feeder, right, wrong, line, said):
    (tmp_path / "plan.toml").write_text(OWN_PLAN.replace(right, wrong))
    with pytest.raises(InputError, match=f"line {line}: .*{said}"):
        relay.Relay.from_file(feeder).test(tmp_path / "plan.toml")


def test_what_cannot_be_tested_is_never_passed():
    results = of_type("overcurrent", delay_s=5000.0).test()
    assert {each["test"]: each["passed"] for each in not_passed(results)} == {
        "operate time": None,
        "delay after pickup": None,
    }


def test_a_far_end_that_has_the_local_names_is_injected_apart():
    same_names = {"remote_voltages": ["VA", "VB", "VC"], "remote_currents": PHASES}
    assert not_passed(of_type("line-differential", **same_names).test()) == []


OWN_TESTS = """
    def injection_tests(self):
        low, high = ({self.voltage: 100e3 - 2e3 * rate} for rate in (1, 4))
        healthy = {"duration_s": 0.001, "values": {self.voltage: 100e3}}
        states = [healthy, {"duration_s": 0.001, "values": low, "to": high}]
        result = {"expected": self.pickup_kv_us, "tolerance": 0.02, "unit": "kV/µs"}
        return [{"name": "pickup", "measure": "search", "span": [1, 4], "states": states, **result}]
"""


def test_a_plugin_gets_the_common_tests_and_its_own(tmp_path):
    plugin = shipped.find("vsc-cable", "relays").parents[1] / "plugins" / "rocov.py"
    (tmp_path / "own.toml").write_text('[elements.e]\ntype = "rocov"\nvoltage = "V"\npickup_kv_us = 2\n')
    (tmp_path / "tested.py").write_text(plugin.read_text("utf-8") + OWN_TESTS, "utf-8")
    for file, expected in ((tmp_path / "tested.py", ("pickup", True)), (plugin, ("operation", None))):
        done = run("test", tmp_path / "own.toml", "--plugin", file, "--json")
        lines = [json.loads(line) for line in done.stdout.splitlines()]
        assert [(each["test"], each["passed"]) for each in lines] == [expected, ("no pickup on healthy signals", True)]


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        (
            'expected = false\nscenario = { plant.type = "cable", plant.terminal = "vsc", plant.rated_kv = 100, '
            "recorder = { rate_hz = 1e5, duration_s = 0.01 } }",
            "no channel 'IA'",
        ),
        (
            'watch = "e.pickup"\nmeasure = "ramp"\nspan = [0, 500]\nexpected = 500\ntolerance = 10\nstates = ['
            "{ duration_s = 0.1 }, { duration_s = 1, to = { IA = [500, 0] } }, "
            "{ duration_s = 1, values = { IA = [9e3, 0] } }]",
            "during the ramp",
        ),
        (
            'watch = "e.pickup"\nmeasure = "search"\nspan = [500, 700]\nexpected = 600\ntolerance = 10\n'
            'true_from = "first"\n'
            "states = [{ duration_s = 0.2, values = { IA = [500, 0] }, to = { IA = [700, 0] } }]",
            "wrong side",
        ),
    ],
)
def test_a_test_that_did_not_show_what_it_asks_for_fails(tmp_path, feeder, keys, reason):
    (tmp_path / "plan.toml").write_text(f'[[tests]]\nname = "own"\nelement = "e"\n{keys}\n')
    (result,) = relay.Relay.from_file(feeder).test(tmp_path / "plan.toml")
    assert result["passed"] is False and reason in result["reason"]


@pytest.mark.parametrize(
    ("only", "key", "value", "failing"),
    [
        ("trip near", "elements.line.zones.z2p.trips", False, "z2p: trip near the reach, on AB"),
        ("trip near", "elements.line.zones.z4.trips", True, "z4: no trip near the reach, on AG"),
        ("true", "breakers.cb.trip", "line.operate", "trip with earth.operate true"),
        ("true", "breakers.cb.no_reclose", "False", "lockout with earth.operate true"),
    ],
)
def test_a_changed_trip_path_fails_the_saved_plan(tmp_path, only, key, value, failing):
    plan = tmp_path / "plan.toml"
    assert not_passed(relay.Relay.from_file("line-230kv").test(only=only, write_plan=plan)) == []
    assert failing in [
        each["test"] for each in not_passed(relay.Relay.from_file("line-230kv", {key: value}).test(plan))
    ]
