"""The configuration text of a COMTRADE record (IEEE C37.111, 1991 to 2013), as recorders really write it."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

from streams.errors import InputError, warn
from streams.formats.channels import check_count, primary_unit
from streams.formats.dates import day_seconds, zone_seconds
from streams.formats.timing import check_rate

DATA_TYPES = {"ASCII": "<f8", "BINARY": "<i2", "BINARY32": "<i4", "FLOAT32": "<f4"}
UNRELIABLE_CLOCK = "F"
FILTERED = " (filtered)"
"""COMTRADE has no field for a relay's filtered report, so this follows the device's name."""
_MAX_RATES = 9999
_PHASE = re.compile(r"[ABCNRSTUVWАВС]{1,2}|L[123]", re.I)


@dataclass(frozen=True)
class Analog:
    """A stored number times `gain`, plus `offset`, is the primary value."""

    name: str
    unit: str
    gain: float
    offset: float
    skew_s: float
    limits: tuple[float, float]
    phase: str
    circuit: str


@dataclass(frozen=True)
class Status:
    name: str
    phase: str
    circuit: str


@dataclass(frozen=True)
class Header:
    revision: int
    analogs: list[Analog]
    statuses: list[Status]
    frequency_hz: float
    rates: list[tuple[float, int]]
    """Each rate with the number of the last sample taken at it. A rate of 0 leaves the timing to the stamps."""
    start_ns: int
    trigger_s: float
    data_type: str
    stamp_s: float
    station: str
    utc: bool


class _Lines:
    def __init__(self, text: str, path: Path) -> None:
        self.path = path
        self._lines = text.split("\n")
        self.number = 0

    def fields(self, what: str | None, least: int = 1, blank: bool = False) -> list[str]:
        """The next line's fields, padded with blanks. An optional line has no `what`."""
        while not blank and self.number < len(self._lines) and not self._lines[self.number].strip():
            self.number += 1
        self.number += 1
        if self.number > len(self._lines):
            if what:
                raise InputError(f"{self.path}: the header ends before {what}")
            return [""] * 16
        fields = [field.strip() for field in self._lines[self.number - 1].split(",")]
        if len(fields) < least:
            raise self.error(f"expected {what}, with at least {least} fields")
        self.width = len(fields)
        return fields + [""] * 16

    def peek(self) -> str:
        return next((line for line in self._lines[self.number : self.number + 9] if line.strip()), "")

    def real(self, field: str, what: str, default: float | None = None) -> float:
        if not field and default is not None:
            return default
        try:
            value = float(re.sub("[dD]", "e", field))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise self.error(f"{what} must be a number, not {field[:40]!r}")
        return value

    def count(self, field: str, what: str, default: float | None = None) -> int:
        value = self.real(field, what, default)
        if value < 0 or value != int(value):
            raise self.error(f"{what} must be a whole number, not {field[:40]!r}")
        return int(value)

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.path}: line {self.number}: {problem}")


def parse(text: str, path: Path) -> Header:
    lines = _Lines(text, path)
    title = lines.fields("the station's name")
    year = [field for field in title[2:] if re.fullmatch(r"(19|20)\d\d(\.0*)?", field)]
    revision = int(year[-1][:4]) if year else 1991
    counts = {"A": 0, "D": 0}
    total, *kinds = lines.fields("the numbers of channels, such as 8,4A,4D", 2)[:3]
    for kind, field in zip("AD", kinds, strict=True):
        kind = field[-1].upper() if field[-1:].upper() in counts else kind
        counts[kind] += lines.count(field.rstrip("AaDd ") or "0", "the number of channels")
    check_count(counts["A"] + counts["D"], path)
    if lines.count(total, "the number of channels", sum(counts.values())) != sum(counts.values()):
        warn(f"{path}: the total of {total} channels is not the sum of the analog and status ones, which is used")
    analogs = [_analog(lines) for _ in range(counts["A"])]
    statuses = [_status(lines) for _ in range(counts["D"])]
    # The frequency may be blank. Then the next line but one is a rate, which has two fields.
    frequency = lines.fields("the line frequency")[0]
    if re.search(r",\s*\d", lines.peek()):
        frequency, declared = "", frequency
    else:
        declared = lines.fields("the number of rates")[0]
    rates = _rates(lines, lines.count(declared, "the number of rates", 0))
    (start_ns, nanoseconds), (trigger_ns, _) = (_moment(lines, revision, quiet) for quiet in (False, True))
    data_type = re.sub(r"[^A-Z0-9].*", "", lines.fields("the data file's type")[0].upper().replace(" ", ""))
    if data_type not in DATA_TYPES:
        raise lines.error(f"the data type {data_type[:20]!r} is not one of {', '.join(DATA_TYPES)}")
    multiplier, zone, quality = (lines.fields(None)[0] for _ in range(3))
    zone_s = zone_seconds(zone)
    factor = lines.real(multiplier, "the time multiplier") if re.match(r"[+.\d]", multiplier) else 1.0
    trigger_s = (trigger_ns - start_ns) / 1e9
    return Header(
        revision,
        analogs,
        statuses,
        lines.real(frequency.lower().removesuffix("hz"), "the line frequency", 0.0),
        rates,
        start_ns - (zone_s or 0) * 10**9,
        trigger_s if abs(trigger_s) < 86400 else 0.0,
        data_type,
        (factor or 1.0) * (1e-9 if nanoseconds else 1e-6),
        ", ".join(filter(None, title[:2]))[:200],
        zone_s is not None and quality.upper() != UNRELIABLE_CLOCK,
    )


