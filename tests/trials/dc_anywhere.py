"""What the relay makes of a random DC link's fault, or of an event outside it."""

from dataclasses import replace

import numpy as np

from relay import Relay
from relay.engine.engine import Engine
from relay.engine.settings import Settings
from tests.trials import dc_plants

BACKUP_S = 0.8
"""A fault that has not tripped is simulated again for this long, which gives the backup its time."""
WRONG_UNCERTAINTIES = 3
WRONG_SHARE = 0.002
"""A distance is wrong if it is off by this share of the length, and by WRONG_UNCERTAINTIES times its uncertainty."""


def outcome(outside, ends, seed):
    scenario, settings = dc_plants.draw(seed, outside, ends)
    events = list(Relay(settings).replay(scenario.simulate()))
    trips = [event for event in events if event.kind == "trip"]
    if not (trips or outside):
        longer = replace(scenario, recorder=scenario.recorder.model_copy(update={"duration_s": BACKUP_S}))
        engine = Engine(Settings.from_table(settings), submit=lambda _: None)
        trips = [event for event in engine.replay(longer.simulate()) if event.kind == "trip"]
    row = {"seed": seed, "kind": dc_plants.KINDS[seed % len(dc_plants.KINDS)], "rate_hz": scenario.recorder.rate_hz}
    row["tripped"] = bool(trips)
    row["backup"] = bool(trips) and trips[0].function == "voltage-collapse"
    row["wrong_pole"] = bool(trips) and trips[0].get("poles", scenario.fault.type) != scenario.fault.type
    row["trip_ms"] = 1e3 * (trips[0].time_s - scenario.arrival_s) if trips else np.nan
    return row | _judged([event for event in events if event.kind == "location"], scenario)


def _judged(locations, scenario):
    """A lightning stroke's own place is a right answer too."""
    true_km = scenario.fault.distance_km if scenario.fault.type.startswith("lightning") else scenario.distance_km
    row = {"error": np.nan, "covered": False, "near": False, "wrong": len(locations) > 1}
    for found in locations[:1]:
        if "within_km" in found:
            row["near"] = True
            row["wrong"] |= true_km is None or true_km > found.within_km
        elif found.distance_km is not None:
            error_km = np.inf if true_km is None else abs(found.distance_km - true_km)
            row |= {"error": 100 * error_km / scenario.plant.length_km, "covered": error_km <= found.uncertainty_km}
            row["wrong"] |= error_km > max(
                WRONG_UNCERTAINTIES * found.uncertainty_km, WRONG_SHARE * scenario.plant.length_km
            )
    return row
