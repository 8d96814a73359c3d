"""Random closed-loop sequences, and whether each ends as it should."""

import numpy as np

from relay.engine.settings import Settings
from relay.schemes.breakers.settings import COMMANDS
from relay.studies import closed_loop
from tests.trials import grid_events
from tests.trials.faults import FAULT_TYPES, pick

BREAKER = {"currents": ["IA", "IB", "IC"], "trip": "line.operate", "phases_from": "line"}
BREAKER |= {"single_pole_dead_s": 0.5, "dead_s": [0.35], "reclaim_s": 3, "failure_s": 0.15}
# A stuck pole carries no current once the others have cleared a fault between phases, so only its contact shows it.
BREAKER["closed"] = ["CB_A", "CB_B", "CB_C"]


def _on_line(rng, plant, kind=None):
    fault = {"type": kind or pick(rng, *FAULT_TYPES, "AG", "BG", "CG"), "resistance_ohm": rng.uniform(0, 3)}
    return fault | {"distance_km": rng.uniform(0.02, 0.98) * plant["length_km"], "earth_ohm": pick(rng, 0, 0, 10)}


def passing(rng, plant):
    return _on_line(rng, plant) | {"duration_s": 0.25}, 1.0


def permanent(rng, plant):
    return _on_line(rng, plant), 1.0


def evolving(rng, plant):
    """A second phase is struck: before the first pole opens, or in its dead time."""
    first, second = rng.permutation(list("ABC"))[:2]
    after_s = pick(rng, rng.uniform(0.005, 0.025), rng.uniform(0.18, 0.4))
    later = {"evolves_to": f"{second}G", "evolves_after_s": after_s, "duration_s": after_s + 0.2}
    return _on_line(rng, plant, f"{first}G") | later, 1.0


def external(rng, plant):
    return grid_events.fault_outside(rng, plant)[0], 0.5


def stuck_breaker(rng, plant):
    fault = _on_line(rng, plant)
    return fault | {"stuck": pick(rng, "ABC", fault["type"][0])}, 0.8


KINDS = passing, permanent, evolving, external, stuck_breaker


def expected(kind, fault):
    """How often each of the local breaker's commands rises, and the poles that end open."""
    rises, all_open = dict.fromkeys(COMMANDS, 0), "A B C A_R B_R C_R"
    trips = [f"trip_{pole}" for pole in "abc"]
    first = [f"trip_{fault.type[0].lower()}"] if fault.type[1:] == "G" else trips
    if kind is external:
        return rises, ""
    if kind is stuck_breaker:
        return {"close": 0, "lockout": 1, "failure": 1}, None
    if kind is passing or (kind is evolving and fault.evolves_after_s < 0.1):
        return rises | dict.fromkeys(first if kind is passing else trips, 1) | {"close": 1}, ""
    rises |= {name: 1 + (name in first) for name in trips} | {"lockout": 1}
    return rises | {"close": int(kind is permanent)}, all_open


def sequence(kind, seed):
    """What went wrong, if anything, and the clearing time."""
    scenario, settings = grid_events.event(kind, seed, pilot=True)
    outcome = closed_loop.run(Settings.from_table(settings | {"breakers": {"cb": BREAKER}}), scenario)
    rises, open_poles = expected(kind, scenario.fault)
    # After a lockout, an open breaker is rightly told to trip again for as long as the far end feeds the fault.
    last = next((each.sample for each in outcome.events if each.signal == "cb.lockout"), np.inf)
    risen = [
        each.signal for each in outcome.events if each.state and (each.sample <= last or "trip" not in each.signal)
    ]
    found = {name: risen.count(f"cb.{name}") for name in rises}
    wrong = found != rises or open_poles not in (None, outcome.figures["open_poles"])
    return f"{seed}: {found}, open {outcome.figures['open_poles']!r}" if wrong else None, outcome.figures["clearing_ms"]
