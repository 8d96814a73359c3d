"""The distance zones as geometry on a loop's impedance plane, in primary ohms."""

import cmath
import math
from dataclasses import dataclass
from typing import Any

from relay.testset.derived.draft import lagging
from relay.testset.derived.line import EARTH_LOOPS, PHASE_LOOPS, Line

CAPACITOR_MARGIN = 2.5
"""An instantaneous zone is shortened by this many times a series capacitor's reactance."""


@dataclass(frozen=True)
class Zone:
    name: str
    line: Line
    set_reach: float
    """As a share of the line."""
    delay_s: float
    instantaneous: bool
    loops: tuple[str, ...] = EARTH_LOOPS + PHASE_LOOPS
    resistance_ohm: float = 0.0
    """A mho zone has none."""
    tilt_deg: float = 0.0
    reverse: bool = False
    trips: bool = True

    @property
    def reach(self) -> float:
        capacitor_ohm = self.line.keys.series_capacitor_ohm * self.line.ohm if self.instantaneous else 0.0
        return float(self.set_reach - CAPACITOR_MARGIN * capacitor_ohm / abs(self.line.z1))

    def direction(self, offset_deg: float) -> complex:
        """The ray that lies this far from the line's angle, in the zone's direction."""
        return cmath.rect(-1 if self.reverse else 1, cmath.phase(self.line.z1) + math.radians(offset_deg))

    def boundary_ohm(self, loop: str, offset_deg: float) -> float:
        """How far along that ray the zone ends."""
        z1 = self.line.z1
        if not self.resistance_ohm:
            return self.reach * abs(z1) * math.cos(math.radians(offset_deg))
        # Z = m·Z1 + Rf·per_ohm. An earth loop's current is (1 + k0) times the fault's, and a phase loop's is twice it.
        per_ohm = 1 / (1 + self.line.k0) if loop in EARTH_LOOPS else 0.5 + 0j
        ray = cmath.rect(1, cmath.phase(z1) + math.radians(offset_deg))
        limits = []
        if across_line := abs(_across(ray, z1)):
            limits.append(self.resistance_ohm * abs(_across(per_ohm, z1)) / across_line)
        # The reactance line runs through the reach in the direction of Rf, sloped down by the tilt.
        reactance_line = per_ohm * lagging(self.tilt_deg)
        if _across(ray, reactance_line) > 0:
            limits.append(self.reach * _across(z1, reactance_line) / _across(ray, reactance_line))
        return min(limits)


def _across(value: complex, direction: complex) -> float:
    """The part of a value that lies at right angles to a direction, ahead of it."""
    return (value * direction.conjugate()).imag / abs(direction)


def zones_of(line: Line) -> list[Zone]:
    element = line.keys
    if element.zones:
        return [_zone(name, line, keys) for name, keys in element.zones.items()]
    return [
        Zone("z1", line, element.zone1_reach_pu, element.zone1_delay_s, instantaneous=True),
        Zone("z2", line, element.zone2_reach_pu, element.zone2_delay_s, instantaneous=False),
    ]


def _zone(name: str, line: Line, keys: Any) -> Zone:
    return Zone(
        name=name,
        line=line,
        set_reach=keys.reach_pu or keys.reach_ohm * line.ohm / abs(line.z1),
        delay_s=keys.delay_s,
        instantaneous=keys.delay_s == 0 and keys.direction == "forward",
        loops={"earth": EARTH_LOOPS, "phase": PHASE_LOOPS}.get(keys.loops, EARTH_LOOPS + PHASE_LOOPS),
        resistance_ohm=keys.resistance_ohm * line.ohm if keys.shape == "quadrilateral" else 0.0,
        tilt_deg=keys.tilt_deg,
        reverse=keys.direction == "reverse",
        trips=keys.trips,
    )
