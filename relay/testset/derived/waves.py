"""Tests of the travelling-wave element: its threshold on injected fronts, and its distances on simulated faults."""

import math
from itertools import pairwise
from typing import Any

from relay.testset.derived.draft import SEARCHED, Chart, Draft, Fault, constants, fed_from, state, with_margin
from relay.testset.plan import Values
from streams.config import Table

LIGHT_KM_S = 299_792.458
COAXIAL_OHM = 59.96
"""A coaxial line's surge impedance is this, times ln(outer radius / inner radius), times its speed over light's."""
OVERHEAD_KM_S = 250_000
"""No cable's waves are this fast."""
LOCATED_KM_S = 290_000
"""With a slower setting, the wave locator does not look for the speed of the simulated line."""
AERIAL_SURGE_OHM = 350
"""For an AC line whose settings give none."""
SPAN_S = 20e-6
"""A front's steepness is its change over this time."""
RAMP_MARGIN = 1.5
"""With `reactor_mh`, a front must be this many times as steep as a ramp from the far bus."""
ARMING_S = 0.002
"""The healthy time before a front, in which the element learns the noise."""
FRONT_S = 0.0002
"""A front is judged after this time, which is too short for the differential."""
CABLE_TRIP_S = 0.001
"""On a cable, a trip follows the front's arrival within this time."""
DIFFERENTIAL_OHM = 1000
"""The differential's default pickup is what the rated voltage drives through this."""
DIFFERENTIAL_RAMP_S = 0.02
"""A current that rises over this long has no front."""
POSITIONS = 0.2, 0.45, 0.8
"""The faults' positions, as shares of the length."""
LOCATION_TOLERANCE = 0.005
"""A distance may be off by this share of the length."""
STROKE_S = 0.003
"""Where lightning can strike, a trip waits up to this long, and for the travel time, to see the voltage stay down."""
_LONGEST_KM = 3000


def travelling_wave(draft: Draft, element: Any) -> None:
    sections = element.sections or [element]
    if element.terminal == "bus":
        _add_ac_threshold(draft, element)
        plant, channels = _ac_line(element, draft.frequency_hz)
    else:
        _add_dc_threshold(draft, element, sections)
        plant, channels = _cable(element) if len(element.currents) == 1 else _link(element, sections)
    if plant is None:
        draft.leave_untested("simulated faults", "no simulated plant has this route's speeds and surge impedances")
    else:
        _add_faults(draft, element, sections, plant, channels)


def _add_ac_threshold(draft: Draft, element: Any) -> None:
    """A step in the current between phases A and B. Its aerial modes are 2/√3 times as large."""
    peak_v, surge_ohm = element.rated_kv * 1e3 * math.sqrt(2 / 3), element.surge_impedance_ohm or AERIAL_SURGE_OHM

    def step(per_unit: float) -> Values:
        amps = per_unit * peak_v / surge_ohm * math.sqrt(3) / 2
        return constants(element.currents, [amps, -amps, 0.0])

    for name, multiple in (("pickup on a front of the set level", 1.0), ("no pickup on half of that front", 0.5)):
        states = [state(ARMING_S), state(FRONT_S, step(multiple * element.pickup_pu))]
        draft.add(name, "pickup", expected=multiple == 1, states=states)


