"""SEL's compressed event reports. Lines of labels alternate with lines of values, and each ends in a checksum."""

import csv
import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from streams.block import STATUS, Floats, Record, standard_frequency_hz
from streams.errors import InputError, warn
from streams.formats import text
from streams.formats.channels import check_count, distinct, primary_unit
from streams.formats.timing import check_rate

MAX_BYTES = 16 << 20
_MISSING = -99999
_LONGEST_LABELS = 1 << 16
_WAVE = re.compile(r"[IV](?:[ABCNGPS]|AB|BC|CA|[01]MEM)[A-Z]?\d?", re.I)
"""The labels of currents and voltages at the power frequency, unlike VDC or a magnitude."""
_SUMMARY_ERROR = 0.15
"""The summary's fault current agrees with ours within this share, which is close enough to tell RMS scaling from peak
scaling."""
_STATED = {"event": "EVENT", "location": "LOCATION"}
_MAX_FILTERED_A_CYCLE = 12
"""Relays report their raw samples at higher rates than this."""


def read(path: Path, encoding: str | None = None) -> Record:
    # Relays write ASCII, but for a degree sign or two among their settings.
    whole = text.read_text(path, MAX_BYTES, encoding or "latin-1")
    lines = _lines(whole, path)
    head: dict[str, str] = {}
    for labels in lines:
        if "TRIG" in labels:
            break
        head |= dict(zip(labels, next(lines, []), strict=False))
    else:
        raise InputError(
            f"{path}: no line of channels with TRIG; save the event in compressed form, by the CEV command"
        )
    analogs = labels[: labels.index("TRIG")]
    bits = " ".join(labels[len(analogs) + 1 :]).split()
    check_count(len(analogs) + len(bits), path)
    rows = list(itertools.takewhile(lambda row: len(row) > len(analogs), lines))
    if len(rows) < 2:
        raise InputError(f"{path}: holds no samples")
    if len(rows) * (len(analogs) + len(bits)) > 4 * MAX_BYTES:
        raise InputError(f"{path}: its rows are far shorter than its channels imply")

    per_cycle, frequency_hz = _number(head, "SAM/CYC_A", path), _number(head, "FREQ", path)
    if len(rows) < (declared := _value(head.get("NUM_OF_CYC", "")) * per_cycle) - 1:
        warn(f"{path}: holds {len(rows)} samples, not the {declared:.0f} declared; read what is there")
    names, units, values = _analogs(analogs, rows, head, path)
    marks = [row[len(analogs)] for row in rows]
    filtered = per_cycle <= _MAX_FILTERED_A_CYCLE
    is_wave = np.array([bool(_WAVE.fullmatch(name)) for name in names], bool)
    peak_is_rms = True if filtered else _peak_is_rms(names, values, head, marks, round(per_cycle))
    values[:, is_wave] *= 1 if peak_is_rms is False else math.sqrt(2)
    named = [k for k, name in enumerate(bits) if name != "*"]
    states = _states([row[len(analogs) + 1 :] for row in rows], len(bits), path)[:, named]
    # The relay samples in step with the system.
    rate_hz = check_rate(per_cycle * frequency_hz, path)
    # An asterisk marks the largest current, and takes the trigger's place where the two fall on one row.
    trigger_s = next((k for sign in ">*" for k, mark in enumerate(marks) if sign in mark), 0) / rate_hz
    record = Record.from_array(
        np.column_stack([values, states]),
        distinct(names + [bits[k] for k in named]),
        rate_hz,
        units + [STATUS] * len(named),
        (trigger_ns := _trigger_ns(head, path)) and trigger_ns - round(trigger_s * 1e9),
    )
    station = ", ".join(filter(None, (head.get(key, "").removeprefix("FID=") for key in ("SID", "RID", "FID"))))
    nominal_hz = float(standard_frequency_hz(frequency_hz))
    if filtered:
        warn(f"{path}: a filtered report, not raw samples: it has no harmonics or offset, and lags by half a cycle")
    elif peak_is_rms is None:
        warn(f"{path}: its summary does not show whether the samples are scaled to RMS; they are taken to be")
    return replace(
        record,
        frequency_hz=nominal_hz,
        trigger_s=trigger_s,
        station=station,
        utc=False,
        filtered=filtered,
        summary={key: head[label] for key, label in _STATED.items() if head.get(label, "").strip("$")},
        notes=_notes(whole, head),
    )


def _notes(whole: str, head: dict[str, str]) -> str:
    """The relay's settings, after its firmware's name and its active group."""
    _, mark, settings = whole.partition('"SETTINGS"')
    return f"FID={head.get('FID', '').removeprefix('FID=')}\nGroup: {head.get('GROUP', '')}\n{settings}" if mark else ""


def _peak_is_rms(names: list[str], values: Floats, head: dict[str, str], marks: list[str], cycle: int) -> bool | None:
    """Whether the waves are scaled so that their peaks are the RMS values, as a filtered report's are.

    The summary gives the RMS phase currents of the row with the asterisk. None if they fit neither scaling.
    """
    stated = {name: _value(head.get(name, "")) for name in ("IA", "IB", "IC") if name in names}
    phase = max((name for name in stated if stated[name] > 0), key=stated.__getitem__, default=None)
    if phase is None or len(values) < cycle:
        return None
    turning = np.exp(2j * np.pi * np.arange(cycle) / cycle) * 2 / cycle
    peaks = abs(np.convolve(np.nan_to_num(values[:, names.index(phase)], posinf=0, neginf=0), turning))[: len(values)]
    marked = next((k for k, mark in enumerate(marks) if "*" in mark and k >= cycle), None)
    ratio = (peaks.max() if marked is None else peaks[marked]) / stated[phase]
    if abs(ratio - 1) < _SUMMARY_ERROR:
        return True
    return False if abs(ratio / math.sqrt(2) - 1) < _SUMMARY_ERROR else None


