"""The tables that describe an AC network."""

import math
import re
from collections.abc import Iterator
from typing import Literal

from pydantic import Field, field_validator

from streams.config import Impedance, Model
from streams.plants.network import tables
from streams.plants.network.tables import MAX_BUSES, Buses, Network, TwoBuses, table_of_parts

VECTOR_GROUP = re.compile(r"(D|[YZ]N?)(D|[YZ]N?|A)(1[01]|0?\d)", re.ASCII | re.IGNORECASE)

Vt = Literal["ideal", "passive-cvt", "active-cvt"]


class Source(Model):
    bus: str
    """Its bus."""
    z1_ohm: list[float] = Field(min_length=2, max_length=2)
    """The positive- and negative-sequence impedance, as [R, X]."""
    z0_ohm: list[float] | None = Field(None, min_length=2, max_length=2)
    """The zero-sequence impedance. If absent, it equals the positive-sequence one."""
    voltage_pu: float = Field(1.0, ge=0, le=5)
    """The EMF behind the impedance."""
    angle_deg: float = Field(0.0, ge=-720, le=720)
    """The angle of that EMF."""

    def conflicts(self) -> Iterator[str]:
        for key, (resistance, reactance) in (("z1_ohm", self.z1_ohm), ("z0_ohm", self.z0_ohm or self.z1_ohm)):
            if resistance < 0 or reactance <= 0:
                yield f"{key} is [R, X], with R from 0 and X above 0"


class Inverter(Model):
    bus: str
    """Its bus."""
    rated_mva: float = Field(gt=0, le=1e4)
    """Its rating. In a fault it gives at most 1.2 times its rated current."""
    output_pu: float = Field(0.9, ge=-1, le=1)
    """Its real power before the fault."""
    reactive_pu: float = Field(0.0, ge=-1, le=1)
    """Its reactive power before the fault."""
    negative_sequence: bool = False
    """Whether it injects negative-sequence current, as IEEE 2800 asks."""
    earthed: bool = True
    """Whether its transformer earths the bus."""


class Line(Model):
    buses: TwoBuses
    """Its two ends. Distances count from the first."""
    length_km: float = Field(ge=0.001, le=2000)
    """Its length."""
    z1_ohm_km: Impedance
    """The positive-sequence impedance, as [R, X]."""
    z0_ohm_km: Impedance
    """The zero-sequence impedance."""
    c1_uf_km: float = Field(0.0112, ge=0, le=100)
    """The positive-sequence capacitance."""
    c0_uf_km: float = Field(0.0075, ge=0, le=100)
    """The zero-sequence capacitance."""
    coupled_to: str | None = None
    """A line of the same length between the same buses, which shares its towers. Give it on one of the pair."""
    z0m_ohm_km: Impedance | None = None
    """The zero-sequence mutual impedance to that line."""
    section_km: float | None = Field(None, ge=1, le=2000)
    """If given, the line is a chain of π sections of at most this length. Otherwise it carries travelling waves, where
    the rate resolves them."""
    reactor_pu: float = Field(0.0, ge=0, le=1.2)
    """The share of its charging that shunt reactors at its ends take."""
    capacitor_ohm: float = Field(0.0, ge=0, le=1000)
    """A series capacitor's reactance."""
    capacitor_at: str | None = None
    """The bus at whose end that capacitor is, beyond the bay's CTs and VTs. By default it is the second."""
    varistor_pu: float = Field(0.6, gt=0, le=100)
    """The voltage at which the capacitor's varistor conducts, over the peak voltage to earth."""


class Transformer(Model):
    buses: TwoBuses
    """Its two sides, with the high voltage first."""
    rated_mva: float = Field(gt=0, le=1e5)
    """Its rating."""
    z_pu: Impedance
    """Its short-circuit impedance on that rating, as [R, X]. The zero sequence has the same."""
    vector_group: str
    """The vector group, such as YNd1, Dyn11 or YNyn0."""
    ratio_pu: float = Field(1.0, ge=0.5, le=2)
    """Its turns ratio at the present tap, over the ratio of its buses' voltages."""
    shift_deg: float = Field(0.0, ge=-180, le=180)
    """How much further than the vector group says the second side lags, for a phase shifter."""

    @field_validator("vector_group")
    @classmethod
    def _is_a_group(cls, group: str) -> str:
        if not VECTOR_GROUP.fullmatch(group):
            raise ValueError(f"{group!r} is no vector group; write one such as YNd1, Dyn11 or YNyn0")
        return group

    @property
    def windings(self) -> tuple[str, str, int]:
        """The two windings in capitals, and the clock number. An autotransformer's second is like its first."""
        first, second, clock = next(iter(VECTOR_GROUP.findall(self.vector_group.upper())))
        return first, first if second == "A" else second, int(clock)


class Load(Model):
    bus: str
    """Its bus."""
    mw: float = Field(0.0, ge=0, le=1e5)
    """Its real power at the rated voltage. It is a constant impedance."""
    mvar: float = Field(0.0, ge=-1e5, le=1e5)
    """Its reactive power at the rated voltage. A capacitor's is negative."""
    earthed: bool = False
    """Whether its star point is earthed."""


class Bay(tables.Bay):
    vt: Vt | None = None
    """Its voltage transformers, if they differ from the network's."""
    ct_knee_a: float | None = Field(None, gt=0, le=1e15)
    """The symmetrical RMS current at which its CTs saturate. If absent, they never do."""
    ct_remanence_pu: float = Field(0.0, ge=-0.8, le=0.8)
    """The remanent flux in those CTs, as a share of the flux at the knee point."""


class Plant(Network):
    frequency_hz: float = Field(50.0, ge=40, le=70)
    """The frequency at which the impedances hold. A DC network has 0 here, and keys of its own."""
    off_nominal_hz: float = Field(0.0, ge=-5, le=5)
    """How far the system's frequency is above `frequency_hz`."""
    buses: Buses = Field(min_length=1, max_length=MAX_BUSES)
    """Each bus's rated voltage between lines, in kV. There may be 1,000."""
    sources: dict[str, Source] = table_of_parts()
    """A table for each generator or infeed, under any name. The same holds for the next four keys."""
    inverters: dict[str, Inverter] = table_of_parts()
    """The inverter plants."""
    lines: dict[str, Line] = table_of_parts()
    """The lines."""
    transformers: dict[str, Transformer] = table_of_parts()
    """The transformers."""
    loads: dict[str, Load] = table_of_parts()
    """The loads, reactors and capacitors."""
    bays: dict[str, Bay] = table_of_parts()
    """A table for each bay that differs from the usual, under its name."""
    vt: Vt = "ideal"
    """The bays' voltage transformers, which are on the side of the breaker away from the bus."""
    breaker_s: float = Field(0.035, ge=0.005, le=1)
    """From a trip command until a breaker's contacts part. The current then stops at its next zero."""
    closing_s: float = Field(0.06, ge=0.005, le=1)
    """From a close command until the first pole makes."""

    POLES = "ABC"
    KINDS = "sources", "inverters", "lines", "transformers", "loads"

    @property
    def omega(self) -> float:
        return 2 * math.pi * self.frequency_hz

    def peak_v(self, bus: str) -> float:
        return self.buses[bus] * 1e3 * math.sqrt(2 / 3)

    @property
    def feeders(self) -> list[str]:
        return [*self.sources, *self.inverters]

    def bay(self, name: str) -> Bay:
        return self.bays.get(name) or _USUAL_BAY


_USUAL_BAY = Bay.model_validate({})
