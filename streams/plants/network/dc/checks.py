"""Refusing a DC network that cannot be solved, with the name of what is wrong."""

from collections.abc import Iterator

from streams.errors import InputError
from streams.plants.network.checks import some_of
from streams.plants.network.converters import CURRENT_LIMIT_PU
from streams.plants.network.dc import load_flow
from streams.plants.network.dc.tables import DcPlant
from streams.plants.network.topology import reached


def problems(plant: DcPlant) -> list[str]:
    """Each comes with its key. The load flow is tried only once the rest is sound."""
    return [*_voltages(plant), *_islands(plant)] or list(_balance(plant))


def _voltages(plant: DcPlant) -> Iterator[str]:
    for name, line in plant.lines.items():
        first_kv, second_kv = (plant.buses[bus] for bus in line.buses)
        if first_kv != second_kv:
            yield f"plant.lines.{name}: it joins {first_kv:g} kV to {second_kv:g} kV; give its buses one voltage"


def _islands(plant: DcPlant) -> Iterator[str]:
    """Each part of the grid that closed breakers join needs one converter that holds its voltage."""
    seen: set[str] = set()
    for bus in plant.buses:
        if bus in seen:
            continue
        island = reached(plant, [bus], plant.starts_closed)
        seen |= island
        holders = [name for name, each in plant.converters.items() if name in island and each.power_mw is None]
        if not holders:
            buses = some_of([each for each in plant.buses if each in island])
            yield f"plant.converters: no converter holds the voltage of {buses}; leave power_mw out of one there"
        elif len(holders) > 1:
            yield f"plant.converters: {some_of(holders)} all hold one voltage; give power_mw to all but one"


def _balance(plant: DcPlant) -> Iterator[str]:
    try:
        flow = load_flow.solve(plant)
    except InputError as error:
        yield str(error)
        return
    for name, converter in plant.converters.items():
        (bay,) = plant.bays_of(name)
        needed_mw = -2 * flow.volts[bay] * flow.amps[bay] / 1e6
        if converter.power_mw is None and abs(needed_mw) > CURRENT_LIMIT_PU * converter.rated_mw:
            yield (
                f"plant.converters.{name}: to hold the voltage it must {'send' if needed_mw > 0 else 'take'} "
                f"{abs(needed_mw):,.0f} MW, and its rated_mw is {converter.rated_mw:g}; "
                "a converter that takes power from the DC grid has a negative power_mw"
            )
