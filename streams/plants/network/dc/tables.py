"""The tables that describe a DC network. It is a bipole, whose converters are earthed between their two poles."""

from collections.abc import Iterator
from typing import Literal

from pydantic import Field

from streams.config import Model
from streams.plants import mmc
from streams.plants.dc_line import DcLine
from streams.plants.network.faults import NetworkFault
from streams.plants.network.tables import MAX_BUSES, Bay, Buses, Network, TwoBuses, table_of_parts

SHORT_CIRCUITS = "P", "N", "PN"


class Converter(Model):
    bus: str
    """Its bus."""
    rated_mw: float = Field(ge=0.01, le=1e5)
    """The rating of both poles together."""
    power_mw: float | None = Field(None, ge=-1e5, le=1e5)
    """The power that it sends into the DC grid. The one converter without this key holds the voltage."""
    block_pu: float = Field(4.0, ge=1.3, le=1000)
    """The DC current at which a pole blocks, over its rated current. At 4, its arms carry about twice their rated
    peak current."""
    arm_mh: float | None = Field(None, ge=1e-3, le=1e5)
    """Each arm's reactor. By default it is 30 mH at 320 kV and 1,000 MW, and the same in per unit at other ratings."""
    arm_uf: float | None = Field(None, ge=1, le=1e7)
    """The capacitance of all an arm's cells in series. By default it is 100 µF at that rating."""
    arm_ohm: float | None = Field(None, ge=0, le=1000)
    """Each arm's resistance. By default it is 0.75 Ω at that rating."""
    ac_reactance_pu: float = Field(0.28, ge=0.02, le=2)
    """The reactance of its transformer and of the AC system, which limits what it feeds once it has blocked."""
    ac_frequency_hz: float = Field(50.0, ge=10, le=100)
    """The AC system's frequency."""

    def conflicts(self) -> Iterator[str]:
        if abs(self.power_mw or 0) > self.rated_mw:
            yield f"power_mw is {self.power_mw:g}, which is more than its rated_mw of {self.rated_mw:g}"

    def arm(self, rated_kv: float) -> mmc.Arm:
        usual = mmc.arm_for(rated_kv, self.rated_mw)
        return mmc.Arm(
            ohm=usual.ohm if self.arm_ohm is None else self.arm_ohm,
            henry=self.arm_mh / 1e3 if self.arm_mh else usual.henry,
            farad=self.arm_uf / 1e6 if self.arm_uf else usual.farad,
        )


class Line(DcLine):
    buses: TwoBuses
    """Its two ends. Sections and distances count from the first."""
    ohm_km: float | None = Field(None, ge=0, le=10)
    """A pole's resistance in the load flow. By default it is that of the sections' conductors."""

    def ohm_until(self, km: float) -> float:
        """A pole's resistance in the load flow, from the first end to this distance."""
        total = 0.0
        for section in self.sections:
            ohm_km = self.direct_ohm_km(section.type) if self.ohm_km is None else self.ohm_km
            total += ohm_km * min(max(km, 0), section.length_km)
            km -= section.length_km
        return total


class DcPlant(Network):
    frequency_hz: float
    """It is 0 for a DC network."""
    buses: Buses = Field(min_length=1, max_length=MAX_BUSES)
    """Each bus's rated voltage from a pole to earth, in kV."""
    converters: dict[str, Converter] = table_of_parts()
    """A table for each half-bridge MMC, under any name."""
    lines: dict[str, Line] = table_of_parts()
    """A table for each line."""
    bays: dict[str, Bay] = table_of_parts()
    """A table with `open = true` for each bay whose breaker is open from the start."""
    breaker_s: float = Field(0.002, ge=1e-4, le=0.1)
    """From a trip command until a breaker hands its current to its arrester. Closing takes as long."""
    arrester_pu: float = Field(1.5, ge=1.1, le=3)
    """The arresters' clamping voltage, over the rated voltage."""

    POLES = "PN"
    KINDS = "converters", "lines"

    def conflicts(self) -> Iterator[str]:
        if self.frequency_hz:
            yield "a network with converters is DC, so frequency_hz must be 0; an AC network has inverters"

    @property
    def feeders(self) -> list[str]:
        return list(self.converters)

    def peak_v(self, bus: str) -> float:
        return self.buses[bus] * 1e3


class DcFault(NetworkFault):
    type: Literal["P", "N", "PN", "lightning-P", "lightning-N", "local-ac", "remote-ac", "none"] = "none"
    """A pole to earth, both poles, a stroke with no flashover, or a fault on the AC side of a bus's converters. If
    `place` is a line, `local-ac` is at its first bus and `remote-ac` at its second."""
    time_s: float = Field(0.002, ge=0)
    """Inception, from the first sample."""
    resistance_ohm: float = Field(0.0, ge=0, le=1e6)
    """The resistance to earth, or between the poles."""
    stroke_ka: float = Field(-8.0, ge=-200, le=200)
    """A stroke's peak current."""
    stroke_tail_us: float = Field(70.0, ge=10, le=1000)
    """The time constant of its tail."""

    @property
    def is_short_circuit(self) -> bool:
        return self.type in SHORT_CIRCUITS

    def ac_bus(self, plant: DcPlant) -> str | None:
        """The bus whose converters lose their AC side."""
        if not self.type.endswith("-ac"):
            return None
        line = plant.lines.get(self.place)
        return line.buses[0 if self.type == "local-ac" else 1] if line else self.place
