"""The overcurrent element: 50, 51 and 67, on phase, residual or negative-sequence current."""

import cmath
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, ClassVar, Literal

from pydantic import Field

from relay.elements.base import Phases, Pickup, Rating, Wiring
from relay.elements.checks import AcEnd
from relay.elements.direction_settings import THRESHOLD_KEYS, DirectionSettings
from relay.elements.levels import directional, earth_fault, measures, meters
from relay.elements.stage_settings import RESET_TIMES_S, CurveSettings, Stage, UpToThree
from relay.measurement.selection import BALANCED_SHARE
from relay.measurement.terminal import design_terminal

_POLARISING_KEYS = "angle_deg", "restraint_pu", "magnitude_share", *THRESHOLD_KEYS
_QUANTITIES = {"phase": measures.PHASE, "residual": measures.RESIDUAL, "negative": measures.NEGATIVE}


class Overcurrent(CurveSettings, DirectionSettings):
    """The fundamental of a current is too high, for a definite or an inverse time, in one direction or in both."""

    currents: UpToThree
    """Phases A, B and C, or a single current such as the neutral's."""
    pickup_a: Rating | None = None
    """The RMS pickup current. Give either this, or `pickup_pu` and `rated_a`."""
    pickup_pu: Pickup | None = None
    """The pickup level, in per unit of the rating."""
    rated_a: Rating | None = None
    """The rated RMS current."""
    quantity: Literal["phase", "residual", "negative"] = "phase"
    """The largest phase current, the residual current 3I0, or the negative sequence I2."""
    direction: Literal["forward", "reverse"] | None = None
    """Forward is the direction in which the currents are positive. It needs `voltages`."""
    voltages: Phases | None = None
    """Phases A, B and C, to earth, which polarise the direction."""
    angle_deg: float = Field(70.0, ge=0, le=90)
    """The characteristic angle: how far a forward fault's current lags the voltage that drives it."""
    earthing: Literal["isolated", "compensated"] | None = None
    """For an earth fault in such a network. The direction then comes from 3V0, and only the reactive, or the active,
    part of the residual current counts. `currents` may be one core-balance CT."""
    residual_voltage_pu: float = Field(0.1, gt=0, le=1)
    """With `earthing`: V0 must exceed this share of the phase voltage. A healthy network's asymmetry gives less."""
    restraint_pu: float | None = Field(None, ge=0, le=1)
    """A sequence gives a direction only if its current exceeds this share of the positive sequence's. If absent, it is
    0.04, which covers an untransposed line and the CTs' errors, or 0.2 for phase current."""
    reset: Literal["linear", "inverse"] = "linear"
    """How a curve's timer resets: in `reset_s`, or as an induction disc does (IEEE C37.112)."""
    flat_from_multiple: float | None = Field(None, gt=1, le=1000)
    """Above this multiple of the pickup, a curve's time falls no further."""

    ansi = "50/51/67/46/49"
    SIGNALS = directional.SIGNALS
    example: ClassVar[dict[str, Any]] = {"currents": ["IA", "IB", "IC"], "rated_a": 1000, "pickup_pu": 1.5}

    def conflicts(self) -> Iterator[str]:
        yield from super().conflicts()
        per_unit_keys = {"pickup_pu": self.pickup_pu, "rated_a": self.rated_a}
        for key, value in per_unit_keys.items():
            if self.pickup_a and value:
                yield f"pickup_a takes the place of {key}; keep one"
            elif not (self.pickup_a or value):
                yield f"{key}: missing; add it, or give pickup_a"
        yield from self.missing_ratios("ct_ratio")
        if any(getattr(self, key) for key in THRESHOLD_KEYS):
            yield from self.missing_ratios("vt_ratio")
        yield from self.threshold_conflicts()
        if self.direction and not self.voltages:
            yield "direction needs voltages"
        if self.earthing:
            if not self.direction:
                yield "earthing needs a direction"
            if len(self.currents) == 2 or self.quantity == "negative":
                yield "earthing measures the residual current, of three phases or of one core-balance CT"
        elif len(self.currents) != 3 and (self.direction or self.quantity != "phase"):
            yield "currents must name three phases, for a direction or for a quantity other than phase"

    def doubts(self) -> Iterator[str]:
        yield from super().doubts()
        if self.curve == "definite":
            yield from self.without_effect(("reset", "flat_from_multiple"), "with no curve")
        elif self.curve == "thermal":
            yield from self.without_effect(("reset", "flat_from_multiple"), "with a thermal image")
        elif self.reset == "inverse" and self.curve in RESET_TIMES_S:
            yield from self.without_effect(["reset_s"], "with an IEEE curve's inverse reset")
        if self.earthing:
            yield from self.without_effect(_POLARISING_KEYS, "with earthing")
        else:
            yield from self.without_effect(["residual_voltage_pu"], "without earthing")
        if not self.direction:
            yield from self.without_effect(("voltages", *_POLARISING_KEYS), "with no direction")

    def own_signals(self) -> Mapping[str, str]:
        if self.earthing:
            return earth_fault.SIGNALS
        return self.SIGNALS if self.direction else {}

    def build(self, wiring: Wiring) -> None:
        rating_a = (self.pickup_a or self.rated_a or 0) * self.primary_a
        three_phases = len(self.currents) == 3
        by_phase = three_phases and self.quantity == "phase"
        if self.earthing:
            self._build_earth_fault(wiring, rating_a, earth_fault.FORWARD_TURNS[self.earthing])
        elif self.direction:
            self._build_directional(wiring, rating_a, by_phase)
        else:
            s = self.level(wiring, measures.fundamental, self._stage(), by_phase=by_phase)
            s.quantity = _QUANTITIES[self.quantity]
            meters.connect_phasors(s.readings, wiring, self.currents, rating_a)
        if three_phases:
            wiring.checks = AcEnd((), self.currents, wiring.frequency_hz, maximum_load_a=rating_a).checks()

    def _build_earth_fault(self, wiring: Wiring, rating_a: float, forward_turn: complex) -> None:
        s = self.level(wiring, earth_fault.earth_fault, self._stage())
        s.forward_turn, s.sign = forward_turn, 1 if self.direction == "forward" else -1
        s.least_voltage = self.residual_voltage_pu
        meters.connect_circuit(s.circuit, wiring, self.voltages or (), self.currents, rating_a)

    def _build_directional(self, wiring: Wiring, rating_a: float, by_phase: bool) -> None:
        s = self.level(wiring, directional.directional, self._stage(), by_phase=by_phase, alarm=directional.ALARM)
        s.setting.quantity, s.setting.wants_forward = _QUANTITIES[self.quantity], self.direction == "forward"
        setting = s.direction.setting
        setting.characteristic = cmath.rect(1, math.radians(self.angle_deg))
        # A phase current's direction is the positive sequence's unless the fault is plainly unbalanced.
        usual = BALANCED_SHARE if self.quantity == "phase" else directional.UNTRANSPOSED_SHARE
        setting.restraint = usual if self.restraint_pu is None else self.restraint_pu
        self.set_thresholds(setting.negative, "z2")
        self.set_thresholds(setting.zero, "z0")
        wiring.connect(s.end.voltages, self.voltages or (), 1 / meters.LOWEST_RATED_V)
        # The terminal's phasors are peak values, and the level is an RMS one.
        wiring.connect(s.end.currents, self.currents, 1 / (math.sqrt(2) * rating_a))
        design_terminal(s.end, wiring.cycle, directional.MINIMUM_SHARE * (self.pickup_pu or 1))
        s.fuse.enabled = True

    def _stage(self) -> Stage:
        stage = self.stage(self.pickup_pu or 1.0)
        if self.reset == "inverse":
            reset_s = self.tms * RESET_TIMES_S[self.curve] if self.curve in RESET_TIMES_S else self.reset_s
            stage = replace(stage, inverse_reset=True, reset_s=reset_s)
        return replace(stage, flat_from=self.flat_from_multiple or math.inf)
