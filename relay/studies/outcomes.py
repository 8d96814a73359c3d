"""Whether a trip, or the lack of one, was right."""

from collections.abc import Iterable
from typing import Any

from relay.elements.distance.settings import DistanceSettings
from relay.engine.settings import Settings
from streams.errors import InputError
from streams.events import Event

_BACKUP_PLACES = ("remote-bus", "parallel", "next-line")
"""A delayed zone or a second stage backs up the protection of these places, so its trip there is not false."""


def outcome_of(trip: Event | None, fault: Any, settings: Settings) -> str:
    """Classify a trip, or the lack of one, as `trip`, `false trip`, `missed` or `no trip`."""
    if trip is None:
        return "missed" if fault.in_zone else "no trip"
    backs_up = is_backup(trip, settings) and getattr(fault, "place", None) in _BACKUP_PLACES
    return "false trip" if trip.time_s < fault.time_s or (fault.in_zone is False and not backs_up) else "trip"


def is_backup(trip: Event, settings: Settings) -> bool:
    element = settings.elements[trip.element]
    if trip.zone and isinstance(element, DistanceSettings):
        return not list(element.zone_table().values())[trip.zone - 1].instantaneous
    return bool((trip.zone or trip.stage) == 2)


def refuse_failures(events: Iterable[Event]) -> None:
    """A run in which an element raised an exception has no outcome."""
    if failure := next((event for event in events if event.alarm == "element-failure"), None):
        raise InputError(f"{failure.element}: {failure.detail}")
