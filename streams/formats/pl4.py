"""ATP's .pl4, in the PISA layout that ATPDraw asks for (NEWPL4 = 2)."""

import struct
from pathlib import Path

import numpy as np

from streams.block import Record
from streams.errors import InputError, warn
from streams.formats.channels import check_count, distinct
from streams.formats.storage import Rows
from streams.formats.text import open_binary
from streams.formats.timing import check_rate

_HEADER = struct.Struct("<40xf4xIII20x")
_ENTRY = struct.Struct("3xc6s6s")
_KINDS = {b"4": ("V-node", "V"), b"7": ("E-branch", "J"), b"8": ("V-branch", "V"), b"9": ("I-branch", "A")}


def read(path: Path) -> Record:
    with open_binary(path) as file:
        header = file.read(_HEADER.size).ljust(_HEADER.size, b"\0")
        step_s, names, data_at, end = _HEADER.unpack(header)
        # Offsets count from 1, and each variable has two names.
        count, data_at, end = names // 2, data_at - 1, end - 1
        if not (step_s > 0 and _HEADER.size + count * _ENTRY.size <= data_at <= path.stat().st_size):
            raise InputError(f"{path}: not a .pl4 in the PISA layout; set NEWPL4 = 2 in ATP's STARTUP file")
        check_count(count, path)
        entries = list(_ENTRY.iter_unpack(file.read(count * _ENTRY.size)))
    channels, units = [], []
    for kind, *nodes in entries:
        label, unit = _KINDS.get(kind, ("", ""))
        first, second = (node.decode("latin-1") for node in nodes)
        channels.append(f"{first} {second} {label}")
        units.append(unit)
    stored = Rows(("<f4", (count + 1,)), path, data_at)
    declared = max(end - data_at, 0) // (4 * (count + 1)) or stored.count
    samples = min(stored.count, declared)
    if not samples:
        raise InputError(f"{path}: holds no whole sample")
    if samples < declared:
        warn(f"{path}: holds {samples} samples, not the {declared} declared; read what is there")
    first_s, last_s = (float(stored(k, k + 1)[0, 0]) for k in (0, samples - 1))
    # ATP may plot only every so many steps.
    stride = (last_s - first_s) / max(samples - 1, 1) / step_s
    if not (abs(first_s) < 1e9 and 0 <= stride < 1e9):
        raise InputError(f"{path}: its times don't rise; the file is damaged")
    rate_hz = check_rate(float(f"{1 / step_s:.7g}") / max(round(stride), 1), path)
    stamps = None
    if samples > 1 and abs(stride - round(stride)) * (samples - 1) > 0.5 + 2e-7 * last_s / step_s:
        warn(f"{path}: the samples are unevenly spaced; a relay gets them resampled to {rate_hz:g} Hz")
        stamps = lambda a, b: stored(a, b)[:, 0].astype(np.float64) - first_s  # noqa: E731
    names = distinct(" ".join(name.split()) for name in channels)
    start_ns = round(first_s * 1e9)
    return Record(names, tuple(units), rate_hz, start_ns, samples, lambda a, b: stored(a, b)[:, 1:], stamps, utc=False)
