"""The settings of the distance element, and its table of zones."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from pydantic import Field

from relay.elements.direction_settings import DirectionSettings
from relay.elements.distance.line_settings import AERIAL_VELOCITY_KM_S, LineSettings
from relay.elements.distance.zones import MAX_ZONES
from streams.config import Model

MAX_REACH_PU = 20
"""A reach of more than this many line lengths is probably in the wrong units."""
LARGEST_LOAD_SIL = 3.0
"""A short line's conductors carry about this multiple of its surge impedance loading."""
LARGEST_LOAD_PU = 1 / 3
"""Of what the rated voltage drives through the line: a long line's load puts about 20° across it."""
_DEFAULT_ZONE_KEYS = "zone1_reach_pu", "zone1_delay_s", "zone2_reach_pu", "zone2_delay_s"

CAPACITOR_MARGIN = 2.5
"""Times its reactance: how near a capacitor brings a fault outside, with infeed and its own subharmonic oscillation."""


class ZoneSettings(Model):
    loops: Literal["all", "phase", "earth"] = "all"
    """A fault on one phase is measured on an earth loop, and every other fault on a phase loop."""
    shape: Literal["mho", "quadrilateral"] = "mho"
    """The characteristic."""
    direction: Literal["forward", "reverse"] = "forward"
    """Forward is into the line."""
    reach_pu: float | None = Field(None, gt=0, le=MAX_REACH_PU)
    """The reach, as a share of the line. Give either this or `reach_ohm`."""
    reach_ohm: float | None = Field(None, gt=0, le=1e5)
    """The reach along the line's angle."""
    resistance_ohm: float | None = Field(None, gt=0, le=1e5)
    """The fault resistance that a quadrilateral covers with no infeed: to earth, or between the two phases."""
    tilt_deg: float = Field(1.5, ge=0, le=30)
    """How far a quadrilateral's reactance line slopes down, for sources whose angles differ from the line's."""
    delay_s: float = Field(0.0, ge=0, le=60)
    """The zone's delay."""
    trips: bool = True
    """False for a zone that only feeds equations."""

    def conflicts(self) -> Iterator[str]:
        if self.reach_pu is None and self.reach_ohm is None:
            yield "it has no reach; add reach_pu or reach_ohm"
        if self.reach_pu and self.reach_ohm:
            yield "reach_pu and reach_ohm say the same; keep one"
        if self.shape == "quadrilateral" and self.resistance_ohm is None:
            yield "resistance_ohm: missing; a quadrilateral needs it"

    def doubts(self) -> Iterator[str]:
        if self.shape == "mho":
            yield from self.without_effect(("resistance_ohm", "tilt_deg"), "on a mho zone")


class LoadSettings(Model):
    impedance_ohm: float = Field(gt=0, le=1e5)
    """A balanced impedance of this or more is load, if it also lies within the angle."""
    angle_deg: float = Field(gt=0, le=70)
    """The load region's angle on each side of the R axis, for both directions of power flow."""


@dataclass(frozen=True)
class Zone:
    """A zone in units of the line's impedance. A mho zone has no resistance."""

    reach: float
    delay_s: float
    instantaneous: bool
    resistance: float = 0.0
    tilt_deg: float = 0.0
    loops: str = "all"
    reverse: bool = False
    trips: bool = True


