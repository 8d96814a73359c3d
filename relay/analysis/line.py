"""A fault's distance, from a record's analysis and the line's data."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import tomli_w

from relay.analysis.record import Analysis, analyse
from relay.dsp.interpolation import lagrange
from relay.elements.base import MINIMUM_SAMPLES_A_CYCLE
from relay.elements.distance.element import Distance
from relay.elements.location import OUTSIDE_LINE
from relay.engine.settings import Settings
from streams import config
from streams.block import Record, Samples
from streams.errors import InputError
from streams.events import Event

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
        element |= _remote_keys(remote)
    table = {"frequency_hz": found.nominal_hz, "elements": {"line": element | line}}
    return Settings.from_table(table, "the line's data", tomli_w.dumps(table))


def _remote_keys(remote: Record) -> config.Table:
    try:
        far = analyse(remote).distance_element()
    except InputError as error:
        raise error.within("the far end") from error
    return {"remote_voltages": far["voltages"], "remote_currents": far["currents"]}


def with_far_end(settings: Settings, found: Analysis, remote: Record) -> Settings:
    """The settings, in which each distance element on the faulted circuit reads the far end from the `remote` record.

    An element keeps the far channels that it names, if that record has them.
    """
    currents = _bare_names(found.by_circuit[0].circuit.currents if found.by_circuit else ())
    table = settings.table
    for name, element in settings.elements.items():
        if isinstance(element, Distance) and _bare_names(element.currents) == currents:
            named = _bare_names(element.remote_currents or ())
            if not named or not named <= _bare_names(remote.channels):
                table["elements"][name] |= _remote_keys(remote)
    return Settings.from_table(table, settings.origin, settings.text)


def far_channels(settings: Settings) -> set[str]:
    """The names that the settings give to the far end's channels, in lower case."""
    named = (each for element in settings.elements.values() for each in element.channels())
    return _bare_names(name for key, name in named if key.startswith("remote_"))


def holds_far_end(settings: Settings, record: Record) -> bool:
    """Whether the record has the far end's channels beside its own, as a relay with a fibre link records them."""
    named = (each for element in settings.elements.values() for each in element.channels())
    own = _bare_names(name for key, name in named if not key.startswith("remote_"))
    far = far_channels(settings)
    return bool(far) and far <= _bare_names(record.channels) - own


def contradiction(both: Event, alone: Event, length_km: float) -> str | None:
    """How a location from two ends is at odds with the one from this end alone, if it is."""
    if both.distance_km is None:
        # A fault beyond the line is what two ends see better than one.
        return None if alone.distance_km is None or both.reason == OUTSIDE_LINE else f"with it, {both.reason}"
    if alone.reason == OUTSIDE_LINE:
        return f"by this end alone, {alone.reason}"
    if min(both.distance_km, length_km - both.distance_km) < both.uncertainty_km:
        return "it puts the fault on a bus, as a parallel circuit's record would"
    if (
        alone.distance_km is None
        or abs(both.distance_km - alone.distance_km) < alone.uncertainty_km + both.uncertainty_km
    ):
        return None
    return f"it puts the fault at {both.distance_km:.1f} km, which this end's own distance rules out"


def _bare_names(names: Iterable[str]) -> set[str]:
    return {name.removeprefix("-").casefold() for name in names}


def fast_enough(record: Record, nominal_hz: float) -> Record:
    """Interpolate a record that has too few samples a cycle for the elements, such as a relay's filtered report."""
    if record.rate_hz >= MINIMUM_SAMPLES_A_CYCLE * nominal_hz:
        return record
    record = record.even()
    factor = math.ceil(2 * MINIMUM_SAMPLES_A_CYCLE * nominal_hz / record.rate_hz)

    def rows(start: int, stop: int) -> Samples:
        first = max(start // factor - _POINTS, 0)
        stored = record.rows(first, min(stop // factor + _POINTS, record.samples))
        return lagrange(stored, np.arange(start, stop) / factor - first, _POINTS).astype(np.float32)

    return replace(record, rate_hz=factor * record.rate_hz, samples=factor * (record.samples - 1) + 1, rows=rows)
