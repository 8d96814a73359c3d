"""Choosing a file's format by its name."""

import os
from pathlib import Path

from streams.block import Record
from streams.errors import InputError
from streams.formats import archive, cev, comtrade, comtrade_writer, pl4, pscad, table
from streams.formats.comtrade_header import DATA_TYPES
from streams.formats.text import open_binary


def read(
    path: str | os.PathLike[str],
    encoding: str | None = None,
    *,
    rate_hz: float | None = None,
    stream: str | None = None,
    scl: str | os.PathLike[str] | None = None,
) -> Record:
    """Open COMTRADE, also in a zip, a CEV, PSCAD, ATP, a table or a capture. A doubt gives an InputWarning, and an
    unreadable file an InputError.

    The last three are a capture's: its rate if that can't be known, the svID to take, and an SCL file that describes
    it.
    """
    path = Path(path)
    with open_binary(path) as file:
        head = file.read(8)
    suffix = path.suffix.lower()
    if suffix in (".pcap", ".pcapng"):
        from streams.formats import capture

        return capture.read(path, rate_hz, stream, Path(scl) if scl else None)
    if rate_hz or stream or scl:
        raise InputError(f"{path}: --rate, --stream and --scl are for a .pcap or .pcapng")
    if suffix in (".cfg", ".cff", ".dat"):
        return comtrade.read(path, encoding)
    if suffix == ".cev":
        return cev.read(path, encoding)
    if suffix in archive.SUFFIXES:
        return archive.read(path, lambda member: read(member, encoding))
    if suffix in (".inf", ".out"):
        return pscad.read(path if suffix == ".inf" else pscad.index_of(path), encoding)
    if suffix == ".pl4":
        return pl4.read(path)
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"MATLAB")):
        raise InputError(f"{path}: a workbook or an archive, not a record; unpack it, or save it as CSV")
    return table.read(path, encoding)


def write(record: Record, path: str | os.PathLike[str], data_type: str | None = None, revision: int = 2013) -> None:
    """Write .cfg with .dat, .cff or .csv, as the name says. COMTRADE's data type is float32, or binary in 1999."""
    path = Path(path)
    data_type = (data_type or ("binary" if revision == 1999 else "float32")).upper()
    if data_type not in DATA_TYPES:
        raise InputError(f"the data type must be one of {', '.join(DATA_TYPES).lower()}")
    if path.suffix.lower() == ".csv":
        table.write(record, path)
    elif path.suffix.lower() in (".cfg", ".cff"):
        comtrade_writer.write(record, path, data_type, revision)
    else:
        raise InputError(f"{path}: the name must end in .cfg, .cff or .csv")
