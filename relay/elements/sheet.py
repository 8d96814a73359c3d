"""The units of a setting sheet, which gives ohms and amperes as the relay sees them behind its CTs and VTs."""

from collections.abc import Iterator
from typing import Literal

from pydantic import Field

from relay.elements.base import Element


class SheetUnits(Element):
    units: Literal["primary", "secondary"] = "primary"
    """Whether this element's ohms and amperes are primary or secondary values. The samples and `rated_kv` are always
    primary."""
    ct_ratio: float | None = Field(None, gt=0, le=1e6)
    """Primary amperes over secondary: 400 for a 2000/5 CT."""
    vt_ratio: float | None = Field(None, gt=0, le=1e6)
    """Primary volts over secondary: 2000 for a 230 kV/115 V VT."""

    @property
    def primary_a(self) -> float:
        """The primary amperes that one ampere of these settings stands for."""
        return self.ct_ratio if self.units == "secondary" and self.ct_ratio else 1.0

    @property
    def primary_ohm(self) -> float:
        """The primary ohms that one ohm of these settings stands for."""
        return self.vt_ratio / self.primary_a if self.units == "secondary" and self.vt_ratio else 1.0

    def missing_ratios(self, *needed: str) -> Iterator[str]:
        for key in needed if self.units == "secondary" else ():
            if getattr(self, key) is None:
                yield f'{key}: missing; units = "secondary" needs it'

    def doubts(self) -> Iterator[str]:
        yield from super().doubts()
        if self.units == "primary":
            yield from self.without_effect(("ct_ratio", "vt_ratio"), 'unless units = "secondary"')
