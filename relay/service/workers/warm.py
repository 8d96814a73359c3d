"""Compiling, or loading, every kernel that a relay's settings can need, before the first sample comes."""

from contextlib import suppress

import numpy as np
import zmq

from relay.elements.equation import Equation
from relay.elements.location import Capture
from relay.engine import stepping
from relay.engine.engine import Engine
from relay.engine.reporting import Reporter
from relay.engine.settings import Settings
from relay.files import sources
from relay.service.links import Link
from streams import player
from streams.block import Block
from streams.errors import InputError
from streams.jit import bind

_RATES_HZ = (1e6, 1e5, 4800.0)
"""The sample rates to try. Every shipped element accepts the first, but a plugin may need a lower one."""
_STATUS = "STATUS"


def warm_up(settings: Settings) -> list[Capture]:
    """Compile each element by feeding it a block of zeros. Returns the captures that the elements may ask for."""
    captures: list[Capture] = []
    channels = tuple(dict.fromkeys([*settings.units, _STATUS]))
    zeros = np.zeros((100, len(channels)), np.float32)
    general = settings.general.model_copy(update={"logic": {"warm": _STATUS} if settings.scheme.channels else None})
    for name, element in settings.elements.items():
        # Each element is tried alone, so it can't keep equations that name the others.
        alone = element.model_copy(update={"enabled_by": None})
        if isinstance(element, Equation):
            alone = alone.model_copy(update={"operate": "False"})
        for rate_hz in _RATES_HZ:
            engine = Engine(Settings(settings.origin, general, {name: alone}))
            with suppress(InputError):
                for terminal in ("remote", "local"):
                    engine.feed(Block(0, rate_hz, 0, channels, zeros, terminal))
                assert engine.panel
                engine.panel.history.take_envelope()
                captures += engine.panel.wirings[name].captures
                if any(capture.decide for capture in captures):
                    bind(stepping.conclude_now, engine.panel.state, 0, 0)
                break
    if settings.breakers:
        _warm_breakers(settings, Block(0, _RATES_HZ[1], 0, channels, zeros))
    return captures


def warm_sample_path() -> None:
    """Compile the kernels that receive and send. They are the same for any settings."""
    with zmq.Context() as context, context.socket(zmq.SUB) as unconnected:
        Link(unconnected, unconnected, Reporter(sources.settings("vsc-cable")), run=0)
        player.sender(unconnected)


def _warm_breakers(settings: Settings, zeros: Block) -> None:
    engine = Engine(settings)
    with suppress(InputError):
        engine.feed(zeros)
        assert engine.panel
        stepping.run_scheme(engine.panel.state, 0)