def _add_dc_threshold(draft: Draft, element: Any, sections: list[Any]) -> None:
    volts, surge_ohm = element.rated_kv * 1e3, sections[0].surge_impedance_ohm
    healthy_v = [volts, -volts]

    def wave(per_unit: float, from_line: bool = True) -> Values:
        """V − Z0·I falls by this much on the first pole. For a wave from behind, V + Z0·I does."""
        amps = per_unit * volts / 2 / surge_ohm * (1 if from_line else -1)
        return constants(element.voltages, [volts * (1 - per_unit / 2), healthy_v[1]]) | constants(
            element.currents, [amps]
        )

    expected = _dc_threshold(element, sections, draft.rate_hz)
    span = [multiple * expected for multiple in SEARCHED]
    states = [state(ARMING_S), state(FRONT_S, *map(wave, span))]
    draft.add_search("threshold of a front", "pickup", expected, "pu", span, states=states)
    behind = state(FRONT_S, wave(1.0, from_line=False))
    draft.add("no pickup on a wave from behind", "pickup", expected=False, states=[state(ARMING_S), behind])
    draft.faults.append(Fault(wave(1.5), _longest_trip_s(sections)))
    if element.backup and element.remote_currents:
        _add_differential(draft, element, sections)


def _add_differential(draft: Draft, element: Any, sections: list[Any]) -> None:
    """A current that rises slowly into one end of one pole, to either side of the pickup."""
    pickup_a = element.differential_a or element.rated_kv * 1e3 / DIFFERENTIAL_OHM
    for percent in (95, 105):
        last = constants(element.currents, [percent / 100 * pickup_a])
        states = [
            state(ARMING_S + 3 * _travel_s(sections)),
            state(DIFFERENTIAL_RAMP_S, to=last),
            state(DIFFERENTIAL_RAMP_S, last),
        ]
        draft.add(f"differential at {percent} % of its pickup", expected=percent > 100, states=states)


def _dc_threshold(element: Any, sections: list[Any], rate_hz: float) -> float:
    """On one cable, any front above `pickup_pu` counts once it flattens. Elsewhere it must also be steep."""
    is_one_cable = _is_one_cable(sections)
    if not element.reactor_mh or element.terminal == "vsc":
        return float(element.pickup_pu if is_one_cable else max(element.pickup_pu, element.steep_pu))
    surges = [each.surge_impedance_ohm for each in sections]
    passed = math.prod(2 * near / (near + far) for near, far in pairwise(surges))
    span_s = round(SPAN_S * rate_hz) / rate_hz
    ramp = 2 * len(element.currents) * passed * (1 - math.exp(-span_s * surges[-1] / (element.reactor_mh / 1e3)))
    return float(max(element.pickup_pu, ramp if is_one_cable else RAMP_MARGIN * ramp))


def _is_one_cable(sections: list[Any]) -> bool:
    return bool(len(sections) == 1 and sections[0].velocity_km_s < OVERHEAD_KM_S)


def _travel_s(sections: list[Any]) -> float:
    return float(sum(each.length_km / each.velocity_km_s for each in sections))


def _longest_trip_s(sections: list[Any]) -> float:
    """From a front's arrival."""
    is_overhead = any(each.velocity_km_s > OVERHEAD_KM_S for each in sections)
    return STROKE_S + _travel_s(sections) if is_overhead else CABLE_TRIP_S


def _add_faults(draft: Draft, element: Any, sections: list[Any], plant: Table, channels: dict[str, str]) -> None:
    length_km, travel_s, title = (
        sum(each.length_km for each in sections),
        _travel_s(sections),
        f"{draft.name}: distances",
    )
    has_far_end, is_ac = bool(element.remote_currents), element.terminal == "bus"
    recorder = {"rate_hz": draft.rate_hz, "duration_s": ARMING_S + 4 * travel_s + 2 * STROKE_S}
    kind = "AB" if is_ac else "core-sheath" if plant["type"] == "cable" else "P"

    def simulated(**fault: Any) -> dict[str, Any]:
        return {
            "scenario": {"plant": plant, "fault": {"time_s": ARMING_S} | fault, "recorder": recorder},
            "channels": channels,
        }

    for share in POSITIONS:
        km = share * length_km
        fault = simulated(type=kind, distance_km=_in_plant(km, sections, plant), resistance_ohm=5)
        if has_far_end or not is_ac:
            latest_s = with_margin(travel_s) + _longest_trip_s(sections)
            draft.add_time(f"trip time at {km:.4g} km", "trip", 0.0, 0.0, latest_s, **fault)
        # From one end, the element may rightly decline a distance on anything but one cable.
        if has_far_end or _is_one_cable(sections):
            keys: Table = {"tolerance": LOCATION_TOLERANCE * length_km, "point": draft.point(title, complex(km), 1j)}
            draft.add(f"distance at {km:.4g} km", measure="distance", expected=km, **keys, **fault)
    draft.charts[title] = Chart(
        "true distance, km", "located distance, km", {"exact": [0j, complex(length_km, length_km)]}
    )
    for end in ("local", "remote"):
        outside = simulated(type="AB", place=f"{end}-bus") if is_ac else simulated(type=f"{end}-ac")
        draft.add(f"stable for a fault behind the {end} end", "trip", expected=False, **outside)


