"""The overcurrent and directional elements. None of them trips: as in the relay, they only feed the equations."""

from relay.importers.sel import distance
from relay.importers.sel.draft import Draft, Entry, Keys
from relay.importers.sel.model import numbered
from relay.importers.sel.selogic import is_analogue

MOST_LEVELS = 4
_SHARES = {"phase": 1.0, "residual": 1.0, "negative": 1 / 3}
"""Relay's quantity over the relay's, which measures 3I2 where Relay measures I2."""
_STEEPEST_DEG = 90.0


def add(draft: Draft) -> None:
    _add_levels(draft)
    _add_inverse(draft)
    _add_directions(draft)


def _element(draft: Draft, quantity: str, pickup: str) -> Keys:
    return {
        "type": Entry("overcurrent"),
        "currents": Entry(draft.currents),
        "quantity": Entry(quantity, "I2, a third of the relay's 3I2" if quantity == "negative" else ""),
        "pickup_a": draft.amperes(pickup, _SHARES[quantity]),
        "trips": Entry(False),
    }


def _add_levels(draft: Draft) -> None:
    sheet = draft.sheet
    for quantity, keys in sheet.model.levels.items():
        for number in range(1, MOST_LEVELS + 1):
            name, pickup = f"{quantity}_{number}", numbered(keys.pickup, number)
            is_enabled = number <= sheet.count(keys.count) and sheet.text(pickup).upper() != "OFF"
            if is_enabled:
                draft.elements[name] = _element(draft, quantity, pickup) | {"delay_s": Entry(0.0)}
            draft.add_signal(numbered(keys.bit, number), f"{name}.pickup" if is_enabled else None)


def _add_inverse(draft: Draft) -> None:
    sheet, keys = draft.sheet, draft.sheet.model.inverse
    for number in range(1, keys.most + 1):
        name, (picked, timed) = f"inverse_{number}", (numbered(bit, number) for bit in keys.bits)
        quantity, pickup, curve, dial, disc, control = (
            numbered(key, number)
            for key in (keys.quantity, keys.pickup, keys.curve, keys.dial, keys.disc, keys.control)
        )
        if number > sheet.count(keys.count):
            draft.add_signal(picked, None)
            draft.add_signal(timed, None)
            continue
        ours = keys.quantities.get(sheet.text(quantity).upper()), sheet.model.curves.get(sheet.text(curve).upper())
        is_calculated = any(is_analogue(sheet.text(key)) or sheet.text(key)[:1].isalpha() for key in (pickup, dial))
        if not (ours[0] and ours[1]) or is_calculated:
            draft.left_out.append(f"{picked}, with {sheet.quoted(quantity, curve, pickup, dial)}")
            continue
        draft.elements[name] = _element(draft, ours[0], pickup) | {
            "curve": Entry(ours[1], sheet.quoted(curve)),
            "tms": Entry(sheet.number(dial), sheet.quoted(dial)),
            "enabled_by": Entry(control),
        }
        if sheet.is_on(disc):
            draft.left_out.append(f"{sheet.quoted(disc)}: the timer resets in a cycle, and not as a disc does")
        draft.elements[name]["reset_s"] = Entry(sheet.seconds(1), "one cycle")
        draft.add_signal(picked, f"{name}.pickup")
        draft.add_signal(timed, f"{name}.operate")


def _add_directions(draft: Draft) -> None:
    """With the order Q, earth faults take their direction from the negative sequence alone."""
    sheet, keys = draft.sheet, draft.sheet.model.direction
    order = sheet.text(keys.order).upper()
    if order not in ("Q", "QV", ""):
        draft.left_out.append(f"{sheet.quoted(keys.order)}: earth faults take their direction in the order QV")
    for direction, pickup in keys.pickups.items():
        if not sheet.is_on(pickup):
            draft.left_out.append(f"the {direction} directional element, since the settings do not show {pickup}")
            continue
        for quantity, bit in keys.bits.items():
            measured = "negative" if order == "Q" else quantity
            name = f"{measured}_{direction}"
            draft.elements[name] = _directional(draft, measured, direction, pickup)
            draft.add_signal(numbered(bit, 0, direction[0].upper()), f"{name}.pickup")


def _directional(draft: Draft, quantity: str, direction: str, pickup: str) -> Keys:
    sheet = draft.sheet
    angle, restraint = sheet.model.line.z1[1], sheet.model.direction.restraints[quantity]
    element = _element(draft, quantity, pickup) | {
        "delay_s": Entry(0.0),
        "direction": Entry(direction),
        "voltages": Entry(draft.voltages),
        "angle_deg": Entry(min(sheet.number(angle), _STEEPEST_DEG), sheet.quoted(angle)),
    }
    if sheet.is_on(restraint):
        element["restraint_pu"] = Entry(sheet.number(restraint), sheet.quoted(restraint))
    return element | distance.thresholds(draft)