def _lines(whole: str, path: Path) -> Iterator[list[str]]:
    """Each line's fields without its checksum, up to the relay's settings."""
    spoiled, begun = False, ""
    for number, line in enumerate(whole.split("\n"), 1):
        line, unfinished = (begun + line).lstrip("\x02\x03 \t"), bool(begun)
        # A long line of labels may be broken, within its quotes or after a comma.
        is_labels = line.startswith('"') and not line.startswith('"SETTINGS"') and len(line) < _LONGEST_LABELS
        begun = line if is_labels and not re.search(r',"[0-9A-Fa-f]{4}",?[\x03\s]*$', line) else ""
        if begun and (line.count('"') % 2 or line.rstrip().endswith(",")):
            continue
        line, begun = line.rstrip("\x02\x03 \t"), ""
        if line.startswith('"SETTINGS"'):
            return
        # Whatever a terminal adds, such as its prompt, has no checksum.
        if match := re.fullmatch(r'(.*,)"([0-9A-Fa-f]{4})",?', line):
            is_checked = line.isascii() and not (spoiled or unfinished)
            if is_checked and (spoiled := sum(match[1].encode()) % 2**16 != int(match[2], 16)):
                warn(f"{path}: line {number} fails its checksum, so the file was edited or damaged")
            try:
                yield [field.strip() for field in next(csv.reader([match[1]]))[:-1]]
            except csv.Error as error:
                raise InputError(f"{path}: line {number}: {error}") from error
        elif line.count(",") > 2:
            warn(f"{path}: line {number} has no checksum; it and the rest were left out")
            return


def _value(field: str) -> float:
    try:
        return math.nan if (value := float(field)) == _MISSING else value
    except ValueError:
        return math.nan


def _number(head: dict[str, str], key: str, path: Path) -> float:
    if not 0 < (value := _value(head.get(key, ""))) < 1e4:
        raise InputError(f"{path}: the summary has no usable {key}")
    return value


def _analogs(
    labels: list[str], rows: list[list[str]], head: dict[str, str], path: Path
) -> tuple[list[str], list[str], Floats]:
    names, units, gains = [], [], []
    for label in labels:
        match = re.fullmatch(r"(.+?) ?(?:\(([^()]*)\)|(kV))?", label or " ", re.S)
        assert match
        name, wave = match[1], bool(_WAVE.fullmatch(match[1]))
        unit, gain = primary_unit(
            match[2] or match[3] or ("A" if wave and name[0] == "I" and "MEM" not in name else "")
        )
        if unit and wave and head.get("PRIM_VAL", "YES").upper() == "NO":
            gain *= _number(head, f"{'CTR' if unit == 'A' else 'PTR'}_{name}", path)
        names.append(name)
        units.append(unit)
        gains.append(gain)
    with np.errstate(all="ignore"):
        return names, units, (np.array([list(map(_value, row[: len(labels)])) for row in rows]) * gains).astype("f4")


def _states(rows: list[list[str]], count: int, path: Path) -> Floats:
    """Four to a hexadecimal digit, the first in the highest bit. A row without all of them leaves them as they were."""
    states = np.zeros((len(rows), count), np.float32)
    lengths = [len("".join(fields)) for fields in rows]
    # Where every row is short of the labels, the last labels have no bits.
    whole = min(-(-count // 4), max(lengths))
    if short := [k + 1 for k, length in enumerate(lengths) if 0 < length < whole]:
        warn(f"{path}: {len(short)} row(s) from sample {short[0]} have too few status digits, and keep the last status")
    for k, fields in enumerate(rows):
        digits = "".join(fields)
        if not re.fullmatch("[0-9A-Fa-f]*", digits):
            raise InputError(f"{path}: the status bits of sample {k + 1} are not hexadecimal")
        packed = np.frombuffer(bytes.fromhex(digits + "0" * (len(digits) % 2)), np.uint8)
        states[k] = np.unpackbits(packed, count=count) if digits and len(digits) >= whole else states[k - 1]
    given = next((k for k, length in enumerate(lengths) if length >= whole), 0)
    states[:given] = states[given]
    return states


def _trigger_ns(head: dict[str, str], path: Path) -> int:
    try:
        year, month, day, hour, minute, second = (
            int(head[key]) for key in ["YEAR", "MONTH", "DAY", "HOUR", "MIN", "SEC"]
        )
        moment = datetime(
            year + (2000 if year < 70 else 1900 if year < 100 else 0), month, day, hour, minute, tzinfo=UTC
        )
        if 1900 < moment.year < 2200 and 0 <= second <= 60 and 0 <= (ms := float(head.get("MSEC", 0))) < 1000:
            return (int(moment.timestamp()) + second) * 10**9 + round(ms * 1e6)
    except (KeyError, ValueError, OverflowError):
        pass
    warn(f"{path}: the trigger's time is unreadable, and counts as 0")
    return 0
