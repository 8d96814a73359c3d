"""The report, the studies' pages and the web monitor, in a headless browser."""

import base64
import http.client
import io
import itertools
import re
import shutil
import signal
from dataclasses import replace
from urllib.parse import urlsplit

import numpy as np
import pytest
import tomli_w
from matplotlib.image import imread
from playwright.sync_api import expect, sync_playwright

from relay import Relay
from relay.analysis.record import analyse
from relay.benchmark.processes import RELAY, LiveRelay, Process
from relay.engine.settings import Settings
from relay.files import sources
from relay.views import words
from relay.views.records import report
from relay.views.records.envelope import Plotted, envelope
from streams import Record, write
from tests.schemes import test_breakers
from tests.support import PATIENCE_S, block_of, call, json_lines, live, one, record_of, run, simulate, three_phase
from tests.trials import differentials, faults
from tests.views.browsers import CUT_TABLES

HOSTILE = "<img src=x onerror=document.write(1)></script>%{x}"
COVERING = """() => {
    const boxes = (selector) => [...document.querySelectorAll(selector)].map(each => each.getBoundingClientRect());
    const overlap = (a, b) => Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 2 && a.width > 0;
    return boxes(".infolayer .bg, .modebar").filter(a => boxes(".nsewdrag").some(b => overlap(a, b))).length;
}"""
"""The number of legends and toolbars that lie over traces."""
expect.set_options(PATIENCE_S * 1000)


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser") or pytest.skip("chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def page(browser):
    with browser.new_context() as context:
        page, errors = context.new_page(), []
        page.set_default_timeout(PATIENCE_S * 1000)
        page.on("pageerror", lambda error: errors.append(error))
        yield page
        assert not errors


def opened(page, path):
    """The names of the curves, once an offline page has drawn them and fits a telephone."""
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.set_viewport_size({"width": 390, "height": 800})
    page.goto(path.as_uri())
    page.wait_for_selector("body[data-drawn]")
    assert requests == [path.as_uri()] and page.evaluate("document.documentElement.scrollWidth") == 390
    assert page.evaluate(CUT_TABLES) == 0
    return set(page.locator(".infolayer .traces text").all_text_contents())


def hostile_cable(folder):
    text = sources.settings("vsc-cable").text.replace("elements.tw", f'elements."{HOSTILE}"')
    (folder / "s.toml").write_text(text.replace('"vsc-cable"', f'"{HOSTILE}"').replace('"VDC"', f'"{HOSTILE}"'))
    return folder / "s.toml", replace(simulate("vsc-cable"), channels=(HOSTILE, "IDC", "VDC_R", "IDC_R"))


@pytest.mark.parametrize(
    ("name", "said", "curves"),
    [
        ("vsc-cable", "fault at 37.50", {"VDC", "incoming wave", "wavelet detail", "waves", "arrivals used"}),
        ("ac-line", "zone 1, phases AB", {"IA", "loop AB", "apparent distance", "zone 1", "zone 2"}),
        ("generator", "87G tripped at 102.", {"IN_A", "phase A", "characteristic"}),
        ("converter", "3.000 ms after its pickup", {"IDC_H", "level", "share of the time to trip", "setting 0.2"}),
    ],
)
def test_a_report_says_what_happened_and_draws_each_element(page, tmp_path, name, said, curves):
    report.page(sources.settings(name), simulate(name), None, name).write(tmp_path / "r.html")
    assert opened(page, tmp_path / "r.html") >= curves | {"pickup", "trip"}
    assert said in " ".join(page.locator(".headline").all_text_contents())


def test_names_stay_text_in_a_report_and_plots_zoom_together(page, tmp_path):
    settings, record = hostile_cable(tmp_path)
    report.page(sources.settings(settings), record, None, HOSTILE).write(tmp_path / "r.html")
    assert HOSTILE in opened(page, tmp_path / "r.html") and page.locator("img").count() == 0
    page.evaluate("Plotly.relayout(document.querySelector('.plot'), {'xaxis.range': [2, 3]})")
    page.wait_for_function("[...document.querySelectorAll('.plot')].at(-1).layout.xaxis.range[1] == 3")


