"""Distance protection and impedance-based fault location on AC lines."""

import cmath
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Literal

from pydantic import Field

from relay.dsp import filters, fourier
from relay.elements.base import LEAST_SAMPLES_A_CYCLE, Element, Phases, Wiring
from relay.elements.checks import AcEnd, Check
from relay.elements.distance import checks, impedance, incremental, pilot, published, scheme, supervision, swing
from relay.elements.distance.long_line import Line
from relay.elements.location import Capture
from relay.elements.signals import scaled
from streams.config import Impedance, Polar
from streams.jit import State

_CONFIRM_S, _CONFIRM_SAMPLES = 0.0005, 3
"""How long an incremental element's condition must hold: longer than a surge or a spoiled sample lasts."""
_CAPACITOR_MARGIN = 2.5
"""Times its reactance: how near a capacitor brings a fault outside, with infeed and its own subharmonic oscillation."""
_FORMS = "_ohm_km", "_polar_ohm_km", "_ohm", "_polar_ohm"
_FUNCTIONS: dict[int, dict[str, Any]] = {
    scheme.ZONE_1: {"zone": 1, "function": "mho"},
    scheme.ZONE_2: {"zone": 2, "function": "mho"},
    scheme.INCREMENTAL: {"zone": 1, "function": "incremental"},
    scheme.ONTO_FAULT: {"function": "switch-onto-fault"},
    scheme.OUT_OF_STEP: {"function": "out-of-step"},
    scheme.PILOT: {"function": "pilot"},
}


