"""The line's data and its zones, as one distance element."""

import math

from relay.analysis.comparison import KM_PER_MILE
from relay.importers.sel.draft import Draft, Entry, Keys, rounded
from relay.importers.sel.model import ZoneKeys, numbered

NAME = "line"
MOST_ZONES = 5
FORWARD_ZONES = 2
"""These have no setting for their direction."""
_LONGEST_DELAY_S = 60.0
"""The longest delay that a zone can have."""
_STEEPEST_TILT_DEG = 30.0
_USUAL_OHM_KM = 0.4
"""An overhead line's impedance, which gives its length if the relay has none."""


def add(draft: Draft) -> None:
    sheet, keys = draft.sheet, draft.sheet.model.line
    element: Keys = {
        "type": Entry("distance"),
        "voltages": Entry(draft.voltages),
        "currents": Entry(draft.currents),
        "rated_kv": Entry(rounded(sheet.number(keys.rated_v) * draft.vt_ratio / 1e3), sheet.quoted(keys.rated_v)),
        "length_km": _length(draft),
        "z1_polar_ohm": Entry([draft.ohms(keys.z1[0]).value, sheet.number(keys.z1[1])], sheet.quoted(*keys.z1)),
    }
    element |= _earth_return(draft) | thresholds(draft)
    element |= {key: Entry(sheet.is_on(setting), sheet.quoted(setting)) for key, setting in keys.switches.items()}
    element["switch_onto_fault"] = Entry(False, "the equation SOTFT does this")
    if all(map(sheet.is_on, keys.capacitor)):
        element["series_capacitor_ohm"] = draft.ohms(keys.capacitor[1])
        draft.assumed.append(
            "For the series capacitor, Relay shortens zone 1, where the relay blocks it by its own test."
        )
    enable, impedance, angle = keys.load
    if sheet.is_on(enable):
        element["load"] = {
            "impedance_ohm": draft.ohms(impedance),
            "angle_deg": Entry(sheet.number(angle), sheet.quoted(angle)),
        }
        draft.assumed.append(f"The load region has {impedance} and {angle} in all four quadrants.")
    zones = _zones(draft)
    # An element with no table would have the default zones, which trip.
    idle: Keys = {"reach_pu": Entry(1.0, "the relay has no zone"), "trips": Entry(False)}
    draft.elements[NAME] = element | {"zones": zones or {"unused": idle}}


def thresholds(draft: Draft) -> Keys:
    """Those of the directional element that the sheet shows."""
    keys = draft.sheet.model.direction
    shown: Keys = {key: draft.ohms(setting) for key, setting in keys.thresholds.items() if draft.sheet.is_on(setting)}
    return shown | {"magnitude_share": Entry(keys.magnitude_share, "fixed in the relay")}


def _length(draft: Draft) -> Entry:
    sheet = draft.sheet
    key = next(filter(sheet.is_on, sheet.model.lengths), None)
    if key is None:
        draft.assumed.append(f"The relay has no length, so the line is taken to have {_USUAL_OHM_KM} Ω/km.")
        return Entry(rounded(draft.ohms(sheet.model.line.z1[0]).value / _USUAL_OHM_KM), "assumed")
    if not sheet.text("LLUNIT"):
        draft.assumed.append(f"The length {key} has no unit, and is taken to be in kilometres.")
    km_per_unit = KM_PER_MILE if sheet.text("LLUNIT").upper().startswith("MI") else 1.0
    return Entry(rounded(sheet.number(key) * km_per_unit), sheet.quoted(key))


