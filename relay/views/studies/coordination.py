"""A coordination study, or one fault in a network, as lines, CSV and a page."""

import io
import json
import shlex
from collections import Counter
from collections.abc import Sequence
from operator import itemgetter
from pathlib import Path

from relay.studies.network import findings
from relay.studies.network.coordination import COLUMNS, FAILURES, OUTCOMES, Study, result_of, wrongly_opened
from relay.studies.network.loop import NetworkLoop
from relay.studies.runner import Row
from relay.views import tables, words
from relay.views.page import PHASE_COLOURS, Figure, Page, Section, figure, line
from relay.views.studies import grading, one_line
from streams.config import parse_value
from streams.formats.storage import replacing
from streams.plants.network.tables import Network
from streams.plants.network.topology import bays_around

MAX_FINDINGS = 12
"""So many of the worst are put into words."""
MAX_MARGINS = 40
MAX_PLOTTED_BAYS = 8
MAX_PLOTTED_SAMPLES = 20_000


class Listing:
    """`changes` and `plugins` are the study's options, which a fault's own command repeats."""

    def __init__(self, study: Study, faults: Sequence[Row], changes: Sequence[str], plugins: Sequence[Path]) -> None:
        self._study, self._plant = study, study.scenario.plant
        self._options = [f"--set={each}" for each in changes] + [f"--plugin={each}" for each in plugins]
        longest_bay = max(map(len, self._plant.bay_names))
        widths = {"place": max(len(each["place"]) for each in faults), "opened": 2 * longest_bay + 2}
        widths["stuck"] = longest_bay if any(each["stuck"] for each in faults) else 0
        self._widths = [max(len(key), widths.get(key, 0)) for key in study.columns]

    def line(self, row: Row, with_heading: bool) -> str:
        rows: list[Sequence[object]] = [self._study.columns] if with_heading else []
        return "\n".join(tables.aligned(each, self._widths) for each in [*rows, self._cells(row)])

    def summary(self, rows: Sequence[Row]) -> str:
        found = findings.findings(self._plant, rows)
        told = ["", _counts(rows), *self._hardest(rows), *(each.text for each in found[:MAX_FINDINGS])]
        if found:
            told += ["To see the first of these:", self._command(rows[found[0].row])]
        return "\n".join(map(words.printable, told))

    def _hardest(self, rows: Sequence[Row]) -> list[str]:
        """On DC, the faults that ask most of a breaker."""
        if "blocked" not in self._study.columns:
            return []
        current, energy = (
            max(rows, key=itemgetter("interrupted_ka")),
            max(rows, key=lambda row: row["arrester_mj"] or 0),
        )
        for_current, for_energy = (findings.describe(self._plant, row) for row in (current, energy))
        return [
            f"The most current interrupted is {current['interrupted_ka']:.1f} kA, for {for_current}.",
            f"The most energy in one breaker is {energy['arrester_mj'] or 0:.1f} MJ, for {for_energy}.",
            f"A converter blocks in {sum(bool(row['blocked']) for row in rows):,} of the faults.",
        ]

    def write_csv(self, rows: Sequence[Row], output: Path) -> None:
        text = io.StringIO()
        tables.write_csv(text, [self._study.columns, *map(self._cells, rows)])
        with replacing(output) as file:
            file.write(text.getvalue().encode())

    def page(self, rows: Sequence[Row]) -> Page:
        plant, found = self._plant, findings.findings(self._plant, rows)[:MAX_FINDINGS]
        faults = [_shown(plant, row) | {"command": self._command(row)} for row in rows]
        told = [{"row": each.row, "failure": each.is_failure, "text": each.text} for each in found]
        lines = [name for name in dict.fromkeys(row["place"] for row in rows) if name in plant.lines]
        plots = [grading.time_distance(plant, rows, path) for path in grading.paths(plant, lines)]
        curves = grading.time_current(plant, self._study.relays)
        sections = [
            Section(
                "Time against distance",
                "Each relay's own time for a solid three-phase fault, if no breaker opens.",
                [each for each in plots if each["data"]],
            ),
            Section("Time against current", figures=[curves] if curves else []),
            Section(
                "Margins",
                "The least time by which each backup follows its primary, for solid faults with no breaker opening.",
                table=self._margins(rows),
            ),
        ]
        return Page(
            "Coordination study",
            self._study.origin,
            [("trip" if any(row["outcome"] in FAILURES for row in rows) else "calm", _counts(rows))]
            + [("calm", text) for text in self._hardest(rows)],
            [each for each in sections if each.figures or len(each.table) > 1],
            network=one_line.diagram(plant) | {"relays": list(self._study.relays), "faults": faults, "findings": told},
        )

    def _cells(self, row: Row) -> list[object]:
        return [tables.joined(row[key]) for key in self._study.columns]

    def _margins(self, rows: Sequence[Row]) -> list[list[object]]:
        table: list[list[object]] = [["Primary", "Backup", "Margin, ms", "For"]]
        for each in findings.margins(self._plant, rows)[:MAX_MARGINS]:
            table.append([each.primary, each.backup, round(each.ms), findings.describe(self._plant, rows[each.row])])
        return table

    def _command(self, row: Row) -> str:
        """The command that runs one fault again, and writes its record and its page."""
        changes = [f"--set={key}={_as_typed(value)}" for key, value in self._study.changes_for(row).items()]
        outputs = "-o", "fault.cfg", "--report", "fault.html"
        return shlex.join(["relay", "simulate", self._study.origin, *self._options, *changes, *outputs])