class Distance(Element):
    """Incremental and mho zones on six loops, an optional pilot scheme, and the fault's type and distance."""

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
        # An overhead line's aerial waves travel at about 0.98 of the speed of light, which ties C to X.
        c1 = 2 * math.pi * frequency_hz / (z1.imag * 294_000**2) if self.c1_uf_km is None else self.c1_uf_km * 1e-6
        c0 = 0.6 * c1 if self.c0_uf_km is None else self.c0_uf_km * 1e-6
        return Line(
            self.length_km,
            frequency_hz,
            z1,
            z0,
            z0m if self.parallel_currents else 0j,
            c1,
            c0,
            self.model_error_pu,
            self.series_capacitor_ohm,
        )

    @classmethod
    def stage_fields(cls, stage: int) -> dict[str, Any]:
        return _FUNCTIONS.get(stage, {})

    @property
    def _per_volt(self) -> float:
        return 1e-3 / (self.rated_kv * math.sqrt(2 / 3))

    @property
    def _line_ohm(self) -> float:
        return abs(self.impedance("z1")) * self.length_km

    def _set_line(self, s: State, line: Line, wiring: Wiring, *increments: State) -> None:
        cycle, per_rms_amp = wiring.cycle, math.sqrt(2) * self._per_volt * self._line_ohm
        fourier.design(s.plain, cycle, 0)
        fourier.design(s.offset_free, cycle, fourier.lag_for(cycle))
        s.cycle, s.settled, s.step_rad = round(cycle), s.offset_free.taps + s.offset_free.lag, 2 * math.pi / cycle
        s.angle, s.earth_factor = line.z1 / abs(line.z1), line.z0 / line.z1
        s.least = self.least_current_a * per_rms_amp if self.least_current_a else min(0.03, 200 * per_rms_amp)
        s.charging = 2 * math.pi * wiring.frequency_hz * line.c1 * self.length_km * self._line_ohm
        s.capacitor = self.series_capacitor_ohm / self._line_ohm
        for each in increments:
            filters.design_low_pass(each.filters, max(wiring.rate_hz / incremental.CUTOFF_HZ, 5))

    def _add_zones(self, line: Line, wiring: Wiring, confirm: int) -> None:
        s, per_amp = wiring.add(scheme.distance, scheme.SHOWN, scheme.ALARMS), self._per_volt * self._line_ohm
        wiring.connect(s.end.voltages, self.voltages, self._per_volt)
        wiring.connect(s.end.currents, self.currents, per_amp)
        wiring.connect(s.parallel, self.parallel_currents or (), per_amp)
        self._set_line(s.line, line, wiring, s.increments)
        s.line_ohm, s.mutual_factor = self._line_ohm, line.z0m / line.z1
        shortened = self.zone1_reach_pu - _CAPACITOR_MARGIN * s.line.capacitor
        s.reach[:] = shortened if shortened > 0 else -math.inf, self.zone2_reach_pu
        wiring.levels = max(shortened, 0.0), self.zone2_reach_pu
        half_cycle = round(wiring.cycle / 2)
        s.timers["delay"] = half_cycle + wiring.samples(self.zone1_delay_s), wiring.samples(self.zone2_delay_s)
        s.timers[1].hold = half_cycle
        fast_enough = wiring.rate_hz >= incremental.LEAST_RATE_HZ * (1 - 1e-3)
        s.fast_zone.enabled = self.incremental and fast_enough and not self.zone1_delay_s
        s.fast_zone.reach, s.fast_zone.confirm = self.zone1_reach_pu, confirm
        for slot, reactance, farad in (("travel", line.z1.imag, line.c1), ("earth_travel", line.z0.imag, line.c0)):
            travel = self.length_km * math.sqrt(reactance * farad / (2 * math.pi * line.nominal_hz)) * wiring.rate_hz
            s.fast_zone[slot] = min(
                max(travel, s.fast_zone.travel), incremental.MAX_TRAVEL / max(self.zone1_reach_pu, 1)
            )
        s.swing.enabled, s.out_of_step, s.cvt_security = self.swing_blocking, self.out_of_step, self.cvt_security
        s.swing.balanced_looks = round(2 * swing.BALANCED_S * wiring.frequency_hz)
        s.swing.reset_delay, s.swing.loop = wiring.samples(swing.RESET_S), -1
        s.fuse.enabled, s.onto_fault.enabled = self.fuse_failure, self.switch_onto_fault
        s.onto_fault.window = wiring.samples(supervision.ENERGISED_S)

    def _add_pilot(self, line: Line, wiring: Wiring, confirm: int) -> None:
        s = wiring.add(pilot.pilot, ("differential_pu", "pilot_blocked"), pilot.ALARMS, paired=True)
        ends = (s.near, self.voltages, self.currents), (s.far, self.remote_voltages or [], self.remote_currents or [])
        for remote, (end, voltages, currents) in enumerate(ends):
            wiring.connect_pair(end.voltages, voltages, self._per_volt, bool(remote))
            wiring.connect_pair(end.currents, currents, self._per_volt * self._line_ohm, bool(remote))
        self._set_line(s.line, line, wiring, s.near_increments, s.far_increments)
        for end in ("near", "far"):
            filters.design_mean(s.phases[end], max(pilot.WINDOW_S * wiring.rate_hz, 2))
        s.confirm, s.securing = confirm, wiring.samples(pilot.SECURE_S)

    def build(self, wiring: Wiring) -> None:
        wiring.require_rate(LEAST_SAMPLES_A_CYCLE * wiring.frequency_hz)
        line, confirm = self.line(wiring.frequency_hz), max(wiring.samples(_CONFIRM_S), _CONFIRM_SAMPLES)
        self._add_zones(line, wiring, confirm)
        if self.pilot:
            self._add_pilot(line, wiring, confirm)
        as_published = self.method == "published"
        near = AcEnd(self.voltages, self.currents, wiring.frequency_hz, self.rated_kv, fault_ohm=3 * self._line_ohm)
        far = replace(near, voltages=self.remote_voltages or (), currents=self.remote_currents or ())
        wiring.checks = [Check(partial(checks.judge_line, line, self.rated_kv)), *near.checks()]
        capture = Capture(
            5.5 / wiring.frequency_hz,
            4.5 / wiring.frequency_hz,
            scaled(self.voltages) + scaled(self.currents) + scaled(self.parallel_currents),
            [] if as_published else scaled(self.remote_voltages) + scaled(self.remote_currents),
            partial(checks.checked, partial(published.locate if as_published else impedance.locate, line), near, far),
            any_clock=True,
        )
        wiring.captures = [capture]