def cells(page, table):
    rows = (row.locator("th, td").all_text_contents() for row in page.locator(f"#{table} tr").all())
    return {first: rest for first, *rest in rows}


def test_the_cursors_read_phasors_sequences_and_harmonics(page, tmp_path):
    times = np.arange(1600) / 4000
    fault = (
        (times >= 0.2)
        * np.sqrt(2)
        * (3000 * np.cos(100 * np.pi * times - np.pi / 2) + 150 * np.cos(300 * np.pi * times))
    )
    amps, volts = three_phase("I", times, 300, 50, -90), three_phase("V", times, 100e3, 50)
    amps["IA"], volts["VA"] = amps["IA"] + fault, volts["VA"] * np.where(times >= 0.2, 0.4, 1)
    record = record_of(4000, **volts, **amps, **{"TRIP": times >= 0.22, HOSTILE: times < 0.3, "SPARE": 0})
    record = replace(record, units=("V",) * 3 + ("A",) * 3 + ("status",) * 3)
    report.of_analysis(analyse(record), "r").write(tmp_path / "r.html")
    assert opened(page, tmp_path / "r.html") >= {"VA", "IC", "loop AG"} and page.locator("img").count() == 0
    assert "raised TRIP at 220.0 ms" in page.locator("body").inner_text()
    ticks = page.locator("#waves text").all_text_contents()
    assert {"TRIP", "True RMS, A", "True RMS, V"} <= set(ticks) and "SPARE" not in ticks

    page.fill("#cursor1", "300")
    page.fill("#cursor2", "150")
    expect(page.locator("#apart")).to_have_text("150.000 ms apart, 7.50 cycles")
    assert cells(page, "values")["IA"] == ["3.3 kA ∠ -90°", "300 A", "3 kA"]
    assert cells(page, "sequences")["IA…"] == ["1.3 kA ∠ -90°", "1 kA ∠ -90°", "1 kA ∠ -90°"]
    assert cells(page, "harmonics")["IA"][:3] == ["0.0", "4.5", "0.0"]
    assert {"VA", "IA"} <= set(page.locator("#phasors text").all_text_contents())

    page.set_viewport_size({"width": 1280, "height": 900})
    page.wait_for_function("waves.clientWidth > 700 && waves._fullLayout.width == waves.clientWidth")
    area = page.locator("#waves .nsewdrag").first
    area.scroll_into_view_if_needed()
    box = area.bounding_box()
    page.keyboard.down("Shift")
    page.mouse.click(box["x"] + box["width"] / 2, box["y"] + 20)
    middle = np.mean(page.evaluate("waves.layout.xaxis.range"))
    page.wait_for_function(f"Math.abs(cursor2.value - {middle}) < 2 && cursor1.value == 300")


@pytest.mark.parametrize(
    ("settings", "scenario", "changes", "quantity"),
    [
        ("ac-line", "ac-line", {}, "voltage collapse at the reach point"),
        ("reclosing", "grid", {"fault__distance_km": 145}, "incremental differential over its threshold"),
        ("mmc-link", "mmc-link", {}, "fall of the incoming wave"),
    ],
)
def test_the_first_plot_shows_the_quantity_that_tripped_beyond_its_threshold(settings, scenario, changes, quantity):
    made = report.page(sources.settings(settings), simulate(scenario, **changes), None, "")
    plot = next(each for each in made.sections if each.title.endswith("tripped")).figures[0]
    curves = {each["name"].partition(" 0")[0].partition(" 1")[0]: each for each in plot["data"]}
    x, y, threshold = (
        unpacked(curves[quantity]["x"]),
        unpacked(curves[quantity]["y"]),
        unpacked(curves["threshold"]["y"]),
    )
    assert (
        np.interp(curves["trip"]["x"][0], x, y)
        > threshold[0]
        > np.nanmax(y[x < x[np.nanargmax(y > 0.2 * threshold[0])]])
    )
    assert {"pickup", "operate"} <= set(plot["layout"]["yaxis3"]["ticktext"])


def unpacked(array):
    return np.frombuffer(base64.b64decode(array["bdata"]), array["dtype"])


