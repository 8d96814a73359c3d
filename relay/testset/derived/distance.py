"""Steady-state tests of the distance element: each zone's boundary, direction and time, and load encroachment."""

import cmath
import math
from dataclasses import replace
from typing import Any

from relay.testset.derived import dynamic, supervision
from relay.testset.derived.draft import SEARCHED, Chart, Draft, Fault, state, with_margin
from relay.testset.derived.line import EARTH_LOOPS, Line
from relay.testset.derived.zones import Zone, zones_of
from relay.testset.plan import Values

BOUNDARY_PU = 0.4
"""The loop's voltage at the expected boundary. The current stays constant, and the search moves the voltage."""
ALL_OFFSETS_DEG = -65, -45, -25, 0, 20, 40
"""The rays from the line's angle on which the first earth loop and the first phase loop are searched."""
FEW_OFFSETS_DEG = -45, 0
"""The other loops share the characteristic, so they are tested at only these angles from the line's."""
MEASURING_CYCLES = 2.0
"""A zone's phasors have settled, and an instantaneous zone has confirmed its fault, within this time."""
NEAR_REACH = 0.9
"""Of a zone's reach: a fault that is surely inside this zone, and outside the next shorter one."""
INVERTER_ARC_PU = 0.08
"""Behind an inverter, an instantaneous phase zone keeps this margin of voltage from its reach."""
LOAD_PU = 0.7
"""The voltage at the edge of the load region."""


def distance(draft: Draft, element: Any) -> None:
    line = Line.of(element, draft.frequency_hz)
    zones = zones_of(line)
    for zone in zones:
        if zone.reach <= 0:
            # The incremental element, which a capacitor does not mislead, may operate at first.
            _add_no_pickup(draft, zone, "no steady pickup, as the capacitor takes its whole reach", 0.5, at_end=True)
            continue
        for number, loop in enumerate(zone.loops):
            for offset_deg in FEW_OFFSETS_DEG if number % 3 else ALL_OFFSETS_DEG:
                _add_boundary(draft, zone, loop, offset_deg)
        if "AB" in zone.loops:
            _add_boundary(draft, zone, "ABC", 0)
        _add_no_pickup(draft, zone, "no pickup for a fault in the other direction", share=-0.5)
        _add_time(draft, zone)
        _add_trip(draft, zone, zones)
        _draw(draft, zone)
        if _reaches_load(zone):
            _add_load(draft, zone)
    if any(map(_reaches_load, zones)):
        _draw_load(draft, element.load.impedance_ohm, element.load.angle_deg)
    elif element.load:
        draft.leave_untested("load encroachment", "no zone reaches the load region, so it has no effect to measure")
    supervision.add_tests(draft, line, zones)
    dynamic.add_tests(draft, line, zones)


def _title(draft: Draft, loop: str) -> str:
    return f"{draft.name}: {'earth' if loop in EARTH_LOOPS else 'phase'} loops"


def _boundary_ohm(zone: Zone, loop: str, offset_deg: float) -> float:
    ohms = zone.boundary_ohm(loop, offset_deg)
    if zone.instantaneous and zone.line.keys.inverter_fed:
        # |V| + the arc's margin < reach·|Z1·I|, where |V| is BOUNDARY_PU.
        arc_pu = 0.0 if loop in EARTH_LOOPS else INVERTER_ARC_PU
        ohms = min(ohms, zone.reach * abs(zone.line.z1) * BOUNDARY_PU / (BOUNDARY_PU + arc_pu))
    return ohms


def _fault(line: Line, loop: str, impedance: complex, multiple: float = 1.0, volts_pu: float = BOUNDARY_PU) -> Values:
    """The loop sees `multiple` times this impedance, with the current that gives `volts_pu` at the impedance itself."""
    if (impedance * line.z1.conjugate()).real < 0:
        # A fault behind draws its current through the whole line, which leaves no more voltage than this.
        volts_pu = min(volts_pu, abs(impedance) / (abs(impedance) + abs(line.z1)))
    return line.fault(loop, multiple * volts_pu, volts_pu * line.volts / impedance)


def _add_boundary(draft: Draft, zone: Zone, loop: str, offset_deg: float) -> None:
    line, ray, ohms = zone.line, zone.direction(offset_deg), _boundary_ohm(zone, loop, offset_deg)
    load = line.keys.load
    if loop == "ABC" and load and abs(math.cos(cmath.phase(ray))) > math.cos(math.radians(load.angle_deg)):
        return
    searched = state(draft.settling_s, *(_fault(line, loop, ohms * ray, multiple) for multiple in SEARCHED))
    expected = ohms / line.ohm
    draft.add_search(
        f"{zone.name}: boundary on {loop} at {math.degrees(cmath.phase(ray)):.0f}°",
        f"{zone.name}.pickup",
        expected,
        "Ω",
        [expected * multiple for multiple in SEARCHED],
        states=[draft.prefault, searched],
        true_from="first",
        point=draft.point(_title(draft, loop), 0j, ray),
    )


