"""Settings for a record: what it tells is filled in, and what only the user knows is left to be asked for."""

import json
from typing import Any

from relay.analysis.record import Analysis, nearest_rating
from relay.elements.registry import ELEMENTS
from streams import config
from streams.errors import InputError


def text(found: Analysis, name: str) -> str:
    title, keys, asked = _element(found)
    head = f"name = {json.dumps(name[:200] or 'relay', ensure_ascii=False)}\n"
    if found.by_circuit:
        head += f"frequency_hz = {found.nominal_hz}\n"
    needed = f"# The record doesn't tell {', '.join(asked)}: set them below.\n"
    return f"{needed}{head}\n[elements.{title}]\n{config.template(ELEMENTS[keys['type']], keys)}"


def _element(found: Analysis) -> tuple[str, dict[str, Any], list[str]]:
    circuit = found.by_circuit[0].circuit if found.by_circuit else None
    if circuit and circuit.is_complete:
        keys = found.distance_element()
        return "line", keys, [key for key in ("rated_kv", "length_km", "z1_ohm_km", "z0_ohm_km") if key not in keys]
    if circuit and circuit.currents:
        return "feeder", {"type": "overcurrent", "currents": list(circuit.currents)}, ["rated_a", "pickup_pu"]
    if found.dc_voltages and found.dc_currents:
        levels = list(found.dc_voltages.values())
        # The first positive and the first negative pole are this end's. Currents are listed as the voltages are.
        poles = sorted({v > 0: k for k, v in reversed(list(enumerate(levels)))}.values(), key=lambda k: -levels[k])
        poles = [k for k in poles if k < len(found.dc_currents)]
        keys = {
            "type": "travelling-wave",
            "voltages": [list(found.dc_voltages)[k] for k in poles],
            "currents": [found.dc_currents[k] for k in poles],
            "rated_kv": float(f"{abs(levels[0]) / 1e3:.3g}"),
        }
        return "link", keys, ["terminal", "length_km", "velocity_km_s", "surge_impedance_ohm"]
    if circuit and circuit.voltages and not circuit.between_lines:
        keys = {"type": "ac-undervoltage", "voltages": list(circuit.voltages)}
        rated_kv = found.by_circuit[0].rated_kv
        keys |= {"rated_kv": nearest_rating(rated_kv)} if rated_kv else {}
        return "bus", keys, [key for key in ("rated_kv", "pickup_pu", "delay_s", "reset_s") if key not in keys]
    raise InputError("no three-phase set and no DC pole was found among the channels; see `relay info`")