class DistanceSettings(DirectionSettings, LineSettings):
    zones: dict[str, ZoneSettings] | None = Field(None, min_length=1, max_length=MAX_ZONES)
    """A table for each zone, under any name. They replace the two default zones, which the next four keys set."""
    zone1_reach_pu: float = Field(0.8, gt=0, le=5)
    """Zone 1's reach, as a share of the line."""
    zone1_delay_s: float = Field(0.0, ge=0, le=60)
    """Zone 1's delay. It adds to the quarter of a cycle that zone 1 always takes to confirm a fault."""
    zone2_reach_pu: float = Field(1.2, gt=0, le=10)
    """Zone 2's reach, as a share of the line."""
    zone2_delay_s: float = Field(0.3, ge=0.02, le=60)
    """Zone 2's delay."""
    load: LoadSettings | None = None
    """The load-encroachment region. A balanced impedance inside it does not pick up any zone."""
    pilot: bool = False
    """Whether the pilot scheme is in service. It compares the two ends' currents, and trips at once for the whole line.
    It needs the `remote_*` channels, on a common clock."""
    incremental: bool = True
    """Whether forward zones with no delay also work on incremental quantities, at 4 kHz and above."""
    swing_blocking: bool = True
    """Whether a power swing blocks the zones (68)."""
    out_of_step: bool = False
    """Whether a pole slip whose centre is on the line trips, on the way out (78)."""
    fuse_failure: bool = True
    """Whether a failed VT fuse blocks the zones (60)."""
    switch_onto_fault: bool = True
    """Whether switch-onto-fault is in service. When a dead line is energised, it trips at once for a fault within the
    shortest overreaching zone."""
    largest_load_a: float | None = Field(None, gt=0, le=1e6)
    """A balanced current below this, on a line that shows no voltage, is load with failed VTs and no fault. If absent,
    it is three times the surge impedance loading, but at most a third of the rated voltage over the line's
    impedance."""
    cvt_security: bool = True
    """Whether forward zones with no delay wait until the transient of a capacitor voltage transformer (CVT) can no
    longer make them overreach."""

    def conflicts(self) -> Iterator[str]:
        if self.pilot and not self.remote_currents:
            yield "pilot needs remote_voltages and remote_currents"
        if self.out_of_step and not self.swing_blocking:
            yield "out_of_step needs swing_blocking"
        if self.zones and (beside := [key for key in _DEFAULT_ZONE_KEYS if key in self.model_fields_set]):
            yield f"{' and '.join(beside)} can't stand beside a table of zones, which replaces the default zones"
        elif self.zone2_reach_pu < self.zone1_reach_pu:
            yield "zone2_reach_pu must be at least zone1_reach_pu"
        yield from super().conflicts()
        yield from self.threshold_conflicts()
        for name, zone in (self.zones or {}).items():
            if not re.fullmatch(r"[\w-]+", name):
                yield f"zones.{name}: name a zone with letters, digits, _ and -"
            yield from (f"zones.{name}: {conflict}" for conflict in zone.conflicts())
            if zone.reach_ohm and self.line_ohm and self.per_unit(zone.reach_ohm) > MAX_REACH_PU:
                yield f"zones.{name}: reach_ohm is over {MAX_REACH_PU} times the line; check its units"

    def doubts(self) -> Iterator[str]:
        yield from super().doubts()
        for name, zone in (self.zones or {}).items():
            yield from (f"zones.{name}: {doubt}" for doubt in zone.doubts())
        for name, each in self.zone_table().items() if self.zones else ():
            if each.instantaneous and each.trips and each.reach >= 1:
                yield f"zones.{name} reaches {each.reach:.0%} of the line with no delay, so it trips beyond it"
        for name, each in self.zone_table().items():
            if each.instantaneous and self.instantaneous_reach(each) <= 0:
                yield f"the series capacitor leaves zone {name} no reach; only its incremental element is left"
        if self.inverter_fed and self.out_of_step:
            yield from self.without_effect(["out_of_step"], "with inverter_fed")
        if self.inverter_fed and self.incremental:
            yield from self.without_effect(["incremental"], "with inverter_fed")

    def instantaneous_reach(self, zone: Zone) -> float:
        """A zone's reach, shortened so that no fault beyond a series capacitor enters it."""
        return zone.reach - CAPACITOR_MARGIN * self.per_unit(self.series_capacitor_ohm)

    def per_unit(self, ohm: float) -> float:
        """From this element's ohms to units of the line's impedance."""
        return ohm * self.primary_ohm / self.line_ohm

    def largest_load_pu(self, frequency_hz: float) -> float:
        """In units of what the rated voltage drives through the line."""
        if self.largest_load_a:
            return self.largest_load_a * self.primary_a * self.line_ohm / (self.rated_kv * 1e3 / math.sqrt(3))
        surge_ohm = self.impedance("z1").imag / (2 * math.pi * frequency_hz) * AERIAL_VELOCITY_KM_S
        return min(LARGEST_LOAD_SIL * self.line_ohm / surge_ohm, LARGEST_LOAD_PU)

    def zone_table(self) -> dict[str, Zone]:
        if self.zones:
            return {name: self._zone(zone) for name, zone in self.zones.items()}
        return {
            "z1": Zone(reach=self.zone1_reach_pu, delay_s=self.zone1_delay_s, instantaneous=True),
            "z2": Zone(reach=self.zone2_reach_pu, delay_s=self.zone2_delay_s, instantaneous=False),
        }

    def _zone(self, zone: ZoneSettings) -> Zone:
        return Zone(
            reach=zone.reach_pu or self.per_unit(zone.reach_ohm or 0),
            delay_s=zone.delay_s,
            instantaneous=zone.delay_s == 0 and zone.direction == "forward",
            resistance=self.per_unit(zone.resistance_ohm or 0) if zone.shape == "quadrilateral" else 0.0,
            tilt_deg=zone.tilt_deg,
            loops=zone.loops,
            reverse=zone.direction == "reverse",
            trips=zone.trips,
        )