def _add_no_pickup(draft: Draft, zone: Zone, name: str, share: float, **keys: Any) -> None:
    impedance = share * zone.set_reach * abs(zone.line.z1) * zone.direction(0)
    for loop in zone.loops[::3]:
        states = [draft.prefault, state(draft.settling_s, _fault(zone.line, loop, impedance))]
        draft.add(f"{zone.name}: {name}, on {loop}", f"{zone.name}.pickup", expected=False, states=states, **keys)


def _add_time(draft: Draft, zone: Zone) -> None:
    """For a fault at half the reach."""
    at_reach, measuring_s = zone.reach * abs(zone.line.z1) * zone.direction(0), MEASURING_CYCLES * draft.cycle_s
    for loop in zone.loops[::3]:
        fault = Fault(_fault(zone.line, loop, at_reach / 2), _operate_s(draft, zone), on_phase_a=loop == "AG")
        name, states = f"{zone.name}: operate time on {loop}", [draft.prefault, fault.state()]
        draft.add_time(name, f"{zone.name}.operate", zone.delay_s, 0.0, measuring_s, states=states)
        draft.faults.append(fault)
        # An equation may ask for this zone without a shorter one.
        draft.faults.append(replace(fault, values=_fault(zone.line, loop, NEAR_REACH * at_reach)))


def _operate_s(draft: Draft, zone: Zone) -> float:
    """The zone has surely operated by then."""
    return with_margin(zone.delay_s) + (MEASURING_CYCLES + 1) * draft.cycle_s


def _add_trip(draft: Draft, zone: Zone, zones: list[Zone]) -> None:
    """Whether a fault near the zone's reach makes the element operate, which a shorter zone cannot do in its place."""
    for loop in zone.loops[::3]:
        ohms = NEAR_REACH * _boundary_ohm(zone, loop, 0)
        alike = (each for each in zones if each.trips and each.reverse == zone.reverse and loop in each.loops)
        if not zone.trips and any(each.reach > NEAR_REACH**2 * zone.reach for each in alike):
            # Another zone may trip for this fault.
            continue
        fault = state(_operate_s(draft, zone) + draft.settling_s, _fault(zone.line, loop, ohms * zone.direction(0)))
        name = f"{zone.name}: {'trip' if zone.trips else 'no trip'} near the reach, on {loop}"
        draft.add(name, expected=zone.trips, states=[draft.prefault, fault])


def _load_offset_deg(line: Line) -> float:
    """The ray just within the load's angle, as an offset from the line's."""
    return float(0.9 * line.keys.load.angle_deg - math.degrees(cmath.phase(line.z1)))


def _reaches_load(zone: Zone) -> bool:
    """Whether the zone would hold some of the load region, so that load encroachment has an effect on it."""
    line, load = zone.line, zone.line.keys.load
    if not load or zone.reach <= 0 or "AB" not in zone.loops:
        return False
    return bool(_boundary_ohm(zone, "ABC", _load_offset_deg(line)) >= 1.05 * (load.impedance_ohm * line.ohm))


def _add_load(draft: Draft, zone: Zone) -> None:
    """A balanced impedance just within the load's angle leaves the zone where the load region begins."""
    line, load = zone.line, zone.line.keys.load
    ohms, ray = load.impedance_ohm * line.ohm, zone.direction(_load_offset_deg(line))
    multiples = 0.8, 1.25
    faults = (_fault(line, "ABC", ohms * ray, multiple, LOAD_PU) for multiple in multiples)
    draft.add_search(
        f"{zone.name}: load encroachment",
        f"{zone.name}.pickup",
        load.impedance_ohm,
        "Ω",
        [load.impedance_ohm * multiple for multiple in multiples],
        states=[draft.prefault, state(draft.settling_s, *faults)],
        true_from="first",
        point=draft.point(_title(draft, "ABC"), 0j, ray),
    )


def _draw_load(draft: Draft, ohms: float, angle_deg: float) -> None:
    """The edge of the region of forward load: an arc, and a ray outwards from each of its ends."""
    arc = [cmath.rect(ohms, math.radians(angle_deg) * tenths / 10) for tenths in range(-10, 11)]
    draft.charts[_title(draft, "ABC")].outlines["load region"] = [1.5 * arc[0], *arc, 1.5 * arc[-1]]


def _draw(draft: Draft, zone: Zone) -> None:
    units = zone.line.keys.units
    # A quadrilateral is closed by the directional element, which is not drawn.
    offsets = range(-90, 51) if zone.resistance_ohm else range(-90, 91)
    for loop in zone.loops[::3]:
        empty = Chart(f"R, {units} Ω", f"X, {units} Ω", equal_scales=True)
        outline = [_boundary_ohm(zone, loop, each) / zone.line.ohm * zone.direction(each) for each in offsets]
        draft.charts.setdefault(_title(draft, loop), empty).outlines[zone.name] = [0j, *outline, 0j]
