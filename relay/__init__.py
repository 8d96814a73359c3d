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
    from relay.api import simulate as simulate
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
    from relay.measurement.inputs import read as read
    from relay.measurement.window import Window as Window

# Loaded on first use, so that the command line starts without Numba.
_HOMES = {
    name: home
    for home, names in {
        "api": "Relay analyse check_element simulate",
        "dsp": "dsp",
        "elements.base": "Channel Element Wiring",
        "elements.location": "Capture Location",
        "elements.logic": "logic",
        "elements.registry": "register",
        "elements.outputs": "UNCHANGED outputs",
        "engine.trace": "Trace",
        "measurement": "measurement",
        "measurement.inputs": "INPUT read",
        "measurement.window": "Window",
    }.items()
    for name in names.split()
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'relay' has no attribute {name!r}")
    module = importlib.import_module(f"relay.{_HOMES[name]}")
    return module if name == _HOMES[name] else getattr(module, name)


def __dir__() -> list[str]:
    return list(__all__)