def _earth_return(draft: Draft) -> Keys:
    """The zones measure with k0, which need not agree with the line's zero-sequence impedance."""
    sheet, keys = draft.sheet, draft.sheet.model.line
    if not sheet.is_on(keys.k0[0]) or sheet.text(keys.k0[0]).upper() == "AUTO":
        polar = [draft.ohms(keys.z0[0]).value, sheet.number(keys.z0[1])]
        return {"z0_polar_ohm": Entry(polar, sheet.quoted(*keys.z0))}
    first = [sheet.text(key) for key in keys.k0]
    for other in keys.other_k0:
        if sheet.is_on(other[0]) and [sheet.text(key) for key in other] != first:
            draft.left_out.append(f"{sheet.quoted(*other)}: every zone uses {' and '.join(keys.k0)}")
    return {"k0": Entry([sheet.number(key) for key in keys.k0], sheet.quoted(*keys.k0))}


def _zones(draft: Draft) -> Keys:
    sheet, zones = draft.sheet, Keys()
    for loops in ("phase", "earth"):
        if not any(sheet.text(keys.count) for keys in sheet.model.zones if keys.loops == loops):
            draft.assumed.append(f"No setting says how many {loops} zones are enabled, so there are none.")
    for number in range(1, MOST_ZONES + 1):
        for keys in sheet.model.zones:
            name, (pickup, timed) = numbered(keys.name, number), (numbered(bit, number) for bit in keys.bits)
            is_enabled = number <= sheet.count(keys.count) and sheet.text(numbered(keys.reach, number)).upper() != "OFF"
            is_timed = is_enabled and not sheet.is_off(numbered(keys.delay, number))
            if is_enabled:
                zones[name] = _zone(draft, keys, number)
            draft.add_signal(pickup, f"{NAME}.{name}.pickup" if is_enabled else None)
            draft.add_signal(timed, f"{NAME}.{name}.operate" if is_timed else None)
    return zones


def _zone(draft: Draft, keys: ZoneKeys, number: int) -> Keys:
    sheet, delay = draft.sheet, numbered(keys.delay, number)
    zone: Keys = {"loops": Entry(keys.loops), "reach_ohm": draft.ohms(numbered(keys.reach, number))}
    sheet.positive(numbered(keys.reach, number))
    if number > FORWARD_ZONES and not sheet.text(f"DIR{number}"):
        draft.assumed.append(f"DIR{number} is missing, so zone {number} looks forward.")
    if sheet.direction(number) == "R":
        zone["direction"] = Entry("reverse", sheet.quoted(f"DIR{number}"))
    if keys.resistance:
        zone["shape"] = Entry("quadrilateral")
        # The relay gives a phase zone's resistance for one phase, and Relay for the loop between two.
        zone["resistance_ohm"] = draft.ohms(numbered(keys.resistance, number), 2 if keys.loops == "phase" else 1)
        zone |= _tilt(draft, keys)
    if sheet.is_on(delay):
        if sheet.seconds(sheet.number(delay)) > _LONGEST_DELAY_S:
            draft.left_out.append(f"{sheet.quoted(delay)}: the zone waits {_LONGEST_DELAY_S:g} s, which is its limit")
        zone["delay_s"] = Entry(min(sheet.seconds(sheet.number(delay)), _LONGEST_DELAY_S), sheet.quoted(delay))
    else:
        zone["delay_s"] = Entry(_LONGEST_DELAY_S, f"{delay} := OFF, so no equation reads this timer")
    return zone | {"trips": Entry(False)}


def _tilt(draft: Draft, keys: ZoneKeys) -> Keys:
    sheet = draft.sheet
    key = next(filter(sheet.is_on, keys.tilts), None)
    if key is None:
        draft.assumed.append(f"The settings do not show {keys.tilts[0]}, so the quadrilaterals have Relay's own tilt.")
        return {}
    down_deg = min(max(-sheet.number(key), 0.0), _STEEPEST_TILT_DEG)
    if not math.isclose(down_deg, -sheet.number(key)):
        draft.left_out.append(f"{sheet.quoted(key)}: the reactance line slopes down by {down_deg:g}° in its place")
    return {"tilt_deg": Entry(down_deg, sheet.quoted(key))}
