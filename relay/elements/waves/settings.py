"""Travelling-wave protection and fault location, on DC cables and AC lines."""

import math
from functools import partial
from typing import Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from relay.elements.base import Channel, Element, Wiring
from relay.elements.location import Capture
from relay.elements.signals import scaled
from relay.elements.waves import cable, cable_front, line_front, overhead, published

_SPAN_S = 20e-6
"""A front's steepness is its change over this time."""


class TravellingWave(Element):
    """Trips on the first wave of a fault, and locates the fault from its echoes or from both ends."""

    currents: list[Channel]
    """Positive into the line: one channel on DC, phases A, B and C on AC."""
    terminal: Literal["vsc", "csc", "bus"]
    """What ends the line: a converter's capacitor, a converter's reactor, or an AC bus."""
    rated_kv: float = Field(gt=0, le=2000)
    """To earth on DC, between lines on AC."""
    length_km: float = Field(ge=1, le=2000)
    """Length of the line."""
    velocity_km_s: float = Field(ge=50_000, le=300_000)
    """Speed of a wave's foot."""
    voltages: list[Channel] | None = None
    """To earth. Needed on DC; on AC they tell a forward fault from a reverse one."""
    surge_impedance_ohm: float | None = Field(None, ge=1, le=2000)
    """Needed on DC. On AC, of the aerial mode; 350 if absent."""
    remote_voltages: list[Channel] | None = None
    """The far end's voltages, for location from both ends."""
    remote_currents: list[Channel] | None = None
    """The far end's currents, positive into the line."""
    method: Literal["default", "published"] = "default"
    """How a cable's fault is located: by fitting the whole lattice, or from D1's peaks as the paper does."""
    pickup_pu: float = Field(0.06, gt=0, le=2)
    """The least wave that counts. On DC it is the fall of V − Z0·I, which is 2·Z0/(Z0 + 2·Rf) at the fault; on AC,
    Z0·I over the peak voltage to earth."""
    steep_pu: float = Field(0.1, gt=0, le=2)
    """On DC, a fall this large within 20 µs trips at once. Keep it above 4·Z0·20 µs/L of a CSC's reactor."""

    example: ClassVar[dict[str, Any]] = {
        "voltages": ["VDC"],
        "currents": ["IDC"],
        "terminal": "vsc",
        "rated_kv": 110,
        "length_km": 100,
        "velocity_km_s": 148_057,
        "surge_impedance_ohm": 30.8,
    }
    decimated = False
    ansi = "TW87/TW32"

    @model_validator(mode="after")
    def _channels_suit_the_terminal(self) -> Self:
        count = 3 if self.terminal == "bus" else 1
        for key in ("currents", "voltages", "remote_currents", "remote_voltages"):
            if (names := getattr(self, key)) is not None and len(names) != count:
                raise ValueError(f"{key} must name {count} for a {self.terminal} terminal, not {len(names)}")
        if self.terminal == "bus":
            if self.method == "published":
                raise ValueError("method 'published' is for DC cables; remove it")
            if self.remote_voltages and not self.remote_currents:
                raise ValueError("remote_voltages need remote_currents")
        elif not (self.voltages and self.surge_impedance_ohm):
            raise ValueError("voltages and surge_impedance_ohm are both needed on DC")
        elif bool(self.remote_voltages) != bool(self.remote_currents):
            raise ValueError("remote_voltages and remote_currents are needed together on DC")
        return self

    @property
    def round_trip_s(self) -> float:
        return 2 * self.length_km / self.velocity_km_s

    def build(self, wiring: Wiring) -> None:
        (self._on_line if self.terminal == "bus" else self._on_cable)(wiring)

    def _on_line(self, wiring: Wiring) -> None:
        wiring.require_rate(500e3)
        per_volt = 1e-3 / (self.rated_kv * math.sqrt(2 / 3))
        per_amp = per_volt * (self.surge_impedance_ohm or 350)
        s = wiring.add(line_front.line_front, ["front_pu"])
        wiring.connect(s.currents, self.currents, per_amp)
        wiring.require(self.voltages or ())
        s.quick, s.slow, s.drifting, s.forgetting = (
            -math.expm1(-1 / (wiring.rate_hz * tau)) for tau in (3e-6, 20e-6, 100e-6, 2e-3)
        )
        # A breaker that opens sends fronts too; the pickup outlasts it.
        s.pickup, s.arming, s.dropout_delay = self.pickup_pu, wiring.samples(400e-6), wiring.samples(0.1)
        line = overhead.Line(self.length_km, self.velocity_km_s, self.pickup_pu)
        local = scaled(self.currents, per_amp) + scaled(self.voltages, per_volt)
        remote = scaled(self.remote_currents, per_amp) + scaled(self.remote_voltages, per_volt)
        before_s = 1.02 * line.travel_s + 400e-6
        wiring.captures = [
            Capture(before_s, 1.03 * self.round_trip_s + 200e-6, local, remote, partial(overhead.locate, line))
        ]
        if remote:
            wiring.captures.append(
                Capture(before_s, 1.01 * line.travel_s + 120e-6, local, remote, decide=partial(overhead.decide, line))
            )
        wiring.levels = [line_front.START_SHARE * self.pickup_pu]

    def _on_cable(self, wiring: Wiring) -> None:
        wiring.require_rate(100e3, (cable_front.DEPTH - 2) / _SPAN_S)
        per_volt = 1e-3 / self.rated_kv
        per_amp = per_volt * (self.surge_impedance_ohm or 0)
        s = wiring.add(cable_front.cable_front, ["backward_pu", "d1_pu"])
        wiring.connect(s.voltage, (self.voltages or "")[0], per_volt)
        wiring.connect(s.current, self.currents[0], per_amp)
        window_s = 1.15 * self.round_trip_s + 150e-6
        s.pickup, s.steep = self.pickup_pu, self.steep_pu
        s.span, s.confirm = wiring.samples(_SPAN_S), max(wiring.samples(4e-6), 2)
        s.longest_front = wiring.samples(min(max(self.round_trip_s / 6, 150e-6), 600e-6))
        s.arming, s.forgetting = wiring.samples(400e-6), 1 / wiring.samples(2e-3)
        s.blocking, s.dropout_delay = wiring.samples(window_s), wiring.samples(max(2 * window_s, 10e-3))
        line = cable.Cable(self.length_km, self.velocity_km_s, -1 if self.terminal == "vsc" else 1)
        as_published = self.method == "published"
        capture = Capture(
            self.round_trip_s / 2 + 1e-3,
            window_s,
            scaled(self.voltages, per_volt) + scaled(self.currents, per_amp),
            [] if as_published else scaled(self.remote_voltages, per_volt) + scaled(self.remote_currents, per_amp),
            partial(published.locate if as_published else cable.locate, line),
        )
        wiring.captures = [capture]
