"""The MMC link for a closed loop: a preset that builds a DC network, and records the link's two ends."""

from typing import Any

from streams.block import Floats
from streams.config import Table
from streams.errors import InputError
from streams.plants import link, mmc
from streams.plants.dc_line import DcLine
from streams.plants.network import DcFault, DcPlant
from streams.plants.network.dc.simulation import DcSimulation
from streams.plants.recorder import Recorder

_BAYS = "local-bus/line", "remote-bus/line"
_IN_THE_LINKS_ORDER = [0, 1, 4, 5, 2, 3, 6, 7]
"""The network gives both ends' voltages and then their currents, and the link gives one end and then the other."""


def as_network(plant: link.Plant) -> DcPlant:
    """As in the link's own solution, the converters have the reference arms, and the load causes no voltage drop."""
    rated_mw = max(plant.power_mw, mmc.REFERENCE_MW * (plant.rated_kv / mmc.REFERENCE_KV) ** 2)
    arm = mmc.REFERENCE
    alike = {"rated_mw": rated_mw, "arm_ohm": arm.ohm, "arm_mh": arm.henry * 1e3, "arm_uf": arm.farad * 1e6}
    powers_mw = {"local": plant.power_mw, "remote": None, "third": 0.0}
    line = plant.model_dump(include=set(DcLine.model_fields)) | {"ohm_km": 0.0}
    next_cable = {"buses": ["remote-bus", "third-bus"], "sections": [{"type": "cable", "length_km": plant.next_km}]}
    table: Table = plant.model_dump(include={"breaker_s", "arrester_pu"}) | {"type": "network", "frequency_hz": 0}
    table["buses"] = {f"{end}-bus": plant.rated_kv for end in powers_mw}
    table["converters"] = {end: alike | {"bus": f"{end}-bus", "power_mw": mw} for end, mw in powers_mw.items()}
    table["lines"] = {"line": line | {"buses": ["local-bus", "remote-bus"]}, "next-line": line | next_cable}
    return DcPlant.model_validate(table)


class Simulation:
    """The link as it runs, with its two breakers at a relay's command."""

    channels = link.CHANNELS
    poles = DcPlant.POLES

    def __init__(self, plant: link.Plant, fault: link.Fault, recorder: Recorder) -> None:
        if plant.terminal != "mmc":
            raise InputError("a link has breakers only between MMCs")
        built, keys = as_network(plant), fault.model_dump()
        if fault.place in built.lines and fault.distance_km > built.lines[fault.place].length_km:
            raise InputError(f"fault.distance_km: {fault.distance_km:g} is not on the {fault.place}")
        if fault.type.endswith("-ac"):
            keys["place"] = "line"
        self._network = DcSimulation(built, DcFault.model_validate(keys), recorder, _BAYS, _BAYS)
        self.ratings = plant.rated_kv * 1e3, plant.power_mw * 1e3 / plant.rated_kv / 2, 0.0
        self.breakers = [self._network.breakers[bay] for bay in _BAYS]

    def advance(self, samples: int) -> tuple[Floats, Floats]:
        values, contacts = self._network.advance(samples)
        return values[:, _IN_THE_LINKS_ORDER], contacts

    def figures(self) -> dict[str, Any]:
        """The current and the energy are those of the local breaker."""
        return self._network.figures(_BAYS[:1])
