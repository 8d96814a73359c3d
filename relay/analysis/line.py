"""A fault's distance, from a record's analysis and the line's data."""

import math
from dataclasses import replace

import numpy as np
import tomli_w

from relay.analysis.record import Analysis, analyse
from relay.dsp.interpolation import lagrange
from relay.elements.base import LEAST_SAMPLES_A_CYCLE
from relay.engine.settings import Settings
from streams import config
from streams.block import Record, Samples
from streams.errors import InputError

_POINTS = 10


def settings_for(found: Analysis, line: config.Table, remote: Record | None) -> Settings:
    """`line` holds keys of a distance element. The records tell the rest."""
    element = found.distance_element()
    if remote:
        try:
            far = analyse(remote).distance_element()
        except InputError as error:
            raise error.within("the far end") from error
        element |= {"remote_voltages": far["voltages"], "remote_currents": far["currents"]}
    table = {"frequency_hz": found.nominal_hz, "elements": {"line": element | line}}
    return Settings.from_table(table, "the line's data", tomli_w.dumps(table))


def fast_enough(record: Record, nominal_hz: float) -> Record:
    """A relay's filtered report has too few samples for an element, but holds nothing that more would show."""
    if record.rate_hz >= LEAST_SAMPLES_A_CYCLE * nominal_hz:
        return record
    record = record.even()
    factor = math.ceil(2 * LEAST_SAMPLES_A_CYCLE * nominal_hz / record.rate_hz)

    def rows(start: int, stop: int) -> Samples:
        first = max(start // factor - _POINTS, 0)
        stored = record.rows(first, min(stop // factor + _POINTS, record.samples))
        return lagrange(stored, np.arange(start, stop) / factor - first, _POINTS).astype(np.float32)

    return replace(record, rate_hz=factor * record.rate_hz, samples=factor * (record.samples - 1) + 1, rows=rows)
