"""What a coordination study found, in words, with the worst first."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from relay.studies.network.coordination import NOT_CLEARED, UNSELECTIVE, wrongly_opened
from relay.studies.runner import Row
from streams.plants.network.tables import Network, bus_of
from streams.plants.network.topology import bays_around

GRADING_MS = 200.0
"""The usual least margin between a relay and its backup: a breaker's time, the backup's reset, and both timers'
errors."""


@dataclass(frozen=True)
class Margin:
    """With no breaker opening, how long after the relay that it backs up a relay trips, for one fault."""

    row: int
    primary: str
    backup: str
    ms: float


@dataclass(frozen=True)
class Finding:
    row: int
    is_failure: bool
    text: str


def margins(plant: Network, rows: Sequence[Row]) -> list[Margin]:
    """For each pair of a relay and its backup, the smallest margin. The smallest of all comes first."""
    smallest: dict[tuple[str, str], Margin] = {}
    for margin in sorted(
        (each for number, row in enumerate(rows) for each in _margins(plant, number, row)), key=lambda each: each.ms
    ):
        smallest.setdefault((margin.primary, margin.backup), margin)
    return list(smallest.values())


def _margins(plant: Network, number: int, row: Row) -> Iterator[Margin]:
    times, own = row["own_times"], bays_around(plant, row["place"])
    for primary in (bay for bay in own if bay in times):
        for backup in bays_around(plant, bus_of(primary)):
            if backup in times and backup not in own:
                yield Margin(number, primary, backup, round(times[backup]["ms"] - times[primary]["ms"], 1))


def findings(plant: Network, rows: Sequence[Row]) -> list[Finding]:
    """The faults that are not cleared, then the breakers that open wrongly, and then the narrow margins."""
    alike: dict[tuple[bool, str, str], list[int]] = {}
    for number, row in enumerate(rows):
        if row["outcome"] in (NOT_CLEARED, UNSELECTIVE):
            alike.setdefault((row["outcome"] == UNSELECTIVE, row["place"], _failure(plant, row)), []).append(number)
    found = []
    for (_, place, failure), (first, *others) in sorted(alike.items(), key=lambda each: (each[0][0], -len(each[1]))):
        more = f" The same holds for {len(others)} more of the faults at {place}." if others else ""
        found.append(Finding(first, True, f"For {describe(plant, rows[first])}, {failure}.{more}"))
    for margin in margins(plant, rows):
        if margin.ms < GRADING_MS:
            row = rows[margin.row]
            when = f"only {margin.ms:.0f} ms after" if margin.ms >= 0 else f"{-margin.ms:.0f} ms before"
            text = f"{margin.backup} trips {row['own_times'][margin.backup]['by']} {when} {margin.primary}"
            found.append(Finding(margin.row, False, f"For {describe(plant, row)}, with no breaker opening, {text}."))
    return found


def _failure(plant: Network, row: Row) -> str:
    if row["outcome"] == NOT_CLEARED:
        opened = f"the relays open only {', '.join(sorted(row['opened']))}" if row["opened"] else "no breaker opens"
        return f"a source still feeds the fault at the end of recorder.duration_s; {opened}"
    wrong = wrongly_opened(plant, row["place"], row["stuck"], row["opened"])[0]
    own_steps = [step["what"] for step in row["sequence"] if step["bay"] == wrong]
    trip = next((what for what in own_steps if what.startswith("trips")), "opens")
    return f"{wrong} {trip}, although it should stay closed"


def describe(plant: Network, row: Row) -> str:
    """Such as "a fault AG through 5 Ω at 95 % of L3"."""
    place = f"the bus {row['place']}"
    if line := plant.lines.get(row["place"]):
        place = f"{100 * row['distance_km'] / line.length_km:.0f} % of {row['place']}"
    through = f" through {row['resistance_ohm']:g} Ω" if row["resistance_ohm"] else ""
    stuck = f" with {', '.join(row['stuck'])} stuck" if row["stuck"] else ""
    return f"a fault {row['fault_type']}{through} at {place}{stuck}"
