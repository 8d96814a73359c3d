"""A recorded relay beside the emulated one, bit by bit: in the terminal, as JSON and as a page."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from relay.analysis import bits
from relay.analysis import line as on_line
from relay.analysis.bits import AGREES, DIFFERS, PLAYED_BACK, Bit
from relay.analysis.record import Analysis, analyse
from relay.engine.settings import Settings
from relay.importers.sel import Imported, unknown_notes
from relay.schemes.equations import parse
from relay.views import tables, words
from relay.views.page import Page, Section
from relay.views.records import report
from relay.views.records.envelope import Plotted
from relay.views.records.near_misses import near_misses
from relay.views.records.viewer import Viewer, focus_s, lane
from streams.block import Record
from streams.errors import InputError

_MAX_PAIRS = 32
_NAMED_UNKNOWNS = 3
_LEGEND = (
    "Each time is the bit's first rise, in milliseconds from the first sample. Two rises agree if they are within a "
    "cycle, or within three for a bit that is true from the start. In the bars, a recorded bit is grey, and the "
    "emulated one is blue, or red if the two differ. A bit that never rises has no bar."
)


@dataclass(frozen=True)
class Comparison:
    settings: Settings
    found: Analysis
    bits: list[Bit]
    misses: Mapping[str, str]
    notes: Sequence[str]
    unknown: Mapping[str, Sequence[str]]
    """Each state that is unknown and has not been set, with the bits that depend on it."""

    @classmethod
    def of(cls, settings: Settings, record: Record, imported: Imported | None = None) -> "Comparison":
        if not settings.general.recorded:
            raise InputError(
                f"{settings.origin}: there is no table [recorded], which says what stands for each of the record's "
                'bits; write lines such as TRIP = "line.operate"'
            )
        record = bits.with_sums(record, settings)
        replayed = on_line.fast_enough(record, settings.general.frequency_hz or 0)
        trace = Plotted.replay(settings.with_recorded(), replayed, None)
        found = analyse(record, report.own_channels(settings, record))
        logic = settings.general.logic or {}
        unknown = {
            bit: each for bit, each in (imported.unknown if imported else {}).items() if logic.get(bit) == "False"
        }
        return cls(
            settings=settings,
            found=found,
            bits=bits.compare(settings, record, trace),
            misses=near_misses(settings, trace, found),
            notes=imported.remarks + unknown_notes(unknown) if imported else (),
            unknown=unknown,
        )

    def lines(self) -> list[dict[str, Any]]:
        """For `--json`."""
        return [
            {"channel": bit.channel, "signal": bit.signal}
            | {"recorded_s": _rounded(bit.recorded_s), "emulated_s": _rounded(bit.emulated_s)}
            | {"verdict": bit.verdict, "remark": self._remark(bit)}
            for bit in self.bits
        ]

    def summary(self) -> str:
        counts = Counter(bit.verdict for bit in self._risen())
        return (
            f"Of {words.counted(counts[AGREES] + counts[DIFFERS], 'emulated bit')} that rose in either relay, "
            f"{counts[AGREES]} agree within a cycle. Another {counts[PLAYED_BACK]} are played back, "
            f"and {len(self.bits) - counts.total()} stayed false in both."
        )

    def text(self) -> str:
        parts = [tables.text(self._rows()), self.summary()]
        if self.misses:
            parts.append("\n".join(["What did not operate:", *(f"  {each}" for each in self._told())]))
        if self.notes:
            parts.append("\n".join(["The imported settings:", *(f"  {words.printable(each)}" for each in self.notes)]))
        return "\n\n".join(parts)

    def page(self, source: str, changes: Mapping[str, object]) -> Page:
        """`changes` are those that were made to the settings for this run."""
        viewer, lanes = Viewer(self.found, focus_s(self.found)), []
        record = self.found.record
        viewer.show("the relay's channels", report.channel_units(self.settings, record))
        for bit in [each for each in self._risen() if each.emulated][:_MAX_PAIRS]:
            lanes.append(lane(replace(bit.recorded, name=f"{bit.channel} recorded"), "other"))
            assert bit.emulated
            lanes.append(lane(replace(bit.emulated, name="emulated"), "trip" if bit.verdict == DIFFERS else "ours"))
        sections = [
            Section("Bits", _LEGEND, table=self._rows()),
            *report.why_not(self.misses),
            *(
                [Section("The imported settings", table=[["note"], *([each] for each in self.notes)])]
                if self.notes
                else []
            ),
            Section("Settings", code=self.settings.text),
        ]
        tried = ", ".join(f"{key} = {value}" for key, value in changes.items())
        style = "alarm" if any(bit.verdict == DIFFERS for bit in self.bits) else "calm"
        return Page(
            f"Comparison: {source}",
            record.station,
            [(style, self.summary()), *([("alarm", f"These settings were changed: {tried}.")] if tried else [])],
            sections,
            viewer.data() | {"lanes": lanes},
        )

    def _risen(self) -> list[Bit]:
        return [bit for bit in self.bits if bit.recorded_s is not None or bit.emulated_s is not None]

    def _rows(self) -> list[list[object]]:
        rows: list[list[object]] = [["bit", "recorded, ms", "emulated, ms", "verdict", "remark"]]
        for bit in self._risen():
            emulated = _ms(bit.emulated_s) if bit.emulated else ""
            rows.append([bit.channel, _ms(bit.recorded_s), emulated, bit.verdict, self._remark(bit)])
        return rows

    def _told(self) -> list[str]:
        return [words.printable(f"{name} {text}.") for name, text in self.misses.items()]

    def _remark(self, bit: Bit) -> str:
        """What may explain a difference."""
        if bit.verdict == PLAYED_BACK and bit.emulated:
            return "it rises as early with all currents and voltages taken away"
        if bit.verdict != DIFFERS:
            return ""
        if unknown := [name for name, dependants in self.unknown.items() if bit.channel in dependants]:
            unknown.sort(key=lambda name: -len(self.unknown[name]))
            more = " and others" if len(unknown) > _NAMED_UNKNOWNS else ""
            return f"depends on the unknown {', '.join(unknown[:_NAMED_UNKNOWNS])}{more}"
        owners = [leaf.name.removesuffix(".pickup").removesuffix(".operate") for leaf in parse(bit.signal).leaves()]
        missed = [f"{owner} {self.misses[owner]}" for owner in owners if owner in self.misses]
        return missed[0] if missed and bit.emulated_s is None else ""


def _rounded(seconds: float | None) -> float | None:
    return None if seconds is None else round(seconds, 7)


def _ms(seconds: float | None) -> str:
    return "never" if seconds is None else f"{seconds * 1e3:.1f}"