def _in_plant(km: float, sections: list[Any], plant: Table) -> float:
    """The plant's sections have the route's travel times, but a link's may differ from it in speed and in length."""
    found = 0.0
    for own, simulated in zip(sections, plant.get("sections", [plant]), strict=True):
        found += min(max(km / own.length_km, 0), 1) * simulated["length_km"]
        km -= own.length_km
    return found


def _cable(element: Any) -> tuple[Table | None, dict[str, str]]:
    channels = fed_from(element.voltages + element.currents, ["VDC", "IDC"])
    channels |= fed_from(element.remote_voltages, ["VDC_R"]) | fed_from(element.remote_currents, ["IDC_R"])
    if element.sections or element.velocity_km_s > OVERHEAD_KM_S:
        return None, channels
    core_mm = 20.0
    permittivity, outer_mm = _insulation(element, core_mm)
    plant = {
        "type": "cable",
        "terminal": "vsc" if element.terminal == "vsc" else "csc",
        "rated_kv": element.rated_kv,
        "length_km": element.length_km,
        "permittivity": permittivity,
        "core_radius_mm": core_mm,
        "insulation_radius_mm": outer_mm,
        "sheath_radius_mm": outer_mm + 3,
    }
    plant |= {"reactor_mh": element.reactor_mh} if element.reactor_mh else {}
    return (plant if permittivity <= 20 and outer_mm <= 400 else None), channels


def _insulation(section: Any, core_mm: float) -> tuple[float, float]:
    """The permittivity and the outer radius that give a cable this speed and surge impedance."""
    slowing = LIGHT_KM_S / section.velocity_km_s
    return slowing**2, core_mm * math.exp(min(section.surge_impedance_ohm * slowing / COAXIAL_OHM, 10))


def _link(element: Any, sections: list[Any]) -> tuple[Table | None, dict[str, str]]:
    """The plant has one kind of cable and one kind of overhead line, whose waves travel at the speed of light."""
    channels = fed_from(element.voltages + element.currents, ["VP", "VN", "IP", "IN"])
    channels |= fed_from(element.remote_voltages, ["VP_R", "VN_R"]) | fed_from(
        element.remote_currents, ["IP_R", "IN_R"]
    )
    cables = [each for each in sections if each.velocity_km_s <= OVERHEAD_KM_S]
    overhead = [each for each in sections if each.velocity_km_s > OVERHEAD_KM_S]
    plant: Table = {
        "type": "link",
        "terminal": "csc" if element.terminal == "csc" else "mmc",
        "rated_kv": element.rated_kv,
    }
    plant |= {"reactor_mh": element.reactor_mh} if element.reactor_mh else {}
    is_possible = element.terminal != "vsc"
    if cables:
        core_mm = 25.0
        permittivity, outer_mm = _insulation(cables[0], core_mm)
        plant |= {"permittivity": permittivity, "core_radius_mm": core_mm, "insulation_mm": outer_mm - core_mm}
        is_possible &= 1.5 <= permittivity <= 20 and 1 <= outer_mm - core_mm <= 200
    if overhead:
        # The pole mode's surge impedance is that of a pair of conductors: 60 Ω · ln(spacing / radius).
        spacing_m = 15.0
        radius_m = spacing_m / math.exp(overhead[0].surge_impedance_ohm / COAXIAL_OHM)
        plant |= {"spacing_m": spacing_m, "bundle_radius_m": radius_m}
        is_possible &= 0.005 <= radius_m <= 1
    plant["sections"] = []
    for each in sections:
        is_overhead = each.velocity_km_s > OVERHEAD_KM_S
        speed = LIGHT_KM_S if is_overhead else cables[0].velocity_km_s
        length_km = each.length_km * speed / each.velocity_km_s
        plant["sections"].append({"type": "overhead" if is_overhead else "cable", "length_km": length_km})
        is_possible &= length_km <= _LONGEST_KM
    return (plant if is_possible else None), channels


