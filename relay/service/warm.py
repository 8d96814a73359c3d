"""Compiling, or loading, every kernel that a relay's settings can need, before the first sample comes."""

from contextlib import suppress

import numpy as np

from relay.elements.location import Capture
from relay.engine.engine import Engine
from relay.engine.settings import Settings
from streams.block import Block
from streams.errors import InputError

_RATES_HZ = (1e6, 1e5, 4800.0)
"""Every shipped element takes the first. A user's own may want a lower one."""


def warm_up(settings: Settings) -> list[Capture]:
    """Give each element a little silence. Returns the captures that they may ask for."""
    captures: list[Capture] = []
    channels = tuple(settings.units)
    silence = np.zeros((100, len(channels)), np.float32)
    for name, element in settings.elements.items():
        for rate_hz in _RATES_HZ:
            engine = Engine(Settings(settings.origin, settings.general, {name: element}))
            with suppress(InputError):
                for terminal in ("remote", "local"):
                    engine.feed(Block(0, rate_hz, 0, channels, silence, terminal))
                assert engine.bank
                engine.bank.history.take_envelope()
                captures += engine.bank.wirings[name].captures
                break
    return captures
