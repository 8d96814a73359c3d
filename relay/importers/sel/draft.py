"""The settings while they are put together."""

from dataclasses import dataclass, field
from typing import Any

from relay.importers.sel.sheet import Sheet

_DIGITS = 6
"""Significant digits of a converted value. The relay's own have five at most."""


@dataclass(frozen=True)
class Entry:
    """A value, and the comment beside it."""

    value: Any
    comment: str = ""


NOT_ENABLED = Entry("False", "not enabled")

Keys = dict[str, "Entry | Keys"]


@dataclass
class Draft:
    sheet: Sheet
    currents: list[str]
    voltages: list[str]
    elements: dict[str, Keys] = field(default_factory=dict)
    bits: dict[str, Entry] = field(default_factory=dict)
    """The equation of each bit that Relay emulates."""
    left_out: list[str] = field(default_factory=list)
    assumed: list[str] = field(default_factory=list)

    @property
    def ct_ratio(self) -> float:
        return self.sheet.positive(self.sheet.ct_ratio_key)

    @property
    def vt_ratio(self) -> float:
        return self.sheet.positive(self.sheet.model.line.vt_ratio)

    def amperes(self, key: str, share: float = 1.0) -> Entry:
        """A setting in primary amperes."""
        return Entry(rounded(share * self.sheet.positive(key) * self.ct_ratio), self.sheet.quoted(key))

    def ohms(self, key: str, share: float = 1.0) -> Entry:
        """A setting in primary ohms."""
        return Entry(rounded(share * self.sheet.number(key) * self.vt_ratio / self.ct_ratio), self.sheet.quoted(key))

    def add_signal(self, bit: str, signal: str | None) -> None:
        """The bit is true if any of its signals is. With none, its function is not enabled."""
        before = self.bits[bit].value if bit in self.bits else "False"
        signals = [each for each in (before, signal) if each and each != "False"]
        self.bits[bit] = Entry(" or ".join(signals)) if signals else NOT_ENABLED


def rounded(value: float) -> float:
    return float(f"{value:.{_DIGITS}g}")
