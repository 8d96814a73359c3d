"""The settings that describe an AC line and its two ends."""

import cmath
import math
from collections.abc import Iterator
from typing import Any, ClassVar, Literal

from pydantic import Field

from relay.elements.base import Phases
from relay.elements.distance.location.long_line import Line
from relay.elements.sheet import SheetUnits
from streams.config import Impedance, Polar

AERIAL_VELOCITY_KM_S = 294_000
"""An overhead line's aerial waves travel at about 0.98 of the speed of light, which ties its C to its X."""
ZERO_SEQUENCE_CAPACITANCE_SHARE = 0.6
"""An overhead line's zero-sequence capacitance is usually this share of the positive-sequence one."""
OVERHEAD_MINIMUM_OHM_KM = 0.18
"""The most compact bundle of conductors has more reactance than this, and secondary ohms have less."""
CABLE_UF_KM = 0.05
"""An overhead line has a quarter of this capacitance, and a cable at least twice as much."""
MAX_K0 = 10
"""An overhead line's is below 2."""
SECONDARY_ADVICE = 'if the ohms are secondary, set units = "secondary" with ct_ratio and vt_ratio'
FORMS = "_ohm_km", "_polar_ohm_km", "_ohm", "_polar_ohm"


class LineSettings(SheetUnits):
    voltages: Phases
    """The voltages of phases A, B and C to earth."""
    currents: Phases
    """The currents of phases A, B and C, positive into the line."""
    rated_kv: float = Field(gt=0, le=2000)
    """The rated voltage between lines."""
    length_km: float = Field(ge=0.1, le=2000)
    """Length of the line."""
    z1_ohm_km: Impedance | None = None
    """The positive-sequence impedance per kilometre, as [R, X]. Give exactly one of the four keys that begin with
    `z1`."""
    z1_polar_ohm_km: Polar | None = None
    """The impedance per kilometre, as [magnitude, degrees]."""
    z1_ohm: Impedance | None = None
    """The impedance of the whole line, as [R, X]."""
    z1_polar_ohm: Polar | None = None
    """The impedance of the whole line, as [magnitude, degrees]."""
    z0_ohm_km: Impedance | None = None
    """The zero-sequence impedance per kilometre, as [R, X]. Give exactly one of the four keys that begin with `z0_`, or
    `k0`."""
    z0_polar_ohm_km: Polar | None = None
    """The impedance per kilometre, as [magnitude, degrees]."""
    z0_ohm: Impedance | None = None
    """The impedance of the whole line, as [R, X]."""
    z0_polar_ohm: Polar | None = None
    """The impedance of the whole line, as [magnitude, degrees]."""
    k0: list[float] | None = Field(None, min_length=2, max_length=2)
    """The residual compensation factor (Z0 − Z1) / 3·Z1, as [magnitude, degrees]."""
    c1_uf_km: float | None = Field(None, ge=0, le=2)
    """The positive-sequence capacitance. If absent, it is that of an overhead line with the given reactance."""
    c0_uf_km: float | None = Field(None, ge=0, le=2)
    """The zero-sequence capacitance. If absent, it is 0.6 times the positive-sequence capacitance."""
    parallel_currents: Phases | None = None
    """The currents of a second circuit between the same buses."""
    z0m_ohm_km: Impedance | None = None
    """Zero-sequence mutual impedance of a kilometre to that circuit, [R, X]."""
    z0m_polar_ohm_km: Polar | None = None
    """The impedance per kilometre, as [magnitude, degrees]."""
    z0m_ohm: Impedance | None = None
    """The impedance of the whole line, as [R, X]."""
    z0m_polar_ohm: Polar | None = None
    """The impedance of the whole line, as [magnitude, degrees]."""
    remote_voltages: Phases | None = None
    """The far end's voltages, for the pilot scheme and for location from both ends."""
    remote_currents: Phases | None = None
    """The far end's currents, positive into the line."""
    method: Literal["default", "published"] = "default"
    """How a fault is located: by the long-line equations, or by |Z|/|z1| as Park and Park do."""
    series_capacitor_ohm: float = Field(0.0, ge=0, le=1000)
    """The reactance of the largest series capacitor in the line or next to it."""
    inverter_fed: bool = False
    """Whether the source behind this end is an inverter plant."""
    least_current_a: float | None = Field(None, gt=0)
    """The minimum current: the element ignores an RMS current, or a change of current, below this. If absent, it is 3 %
    of the rated voltage over the line's impedance, but at most 200 A."""
    model_error_pu: float = Field(0.03, ge=0, le=0.2)
    """The relative error of z1 and of the transducers that a location's uncertainty allows for. Six times as much is
    allowed for the zero sequence."""

    example: ClassVar[dict[str, Any]] = {
        "voltages": ["VA", "VB", "VC"],
        "currents": ["IA", "IB", "IC"],
        "rated_kv": 154,
        "length_km": 160,
        "z1_ohm_km": [0.1342, 0.4765],
        "z0_ohm_km": [0.3434, 1.3158],
    }

    def conflicts(self) -> Iterator[str]:
        if bool(self.remote_voltages) != bool(self.remote_currents):
            yield "remote_voltages and remote_currents are needed together"
        yield from self.missing_ratios("ct_ratio", "vt_ratio")
        for name in ("z1", "z0", "z0m"):
            if len(keys := self._given(name)) > 1:
                yield f"{' and '.join(keys)} say the same; keep one"
            elif not keys and name != "z0m":
                yield f"{name}_ohm_km: missing; add it, or {', '.join(name + form for form in FORMS[1:])}"
        if self.k0 and self._given("z1") and not (0 <= self.k0[0] <= MAX_K0 and self.impedance("z0").imag > 0):
            yield f"k0 is [magnitude, degrees], with a magnitude from 0 to {MAX_K0}, and must leave z0 inductive"
        if self.impedance("z0m").imag >= self.impedance("z0").imag > 0:
            mutual, own = self._given("z0m")[0], self._given("z0")[0]
            yield f"{mutual} is impossible: a mutual reactance is less than that of {own}"

    def doubts(self) -> Iterator[str]:
        yield from super().doubts()
        reactance = self.impedance("z1").imag
        is_cable = (self.c1_uf_km or 0) > CABLE_UF_KM
        if reactance < OVERHEAD_MINIMUM_OHM_KM and not is_cable:
            remedy = "check ct_ratio and vt_ratio" if self.units == "secondary" else SECONDARY_ADVICE
            yield (
                f"z1 has a reactance of {reactance:.3g} Ω/km in primary ohms, which is too little for a "
                f"{self.rated_kv:g} kV overhead line; {remedy}, and for a cable give c1_uf_km"
            )
        if not self.parallel_currents:
            yield from self.without_effect(self._given("z0m"), "without parallel_currents")

    def _given(self, name: str) -> list[str]:
        keys = [name + form for form in FORMS] + (["k0"] if name == "z0" else [])
        return [key for key in keys if getattr(self, key)]

    def impedance(self, name: str) -> complex:
        """In primary ohms, of a kilometre, in whichever form it was given; 0 if in none."""
        for key in self._given(name):
            first, second = getattr(self, key)
            if key == "k0":
                return self.impedance("z1") * (1 + 3 * cmath.rect(first, math.radians(second)))
            given = cmath.rect(first, math.radians(second)) if "polar" in key else complex(first, second)
            ohms = given * self.primary_ohm
            return ohms if key.endswith("_km") else ohms / self.length_km
        return 0j

    @property
    def line_ohm(self) -> float:
        return abs(self.impedance("z1")) * self.length_km

    def line(self, frequency_hz: float) -> Line:
        z1, z0, z0m = map(self.impedance, ("z1", "z0", "z0m"))
        c1 = (
            2 * math.pi * frequency_hz / (z1.imag * AERIAL_VELOCITY_KM_S**2)
            if self.c1_uf_km is None
            else self.c1_uf_km * 1e-6
        )
        c0 = ZERO_SEQUENCE_CAPACITANCE_SHARE * c1 if self.c0_uf_km is None else self.c0_uf_km * 1e-6
        return Line(
            length_km=self.length_km,
            nominal_hz=frequency_hz,
            z1=z1,
            z0=z0,
            z0m=z0m if self.parallel_currents else 0j,
            c1=c1,
            c0=c0,
            model_error=self.model_error_pu,
            capacitor_ohm=self.series_capacitor_ohm * self.primary_ohm,
            inverter_fed=self.inverter_fed,
        )
