"""What the recorded relay did, what an emulated one does with the same record, and where the two disagree."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from relay.analysis.contacts import is_named_like_trip
from relay.analysis.record import Analysis
from streams.block import STATUS
from streams.events import Event

KM_PER_MILE = 1.609344

_SAME_TIME_S = 0.03
"""Instantaneous elements of different makes trip within this of each other. More points to another zone or element."""
_SAME_DISTANCE_SHARE = 0.05
"""A relay's own locator is commonly off by this share of the distance."""
_SAME_DISTANCE_KM = 1.0
"""For a close fault, it is commonly off by this much."""
_FAULT_TYPE = re.compile(r"[ABC]{1,3}G?")


@dataclass(frozen=True)
class Recorded:
    """What the relay that made the record did, by its status channels and the summary in its header."""

    tripped: bool | None
    """None if the record has no channel or summary that would show a trip."""
    trip_s: float | None
    fault_type: str | None
    location: str | None
    """As the relay wrote it, with its unit if it gave one."""

    @classmethod
    def of(cls, found: Analysis) -> "Recorded":
        record, trip = found.record, found.recorded_trip
        event = record.summary.get("event", "").split()
        statuses = (name for name, unit in zip(record.channels, record.units, strict=True) if unit == STATUS)
        # An SEL relay writes T after the type if it tripped.
        tripped = trip is not None or event[-1:] in (["T"], ["TRIP"])
        return cls(
            tripped=tripped if tripped or any(map(is_named_like_trip, statuses)) else None,
            trip_s=round(trip[0], 7) if trip else None,
            fault_type=event[0] if event and _FAULT_TYPE.fullmatch(event[0]) else None,
            location=record.summary.get("location"),
        )

    @property
    def distances_km(self) -> list[float]:
        """What its location may mean. A bare number is in kilometres or in miles, as the relay was set."""
        if not (self.location and (number := re.match(r"-?\d+(\.\d+)?", self.location))):
            return []
        km, miles = float(number[0]), float(number[0]) * KM_PER_MILE
        return [km] if "km" in self.location else [miles] if "mi" in self.location else [km, miles]


@dataclass(frozen=True)
class Emulated:
    """The first trip of a replay, and the location of the record's fault."""

    tripped: bool
    trip_s: float | None
    element: str | None
    phases: str | None
    distance_km: float | None
    uncertainty_km: float | None

    @classmethod
    def of(cls, events: Sequence[Event], location: Event | None) -> "Emulated":
        trip = next((each for each in events if each.kind == "trip"), None)
        return cls(
            tripped=trip is not None,
            trip_s=round(trip.time_s, 7) if trip else None,
            element=trip.element if trip else None,
            phases=trip.get("phases") or trip.get("poles") if trip else None,
            distance_km=location.get("distance_km") if location else None,
            uncertainty_km=location.get("uncertainty_km") if location else None,
        )


def disagreements(recorded: Recorded, emulated: Emulated) -> Iterator[str]:
    """A sentence for each of the trip, its time, its phases and the distance on which the two relays differ."""
    if recorded.tripped and not emulated.tripped:
        yield "The recorded relay tripped, and the emulated one did not."
    if recorded.tripped is False and emulated.tripped:
        yield "The emulated relay tripped, and the recorded one did not."

    if recorded.trip_s is not None and emulated.trip_s is not None:
        later_s = emulated.trip_s - recorded.trip_s
        if abs(later_s) > _SAME_TIME_S:
            yield f"The emulated relay tripped {abs(later_s) * 1e3:.0f} ms {'later' if later_s > 0 else 'sooner'}."

    if recorded.fault_type and emulated.phases and set(recorded.fault_type) - {"G"} != set(emulated.phases) - {"G"}:
        yield f"The recorded relay named the fault {recorded.fault_type}, and the emulated one chose {emulated.phases}."

    if recorded.distances_km and (km := emulated.distance_km) is not None:
        tolerance_km = (emulated.uncertainty_km or 0) + max(_SAME_DISTANCE_SHARE * abs(km), _SAME_DISTANCE_KM)
        if all(abs(stated - km) > tolerance_km for stated in recorded.distances_km):
            yield f"The recorded relay put the fault at {recorded.location}, and the emulated one at {km:.1f} km."
