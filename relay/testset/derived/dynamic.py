"""Dynamic tests of an AC line's protection on simulated faults, in the manner of IEC 60255-121.

The source impedance ratio (SIR) is the source's impedance over the zone's reach. The line is fed from this end alone,
as in that standard, and is made long enough to hold the faults beyond the zone.
"""

import math
from typing import Any

from relay.testset.derived.draft import Chart, Draft, fed_from
from relay.testset.derived.line import Line
from relay.testset.derived.zones import Zone
from streams.config import Table

SIRS = 0.2, 5, 10
"""The standard's ratios for a long line."""
POSITIONS_PERCENT = 10, 50, 80
"""The faults' positions, in percent of the zone's reach."""
TRANSFORMERS = {"ideal": "ideal VTs", "passive-cvt": "CVTs"}
LONGEST_CYCLES = 3
"""A zone with no delay must trip within this time, besides what `cvt_security` makes it wait."""
CVT_ERROR = 0.2
"""A zone waits for a CVT until this share of the fall in voltage has faded below the fault's margin inside the zone."""
CVT_CYCLES = 2
"""The time constant of that fading."""
LARGEST_RISE = 0.1
"""A long line's charging current raises the voltage behind a weak source. A ratio is lowered to keep within this."""
OVERREACH = 0.05
"""Of the reach: the transient overreach that data sheets usually allow."""
UNDERREACH = 0.1
"""The measured reach may be short by this share, because a fault near the boundary trips late and the injection is of
limited length."""
SEARCHED = 0.7, 1.25
"""Of the reach: where a search puts its faults."""
FAULT_CYCLES = 12
PILOT_CYCLES = 2
"""The two ends agree on a fault at any point of the line within this time."""
LOCATION_TOLERANCE = 0.02
"""A bolted fault must be located within this share of the line's length."""
_LONGEST_KM = 600
"""The longest line that can be simulated."""
_SHORTEST_KM = 1
"""The shortest line that can be simulated."""
_MIN_UF_KM = 1e-3
"""The simulated line needs some capacitance, although a sheet may give none."""
_RADIAL_SIR = 1e6


def add_tests(draft: Draft, line: Line, zones: list[Zone]) -> None:
    element = line.keys
    for zone in zones:
        if not zone.instantaneous or zone.reach <= 0:
            continue
        if element.inverter_fed:
            draft.leave_untested(f"{zone.name}: dynamic tests", "they model a source impedance, and not an inverter")
        elif not _SHORTEST_KM <= SEARCHED[1] * zone.reach * element.length_km <= _LONGEST_KM:
            draft.leave_untested(f"{zone.name}: dynamic tests", "its reach is beyond what the simulated line can have")
        else:
            for fault_type in (loop for loop in ("AG", "BC") if loop in zone.loops):
                for transformer in TRANSFORMERS:
                    for sir in _sirs(zone, draft.frequency_hz):
                        _add_zone_tests(draft, zone, fault_type, transformer, sir)
    add_whole_line_tests(draft, line, "pilot" if element.pilot else None)


def _sirs(zone: Zone, frequency_hz: float) -> list[float]:
    line = zone.line
    siemens = SEARCHED[1] * zone.reach * line.charging_a(frequency_hz) / line.volts
    highest = LARGEST_RISE / (siemens * zone.reach * abs(line.z1)) if siemens else math.inf
    return sorted({float(f"{min(sir, highest):.2g}") for sir in SIRS})


def _cvt_wait_cycles(zone: Zone, sir: float, position: float) -> float:
    """The voltage falls by SIR / (SIR + position), and the margin is (1 − position) / (SIR + position)."""
    if not zone.line.keys.cvt_security:
        return 0.0
    return CVT_CYCLES * math.log(max(CVT_ERROR * sir / (1 - position), 1))