def _as_typed(value: object) -> str:
    """Text needs quotes only if it would be taken for something else, as a line that is named 12 would."""
    is_plain = isinstance(value, str) and parse_value(value) == value
    return str(value) if is_plain else json.dumps(value, ensure_ascii=False)


def _counts(rows: Sequence[Row]) -> str:
    counts = Counter(row["outcome"] for row in rows)
    return (
        f"Of {len(rows):,} faults: " + ", ".join(f"{counts[each]:,} {each}" for each in OUTCOMES if counts[each]) + "."
    )


def _shown(plant: Network, row: Row) -> Row:
    """What the page needs of a fault."""
    wrong = wrongly_opened(plant, row["place"], row["stuck"], row["opened"])
    kept = {key: row[key] for key in (*COLUMNS, "sequence")}
    return kept | {"wrong": wrong, "text": f"This is {findings.describe(plant, row)}. {verdict(row)}"}


def verdict(result: Row) -> str:
    opened = f"These breakers opened: {', '.join(result['opened'])}." if result["opened"] else "No breaker opened."
    if result["outcome"] is None:
        return opened
    cleared = f" The fault was first cut off after {result['clearing_ms']:g} ms." if result["clearing_ms"] else ""
    reclosed = ", ".join(dict.fromkeys(step["bay"] for step in result["sequence"] if step["what"] == "recloses"))
    cleared += f" These then reclosed: {reclosed}." if reclosed else ""
    return f"{opened}{cleared}{_stresses(result)} The outcome is: {result['outcome']}."


def _stresses(result: Row) -> str:
    """On DC, what the breakers and the converters had to bear."""
    text = ""
    if result.get("interrupted_ka"):
        text += f" A breaker interrupted up to {result['interrupted_ka']:.1f} kA,"
        if result["arrester_mj"] is None:
            text += " and the record ends while its arrester still conducts."
        else:
            text += f" and its arresters took up to {result['arrester_mj']:.1f} MJ."
    if "blocked" in result:
        text += (
            f" These converters blocked: {', '.join(result['blocked'])}."
            if result["blocked"]
            else " No converter blocked."
        )
    return text


def fault_page(loop: NetworkLoop) -> Page:
    """One run: its diagram and sequence, and the waveforms of the bays that took part."""
    scenario, result = loop.scenario, result_of(loop)
    plant, fault, faults = scenario.plant, scenario.fault, []
    if fault.is_short_circuit:
        keys = {key: getattr(fault, key) for key in ("place", "distance_km", "resistance_ohm", "stuck")}
        faults.append(_shown(plant, keys | {"fault_type": fault.type} | result))
    bays = dict.fromkeys([*result["opened"], *(bays_around(plant, fault.place) if faults else ())])
    relays = [bay for group in scenario.relays.values() for bay in group.at]
    plots = [_waveforms(loop, bay, quantity) for bay in list(bays)[:MAX_PLOTTED_BAYS] for quantity in "IV"]
    return Page(
        "A fault in a network",
        scenario.origin,
        [("trip" if result["outcome"] in FAILURES else "calm", verdict(result))],
        [Section("Waveforms", figures=plots)] if plots else [],
        network=one_line.diagram(plant) | {"relays": relays, "faults": faults, "findings": []},
    )


def _waveforms(loop: NetworkLoop, bay: str, quantity: str) -> Figure:
    record = loop.record()
    last_s = loop.operations[-1].time_s + 0.1 if loop.operations else record.duration_s
    count = min(round(last_s * record.rate_hz), record.samples)
    shown = slice(0, count, -(-count // MAX_PLOTTED_SAMPLES))
    ms = (record.times(0, count)[shown] - loop.scenario.fault.time_s) * 1e3
    traces = [
        line(phase, ms, record[f"{bay}/{quantity}{phase}"][shown], colour)
        for phase, colour in zip(loop.scenario.plant.POLES, PHASE_COLOURS, strict=False)
    ]
    drawn = figure(traces, "ms from the fault", "A" if quantity == "I" else "V", meta={"linked": True})
    return drawn | {"title": f"{bay}: {'currents' if quantity == 'I' else 'voltages'}", "height": 260}
