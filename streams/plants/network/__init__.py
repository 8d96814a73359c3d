"""Any AC network in the time domain. `tables` describes one, `parts` and `lines` stamp it into a `circuit`, and
`simulation` runs that."""

from streams.plants.network.checks import check_scenario
from streams.plants.network.faults import Fault
from streams.plants.network.simulation import simulate
from streams.plants.network.tables import Plant, Relays

__all__ = ["Fault", "Plant", "Relays", "check_scenario", "simulate"]
