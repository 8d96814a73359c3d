"""Dates and time zones, as files spell them."""

import re
from datetime import UTC, datetime

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]


def day_seconds(date: str, month_first: bool) -> int | None:
    """From 1970 to the day's start. The other order of day and month is taken where only that is possible."""
    for number, name in enumerate(_MONTHS, 1):
        if name in date.lower():
            date, month_first = date.lower().replace(name, str(number)), date.lower().startswith(name)
    parts = [int(part) for part in re.findall(r"[0-9]{1,4}", date)]
    if len(parts) != 3:
        return None
    if parts[0] > 31:
        parts, month_first = [parts[1], parts[2], parts[0]], True
    year = parts[2] + (0 if parts[2] > 99 else 1900 if parts[2] >= 70 else 2000)
    orders = [(parts[1], parts[0]), (parts[0], parts[1])]
    for month, day in reversed(orders) if month_first else orders:
        try:
            return int(datetime(year, month, day, tzinfo=UTC).timestamp()) if 1700 < year < 2200 else None
        except ValueError:
            continue
    return None


def zone_seconds(code: str) -> int | None:
    """How far a clock is ahead of UTC, from a code such as -5h30 or +0530."""
    match = re.fullmatch(r"([+-]?)(\d{1,2})(?:[h:](\d{0,2})|(\d\d))?t?", code, re.I | re.ASCII)
    if not match:
        return None
    return (-1 if match[1] == "-" else 1) * (int(match[2]) * 60 + int(match[3] or match[4] or 0)) * 60
