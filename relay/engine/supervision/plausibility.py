"""Signs that a record is not what the settings take it for. A relay would stay quiet on it, and seem to be right."""

import numpy as np

from relay.engine.settings import Settings
from streams.block import Record
from streams.errors import warn

_STATED_HZ = 45, 65
"""A record that states a frequency outside this range states no power frequency."""
_OTHER_HZ = 3
"""One that is this far from the setting is of another system."""
_LOOKS_LIKE_KV = 0.1, 5
"""The range of a voltage's peak, over the rating in kV, if its numbers are kilovolts."""


def check(settings: Settings, record: Record) -> None:
    frequency_hz = settings.general.frequency_hz
    if (
        frequency_hz
        and _STATED_HZ[0] <= record.frequency_hz <= _STATED_HZ[1]
        and abs(record.frequency_hz - frequency_hz) > _OTHER_HZ
    ):
        warn(f"the record is of a {record.frequency_hz:g} Hz system, but frequency_hz is {frequency_hz:g}")
    unitless = {name for name, unit in zip(record.channels, record.units, strict=True) if not unit}
    for element in settings.elements.values():
        rated_kv = getattr(element, "rated_kv", None) or 0.0
        for name in unitless.intersection(name.removeprefix("-") for key, name in element.channels() if "volt" in key):
            peak = np.abs(record.rows(*next(record.spans()))[:, record.channels.index(name)]).max()
            if _LOOKS_LIKE_KV[0] * rated_kv < peak < _LOOKS_LIKE_KV[1] * rated_kv:
                warn(f"{name!r} has no unit, so is read in volts, but looks like kV; write its header as {name} [kV]")
                return
