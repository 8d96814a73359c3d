"""Reading COMTRADE: a .cfg with its .dat, or one .cff."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streams.block import STATUS, Record, Samples
from streams.errors import InputError, warn
from streams.formats import comtrade_gaps, comtrade_header, numbers, text
from streams.formats.channels import distinct
from streams.formats.comtrade_gaps import NO_STAMP
from streams.formats.comtrade_header import DATA_TYPES, Analog, Header, Status
from streams.formats.storage import Rows
from streams.formats.timing import Stamps, timing

MAX_HEADER_BYTES = 8 << 20
_SUMMARY = {
    "event": r"""(?im)(?:^|[ "])event(?:_type)?"? *[:=,] *"?([A-Z]{1,5}(?: T)?)\b""",
    "location": r"""(?im)(?:^|[ "])(?:fault_)?location"? *[:=,] *"?(-?\d+(?:\.\d+)?(?: ?\(?(?:km|mi)\b\)?)?)""",
}
_BLANK = " ,;\t"
_SECTION = r"-+ *file +type *: *({})[^\r\n]*(?:\r\n|\n|\r)"


def row_type(data_type: str, analogs: int, statuses: int) -> np.dtype[Any]:
    """One sample as a binary file stores it. Text is parsed into the same form."""
    return np.dtype(
        [
            ("number", "<u4"),
            ("stamp", "<f8" if data_type == "ASCII" else "<u4"),
            ("analog", DATA_TYPES[data_type], (analogs,)),
            ("status", "u1", ((statuses + 15) // 16 * 2,)),
        ]
    )


def pack_status(bits: NDArray[Any]) -> NDArray[np.uint8]:
    return np.packbits(np.pad(bits > 0, [(0, 0), (0, -bits.shape[1] % 16)]), axis=1, bitorder="little")


def read(path: Path, encoding: str | None = None) -> Record:
    if path.suffix.lower() == ".cff":
        header, offset, skip_lines, notes = _open_single(path, encoding)
    else:
        text.open_binary(path).close()
        config = path if path.suffix.lower() == ".cfg" else text.companion(path, ".cfg")
        header = comtrade_header.parse(text.read_text(config, MAX_HEADER_BYTES, encoding), config)
        path, offset, skip_lines = text.companion(config, ".dat"), 0, 0
        notes = _notes(config)
    summary = _summary(notes)
    header = _with_rates_by_count(header, path, offset, skip_lines)
    stored = _stored_rows(header, path, offset, skip_lines)
    count = _usable_count(header, stored, path)
    gains, offsets = (np.array([getattr(each, key) for each in header.analogs]) for key in ("gain", "offset"))
    marks = comtrade_gaps.missing_marks(header, stored, count)

    def rows(start: int, stop: int) -> Samples:
        raw = stored(start, stop)
        result = np.empty((len(raw), len(gains) + len(header.statuses)), np.float32)
        with np.errstate(all="ignore"):
            result[:, : len(gains)] = np.where(raw["analog"] == marks, np.nan, raw["analog"] * gains + offsets)
        result[:, len(gains) :] = np.unpackbits(raw["status"], axis=1, count=len(header.statuses), bitorder="little")
        return result

    rate_hz, stamps = _timing(header, stored, count, path)
    channels: list[Analog | Status] = [*header.analogs, *header.statuses]
    record = Record(
        distinct([each.name for each in channels]),
        tuple([each.unit for each in header.analogs] + [STATUS] * len(header.statuses)),
        rate_hz,
        header.start_ns,
        count,
        rows,
        stamps,
        tuple([each.skew_s for each in header.analogs] + [0.0] * len(header.statuses)),
        header.frequency_hz,
        header.trigger_s,
        header.station.removesuffix(comtrade_header.FILTERED),
        header.utc,
        filtered=header.station.endswith(comtrade_header.FILTERED),
        phases=tuple(each.phase for each in channels),
        circuits=tuple(each.circuit for each in channels),
        summary=summary,
        notes=notes,
    )
    return comtrade_gaps.spread(record, comtrade_gaps.skips(header, stored, count, path))


def _notes(config: Path) -> str:
    """The free text of the .hdr file, if there is one."""
    try:
        return text.read_text(text.companion(config, ".hdr"), MAX_HEADER_BYTES, "latin-1")
    except InputError:
        return ""


def _summary(notes: str) -> dict[str, str]:
    """SEL relays write their event's summary there, with lines such as `Event: AG T` and `Location: 12.3`."""
    found = {key: re.search(pattern, notes) for key, pattern in _SUMMARY.items()}
    return {key: match[1] for key, match in found.items() if match}


def _open_single(path: Path, encoding: str | None) -> tuple[Header, int, int, str]:
    """The header; how many bytes or else lines lie before the data; and the free text."""
    with text.open_binary(path) as file:
        raw = file.read(MAX_HEADER_BYTES)
    wide = text.encoding_of(raw[:400], path) if b"\x00" in raw[:16] else None
    searched = raw.decode(wide or "latin-1", "replace")
    data = re.search(_SECTION.format("dat"), searched, re.I)
    if not data:
        raise InputError(f"{path}: no '--- file type: DAT ---' section in its first {MAX_HEADER_BYTES >> 20} MiB")
    before = searched[: data.start()]
    sections = re.split(
        _SECTION.format(r"\w+"), before if wide else text.decode(raw[: data.start()], path, encoding), flags=re.I
    )
    named = dict(zip(map(str.lower, sections[1::2]), sections[2::2], strict=True))
    config, notes = named.get("cfg"), named.get("hdr", "")
    if config is None:
        raise InputError(f"{path}: no '--- file type: CFG ---' section before the data")
    header = comtrade_header.parse(config.replace("\r\n", "\n").replace("\r", "\n"), path)
    return (header, 0, len(before.splitlines()) + 1, notes) if wide else (header, data.end(), 0, notes)


def _with_rates_by_count(header: Header, path: Path, offset: int, skip_lines: int) -> Header:
    """Some recorders give each rate's own count of samples, in place of its last sample's number."""
    ends = [last for _, last in header.rates]
    if len(ends) == 1:
        return header
    if ends == sorted(ends):
        if header.data_type == "ASCII":
            rows = sum(bool(line.strip(_BLANK)) for lines in _lines(path, offset, skip_lines) for line in lines)
        else:
            rows = _stored_rows(header, path, offset).count
        if rows != sum(ends) or rows == ends[-1]:
            return header
    warn(f"{path}: the rates' last samples don't fit the rows, so they are taken as counts of samples")
    return replace(
        header, rates=[(rate, last) for (rate, _), last in zip(header.rates, itertools.accumulate(ends), strict=True)]
    )


def _lines(path: Path, offset: int, skip_lines: int) -> Iterator[list[str]]:
    batches = text.line_batches(path, "latin-1" if not skip_lines and _is_narrow(path) else None, offset)
    return itertools.chain([next(batches, [])[skip_lines:]], batches)


def _dialect(lines: list[str]) -> numbers.Dialect:
    """A file that has been through a spreadsheet has its separators and decimal mark."""
    first = next((line.strip() for line in lines if line.strip(_BLANK)), ",")
    delimiter = next(iter(re.findall(r"^[^,;\t]*?(?:\s*(,|;)|(\t))", first)), ("", ""))
    chosen = "".join(delimiter) or None
    return numbers.Dialect(chosen, chosen != "," and any("," in line for line in lines))


def _thousands_mark(lines: list[str], dialect: numbers.Dialect) -> str | None:
    """The mark that a spreadsheet has put between the thousands of whole numbers, if it has.

    Every number that has the mark must then be in groups of three, and none of four digits may lack it. A comma is
    more often a decimal one, so it must also show in the samples' numbers or time stamps.
    """
    if dialect.delimiter == ",":
        return None
    rows = [dialect.split(line) for line in lines[:2000]]
    cells = [cell for row in rows for cell in row]
    for mark in ".,":
        marked = [cell for cell in cells if mark in cell]
        are_grouped = all(re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+", cell) for cell in marked)
        if marked and are_grouped and not any(re.search(r"\d{4}", cell) for cell in cells):
            in_counts = any(mark in cell for row in rows for cell in row[:2])
            if mark == "." or in_counts:
                return mark
    return None


def _stored_rows(header: Header, path: Path, offset: int, skip_lines: int = 0) -> Rows:
    analogs = len(header.analogs)
    row = row_type(header.data_type, analogs, len(header.statuses))
    if header.data_type != "ASCII":
        with text.open_binary(path) as file:
            file.seek(offset)
            if re.match(rb"\s*\d+\s*,[-+\d\s.]*,[-+\d\s.,]{8}", file.read(64)):
                raise InputError(f"{path}: holds text, but the header says {header.data_type}; correct the header")
        return Rows(row, path, offset)
    stored = Rows(row)
    declared = header.rates[-1][1] or np.inf
    batches = _up_to(_lines(path, offset, skip_lines), declared, path)
    first = next(batches)
    width = 2 + analogs + len(header.statuses)
    dialect, lines = _dialect(first), itertools.chain([first], batches)
    if mark := _thousands_mark(first, dialect):
        warn(f"{path}: a spreadsheet has put {mark!r} between the thousands; the numbers are read as whole ones")
        dialect = replace(dialect, decimal_comma=False)
        lines = ([line.replace(mark, "") for line in batch] for batch in lines)  # type: ignore[assignment]
    for chunk in numbers.parse(lines, dialect, width, path):
        rows = np.zeros(len(chunk), row)
        rows["number"] = np.nan_to_num(chunk[:, 0]).clip(0, NO_STAMP)
        rows["stamp"], rows["analog"] = chunk[:, 1], chunk[:, 2 : 2 + analogs]
        rows["status"] = pack_status(chunk[:, 2 + analogs :])
        stored.append(rows)
    return stored


def _is_narrow(path: Path) -> bool:
    """Whether the text takes one byte a character, with no mark: its numbers then read alike in every code page."""
    with text.open_binary(path) as file:
        head = file.read(16)
    return head.isascii() and b"\x00" not in head


def _up_to(batches: Iterator[list[str]], count: float, path: Path) -> Iterator[list[str]]:
    """The lines of the declared rows. What follows them is not parsed, as it may be anything."""
    declared = count
    for lines in batches:
        filled = [k for k, line in enumerate(lines) if line.strip(_BLANK)]
        if len(filled) > count:
            yield lines[: filled[int(count)]]
            warn(f"{path}: holds more than the {declared} samples declared; the rest was left out")
            return
        count -= len(filled)
        yield lines


def _usable_count(header: Header, stored: Rows, path: Path) -> int:
    declared, count = header.rates[-1][1], stored.count
    if header.data_type != "ASCII":
        # Padding with end-of-file marks can be longer than a row.
        while count and count != declared and set(stored(count - 1, count).tobytes()) == {0x1A}:
            count -= 1
        steps = np.diff(stored(0, min(count, declared or count, 50))["number"].astype(np.int64))
        if len(steps) > 2 and np.count_nonzero(np.abs(steps) > 1000) > len(steps) / 3:
            raise InputError(f"{path}: the rows are not the size that the header implies; check its channels and type")
    if not count:
        raise InputError(f"{path}: holds no whole sample")
    if declared > 1000 * count + 1_000_000:
        raise InputError(f"{path}: the header claims {declared} samples, but the file can hold only {count}")
    if declared and count != declared:
        outcome = "read what is there" if count < declared else "the rest was left out"
        warn(f"{path}: holds {count} samples, not the {declared} declared; {outcome}")
    return min(count, declared or count)


def _timing(header: Header, stored: Rows, count: int, path: Path) -> tuple[float, Stamps | None]:
    rates = np.array([rate for rate, _ in header.rates])
    if not rates.all():
        return timing(_unwrapped_stamps(stored, count, path), header.stamp_s, path)
    if len(set(rates)) == 1:
        return float(rates[0]), None
    # Each sample follows the one before it by a step of its own rate.
    ends = np.array([0] + [max(last - 1, 0) for _, last in header.rates], float)
    seconds = np.concatenate([[0], np.cumsum(np.diff(ends) / rates)])
    return float(rates.max()), lambda a, b: np.interp(np.arange(a, b), ends, seconds)


def _unwrapped_stamps(stored: Rows, count: int, path: Path) -> Rows:
    times = Rows(np.float64)
    previous, wraps = None, 0.0
    for _, chunk in stored.chunks(count):
        stamps = chunk["stamp"].astype(float)
        if not np.isfinite(stamps).all() or np.count_nonzero(stamps == NO_STAMP) > 1:
            raise InputError(f"{path}: the header gives no sample rate, and time stamps are missing")
        turns = wraps + np.cumsum(np.diff(stamps, prepend=stamps[0] if previous is None else previous) < -(2**31))
        times.append(stamps + turns * 2.0**32)
        previous, wraps = stamps[-1], turns[-1]
    return times