def _analog(lines: _Lines) -> Analog:
    fields = lines.fields("an analog channel", 6)
    # Commas in a name push the later fields along, and the primary or secondary flag shows by how many.
    extra = next((k - 12 for k in range(13, lines.width) if fields[k].upper() in ("P", "S")), 0)
    if extra and not re.search(r"[^\W\d_]", fields[4 + extra]):
        raise lines.error("too many fields for an analog channel; numbers need a decimal point, not a comma")
    if not extra and fields[12].upper() not in ("P", "S") and lines.width > 10 and re.search(r"^[^\W\d_]", fields[5]):
        # Revision 1991 has no flag, and ten fields.
        extra = lines.width - 10
    # The commas before the phase are the name's, and those after it the circuit's.
    places = range(2, 3 + extra)
    phase = max((k for k in places if _PHASE.fullmatch(fields[k])), default=None)
    name = ",".join(fields[1 : phase or next((k for k in places if not fields[k]), places[-1])])
    unit, gain, offset, skew, low, high, primary, secondary, flag = fields[4 + extra : 13 + extra]
    unit, factor = primary_unit(unit)
    if flag[:1].upper() == "S":
        ratio = lines.real(primary, "the primary rating", 0.0), lines.real(secondary, "the secondary rating", 0.0)
        if min(ratio) > 0:
            factor *= ratio[0] / ratio[1]
        else:
            warn(f"{lines.path}: {name!r} holds secondary values but states no ratio, so they stay secondary")
    return Analog(
        name,
        unit,
        lines.real(gain, "the multiplier", 1.0) * factor,
        lines.real(offset, "the offset", 0.0) * factor,
        min(max(lines.real(skew, "the skew", 0.0) * 1e-6, -1.0), 1.0),
        (lines.real(low, "the least value", 0.0), lines.real(high, "the greatest value", 0.0)),
        fields[phase] if phase else "",
        ",".join(fields[(phase or places[-1]) + 1 : 4 + extra]),
    )


def _status(lines: _Lines) -> Status:
    """Revision 1991 has no phase and no circuit."""
    _, name, phase, circuit = lines.fields("a status channel", 2)[:4]
    return Status(name, phase, circuit) if lines.width >= 5 else Status(name, "", "")


def _rates(lines: _Lines, declared: int) -> list[tuple[float, int]]:
    if declared > _MAX_RATES:
        raise lines.error(f"{declared} rates are over the limit of {_MAX_RATES}")
    if not declared and ":" in lines.peek():
        return [(0.0, 0)]
    rates: list[tuple[float, int]] = []
    for _ in range(max(declared, 1)):
        rate, last = lines.fields("a sample rate and its last sample", 2)[:2]
        rate_hz = lines.real(rate, "the sample rate", 0.0)
        rates.append((rate_hz and check_rate(rate_hz, lines.path), lines.count(last, "the last sample's number", 0)))
    return rates


def _moment(lines: _Lines, revision: int, quiet: bool) -> tuple[int, bool]:
    """A date and time in nanoseconds, and whether it was written to the nanosecond."""
    date, time = lines.fields("the first sample's and the trigger's times")[:2]
    clock = re.fullmatch(r"(\d{1,2}):\s*(\d{1,2}):\s*(\d{1,2})(?:[.:](\d*))?", time, re.ASCII)
    day = day_seconds(date, month_first=revision == 1991)
    if (day is None or clock is None) and not quiet:
        warn(
            f"{lines.path}: line {lines.number}: {date[:20]!r} {time[:30]!r} is not a valid time; "
            "what is unreadable counts as 0"
        )
    hours, minutes, seconds, fraction = clock.groups("") if clock else ("0", "0", "0", "")
    whole = (day or 0) + int(hours) * 3600 + int(minutes) * 60 + int(seconds)
    return whole * 10**9 + int(fraction[:9].ljust(9, "0")), len(fraction) > 6
