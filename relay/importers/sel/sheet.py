"""Reading an SEL relay's settings from text, in either of its two forms.

A settings file or a record's header has sections such as `[S1]`, with lines of `KEY,"value"`. A CEV file or a
terminal's capture has headings such as `Group 1`, with `KEY := value`, several to a line.
"""

import math
import re
from collections import defaultdict
from dataclasses import dataclass

from relay.importers.sel.model import Model, known_models, model_named
from streams.errors import InputError

_MODEL = re.compile(r'(?:RELAYTYPE|\bFID)"? ?[=,] ?"?(?:FID=)?(?:SEL-)?([0-9A-Z]+)')
_ACTIVE_GROUP = re.compile(r"\bGroup: *(\d)\b")
_SECTION = re.compile(r"\[([A-Z]+)(\d{0,2})\]")
_HEADING = re.compile(r"(Group|Protection|Automation|Global|Output|Report|Port)(?: (\d{1,2}))?")
_KINDS = {"Group": "S", "Protection": "L", "Global": "G", "Output": "O"}
_FILE_LINE = re.compile(r'"?(\w{1,20})"?,(.*)')
_LOGIC_LINE = re.compile(r"(\d{1,3}): (.*)")
_ASSIGNMENT = re.compile(r"(?:^|(?<= ))(\w{1,20}) {0,9}:= ?")
_TERMINAL_CODES = re.compile(r"\x1b\[[\d;]*m|[\x00\x02\x03]")
_LOGIC_KEY = "PROTSEL"
_LOGIC_LENGTHS = 100, 250
"""A settings file lists every line of the protection logic, even the empty ones."""
_CEV_END = '","'
"""A CEV file closes its settings with a quote and their checksum."""
_OFF = "N", "OFF", "NA", ""

Sections = dict[tuple[str, int], dict[str, str]]


@dataclass(frozen=True)
class Sheet:
    """The settings of one group, with the global ones and the outputs'. A key's case does not count."""

    model: Model
    group: int
    values: dict[str, str]
    logic: list[str]
    """The lines of the protection logic."""
    is_logic_whole: bool

    def text(self, key: str) -> str:
        """Without its comment. It is empty if the relay hides the setting."""
        return self.values.get(key.upper(), "").partition("#")[0].strip()

    def is_on(self, key: str) -> bool:
        return self.text(key).upper() not in _OFF

    def number(self, key: str) -> float:
        if not self.text(key):
            raise InputError(f"the setting {key} is missing, so the text may be cut off")
        try:
            value = float(self.text(key))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise InputError(f"the setting {key} is {self.text(key)[:40]!r}, which is no number")
        return value

    def positive(self, key: str) -> float:
        if (value := self.number(key)) <= 0:
            raise InputError(f"the setting {key} is {self.text(key)}, and must be above 0")
        return value

    def count(self, key: str) -> int:
        """How many zones or levels are enabled."""
        return int(self.number(key)) if self.is_on(key) else 0

    def seconds(self, cycles: float) -> float:
        return round(cycles / self.positive("NFREQ"), 6)

    def is_off(self, key: str) -> bool:
        """For a setting that must be there."""
        if not self.text(key):
            raise InputError(f"the setting {key} is missing, so the text may be cut off")
        return not self.is_on(key)

    @property
    def terminals(self) -> list[str]:
        """Those whose currents add up to the line's. LINEI counts only while ESS enables the choice of sources."""
        chosen = "IW" if self.text("ESS").upper() == "N" else self.text("LINEI").upper() or "IW"
        if chosen not in self.model.terminals:
            raise InputError(f"{self.quoted('LINEI')} names no currents that Relay knows")
        return self.model.terminals[chosen]

    @property
    def ct_ratio_key(self) -> str:
        """With two terminals, the relay scales its secondary values by the larger ratio."""
        return max((self.model.line.ct_ratios[each] for each in self.terminals), key=self.positive)

    def direction(self, level: int) -> str:
        """F or R. Levels 1 and 2 are always forward."""
        return "R" if self.text(f"DIR{level}").upper() == "R" else "F"

    def quoted(self, *keys: str) -> str:
        """As the relay's own sheet shows them."""
        return ", ".join(f"{key} := {self.text(key)}" for key in keys)


def is_known(text: str) -> bool:
    """Whether the text names a relay whose settings can be imported."""
    named = _MODEL.search(text)
    return bool(named and f"SEL-{named[1]}" in known_models())


def read(text: str, group: int | None = None) -> Sheet:
    """By default the group that was active in the event, or the only one."""
    lines = _lines(text)
    sections = _file_sections(lines) or _terminal_sections(lines)
    groups = sorted(number for kind, number in sections if kind == "S")
    named = _MODEL.search(text)
    if not (named or groups):
        raise InputError("it holds no SEL relay's settings")
    if not named:
        raise InputError("the settings do not name their relay; begin them with a line such as RELAYTYPE=SEL-421")
    model = model_named(f"SEL-{named[1]}")
    if not groups:
        raise InputError("it names its relay, but holds no group of settings; it may be cut off, or saved without them")
    active = _ACTIVE_GROUP.search(text)
    group = group or (int(active[1]) if active else groups[0] if len(groups) == 1 else None)
    if group not in groups:
        wanted = f"group {group} is wanted" if group else "none is marked as active"
        held = ", ".join(map(str, groups))
        raise InputError(f"it holds the settings of group {held}, and {wanted}; choose one with `relay import --group`")
    values = sections.get(("G", 1), {}) | sections.get(("O", 1), {}) | sections["S", group]
    logic = [line for key, line in sections.get(("L", group), {}).items() if key.startswith(_LOGIC_KEY)]
    is_whole = len(logic) in _LOGIC_LENGTHS or any(line.startswith(_CEV_END) for line in lines)
    if "TR" not in values:
        raise InputError("the trip equation TR is missing, so the text may be cut off")
    return Sheet(model, group, values, logic, is_whole)


def _lines(text: str) -> list[str]:
    """A backslash at the end of a line continues it. What follows Ctrl-Z is padding."""
    plain = _TERMINAL_CODES.sub("", text.partition("\x1a")[0])
    joined = re.sub(r"\\\n *", "", "\n".join(plain.splitlines()))
    return [" ".join(words) for line in joined.split("\n") if (words := line.split())]


def _file_sections(lines: list[str]) -> Sections:
    sections: Sections = defaultdict(dict)
    section = None
    for number, line in enumerate(lines, 1):
        if heading := _SECTION.fullmatch(line):
            section = heading[1], int(heading[2] or 1)
        elif section and number == len(lines) and line.count('"') % 2:
            raise InputError(f"the text is cut off, within the line {line[:60]!r}")
        elif section and (setting := _FILE_LINE.fullmatch(line)):
            sections[section][setting[1].upper()] = setting[2].strip().strip('"')
    return dict(sections)


def _terminal_sections(lines: list[str]) -> Sections:
    sections: Sections = defaultdict(dict)
    section = None
    for line in lines:
        if heading := _HEADING.fullmatch(line):
            section = _KINDS.get(heading[1], heading[1]), int(heading[2] or 1)
        elif section and (numbered := _LOGIC_LINE.fullmatch(line)):
            sections[section][_LOGIC_KEY + numbered[1]] = numbered[2]
        elif section:
            _, *parts = _ASSIGNMENT.split(line.partition("#")[0])
            for key, value in zip(parts[::2], parts[1::2], strict=True):
                sections[section][key.upper()] = value.strip().strip('"')
    return dict(sections)
