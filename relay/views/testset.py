"""A test run as a table, as a page and as JUnit XML."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

from relay.testset.campaign import Campaign
from relay.testset.derived.draft import Chart
from relay.testset.plan import Point, as_pair
from relay.testset.runner import Result
from relay.views import tables
from relay.views.page import COLOURS, LOGARITHMIC, RED, Figure, Page, Section, figure, label, line
from relay.views.words import printable
from streams.formats.storage import replacing

HEADING = "Result", "Element", "Test", "Expected", "Tolerance", "Measured"
_NOTE = (
    "The lines follow from the settings, and each point was measured. The dynamic tests are made in the manner of "
    "IEC 60255-121, and claim no conformance to it."
)


def _value(value: float | bool | None, unit: str) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "" if value is None else f"{float(f'{value:.5g}'):g} {unit}".strip()


def row(result: Result) -> list[str]:
    test, unit = result.test, result.test.shown_unit
    below, above = as_pair(test.tolerance)
    tolerance = f"±{tables.rounded(above):g}" if below == above else f"−{below:.2g} +{above:.2g}"
    return [
        result.verdict.upper() if result.passed is False else result.verdict,
        printable(test.element),
        printable(test.name),
        _value(test.expected, unit),
        tolerance if below or above else "",
        printable(result.reason) or _value(result.measured, unit),
    ]


def summary(results: Sequence[Result]) -> str:
    counts = Counter(result.verdict for result in results)
    return f"{counts['passed']} passed, {counts['failed']} failed, {counts['untested']} untested"


def save(title: str, campaign: Campaign, results: Sequence[Result], html: Path | None, xml: Path | None) -> None:
    if html:
        charts = campaign.derivation.charts
        if campaign.is_saved:
            # The settings may have changed since, so their curves are not the plan's.
            charts = {name: replace(chart, outlines={}) for name, chart in charts.items()}
        page(title, results, charts).write(html)
    if xml:
        with replacing(xml) as file:
            file.write(junit(title, results))


def page(title: str, results: Sequence[Result], charts: Mapping[str, Chart]) -> Page:
    failed = [result for result in results if result.passed is False]
    untested = [result for result in results if result.passed is None]
    sections = [
        Section(heading, table=[HEADING, *map(row, listed)])
        for heading, listed in (("Failures", failed), ("Untested", untested))
        if listed
    ]
    points: dict[str, list[tuple[Result, Point]]] = defaultdict(list)
    for result in results:
        if result.test.point and result.measured is not None:
            points[result.test.point.chart].append((result, result.test.point))
    if points:
        figures = [_figure(name, charts.get(name, Chart("", "")), each) for name, each in points.items()]
        sections.append(Section("Characteristics", _NOTE, figures))
    for element in dict.fromkeys(result.test.element for result in results):
        own = [result for result in results if result.test.element == element]
        table = [[cells[0], *cells[2:]] for cells in (HEADING, *map(row, own))]
        sections.append(Section(element, summary(own), table=table))
    style = "trip" if failed else "alarm" if untested else "calm"
    return Page(f"Tests of {title}", headlines=[(style, f"{summary(results)}.")], sections=sections)


def _figure(title: str, chart: Chart, points: Sequence[tuple[Result, Point]]) -> Figure:
    traces = [
        line(name, [each.real for each in outline], [each.imag for each in outline], hoverinfo="skip")
        for name, outline in chart.outlines.items()
    ]
    if not traces:
        expected = [complex(*point.origin) + result.test.expected * complex(*point.step) for result, point in points]
        rings = {"mode": "markers", "marker": {"symbol": "circle-open", "size": 13, "color": COLOURS[0]}}
        traces.append(line("expected", [each.real for each in expected], [each.imag for each in expected]) | rings)
    groups: dict[str, list[tuple[Result, Point]]] = defaultdict(list)
    for result, point in points:
        groups[(point.series or "passed") if result.passed else "failed"].append((result, point))
    for number, (name, members) in enumerate(groups.items()):
        places = [complex(*point.origin) + (result.measured or 0) * complex(*point.step) for result, point in members]
        colour = {"failed": RED, "passed": "#1c2430"}.get(name, COLOURS[number % len(COLOURS)])
        marks = {
            "mode": "markers" if name in ("passed", "failed") else "lines+markers",
            "marker": {
                "color": colour,
                "size": 10 if name == "failed" else 6,
                "symbol": "x" if name == "failed" else "circle",
            },
            "text": [label(result.test.name) for result, _ in members],
        }
        traces.append(line(name, [each.real for each in places], [each.imag for each in places], colour) | marks)
    scale = LOGARITHMIC if chart.logarithmic else {"rangemode": "tozero"}
    y_axis = scale | ({"scaleanchor": "x"} if chart.equal_scales else {})
    return figure(traces, chart.x_title, chart.y_title, xaxis=scale, yaxis=y_axis) | {"title": title}


def junit(title: str, results: Sequence[Result]) -> bytes:
    """An untested test is a skipped one."""
    counts = Counter(result.verdict for result in results)
    totals = {"tests": len(results), "failures": counts["failed"], "errors": 0, "skipped": counts["untested"]}
    root = ElementTree.Element("testsuites")
    suite = ElementTree.SubElement(root, "testsuite", {key: str(count) for key, count in totals.items()})
    suite.set("name", printable(title))
    suite.set("time", f"{sum(result.seconds for result in results):.3f}")
    seen = Counter[tuple[str, str]]()
    for result in results:
        _, element, name, expected, tolerance, measured = row(result)
        seen[element, name] += 1
        unique = name if seen[element, name] == 1 else f"{name} ({seen[element, name]})"
        case = ElementTree.SubElement(suite, "testcase", classname=element, name=unique, time=f"{result.seconds:.3f}")
        if result.passed is None:
            ElementTree.SubElement(case, "skipped", message=measured)
        elif not result.passed:
            found = measured if result.reason else f"measured {measured}"
            message = f"expected {expected} {tolerance}".strip() + f"; {found}"
            ElementTree.SubElement(case, "failure", message=message).text = f"{element}: {name}: {message}"
    ElementTree.indent(root)
    return bytes(ElementTree.tostring(root, encoding="utf-8", xml_declaration=True))