def test_a_filters_start_up_does_not_set_the_scale():
    made = report.page(sources.settings("mmc-link"), simulate("mmc-link"), None, "")
    (detail,) = (plot for each in made.sections for plot in each.figures if plot["data"][0]["name"] == "wavelet detail")
    low, high = detail["layout"]["yaxis"]["range"]
    assert high - low < 1.2 * np.ptp(unpacked(detail["data"][0]["y"])[100:])


def test_an_ordinary_record_is_drawn_with_every_sample_and_a_phase_has_one_colour(page, tmp_path):
    record = simulate("grid", recorder__duration_s=6)
    report.page(sources.settings("reclosing"), record, None, "").write(tmp_path / "r.html")
    opened(page, tmp_path / "r.html")
    x, y = page.evaluate("['x', 'y'].map(key => [...waves.data.find(each => each.name == 'VA')[key]])")
    assert np.array_equal(y, record["VA"]) and x == pytest.approx(record.times(0, record.samples) * 1e3)
    curves = "[...document.querySelectorAll('.plot')].flatMap(plot => plot.data)"
    colours = page.evaluate(f"Object.fromEntries({curves}.map(each => [each.name, each.line?.color]))")
    assert len({colours[name] for name in ("VB", "IB", "IB_R", "loop BG")}) == 1 and colours["VA"] != colours["VB"]
    assert "RMS of the fundamental alone" in page.locator("#viewer").inner_text()


@pytest.mark.parametrize("error_s", [0.0, 0.0104, 3 * 3600.01])
def test_the_far_end_is_aligned_and_the_page_says_so(error_s):
    record = simulate("grid")
    near, far = (record.pick([name + end for name in ["VA", "VB", "VC", "IA", "IB", "IC"]]) for end in ("", "_R"))
    far = replace(far.cut(0.03), start_ns=round((0.03 + error_s) * 1e9))
    viewer = report.page(sources.settings("reclosing"), near, far, "").viewer
    assert viewer["traces"]["IA_R@remote"]["start"] == pytest.approx(30, abs=0.7)
    assert viewer["traces"]["IA_R@remote"]["unit"] == "A"
    assert [("aligned by the fault's inception" in note) for note in viewer["notes"]] == ([True] if error_s else [])


def test_on_a_phone_a_tap_places_the_cursor_and_nothing_covers_the_traces(browser, tmp_path):
    report.page(sources.settings("reclosing"), simulate("grid"), None, "").write(tmp_path / "r.html")
    with browser.new_context(has_touch=True, is_mobile=True) as context:
        page = context.new_page()
        opened(page, tmp_path / "r.html")
        assert page.evaluate(COVERING) == 0
        area = page.locator("#waves .nsewdrag").first
        area.tap(position={"x": area.bounding_box()["width"] / 4, "y": 20})
        first, last = page.evaluate("waves.layout.xaxis.range")
        page.wait_for_function(f"Math.abs(cursor1.value - {first + (last - first) / 4}) < 2")


def test_on_a_phone_a_swipe_over_the_waveforms_scrolls_and_the_buttons_zoom(browser, tmp_path):
    report.page(sources.settings("reclosing"), simulate("grid"), None, "").write(tmp_path / "r.html")
    with browser.new_context(has_touch=True, is_mobile=True) as context:
        page = context.new_page()
        opened(page, tmp_path / "r.html")
        area = page.locator("#waves .nsewdrag").first
        area.scroll_into_view_if_needed()
        box, touch = area.bounding_box(), context.new_cdp_session(page)
        scrolled, span = page.evaluate("[scrollY, waves.layout.xaxis.range]")
        for step, kind in enumerate(["touchStart", *["touchMove"] * 8]):
            point = {"x": box["x"] + 50 + 3 * step, "y": box["y"] + 120 - 12 * step}
            touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [point]})
        touch.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
        page.wait_for_function(f"scrollY > {scrolled}")
        assert page.evaluate("waves.layout.xaxis.range") == span
        page.click("#zoom-in")
        assert np.ptp(page.evaluate("waves.layout.xaxis.range")) == pytest.approx(np.ptp(span) / 3)


