"""Distance protection and impedance-based fault location on AC lines."""

import math
from functools import partial
from typing import Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from relay.dsp import fourier
from relay.elements.base import Element, Phases, Wiring
from relay.elements.distance import impedance, mho, published
from relay.elements.distance.long_line import Line
from relay.elements.location import Capture
from relay.elements.signals import scaled
from streams.config import Impedance


class Distance(Element):
    """Two mho zones on six loops, and the fault's type and distance."""

    voltages: Phases
    """Phases A, B and C, to earth."""
    currents: Phases
    """Positive into the line."""
    rated_kv: float = Field(gt=0, le=2000)
    """Between lines."""
    length_km: float = Field(ge=0.1, le=2000)
    """Length of the line."""
    z1_ohm_km: Impedance
    """Positive-sequence impedance, [R, X]."""
    z0_ohm_km: Impedance
    """Zero-sequence impedance, [R, X]."""
    c1_uf_km: float | None = Field(None, ge=0, le=2)
    """Positive-sequence capacitance. If absent, what an overhead line of this reactance has."""
    c0_uf_km: float | None = Field(None, ge=0, le=2)
    """Zero-sequence capacitance. If absent, 0.6 of the positive."""
    parallel_currents: Phases | None = None
    """The currents of a second circuit between the same buses."""
    z0m_ohm_km: Impedance | None = None
    """Zero-sequence mutual impedance to that circuit, [R, X]."""
    remote_voltages: Phases | None = None
    """The far end's voltages, for location from both ends."""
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
    least_current_a: float | None = Field(None, gt=0)
    """The least RMS current, or change in it, that counts. If absent, 3 % of what the rated voltage drives through
    the line, and 200 A at most."""
    model_error_pu: float = Field(0.01, ge=0, le=0.2)
    """How far z1 and the transducers may be off, for the uncertainty. The zero sequence is given three times this."""

    ansi, stage_key = "21", "zone"
    example: ClassVar[dict[str, Any]] = {
        "voltages": ["VA", "VB", "VC"],
        "currents": ["IA", "IB", "IC"],
        "rated_kv": 154,
        "length_km": 160,
        "z1_ohm_km": [0.1342, 0.4765],
        "z0_ohm_km": [0.3434, 1.3158],
    }

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if bool(self.remote_voltages) != bool(self.remote_currents):
            raise ValueError("remote_voltages and remote_currents are needed together")
        if self.z0m_ohm_km and self.z0m_ohm_km[1] >= self.z0_ohm_km[1]:
            raise ValueError("z0m_ohm_km is impossible: a mutual reactance is less than that of z0_ohm_km")
        if self.zone2_reach_pu < self.zone1_reach_pu:
            raise ValueError("zone2_reach_pu must be at least zone1_reach_pu")
        return self

    def line(self, frequency_hz: float) -> Line:
        z1, z0, z0m = (complex(*each or (0, 0)) for each in (self.z1_ohm_km, self.z0_ohm_km, self.z0m_ohm_km))
        # An overhead line's aerial waves travel at about 0.98 of the speed of light, which ties C to X.
        c1 = 2 * math.pi * frequency_hz / (z1.imag * 294_000**2) if self.c1_uf_km is None else self.c1_uf_km * 1e-6
        c0 = 0.6 * c1 if self.c0_uf_km is None else self.c0_uf_km * 1e-6
        return Line(
            self.length_km, frequency_hz, z1, z0, z0m if self.parallel_currents else 0j, c1, c0, self.model_error_pu
        )

    def build(self, wiring: Wiring) -> None:
        wiring.require_rate(12 * wiring.frequency_hz)
        line = self.line(wiring.frequency_hz)
        per_volt = 1e-3 / (self.rated_kv * math.sqrt(2 / 3))
        line_ohm = abs(line.z1) * self.length_km
        s = wiring.add(mho.mho, ("reach_pu", "r_ohm", "x_ohm", "timer"))
        wiring.connect(s.voltages, self.voltages, per_volt)
        wiring.connect(s.currents, self.currents, per_volt * line_ohm)
        wiring.connect(s.parallel, self.parallel_currents or (), per_volt * line_ohm)
        fourier.design(s.plain, wiring.cycle, 0)
        fourier.design(s.offset_free, wiring.cycle, max(round(wiring.cycle / 8), 1))
        s.angle, s.line_ohm, s.cycle = line.z1 / abs(line.z1), line_ohm, round(wiring.cycle)
        s.earth_factor, s.mutual_factor = line.z0 / line.z1, line.z0m / line.z1
        per_rms_amp = math.sqrt(2) * per_volt * line_ohm
        s.least = self.least_current_a * per_rms_amp if self.least_current_a else min(0.03, 200 * per_rms_amp)
        s.reach[:] = self.zone1_reach_pu, self.zone2_reach_pu
        s.timers["delay"] = (
            round(wiring.cycle / 2) + wiring.samples(self.zone1_delay_s),
            wiring.samples(self.zone2_delay_s),
        )
        s.timers[1].hold = round(wiring.cycle / 2)
        as_published = self.method == "published"
        capture = Capture(
            5.5 / wiring.frequency_hz,
            4.5 / wiring.frequency_hz,
            scaled(self.voltages) + scaled(self.currents) + scaled(self.parallel_currents),
            [] if as_published else scaled(self.remote_voltages) + scaled(self.remote_currents),
            partial(published.locate if as_published else impedance.locate, line),
        )
        wiring.captures, wiring.levels = [capture], (self.zone1_reach_pu, self.zone2_reach_pu)
