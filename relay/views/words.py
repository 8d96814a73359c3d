"""Events in words."""

import math
from collections.abc import Mapping
from typing import Any

_GONE_S = 1.5
"""A relay sends ten statuses a second, so this much silence means that it is gone."""
_STREAMS = {
    "none": ("waiting for samples", None),
    "live": ("streaming", True),
    "stale": ("the source is silent", False),
    "ended": ("the stream has ended", None),
}


def printable(text: object) -> str:
    """Text from a file or a stream, with nothing in it that a terminal would act on."""
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in str(text))


def distance(event: Mapping[str, Any]) -> str:
    """A location to as many digits as its uncertainty supports."""
    if event.get("distance_km") is None:
        candidates = ", ".join(f"{km:g}" for km in event.get("candidates_km") or ())
        return f"undetermined: {event.get('reason')}" + (f" (candidates: {candidates} km)" if candidates else "")
    uncertainty = event.get("uncertainty_km") or 0.0
    digits = min(max(1 - math.floor(math.log10(max(uncertainty, 1e-3))), 0), 3)
    return f"{event['distance_km']:.{digits}f} ± {max(uncertainty, 10**-digits):.{digits}f} km"


def detail(event: Mapping[str, Any]) -> str:
    """What an event says beyond its time, its kind and its element."""
    if event["kind"] == "location":
        parts = [
            event.get("fault_type"),
            distance(event),
            "section" in event and f"section {event['section']}",
            event.get("method"),
        ]
    elif event["kind"] == "alarm":
        count = event.get("count", 1)
        parts = [f"{event.get('alarm')}: {event.get('detail')}", count > 1 and f"{count} times"]
    else:
        parts = [f"{key} {event[key]}" for key in ("zone", "stage", "phases", "poles") if key in event] + [
            event.get("function")
        ]
    return printable(", ".join(part for part in parts if part))


def line(event: Mapping[str, Any]) -> str:
    kind = "TRIP" if event["kind"] == "trip" else printable(event["kind"])
    return f"{event['time_s']:11.6f} s  {kind:<8}  {printable(event.get('element', '')):<8}  {detail(event)}".rstrip()


def health(status: Mapping[str, Any] | None, silence_s: float) -> tuple[str, bool | None]:
    """How the relay and its source are, and whether that is good, bad or neither."""
    if status is None:
        return "waiting for the relay", None
    return ("the relay is gone", False) if silence_s > _GONE_S else _STREAMS[status["stream"]]


def figures(status: Mapping[str, Any]) -> str:
    return f"{status['rate_hz'] / 1e3:g} kHz   {status['samples']:,} samples   lag {status['lag_s'] * 1e3:.1f} ms"


def state(status: Mapping[str, Any], element: str) -> str:
    for word in ("failed", "blocked"):
        if element in status.get(word, ()) and element not in status["latched"]:
            return word
    return "tripped" if element in status["latched"] else "picked up" if element in status["picked"] else "healthy"


def demo_summary(summary: Mapping[str, Any]) -> str:
    true_km, location = summary["true_km"], summary["location"]
    rows = [("fault", summary["fault"] + ("" if true_km is None else f", true distance {true_km:g} km"))]
    if location:
        found = location["distance_km"] is not None and true_km is not None
        error = f", error {abs(location['distance_km'] - true_km) * 1e3:.0f} m" if found else ""
        rows.append(("found", f"{distance(location)}{error} ({location['method']})"))
    since = "the wave arrived" if summary["fault"] in ("core-sheath", "P", "N", "PN") else "the fault"
    rows += [("trip", f"{name}, {ms:.3f} ms after {since}") for name, ms in summary["trips_ms"].items()] or [
        ("trip", "none")
    ]
    rows.append(("samples", f"{summary['sent']:,} sent, {summary['taken']:,} taken"))
    rows.append(("lag", f"{summary['worst_lag_s'] * 1e3:.1f} ms at worst"))
    return "\n".join(f"{label:<8} {printable(text)}" for label, text in rows)
