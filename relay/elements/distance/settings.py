"""The settings of the distance element."""

import cmath
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

from pydantic import Field

from relay.elements.base import Element, Phases
from relay.elements.distance.location.long_line import Line
from streams.config import Impedance, Polar

AERIAL_VELOCITY_KM_S = 294_000
"""An overhead line's aerial waves travel at about 0.98 of the speed of light, which ties its C to its X."""
ZERO_SEQUENCE_CAPACITANCE_SHARE = 0.6
"""Of the positive-sequence capacitance, as is usual for an overhead line."""
_FORMS = "_ohm_km", "_polar_ohm_km", "_ohm", "_polar_ohm"


@dataclass(frozen=True)
class Zone:
    reach: float
    delay_s: float
    instantaneous: bool


class DistanceSettings(Element):
    voltages: Phases
    """Phases A, B and C, to earth."""
    currents: Phases
    """Positive into the line."""
    rated_kv: float = Field(gt=0, le=2000)
    """Between lines."""
    length_km: float = Field(ge=0.1, le=2000)
    """Length of the line."""
    z1_ohm_km: Impedance | None = None
    """Positive-sequence impedance of a kilometre, [R, X]. Give this or one of the next three."""
    z1_polar_ohm_km: Polar | None = None
    """That as [magnitude, degrees]."""
    z1_ohm: Impedance | None = None
    """Of the whole line, [R, X]."""
    z1_polar_ohm: Polar | None = None
    """Of the whole line, [magnitude, degrees]."""
    z0_ohm_km: Impedance | None = None
    """Zero-sequence impedance of a kilometre, [R, X]. Give this or one of the next three."""
    z0_polar_ohm_km: Polar | None = None
    """That as [magnitude, degrees]."""
    z0_ohm: Impedance | None = None
    """Of the whole line, [R, X]."""
    z0_polar_ohm: Polar | None = None
    """Of the whole line, [magnitude, degrees]."""
    c1_uf_km: float | None = Field(None, ge=0, le=2)
    """Positive-sequence capacitance. If absent, what an overhead line of this reactance has."""
    c0_uf_km: float | None = Field(None, ge=0, le=2)
    """Zero-sequence capacitance. If absent, 0.6 of the positive."""
    parallel_currents: Phases | None = None
    """The currents of a second circuit between the same buses."""
    z0m_ohm_km: Impedance | None = None
    """Zero-sequence mutual impedance of a kilometre to that circuit, [R, X]."""
    z0m_polar_ohm_km: Polar | None = None
    """That as [magnitude, degrees]."""
    z0m_ohm: Impedance | None = None
    """Of the whole line, [R, X]."""
    z0m_polar_ohm: Polar | None = None
    """Of the whole line, [magnitude, degrees]."""
    remote_voltages: Phases | None = None
    """The far end's voltages, for the pilot scheme and for location from both ends."""
    remote_currents: Phases | None = None
    """The far end's currents, positive into the line."""
    method: Literal["default", "published"] = "default"
    """How a fault is located: by the long-line equations, or by |Z|/|z1| as the paper does."""
    zone1_reach_pu: float = Field(0.8, gt=0, le=5)
    """Zone 1's reach, as a share of the line."""
    zone1_delay_s: float = Field(0.0, ge=0, le=60)
    """Added to the half cycle for which zone 1 confirms a fault."""
    zone2_reach_pu: float = Field(1.2, gt=0, le=10)
    """Zone 2's reach."""
    zone2_delay_s: float = Field(0.3, ge=0.02, le=60)
    """Zone 2's delay."""
    series_capacitor_ohm: float = Field(0.0, ge=0, le=1000)
    """The reactance of the largest series capacitor in the line or next to it."""
    pilot: bool = False
    """Trip for the whole line on both ends' evidence. It needs the `remote_*` channels, on a common clock."""
    incremental: bool = True
    """Whether zone 1 also works on incremental quantities, at 4 kHz and above. A `zone1_delay_s` turns it off."""
    swing_blocking: bool = True
    """Whether a power swing blocks the zones (68)."""
    out_of_step: bool = False
    """Whether a pole slip whose centre is on the line trips, on the way out (78)."""
    fuse_failure: bool = True
    """Whether a failed VT fuse blocks the zones (60)."""
    switch_onto_fault: bool = True
    """Whether a fault within zone 2's reach trips at once when a dead line is energised."""
    cvt_security: bool = True
    """Whether zone 1 waits out what a CVT's transient could do to it."""
    least_current_a: float | None = Field(None, gt=0)
    """The least RMS current, or change in it, that counts. If absent, 3 % of what the rated voltage drives through
    the line, and 200 A at most."""
    model_error_pu: float = Field(0.03, ge=0, le=0.2)
    """How far z1 and the transducers may be off, for the uncertainty. The zero sequence is given six times this."""

    ansi = "21"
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
        if self.pilot and not self.remote_currents:
            yield "pilot needs remote_voltages and remote_currents"
        if self.out_of_step and not self.swing_blocking:
            yield "out_of_step needs swing_blocking"
        if self.zone2_reach_pu < self.zone1_reach_pu:
            yield "zone2_reach_pu must be at least zone1_reach_pu"
        for name in ("z1", "z0", "z0m"):
            if len(keys := self._given(name)) > 1:
                yield f"{' and '.join(keys)} say the same; keep one"
            elif not keys and name != "z0m":
                yield f"{name}_ohm_km: missing; add it, or {', '.join(name + form for form in _FORMS[1:])}"
        if self.impedance("z0m").imag >= self.impedance("z0").imag > 0:
            mutual, own = self._given("z0m")[0], self._given("z0")[0]
            yield f"{mutual} is impossible: a mutual reactance is less than that of {own}"

    def _given(self, name: str) -> list[str]:
        return [name + form for form in _FORMS if getattr(self, name + form)]

    def impedance(self, name: str) -> complex:
        """Of a kilometre, in whichever form it was given; 0 if in none."""
        for key in self._given(name):
            first, second = getattr(self, key)
            ohms = cmath.rect(first, math.radians(second)) if "polar" in key else complex(first, second)
            return ohms if key.endswith("_km") else ohms / self.length_km
        return 0j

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
            capacitor_ohm=self.series_capacitor_ohm,
        )

    def zone_table(self) -> dict[str, Zone]:
        return {
            "z1": Zone(reach=self.zone1_reach_pu, delay_s=self.zone1_delay_s, instantaneous=True),
            "z2": Zone(reach=self.zone2_reach_pu, delay_s=self.zone2_delay_s, instantaneous=False),
        }
