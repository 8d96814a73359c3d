"""A protection relay in software. What this module exports is public; of its submodules, only `dsp` and
`measurement` are."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from relay import dsp as dsp
    from relay import measurement as measurement
    from relay.api import Relay as Relay
    from relay.api import analyse as analyse
    from relay.api import check_element as check_element
    from relay.api import coordinate as coordinate
    from relay.api import simulate as simulate
    from relay.api import sweep as sweep
    from relay.elements.base import Channel as Channel
    from relay.elements.base import Element as Element
    from relay.elements.base import Wiring as Wiring
    from relay.elements.location import Capture as Capture
    from relay.elements.location import Location as Location
    from relay.elements.logic import logic as logic
    from relay.elements.outputs import UNCHANGED as UNCHANGED
    from relay.elements.outputs import outputs as outputs
    from relay.elements.registry import register as register
    from relay.engine.trace import Trace as Trace
    from relay.measurement.inputs import INPUT as INPUT
    from relay.measurement.inputs import Input as Input
    from relay.measurement.inputs import Sample as Sample
    from relay.measurement.inputs import read as read
    from relay.measurement.window import Window as Window
    from streams.jit import Array as Array
    from streams.jit import Fields as Fields
    from streams.jit import Fixed as Fixed
    from streams.jit import Measured as Measured
    from streams.jit import Measurement as Measurement
    from streams.jit import Running as Running
    from streams.jit import Setting as Setting
    from streams.jit import State as State
    from streams.jit import array as array
    from streams.jit import slots as slots

# Loaded on first use, so that the command line starts without Numba.
_HOMES = {
    name: home
    for home, names in {
        "relay.api": "Relay analyse check_element coordinate simulate sweep",
        "relay.dsp": "dsp",
        "relay.elements.base": "Channel Element Wiring",
        "relay.elements.location": "Capture Location",
        "relay.elements.logic": "logic",
        "relay.elements.registry": "register",
        "relay.elements.outputs": "UNCHANGED outputs",
        "relay.engine.trace": "Trace",
        "relay.measurement": "measurement",
        "relay.measurement.inputs": "INPUT Input Sample read",
        "relay.measurement.window": "Window",
        "streams.jit": "Array Fields Fixed Measured Measurement Running Setting State array slots",
    }.items()
    for name in names.split()
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'relay' has no attribute {name!r}")
    module = importlib.import_module(_HOMES[name])
    return module if _HOMES[name] == f"relay.{name}" else getattr(module, name)


def __dir__() -> list[str]:
    return list(__all__)
