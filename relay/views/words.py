"""Events in words."""

import math
import re
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from streams.block import Record

_NO_FAULT_PU = 10
"""A distance element that measures more than this many lengths of its line sees only load, or nothing."""
_GONE_S = 1.5
"""A relay sends ten statuses a second, so this much silence means that it is gone."""
_LIGHT_KM_S = 299_792
_UNITS = {"pu": "pu", "ohm": "Ω", "kv": "kV", "ka": "kA", "hz": "Hz", "deg": "°", "km": "km", "ms": "ms"}
_UNITS |= {"us": "µs", "s": "s", "v": "V"}
_QUANTITIES = {
    "reach": "apparent distance",
    "r": "resistance",
    "x": "reactance",
    "timer": "share of the time to trip",
    "backward": "incoming wave",
    "d1": "wavelet detail",
    "fall_pu": "fall of the incoming wave",
    "incremental_pu": "voltage collapse at the reach point",
    "fast_ratio": "incremental differential over its threshold",
    "slow_ratio": "phasor differential over its threshold",
    "front": "wave front",
    "operate": "operating current",
    "restraint": "restraint current",
    "differential": "differential current",
    "secure": "secured against a through fault",
    "cvt_wait": "waiting out the CVT",
}
_FLAGS = ("swinging", "fuse_failure", "dead_line", "cvt_wait", "secure", "pilot_blocked")
_TRANSIENT = ("incremental_pu", "fast_ratio", "slow_ratio")
"""These last only milliseconds, so the reports draw them and the monitors leave them out."""
_STREAMS = {
    "none": ("waiting for samples", None),
    "live": ("streaming", True),
    "stale": ("the source is silent", False),
    "ended": ("the stream has ended", None),
}

_RECLOSER_STATES = {
    "failure": "breaker failure",
    "lockout": "locked out",
    "close": "closing",
    "dead_time": "dead time",
    "trip_a": "tripping",
    "trip_b": "tripping",
    "trip_c": "tripping",
    "reclaim": "reclaim time",
}
"""The first of these signals that is true names the state."""


def printable(text: object) -> str:
    """Text from a file or a stream, with nothing in it that a terminal would act on."""
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in str(text))


def listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"


def duration(seconds: float) -> str:
    """In the unit that suits it."""
    if seconds < 1:
        return f"{seconds * 1e3:.1f} ms"
    return f"{seconds:.1f} s" if seconds < 600 else f"{seconds / 3600:.1f} h"


def number(value: float, digits: int = 3) -> str:
    """To so many digits, and never with an exponent."""
    if not math.isfinite(value):
        return "–"
    return f"{float(f'{value:.{digits}g}'):z,.6f}".rstrip("0").removesuffix(".")


def quantity(value: float, unit: str) -> str:
    """To three digits."""
    if abs(value) >= 999.5:
        value, unit = value / 1e3, f"k{unit}"
    return f"{number(value)} {unit}"


def label(key: str) -> tuple[str, str]:
    """The words and the unit for a quantity that an element shows."""
    stem, *units = re.split(f"_({'|'.join(_UNITS)})(?=(?:_(?:{'|'.join(_UNITS)}))?$)", key)
    unit = "/".join(_UNITS[each] for each in units if each)
    name, _, phase = stem.rpartition("_")
    if name and phase in ("a", "b", "c", "ab", "bc", "ca"):
        return f"{_QUANTITIES.get(name, name.replace('_', ' '))} {phase.upper()}", unit
    return _QUANTITIES.get(key) or _QUANTITIES.get(stem, stem.replace("_", " ")), unit