def _add_zone_tests(draft: Draft, zone: Zone, fault_type: str, transformer: str, sir: float) -> None:
    line, signal = zone.line, f"{zone.name}.operate"
    reach_km = zone.reach * line.keys.length_km
    plant = {
        "length_km": SEARCHED[1] * reach_km * 1.001,
        "local_sir": sir / SEARCHED[1],
        "remote_sir": _RADIAL_SIR,
        "next_km": _SHORTEST_KM,
        "load_angle_deg": 0,
        "vt": transformer,
    }
    conditions = f"{fault_type}, SIR {sir:g}, {TRANSFORMERS[transformer]}"
    title = f"{draft.name}: trip times of {zone.name} with {TRANSFORMERS[transformer]}"
    draft.charts[title] = Chart("fault position, % of the reach", "operate time, ms")
    for percent in POSITIONS_PERCENT:
        fault = {"type": fault_type, "distance_km": percent / 100 * reach_km, "angle_deg": 45}
        draft.add_time(
            f"{zone.name}: trip time at {percent} % of the reach, {conditions}",
            signal,
            zone.delay_s,
            0.0,
            (LONGEST_CYCLES + _cvt_wait_cycles(zone, sir, percent / 100)) * draft.cycle_s,
            point=draft.point(title, complex(percent), 1000j) | {"series": f"{fault_type}, SIR {sir:g}"},
            **_simulated(draft, line, plant, fault, zone.delay_s),
        )
    # A fault at the zero of its loop's voltage gives the largest DC offset, and the largest CVT transient.
    fault = {"type": fault_type, "angle_deg": 0 if fault_type == "AG" else 90}
    draft.add_search(
        f"{zone.name}: transient overreach, {conditions}",
        signal,
        reach_km,
        "km",
        [multiple * reach_km for multiple in SEARCHED],
        tolerance=[UNDERREACH * reach_km, OVERREACH * reach_km],
        at_end=False,
        true_from="first",
        vary="fault.distance_km",
        **_simulated(draft, line, plant, fault, zone.delay_s),
    )


def add_whole_line_tests(draft: Draft, line: Line, signal: str | None) -> None:
    """The distance of two faults. `signal` is that of a function that compares both ends, if there is one."""
    length_km = line.keys.length_km
    if not _SHORTEST_KM <= length_km <= _LONGEST_KM:
        draft.leave_untested("simulated faults", "its length is beyond what the simulated line can have")
        return
    plant: Table = {"length_km": length_km}
    if line.keys.series_capacitor_ohm:
        plant |= {"capacitor_ohm": line.keys.series_capacitor_ohm * line.ohm, "capacitor_at": "remote"}
    # The element declines a distance across a series capacitor, and from an inverter's end alone.
    can_locate = not line.keys.series_capacitor_ohm and (line.keys.remote_currents or not line.keys.inverter_fed)
    for fault_type, share in (("AG", 0.3), ("BC", 0.7)) if can_locate and line.keys.method == "default" else ():
        keys = _simulated(draft, line, plant, {"type": fault_type, "distance_km": share * length_km})
        name, tolerance = f"distance of {fault_type} at {share:.0%} of the line", LOCATION_TOLERANCE * length_km
        draft.add(name, measure="distance", expected=share * length_km, tolerance=tolerance, **keys)
    if signal:
        inside = _simulated(draft, line, plant, {"type": "AG", "distance_km": 0.95 * length_km})
        draft.add_time("both ends: trip time at 95% of the line", signal, 0, 0, PILOT_CYCLES * draft.cycle_s, **inside)
        for place in ("local-bus", "remote-bus"):
            outside = _simulated(draft, line, plant, {"type": "ABC", "place": place})
            draft.add(
                f"both ends: stable for a fault on the {place.replace('-', ' ')}", signal, expected=False, **outside
            )


def _simulated(draft: Draft, line: Line, plant: Table, fault: Table, delay_s: float = 0.0) -> dict[str, Any]:
    """A test's `scenario` and `channels`."""
    element, fault_s = line.keys, draft.prefault["duration_s"]
    c1_uf_km = max(line.c1_uf_km, _MIN_UF_KM)
    of_line = {
        "type": "grid",
        "rated_kv": element.rated_kv,
        "frequency_hz": draft.frequency_hz,
        "z1_ohm_km": [line.z1.real / element.length_km, line.z1.imag / element.length_km],
        "z0_ohm_km": [line.z0.real / element.length_km, line.z0.imag / element.length_km],
        "c1_uf_km": c1_uf_km,
        "c0_uf_km": element.c0_uf_km or 0.6 * c1_uf_km,
    }
    recorder = {"rate_hz": draft.rate_hz, "duration_s": fault_s + delay_s + FAULT_CYCLES * draft.cycle_s}
    channels = fed_from(element.voltages + element.currents, ["VA", "VB", "VC", "IA", "IB", "IC"])
    channels |= fed_from(element.remote_voltages, ["VA_R", "VB_R", "VC_R"])
    channels |= fed_from(element.remote_currents, ["IA_R", "IB_R", "IC_R"])
    scenario = {"plant": of_line | plant, "fault": {"time_s": fault_s} | fault, "recorder": recorder}
    return {"scenario": scenario, "channels": channels}