def test_in_dark_mode_the_page_and_its_plots_are_dark(page, tmp_path):
    report.of_analysis(analyse(simulate("grid")), "r").write(tmp_path / "r.html")
    page.emulate_media(color_scheme="dark")
    opened(page, tmp_path / "r.html")
    for part in ("header", "#waves", "#readings", ".plots"):
        assert imread(io.BytesIO(page.locator(part).first.screenshot()))[..., :3].mean() < 0.25


@pytest.mark.parametrize("rate_hz", [4000, 9600])
def test_every_value_at_the_cursors_is_that_of_a_dft_of_the_samples(page, tmp_path, rate_hz):
    times, rng = np.arange(rate_hz // 2) / rate_hz, np.random.default_rng(rate_hz)
    phases = three_phase("V", times, 100e3, 50) | three_phase("I", times, 500, 50, -30)
    channels = phases | {"IN": 0.4 * phases["IB"], "VN": 0.1 * phases["VC"]}
    for name, wave in channels.items():
        extra = [rng.uniform(0.02, 0.2) * np.cos(100 * np.pi * k * times + rng.uniform(0, 6)) for k in (1, 2, 3, 5, 7)]
        channels[name] = wave + np.ptp(wave) / 2 * sum(extra) * (times > 0.25)
    record = replace(record_of(rate_hz, **channels), units=(*"VVVAAAAV",), frequency_hz=50)
    report.of_analysis(analyse(record), "r").write(tmp_path / "r.html")
    opened(page, tmp_path / "r.html")
    page.fill("#cursor1", "400")
    page.fill("#cursor2", "100")

    def dft(name, ms, harmonic=1):
        cycle = slice(round(ms * rate_hz / 1000) - rate_hz // 50, round(ms * rate_hz / 1000))
        return np.sqrt(2) * np.mean(channels[name][cycle] * np.exp(-100j * np.pi * harmonic * times[cycle]))

    def sequence(kind, order):
        return np.mean([dft(kind + phase, 400) * np.exp(2j * np.pi * order * k / 3) for k, phase in enumerate("ABC")])

    def assert_shown(text, phasor, scale):
        size, kilo, degrees = re.fullmatch(r"(\S+) (k?)[AV](?: ∠ (\S+)°)?", text).groups()
        shown = float(size) * (1000 if kilo else 1) * np.exp(1j * np.radians(float(degrees or 0)))
        expected = phasor / np.exp(1j * np.angle(sequence("V", 1))) if degrees else phasor
        assert abs(shown - expected) < 0.015 * abs(phasor) + 0.002 * scale, text

    seen = set()
    for group in range(page.locator("#group option").count()):
        page.select_option("#group", index=group)
        page.wait_for_function("!seen.includes(values.rows[1].cells[0].textContent)".replace("seen", str(list(seen))))
        for name, texts in list(cells(page, "values").items())[1:]:
            first, second = dft(name, 400), abs(dft(name, 100))
            for text, phasor in zip(texts, [first, second, abs(first) - second], strict=True):
                assert_shown(text, phasor, second)
            seen.add(name)
        for name, texts in list(cells(page, "sequences").items())[1:]:
            for text, order in zip(texts, (1, 2, 0), strict=True):
                assert_shown(text, sequence(name[0], order), abs(sequence(name[0], 1)))
        for name, texts in list(cells(page, "harmonics").items())[1:]:
            shares = [100 * abs(dft(name, 400, order) / dft(name, 400)) for order in (2, 3, 4, 5, 7)]
            assert list(map(float, texts)) == pytest.approx([*shares, np.linalg.norm(shares)], abs=0.3)
    assert seen == set(channels)


def test_long_names_are_whole_and_the_impedances_labels_are_apart(page, tmp_path):
    record, name = simulate("grid", fault__type="ABG"), "Breaker 52-1 of the northern circuit, auxiliary contact"
    data = np.column_stack([record.data, record.times(0, record.samples) > 0.15])
    record = Record.from_array(data, [*record.channels, name], record.rate_hz, [*record.units, "status"])
    report.page(sources.settings("reclosing"), record, None, "").write(tmp_path / "r.html")
    opened(page, tmp_path / "r.html")
    assert name in page.locator("#waves text").all_text_contents()
    boxes = [each.bounding_box() for each in page.locator(".textpoint text", has_text="ms").all()]
    assert boxes and not any(
        abs(a["x"] - b["x"]) < min(a["width"], b["width"]) and abs(a["y"] - b["y"]) < a["height"]
        for a, b in itertools.combinations(boxes, 2)
    )


def test_a_sweeps_page_marks_a_miss_and_says_that_the_record_may_have_ended(page, tmp_path):
    varied = "--vary=fault.distance_km=30,140", "--vary=fault.type=AG", "--vary=fault.resistance_ohm=1,5000"
    done = call("sweep", "grid", "grid", *varied, "-o", tmp_path / "s.html")
    assert re.search(r"\n30 +[\d.]+ +missed\n140 +missed +missed", done.stdout), done.stdout
    opened(page, tmp_path / "s.html")
    expect(page.locator(".headline.alarm")).to_contain_text("if the record ends first")
    assert page.locator(".heatmaplayer").first.locator("text", has_text="missed").count() == 3


def test_a_report_credits_the_function_that_tripped():
    plant = {"plant__length_km": 130, "plant__sheath_resistivity_ohm_m": 2.1e-7, "recorder__duration_s": 0.04}
    record = simulate("vsc-cable", fault__distance_km=129.5, fault__resistance_ohm=100, **plant)
    keys = {"length_km": 130, "remote_voltages": ["VDC_R"], "remote_currents": ["IDC_R"]}
    settings = sources.settings("vsc-cable", {f"elements.tw.{key}": value for key, value in keys.items()})
    section = next(each for each in report.page(settings, record, None, "").sections if each.title.endswith("tripped"))
    assert section.note.startswith("The first wave did not trip the element. Its differential did")


def test_a_report_says_that_inrush_restrained_the_differential():
    settings, record, _ = differentials.transformer(1, "inrush")
    headlines = [text for _, text in report.page(Settings.from_table(settings), record, None, "").headlines]
    assert headlines[0] == "Nothing tripped." and "was blocked by inrush" in headlines[-1]


def test_values_are_shown_without_exponents_or_placeholders():
    shown = words.values({"reach_pu": 99.0, "r_ohm": -1172.0, "x_ohm": 0.000012, "level_pu": 1234.5})
    assert shown == ["no fault in reach", "resistance -1.17 kΩ", "reactance 0.000012 Ω", "level 1,230 pu"]


def test_a_double_click_zooms_out_and_leaves_the_cursor(page, tmp_path):
    report.of_analysis(analyse(simulate("grid")), "r").write(tmp_path / "r.html")
    opened(page, tmp_path / "r.html")
    before, area = page.input_value("#cursor1"), page.locator("#waves .nsewdrag").first
    area.scroll_into_view_if_needed()
    page.clock.install()
    page.clock.pause_at(page.evaluate("Date.now() / 1000") + 60)
    page.mouse.dblclick(area.bounding_box()["x"] + 30, area.bounding_box()["y"] + 20)
    page.clock.run_for(2000)
    assert page.evaluate("waves.layout.xaxis.range[0]") < 1 and page.input_value("#cursor1") == before


def test_a_folders_page_links_to_each_records(page, tmp_path):
    (folder := tmp_path / "storm").mkdir()
    write(replace(simulate("grid"), station=HOSTILE), folder / "a #1%.cfg")
    call("analyse", folder, "--settings", "grid", "-o", tmp_path / "all #1.html")
    opened(page, tmp_path / "all #1.html")
    assert page.locator("img").count() == 0
    page.click("td a")
    page.wait_for_selector("body[data-drawn] #waves .scatterlayer")
    expect(page.locator(".headline").first).to_contain_text("(AG)")


def test_the_cursor_reads_the_fundamental_of_a_neutral_and_the_sample_of_a_battery(page, tmp_path):
    times = np.arange(2400) / 4800
    waves = three_phase("V", times, 133e3) | three_phase("I", times, 500)
    neutral = three_phase("", times, 2620, degrees=-40)["A"] + three_phase("", times, 900, 180)["A"]
    record = record_of(4800, **waves, IN=neutral, BATTERY=125.0 + 0 * times)
    record = replace(record, units=("V",) * 3 + ("A",) * 4 + ("V",))
    report.of_analysis(analyse(record), "r").write(tmp_path / "r.html")
    opened(page, tmp_path / "r.html")
    page.select_option("#group", label="other channels")
    expect(page.locator("#values")).to_contain_text("IN2.62 kA ∠ -40°")
    expect(page.locator("#instants")).to_contain_text(re.compile("Instantaneous.*BATTERY125 V"))


def test_a_saved_plans_page_draws_the_plans_values_and_prints_whole(page, tmp_path):
    call("test", "feeder", "--only", "slow", "--write-plan", tmp_path / "plan.toml")
    call(
        "test", "feeder", "--plan", tmp_path / "plan.toml", "--set", "elements.slow.tms=1.5", "-o", tmp_path / "t.html"
    )
    names = opened(page, tmp_path / "t.html")
    assert {"expected", "failed"} <= names and "us-very" not in names
    assert "0.2" in page.locator(".ytick text").all_text_contents()
    page.emulate_media(media="print")
    assert page.evaluate("[...document.querySelectorAll('.scroll')].every(e => e.scrollHeight <= e.clientHeight)")


def test_each_circuit_can_be_shown(page, tmp_path):
    report.of_analysis(analyse(simulate("ac-line")), "r").write(tmp_path / "r.html")
    opened(page, tmp_path / "r.html")
    page.select_option("#group", label="IA_R, IB_R, IC_R")
    expect(page.locator("#values")).to_contain_text("VC_R")


def test_no_trip_over_a_fault_is_never_shown_as_calm():
    settings = sources.settings("ac-line", {"elements.line.currents": ["-IA", "-IB", "-IC"]})
    headlines = report.page(settings, simulate("ac-line"), None, "").headlines
    assert headlines[0] == ("alarm", "Nothing tripped.") and "CTs are reversed" in headlines[1][1]


def test_a_page_of_twenty_million_samples_stays_small():
    one_end = simulate("grid").pick(["VA", "VB", "VC", "IA", "IB", "IC"])
    fault = one_end.data
    rows = np.concatenate([fault[:480], fault])

    def stored(start, stop):
        """The fault after an hour of its healthy cycles."""
        at = np.arange(start, stop)
        return rows[np.where(at < 19_997_280, at % 480, at - 19_997_280 + 480).clip(max=len(rows) - 1)]

    record = replace(one_end, samples=20_001_000, rows=stored)
    found = analyse(record)
    assert found.fault.start_s == pytest.approx(19_997_280 / 4800 + 0.1, abs=0.002)
    assert len(report.of_analysis(found, "").html()) < 9e6


def test_a_report_holds_the_engines_values_and_the_locators_arrivals():
    record = simulate("vsc-cable", fault__time_s=1, recorder__duration_s=1.5)
    trace = Plotted.replay(sources.settings("vsc-cable"), record, None)
    sample = one("trip", trace.events).sample
    relay = Relay.from_file("vsc-cable")
    relay.feed(block_of(record, 0, sample - 1))
    assert trace.values["tw"]["d1_pu"][list(trace.edges[1:]).index(sample - 1)] == relay.values()["tw"]["d1_pu"]
    arrivals_s = sample / 5e5 + np.array(one("location", trace.events).arrivals_us) / 1e6
    assert arrivals_s == pytest.approx(1 + np.array([37.5, 112.5, 162.5]) / 148_057, abs=3e-6)


def test_a_report_takes_a_remote_record_and_a_healthy_one():
    scenario, settings = faults.line_waves(1)
    record = scenario.simulate()
    made = report.page(Settings.from_table(settings), record.pick(record.channels[:6]), record, "")
    assert "two-ended" in made.headlines[1][1] and "IA_R@remote" in made.html()
    calm = report.page(sources.settings("generator"), simulate("generator", fault__type="none"), None, "")
    assert calm.headlines == [("calm", "Nothing tripped.")]


def test_ten_million_samples_keep_their_peaks():
    data = np.zeros((10_000_000, 1), np.float32)
    data[1_234_567], data[9_999_999] = 7, -3
    samples, values = envelope(Record.from_array(data, ["V"], 5e5), np.linspace(0, len(data), 1500).astype(int))
    assert (len(values), values.max(), values.min()) == (2998, 7, -3)
    assert np.array_equal(data[samples[:, 0]], values) and (np.diff(samples[:, 0]) >= 0).all()


@pytest.mark.parametrize(
    ("arguments", "drawn"),
    [
        (["study", "noise", "--points", 1, "--angles", 2], ".scatterlayer .trace"),
        (["study", "wavelets"], ".barlayer .point"),
        (["sweep", "generator", "generator", "--vary", "fault.phases=AB,ABC"], ".heatmaplayer image"),
    ],
)
def test_a_study_draws_its_page(page, tmp_path, arguments, drawn):
    json_lines(*arguments, "-o", tmp_path / "s.html")
    opened(page, tmp_path / "s.html")
    assert page.locator(drawn).count() > 0


def test_the_benchmark_draws_its_histogram(page, tmp_path):
    assert run("bench", "vsc-cable", "--seconds", "1", "-o", tmp_path / "b.html").returncode == 0
    assert opened(page, tmp_path / "b.html") == {"relay", "bare process", "with --bridge", "packet echo"}


def test_the_test_set_draws_the_zones_and_the_load_region(page, tmp_path):
    assert call("test", "line-230kv", "--only", "load", "-o", tmp_path / "t.html").returncode == 0
    assert opened(page, tmp_path / "t.html") >= {"z1p", "z3", "load region", "passed"}


def watch(relay):
    return Process([*RELAY, "watch", "--events", relay.events, "--control", relay.control, "--web", "--port", "0"])


def test_the_monitor_follows_a_fault_a_reset_and_a_restart(page, tmp_path):
    settings, record = hostile_cable(tmp_path)
    with live(settings, tmp_path) as link, watch(link.relay) as monitor:
        page.goto(monitor.endpoints[0])
        health = page.locator("#health")
        expect(health).to_have_text("waiting for samples")
        link.send(block_of(record, start_ns=2**62 + 1))
        expect(health).to_have_text("the source is silent")
        expect(page.locator("#lines")).to_contain_text(f"{HOSTILE}: 37.50")
        assert page.locator("circle.fault").get_attribute("cx").startswith("37.5")
        expect(page.locator("#elements .badge")).to_have_text("tripped")
        expect(page.locator(".strip").first).to_contain_text(HOSTILE)
        assert page.locator("img").count() == 0
        assert page.evaluate("fetch('/state').then(r => r.json())")["events"][0]["start_ns"] == str(2**62 + 1)

        with page.expect_popup() as popup:
            page.click("#records a")
        expect(popup.value.locator(".headline.location")).to_contain_text("37.50")
        page.click("#reset")
        expect(page.locator("#events tr").first).to_contain_text("reset")
        expect(page.locator("#elements .badge")).to_have_text("idle")

        link.relay.process.send_signal(signal.SIGKILL)
        expect(health).to_have_text("the relay is gone")
        page.click("#reset")
        expect(page.locator("#problem")).to_contain_text("Not reset")
        with LiveRelay(settings, tmp_path, endpoints=link.relay.endpoints):
            expect(health).to_have_text("waiting for samples")
            assert page.locator("#problem").is_hidden() and page.locator(".strip").count() == 0
        monitor.process.terminate()
        expect(health).to_have_text("the monitor is gone")


def test_after_a_restart_the_monitor_shows_the_old_runs_events_as_past(page, tmp_path):
    with live("vsc-cable", tmp_path) as link, watch(link.relay) as monitor:
        page.goto(monitor.endpoints[0])
        link.play(simulate("vsc-cable"), 1)
        expect(page.locator("#lines")).to_contain_text("37.50")
        link.relay.process.terminate()
        link.relay.process.wait(PATIENCE_S)
        with LiveRelay("vsc-cable", tmp_path, endpoints=link.relay.endpoints) as again, watch(again) as later:
            expect(page.locator("#lines")).to_contain_text("no fault located")
            page.goto(later.endpoints[0])
            expect(page.locator("#events tr.earlier", has_text="37.50")).to_contain_text("before the relay's restart")
            expect(page.locator("#lines")).to_contain_text("no fault located")


def test_a_refused_stream_is_not_shown_as_healthy(page, tmp_path):
    with live("vsc-cable", tmp_path) as link, watch(link.relay) as monitor:
        page.goto(monitor.endpoints[0])
        link.send(block_of(simulate("generator")))
        expect(page.locator("#health.bad")).to_contain_text("stream can't be used")
        expect(page.locator("#elements .badge")).to_have_text("idle")
        link.send(block_of(simulate("vsc-cable"), start_ns=1, last=True))
        expect(page.locator("#health")).to_have_text("the stream has ended")
        expect(page.locator(".strip", has_text="VDC_R")).to_contain_text("kV")


def test_the_monitor_shows_ac_as_rms_and_phasors_with_the_time_of_day(page, tmp_path):
    record = simulate("ac-line", fault__time_s=0.3, recorder__duration_s=0.45)
    with live("ac-line", tmp_path) as link, watch(link.relay) as monitor:
        page.goto(monitor.endpoints[0])
        expect(page.locator("#health")).to_have_text("waiting for samples")
        noon_ns = (20_000 * 86_400 + 43_200) * 10**9
        link.send(block_of(record, 0, 1400, start_ns=noon_ns))
        expect(page.locator(".strip").first).to_contain_text(re.compile(r"VA RMS\d\d(\.\d)? kV ∠ 0°"))
        expect(page.locator("#phasors")).to_contain_text("VB")
        link.send(block_of(record, 1400, start_ns=noon_ns, last=True))
        expect(page.locator("#events .trip")).to_contain_text("12:00:00.3")


def test_the_monitor_fills_a_closed_contact_and_a_reset_clears_breaker_failure(page, tmp_path):
    (tmp_path / "s.toml").write_text(
        tomli_w.dumps(test_breakers.settings(failure_s=0.1) | {"logic": {"bf": "cb.failure"}})
    )
    with live(tmp_path / "s.toml", tmp_path) as link, watch(link.relay) as monitor:
        page.goto(monitor.endpoints[0])
        expect(page.locator("#health")).to_have_text("waiting for samples")
        link.play(test_breakers.sequence([(0.2, 3)], [], CB=1), 1)
        expect(page.locator("#breakers")).to_contain_text("breaker failure")
        expect(page.locator("#equations .lamp.on")).to_have_count(1)
        strip = page.locator(".strip", has_text="CB")
        assert strip.locator("path").bounding_box()["height"] > 0.8 * strip.locator("svg").bounding_box()["height"]
        page.click("#reset")
        expect(page.locator("#breakers")).not_to_contain_text(re.compile("failure|tripping"))
        expect(page.locator("#equations .lamp.on")).to_have_count(0)


def test_the_monitors_say_locating_and_show_the_far_end():
    status = {"rate_hz": 4800, "samples": 1, "lag_s": 0, "stream": "live", "remote": "stale", "locating": 1}
    assert words.figures(status).endswith("far end stale   locating")
    assert words.health(status, 0) == ("streaming, but the far end is silent", False)


def test_another_site_can_neither_read_nor_reset(tmp_path):
    with live("vsc-cable", tmp_path) as link, watch(link.relay) as monitor:
        link.play(simulate("vsc-cable"), 1)

        def status(method, path, **headers):
            connection = http.client.HTTPConnection(urlsplit(monitor.endpoints[0]).netloc)
            connection.request(method, path, headers=headers)
            return connection.getresponse().status

        assert status("GET", "/state") == 200 and status("GET", "/state", Host="rebound.example") == 400
        assert status("GET", "/reset") == 405 and status("POST", "/reset") == 403
        assert status("POST", "/reset", Origin="http://other.example") == 403
        assert status("GET", "/reports/..%2Fjournal") == 404
        assert link.until(kind="status")[-1]["latched"] == ["tw"]


def test_the_web_demo_plays_until_it_is_stopped(page):
    with Process([*RELAY, "demo", "generator", "--set", "fault.time_s=0.2", "--web", "--port", "0"]) as demo:
        page.goto(demo.endpoints[0])
        expect(page.locator("#events .trip").nth(1)).to_contain_text("87G")
        demo.process.send_signal(signal.SIGINT)
        assert demo.process.wait(PATIENCE_S) == 0