def start(record: "Record") -> str:
    """A record's first moment, as its recorder's clock gave it."""
    moment = datetime(1970, 1, 1) + timedelta(microseconds=record.start_ns // 1000)
    return f"{moment:%Y-%m-%d %H:%M:%S.%f}{' UTC' if record.utc else ''}"


def distance(event: Mapping[str, Any]) -> str:
    """A location to as many digits as its uncertainty supports."""
    if event.get("within_km"):
        return f"within {event['within_km']:g} km"
    if event.get("distance_km") is None:
        candidates = ", ".join(f"{km:g}" for km in event.get("candidates_km") or ())
        return f"undetermined: {event.get('reason')}" + (f" (candidates: {candidates} km)" if candidates else "")
    uncertainty = event.get("uncertainty_km") or 0.0
    digits = min(max(1 - math.floor(math.log10(max(uncertainty, 1e-3))), 0), 3)
    return f"{event['distance_km']:.{digits}f} ± {max(uncertainty, 10**-digits):.{digits}f} km"


def basis(location: Mapping[str, Any]) -> str:
    """What the overhead locator used, and what it measured."""
    ends = [location[key] for key in ("channels", "remote_channels") if key in location]
    parts = [f"channels {', far '.join(' '.join(names) for names in ends)}"] if ends else []
    if "speed" in location:
        parts.append(f"{location['speed']} speed {location['velocity_km_s']:,} km/s")
    if location.get("velocity_km_s", 0) > _LIGHT_KM_S:
        parts[-1] += " (faster than light: check the length)"
    if offset_us := location.get("clock_offset_us"):
        size = f"{offset_us:+.0f} µs" if abs(offset_us) < 1000 else f"{round(offset_us) / 1e6:+.12g} s"
        parts.append(f"far clock {size} off")
    if "clocks" in location:
        parts.append("clocks checked by the echoes" if location["clocks"] == "checked" else "clocks not checked")
    return ", ".join(parts)


def detail(event: Mapping[str, Any]) -> str:
    """What an event says beyond its time, its kind and its element."""
    if event["kind"] == "location":
        parts = [
            event.get("fault_type"),
            distance(event),
            "section" in event and f"section {event['section']}",
            event.get("method"),
            "channels" in event and basis(event),
        ]
    elif event["kind"] == "signal":
        parts = [f"{event['signal']} {'on' if event['state'] else 'off'}"]
    elif event["kind"] == "alarm":
        count = event.get("count", 1)
        parts = [f"{event.get('alarm')}: {event.get('detail')}", count > 1 and f"{count} times"]
    else:
        fields = {**event, "zone": event["zone_name"]} if "zone_name" in event else event
        parts = [f"{key} {fields[key]}" for key in ("zone", "stage", "phases", "poles") if key in event]
        parts.append(event.get("function"))
    return printable(", ".join(part for part in parts if part))


def line(event: Mapping[str, Any]) -> str:
    kind = "TRIP" if event["kind"] == "trip" else printable(event["kind"])
    return f"{event['time_s']:11.6f} s  {kind:<8}  {printable(event.get('element', '')):<8}  {detail(event)}".rstrip()


def health(status: Mapping[str, Any] | None, silence_s: float) -> tuple[str, bool | None]:
    """How the relay and its source are, and whether that is good, bad or neither."""
    if status is None:
        return "waiting for the relay", None
    if silence_s > _GONE_S:
        return "the relay is gone", False
    if status.get("refused"):
        return printable(status["refused"]), False
    if status["stream"] == "live" and status.get("unusable"):
        return printable(f"streaming, but without {listed(status['unusable'][:6])}"), False
    if status["stream"] == "live" and status.get("remote") in ("stale", "ended"):
        return "streaming, but the far end is silent", False
    return _STREAMS[status["stream"]]


def figures(status: Mapping[str, Any]) -> str:
    parts = [
        f"{status['rate_hz'] / 1e3:g} kHz",
        f"{status['samples']:,} samples",
        f"lag {status['lag_s'] * 1e3:.1f} ms",
    ]
    if status.get("remote", "none") != "none":
        parts.append(f"far end {status['remote']}")
    if status.get("locating"):
        parts.append("locating")
    return "   ".join(parts)


def values(shown: Mapping[str, float]) -> list[str]:
    """An element's quantities. A flag is named only while it is raised."""
    told = []
    for key, value in shown.items():
        name, unit = label(key)
        if key in _TRANSIENT:
            continue
        if key == "reach_pu" and abs(value) >= _NO_FAULT_PU:
            told.append("no fault in reach")
        elif key not in _FLAGS:
            told.append(f"{name} {quantity(value, unit) if unit in ('Ω', 'V') else f'{number(value)} {unit}'}".rstrip())
        elif value:
            told.append(name)
    return told


def equations(status: Mapping[str, Any]) -> dict[str, bool]:
    """The states of the signals that belong to no element or breaker."""
    prefixes = tuple(f"{name}." for name in [*status["values"], *(each["name"] for each in breakers(status))])
    own = (name for name in status.get("signals", {}) if not name.startswith(prefixes))
    return {name: status["signals"][name] and not _is_past(status) for name in own}


def _is_past(status: Mapping[str, Any]) -> bool:
    """Whether the signals are those of a stream that has stopped, and whose trips have been reset."""
    return status["stream"] != "live" and not status["latched"]


def breakers(status: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Each breaker's name, its recloser's state, and whether each pole is closed, tripping or open."""
    signals, found = status.get("signals", {}), []
    for name in (key.removesuffix(".dead_time") for key in signals if key.endswith(".dead_time")):
        true = set(raised(status, name))
        if _is_past(status):
            true -= {"failure", "trip_a", "trip_b", "trip_c"}
        poles = {
            pole.upper(): "open" if f"open_{pole}" in true else "tripping" if f"trip_{pole}" in true else "closed"
            for pole in "abc"
        }
        state = next((text for signal, text in _RECLOSER_STATES.items() if signal in true), "ready")
        found.append({"name": name, "state": state, "poles": poles if status["samples"] else {}})
    return found


def closed_loop(figures: Mapping[str, Any]) -> str:
    cleared = figures["clearing_ms"]
    told = ["The relay cleared no fault." if cleared is None else f"The fault was cleared in {cleared:g} ms."]
    if figures.get("interrupted_ka"):
        told.append(f"The local breaker interrupted {figures['interrupted_ka']:g} kA,")
        told.append(f"and its arresters took {figures['arrester_mj']:g} MJ.")
    told.append(f"These poles end open: {figures['open_poles']}." if figures["open_poles"] else "All poles end closed.")
    if figures.get("lockout"):
        told.append("The recloser is locked out.")
    elif figures.get("reclosing"):
        told.append("The record ended during the dead time; lengthen recorder.duration_s.")
    return " ".join(told)


def raised(status: Mapping[str, Any], element: str) -> list[str]:
    """The names of an element's signals that are true."""
    true = (name for name, state in status.get("signals", {}).items() if state)
    return [name.removeprefix(f"{element}.") for name in true if name.startswith(f"{element}.")]


def current_signals(status: Mapping[str, Any], element: str) -> list[str]:
    """The signals that a monitor shows for an element. Without samples they are out of date, so there are none."""
    return raised(status, element) if status["stream"] == "live" else []


def time_of_day(event: Mapping[str, Any]) -> str:
    """In UTC, by the stream's clock; empty if the stream has none."""
    if not event["start_ns"]:
        return ""
    microseconds = (event["start_ns"] // 1000 + round(event["time_s"] * 1e6)) % 86_400_000_000
    return f"{datetime.min + timedelta(microseconds=microseconds):%H:%M:%S.%f}"


def state(status: Mapping[str, Any], element: str) -> str:
    """An element that gets no samples is idle, whatever it last measured."""
    for key, word in (("latched", "tripped"), ("failed", "failed"), ("blocked", "blocked")):
        if element in status.get(key, ()):
            return word
    is_stepping = status["stream"] == "live"
    if is_stepping and element in status["picked"]:
        return "picked up"
    if element in status.get("doubted", ()):
        return "check wiring"
    return "healthy" if is_stepping else "idle"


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
