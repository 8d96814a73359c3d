"""A fault's distance from a wave recorder's records, with only the line's length."""

import tomli_w

from relay.analysis.record import Analysis, analyse
from relay.elements.waves.overhead.element import MAX_CHANNELS, MINIMUM_RATE_HZ, WaveLocator
from relay.engine.settings import Settings
from streams import config
from streams.block import STATUS, Record, standard_frequency_hz
from streams.errors import InputError

_FAR_ENDING = "_R"
"""A record that holds both ends names the far end's channels as its own, with this ending."""
_PHASES = 3


def is_asked_for(line: config.Table) -> bool:
    """Whether the line's data are its length, and no impedance."""
    return "length_km" in line and not any(key.startswith(("z1_", "z0_")) for key in line)


def check(line: config.Table) -> None:
    config.validate(WaveLocator, {"type": "wave-locator", "channels": ["any"]} | line, "the line's data")


def settings_for(found: Analysis, line: config.Table, remote: Record | None) -> Settings:
    record = found.record
    if record.rate_hz < MINIMUM_RATE_HZ:
        raise InputError(
            f"travelling waves need {MINIMUM_RATE_HZ / 1e3:g} kHz, and this record has {record.rate_hz / 1e3:g}; "
            "for a distance from its phasors, give --z1 and --z0 too"
        )
    own, is_ac = _channels(found)
    far = [name + _FAR_ENDING for name in own if name + _FAR_ENDING in record.channels]
    if remote:
        far = _channels(analyse(remote))[0]
    element = {"type": "wave-locator", "channels": own} | ({"remote_channels": far} if far else {})
    table: config.Table = {"elements": {"waves": element | line}}
    if is_ac:
        table["frequency_hz"] = found.nominal_hz or standard_frequency_hz(record.frequency_hz)
    return Settings.from_table(table, "the line's data", tomli_w.dumps(table))


def _channels(found: Analysis) -> tuple[list[str], bool]:
    """The channels in which a front is a step, and whether they are of an AC line. Those are its currents at an AC bus,
    its voltages at a DC line's reactor, and all of them if their units are not known."""
    record = found.electrical or found.record
    units = dict(zip(record.channels, record.units, strict=True))
    far = {name + _FAR_ENDING for name in units}
    own = {name: unit for name, unit in units.items() if name not in far}
    currents = [name for name, unit in own.items() if unit == "A"]
    if found.dc_voltages:
        return [name for name in found.dc_voltages if name in own][:MAX_CHANNELS], False
    if len(currents) >= _PHASES and (found.nominal_hz or record.frequency_hz):
        circuit = found.by_circuit[0].circuit.currents if found.by_circuit else ()
        return list(circuit) if circuit and set(circuit) <= own.keys() else currents[:_PHASES], True
    return [name for name, unit in own.items() if unit != STATUS][:MAX_CHANNELS], False
