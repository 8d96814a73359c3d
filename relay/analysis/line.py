"""A fault's distance, from a record's analysis and the line's data."""

import math
from dataclasses import replace

import numpy as np
import tomli_w

from relay.analysis.record import Analysis, analyse
from relay.dsp.interpolation import lagrange
from relay.elements.base import MINIMUM_SAMPLES_A_CYCLE
from relay.elements.distance.element import Distance
from relay.engine.settings import Settings
from streams import config
from streams.block import Record, Samples
from streams.errors import InputError

_POINTS = 10


def check(line: config.Table) -> None:
    """Refuse what is wrong with the line's data, whatever the record."""
    flags = {"--length": "length_km", "--z1": "z1_", "--z0": "z0_"}
    if missing := [flag for flag, key in flags.items() if not any(each.startswith(key) for each in line)]:
        raise InputError(f"the distance also needs {' and '.join(missing)}")
    stand_in: config.Table = {"type": "distance"} | {
        key: Distance.example[key] for key in ("voltages", "currents", "rated_kv")
    }
    stand_in |= {"remote_voltages": stand_in["voltages"], "remote_currents": stand_in["currents"]}
    config.validate(Distance, stand_in | line, "the line's data")


def settings_for(found: Analysis, line: config.Table, remote: Record | None) -> Settings:
    """`line` holds keys of a distance element. The records tell the rest, or raise InputError."""
    element = found.distance_element()
    if "rated_kv" not in element | line:
        raise InputError(
            "the record shows no healthy primary voltage; if its values are primary, give --set rated_kv=KV"
        )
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
    if record.rate_hz >= MINIMUM_SAMPLES_A_CYCLE * nominal_hz:
        return record
    record = record.even()
    factor = math.ceil(2 * MINIMUM_SAMPLES_A_CYCLE * nominal_hz / record.rate_hz)

    def rows(start: int, stop: int) -> Samples:
        first = max(start // factor - _POINTS, 0)
        stored = record.rows(first, min(stop // factor + _POINTS, record.samples))
        return lagrange(stored, np.arange(start, stop) / factor - first, _POINTS).astype(np.float32)

    return replace(record, rate_hz=factor * record.rate_hz, samples=factor * (record.samples - 1) + 1, rows=rows)
