"""Compiling, or loading, every kernel that a relay's settings can need, before the first sample comes."""

import numpy as np

from relay.engine.engine import Engine
from relay.engine.settings import Settings
from relay.service.intake import Intake
from streams import wire
from streams.block import Block


def warm_up(settings: Settings) -> None:
    """Send a little silence down the whole path, at a rate that every element takes and that needs the decimator."""
    channels = tuple(settings.units)
    engine = Engine(settings)
    intake = Intake(engine, lambda _: None)
    for message in wire.encode_run(Block(0, 1e6, 0, channels, np.zeros((400, len(channels)), np.float32)), 100):
        intake.take([message])
    if engine.history:
        engine.history.take_envelope()
