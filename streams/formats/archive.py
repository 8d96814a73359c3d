"""One record inside a zip: a .zip, or the .ZIC of Reason's and GE's recorders."""

import shutil
import tempfile
import warnings
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path, PurePosixPath

from streams.block import Record
from streams.errors import InputError, warn

SUFFIXES = (".zip", ".zic")
MAX_UNPACKED_BYTES = 1 << 30
_RECORDS = (".cfg", ".cff", ".cev")


def read(path: Path, read_member: Callable[[Path], Record]) -> Record:
    """The files are unpacked under names of our own, and are gone from the disk once the record is closed."""
    with tempfile.TemporaryDirectory() as folder:
        name, unpacked = _unpack(path, Path(folder))
        ours, theirs = str(unpacked.with_suffix("")), f"{path}: {name.with_suffix('')}"
        try:
            with warnings.catch_warnings(record=True) as doubts:
                warnings.simplefilter("always")
                record = read_member(unpacked)
        except InputError as error:
            raise InputError(str(error).replace(ours, theirs)) from error
    for doubt in doubts:
        warn(str(doubt.message).replace(ours, theirs))
    return record


def _unpack(path: Path, folder: Path) -> tuple[PurePosixPath, Path]:
    try:
        with zipfile.ZipFile(path) as archive:
            members = _members(archive, path)
            for name, member in members.items():
                with archive.open(member) as packed, (folder / f"record{name.suffix.lower()}").open("wb") as file:
                    shutil.copyfileobj(packed, file)
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError) as error:
        raise InputError(f"{path}: can't be unpacked: {str(error)[:120] or 'it is cut short'}") from error
    name = next(iter(members))
    return name, folder / f"record{name.suffix.lower()}"


def _members(archive: zipfile.ZipFile, path: Path) -> dict[PurePosixPath, zipfile.ZipInfo]:
    """The record's own file, and after a .cfg its .dat."""
    files = {PurePosixPath(each.filename.replace("\\", "/")): each for each in archive.infolist()}
    # macOS adds a hidden twin of each file.
    records = [name for name in files if name.suffix.lower() in _RECORDS and not name.name.startswith("._")]
    if len(records) != 1:
        listed = ", ".join(repr(name.name[:60]) for name in records[:5])
        problem = f"{len(records)} records, such as {listed}; unpack it" if records else "no .cfg, .cff or .cev"
        raise InputError(f"{path}: holds {problem}")
    if records[0].suffix.lower() == ".cfg":
        data = records[0].with_suffix(".dat")
        records += [name for name in files if str(name).casefold() == str(data).casefold()][:1]
        if len(records) == 1:
            raise InputError(f"{path}: holds {records[0].name!r}, but not its .dat")
    members = {name: files[name] for name in records}
    if sum(each.file_size for each in members.values()) > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{path}: unpacks to more than the limit of {MAX_UNPACKED_BYTES >> 30} GiB; unpack it yourself"
        )
    for each in members.values():
        if each.flag_bits & 1:
            raise InputError(f"{path}: is locked with a password; unpack it yourself")
        # Only these two are unpacked in pieces of a bounded size.
        if each.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(f"{path}: is packed by another method than deflate; unpack it yourself")
    return members