def _ac_line(element: Any, frequency_hz: float) -> tuple[Table | None, dict[str, str]]:
    surge_ohm, speed = element.surge_impedance_ohm or AERIAL_SURGE_OHM, element.velocity_km_s
    reactance, c1_uf_km = 2 * math.pi * frequency_hz * surge_ohm / speed, 1e6 / (surge_ohm * speed)
    plant = {
        "type": "line",
        "rated_kv": element.rated_kv,
        "frequency_hz": frequency_hz,
        "length_km": element.length_km,
        "z1_ohm_km": [0.1 * reactance, reactance],
        "z0_ohm_km": [0.6 * reactance, 3 * reactance],
        "c1_uf_km": c1_uf_km,
        "c0_uf_km": 0.6 * c1_uf_km,
        "frequency_dependent": False,
        "bus_surge_ohm": surge_ohm / 2,
    }
    channels = fed_from(element.currents, ["IA", "IB", "IC"]) | fed_from(element.voltages, ["VA", "VB", "VC"])
    channels |= fed_from(element.remote_currents, ["IA_R", "IB_R", "IC_R"])
    channels |= fed_from(element.remote_voltages, ["VA_R", "VB_R", "VC_R"])
    return (plant if element.length_km <= 1500 else None), channels


def wave_locator(draft: Draft, element: Any) -> None:
    """Faults on a simulated DC overhead line, whose poles' voltages feed the first two channels of each end."""
    if element.velocity_km_s < LOCATED_KM_S:
        draft.leave_untested("simulated faults", "no simulated overhead line has this speed")
        return
    own, length_km = [name for key, name in element.channels() if key == "channels"], element.length_km
    half = {"type": "overhead", "length_km": length_km / 2}
    plant = {"type": "link", "terminal": "mmc", "rated_kv": 500, "sections": [half, half]}
    recorder = {"rate_hz": draft.rate_hz, "duration_s": 2 * ARMING_S + 4 * length_km / LIGHT_KM_S}
    # One stream cannot carry both ends under the same names.
    has_far_end = bool(element.remote_channels) and set(own).isdisjoint(element.remote_channels)
    channels = fed_from(own, ["VP", "VN"]) | fed_from(element.remote_channels if has_far_end else (), ["VP_R", "VN_R"])
    for share in POSITIONS:
        km = share * length_km
        fault = {"time_s": ARMING_S, "type": "P", "distance_km": km, "resistance_ohm": 5}
        simulated: Table = {"scenario": {"plant": plant, "fault": fault, "recorder": recorder}, "channels": channels}
        draft.add_time(f"pickup time at {km:.4g} km", "pickup", km / LIGHT_KM_S, SPAN_S, 2 * SPAN_S, **simulated)
        if has_far_end:
            tolerance_km = LOCATION_TOLERANCE * length_km
            draft.add(f"distance at {km:.4g} km", measure="distance", expected=km, tolerance=tolerance_km, **simulated)
    if not has_far_end:
        draft.leave_untested("distance", "that needs remote_channels, with other names than this end's")
