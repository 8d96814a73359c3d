"""A record as it is stored."""

import math
import textwrap
from collections.abc import Iterator
from typing import Any

from relay.analysis import contacts
from relay.views import words
from streams.block import STATUS, Record

_MAX_CONTACTS = 40
_MAX_CHANGES = 6
_MAX_FOLDED = 24


def describe(record: Record) -> tuple[dict[str, Any], str]:
    """As fields, and as text."""
    channels = [
        {"name": name, "unit": unit, "min": low, "max": high, "missing": missing}
        | ({"min": None, "max": None} if math.isnan(low) else {})
        for name, unit, low, high, missing in zip(
            record.channels, record.units, *(each.tolist() for each in record.extremes()), strict=True
        )
    ]
    changed = contacts.changed(record)
    fields = {key: getattr(record, key) for key in ("samples", "duration_s", "rate_hz", "start_ns", "utc", "filtered")}
    fields |= {"even": record.stamps is None, "station": record.station, "frequency_hz": record.frequency_hz or None}
    fields |= {"trigger_s": record.trigger_s, "channels": channels, "status_changes": list(map(vars, changed))}
    lines = [*_head(record), *_changes(changed), *_channels(channels)]
    return fields, "\n".join(map(words.printable, lines))


def _head(record: Record) -> Iterator[str]:
    facts = [record.station, f"{record.frequency_hz:g} Hz" if record.frequency_hz else ""]
    facts.append(f"triggered at {record.trigger_s * 1e3:.3f} ms" if record.trigger_s else "")
    if any(facts):
        yield ", ".join(filter(None, facts))
    spacing = f"at {record.rate_hz:g} Hz" if record.stamps is None else "unevenly spaced"
    start = f", from {words.start(record)}" if record.start_ns else ""
    yield f"{record.samples:,} samples {spacing}, {record.duration_s:g} s{start}"
    if record.filtered:
        yield "A relay's filtered report, not raw samples."


def _changes(changed: list[contacts.Contact]) -> Iterator[str]:
    if changed:
        yield from ("", "Status changes, in ms:")
    shown = sorted(changed, key=lambda each: not each.is_trip)[:_MAX_CONTACTS]
    for each in (each for each in changed if each in shown):
        times = [f"{'off' if (k + each.initial) % 2 else 'on'} {s * 1e3:.1f}" for k, s in enumerate(each.changes_s)]
        more = ", …" if len(times) > _MAX_CHANGES else ""
        yield f"  {each.name:<{max(len(one.name) for one in shown)}}  {', '.join(times[:_MAX_CHANGES])}{more}"
    if len(changed) > len(shown):
        yield f"  and {len(changed) - len(shown)} more channels; --json lists them"


def _channels(channels: list[dict[str, Any]]) -> Iterator[str]:
    constant = [each for each in channels if each["min"] is not None and each["min"] == each["max"]]
    analog = [each for each in channels if each["unit"] != STATUS and each not in constant]
    yield ""
    for each in analog:
        values = "no values" if each["min"] is None else f"{each['min']:>12.6g} to {each['max']:<12.6g}"
        missing = f"  ({each['missing']} missing)" if each["missing"] else ""
        yield f"{each['name']:<{max(len(one['name']) for one in analog)}}  {values} {each['unit']}{missing}".rstrip()
    if constant:
        # What is not zero says the most.
        constant.sort(key=lambda each: (each["unit"] == STATUS, each["min"] == 0))
        named = [f"{each['name']}={each['min']:g}" for each in constant[:_MAX_FOLDED]]
        if len(constant) > _MAX_FOLDED:
            named.append(f"and {len(constant) - _MAX_FOLDED} more")
        yield from textwrap.wrap(f"Never change: {', '.join(named)}", 116, subsequent_indent="  ")
