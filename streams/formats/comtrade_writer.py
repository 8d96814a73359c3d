"""Writing COMTRADE: a .cfg with its .dat, or one .cff."""

import math
import re
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from streams.block import STATUS, Floats, Record
from streams.errors import InputError
from streams.formats.comtrade import pack_status, row_type
from streams.formats.comtrade_gaps import MISSING, NO_STAMP
from streams.formats.comtrade_header import FILTERED, UNRELIABLE_CLOCK
from streams.formats.storage import replacing

_FULL_SCALE = {"ASCII": 99998, "BINARY": 2**15 - 1, "BINARY32": 2**31 - 1}


def write(record: Record, path: Path, data_type: str = "FLOAT32", revision: int = 2013) -> None:
    single = path.suffix.lower() == ".cff"
    if revision not in (1999, 2013):
        raise InputError(f"COMTRADE is written as revision 1999 or 2013, not {revision}")
    if revision == 1999 and (single or data_type not in ("ASCII", "BINARY")):
        raise InputError("COMTRADE 1999 has only .cfg with .dat, of type ascii or binary; choose these, or 2013")
    analog = [name for name, unit in zip(record.channels, record.units, strict=True) if unit != STATUS]
    record = record.pick(list(dict.fromkeys([*analog, *record.channels])))
    gains, offsets = _scaling(record, len(analog), data_type)
    nanoseconds = revision == 2013 and record.start_ns % 1000 != 0
    base_s = 1e-9 if nanoseconds else 1e-6
    # The finest stamp that doesn't overflow, but no finer than the steps need.
    finest = 1e-3 / record.rate_hz if record.stamps else min(base_s, 1 / record.rate_hz)
    multiplier = 10.0 ** max(
        math.floor(math.log10(finest / base_s) + 1e-9),
        math.ceil(math.log10((record.duration_s + 1e-12) / base_s / (NO_STAMP - 1))),
    )
    station, _, device = record.station.partition(",")
    mark = FILTERED if record.filtered else ""
    lines = [
        f"{as_field(station) or 'Relay'},{as_field(device.strip())[:100] or 'Relay'}{mark},{revision}",
        f"{len(record.channels)},{len(analog)}A,{len(record.channels) - len(analog)}D",
        *_channel_lines(record, gains, offsets, data_type),
        f"{record.frequency_hz:g}",
        *(["0", f"0,{record.samples}"] if record.stamps else ["1", f"{float(record.rate_hz)!r},{record.samples}"]),
        _moment(record.start_ns, nanoseconds),
        _moment(record.start_ns + round(record.trigger_s * 1e9), nanoseconds),
        data_type,
        f"{multiplier:g}",
        # The revision demands a zone, so a time that has none is marked as unreliable.
        *(["0,0", f"{0 if record.utc else UNRELIABLE_CLOCK},0"] if revision == 2013 else []),
    ]
    config = "".join(f"{line}\r\n" for line in lines).encode()
    notes = "".join(f"{key.title()}: {as_field(value)}\r\n" for key, value in record.summary.items()).encode()
    data = _data(record, gains, offsets, data_type, base_s * multiplier)
    with replacing(path) as file:
        if single:
            size = record.samples * row_type(data_type, len(analog), len(record.channels) - len(analog)).itemsize
            kind = "ASCII" if data_type == "ASCII" else f"{data_type}: {size}"
            file.write(b"--- file type: CFG ---\r\n" + config)
            file.write(b"--- file type: INF ---\r\n--- file type: HDR ---\r\n" + notes)
            file.write(f"--- file type: DAT {kind} ---\r\n".encode())
            file.writelines(data)
        else:
            file.write(config)
            with replacing(path.with_suffix(".dat" if path.suffix.islower() else ".DAT")) as samples:
                samples.writelines(data)
                if notes:
                    with replacing(path.with_suffix(".hdr" if path.suffix.islower() else ".HDR")) as free_text:
                        free_text.write(notes)


def _scaling(record: Record, analogs: int, data_type: str) -> tuple[Floats, Floats]:
    if data_type == "FLOAT32":
        return np.ones(analogs), np.zeros(analogs)
    low, high = (each[:analogs] for each in record.extremes()[:2])
    low, high = np.nan_to_num(low), np.nan_to_num(high)
    return np.where(high > low, (high - low) / 2 / _FULL_SCALE[data_type], 1.0), (high + low) / 2


def _channel_lines(record: Record, gains: Floats, offsets: Floats, data_type: str) -> Iterator[str]:
    limit = _FULL_SCALE.get(data_type, 3.4e38)
    for k, (name, unit) in enumerate(zip(record.channels, record.units, strict=True)):
        phase, circuit = (as_field(each[k]) if each else "" for each in (record.phases, record.circuits))
        if k < len(gains):
            skew = record.skews_s[k] * 1e6 if record.skews_s else 0
            scale = f"{float(gains[k])!r},{float(offsets[k])!r},{skew:g},{-limit},{limit}"
            yield f"{k + 1},{as_field(name)},{phase},{circuit},{as_field(unit)},{scale},1,1,P"
        else:
            yield f"{k + 1 - len(gains)},{as_field(name)},{phase},{circuit},0"


def as_field(text: str) -> str:
    """The header has no quoting, so its separators and section marks can't stand in a field."""
    text = re.sub(r"[,\x00-\x1f\x7f\x85\u2028\u2029]", "_", text)
    return re.sub(r"(?i)(file +type *):", r"\1_", text)[:128]


def _moment(time_ns: int, nanoseconds: bool) -> str:
    seconds, fraction = divmod(time_ns, 10**9)
    moment = datetime.fromtimestamp(0, UTC) + timedelta(seconds=seconds)
    return f"{moment:%d/%m/%Y,%H:%M:%S}." + f"{fraction:09d}"[: 9 if nanoseconds else 6]


def _data(record: Record, gains: Floats, offsets: Floats, data_type: str, stamp_s: float) -> Iterator[bytes]:
    analogs = len(gains)
    row = row_type(data_type, analogs, len(record.channels) - analogs)
    for start, stop in record.spans():
        values = record.rows(start, stop)
        numbers, stamps = np.arange(start + 1, stop + 1), np.rint(record.times(start, stop) / stamp_s)
        analog: Floats = values[:, :analogs]
        if data_type != "FLOAT32":
            analog = np.where(np.isfinite(analog), np.rint((analog - offsets) / gains), MISSING[data_type])
        if data_type == "ASCII":
            table = np.column_stack([numbers, stamps, analog, values[:, analogs:] > 0]).astype(np.int64)
            yield (((",".join(["%d"] * table.shape[1]) + "\r\n") * len(table)) % tuple(table.ravel().tolist())).encode()
        else:
            rows = np.empty(stop - start, row)
            rows["number"], rows["stamp"], rows["analog"] = numbers, stamps, analog
            rows["status"] = pack_status(values[:, analogs:])
            yield rows.tobytes()
