"""Text files in whatever encoding and with whatever line ends they were saved."""

import codecs
import io
import os
import re
from collections.abc import Iterator
from pathlib import Path

from streams.errors import InputError, warn
from streams.formats.overwriting import note_inputs

MAX_LINE = 1 << 20
_SNIFF_BYTES = 1 << 16
_BATCH = 1 << 21
_MARKS = [
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_PADDING = "\x1a\x00"

# What a word with non-ASCII letters looks like when it was decoded with the right code page.
_RUSSIAN = r"(?![ЪЫЬъыь])[A-Za-z]{0,3}(?:[А-ЯЁ]+[а-яё]*|[а-яё]+|[км][АВ]+|(?:[А-ЯЁ][а-яё]{2,})+)"
_WESTERN = r"(?=.*[A-Za-z]|.$)(?!.*[^A-Za-z]{3})[A-Za-zÀ-ÿŒœŠšŽžµºª²³]+"
_SIGNS = "°±·×–—‘’“”«»€№§"


def encoding_of(raw: bytes, path: Path, encoding: str | None = None) -> str:
    """The encoding that the bytes mark or that fits them best. Only a guess among code pages gives a warning."""
    for mark, name in _MARKS:
        if raw.startswith(mark):
            return name
    if encoding:
        try:
            b"x".decode(encoding, "replace")
        except (LookupError, ValueError) as error:
            raise InputError(f"unknown encoding {encoding!r}; try utf-8, cp1251, cp1252 or gbk") from error
        return encoding
    head = raw[:400].rstrip(b"\x00")
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    # Bytes after an end-of-file mark, or after the last line, may be anything.
    body = raw.partition(b"\x1a")[0]
    body = body[: max(body.rfind(b"\n"), body.rfind(b"\r")) + 1] or body
    try:
        body.decode("utf-8")
    except UnicodeDecodeError:
        # Code pages seldom pass for UTF-8 by chance, so mostly valid text is UTF-8 with stray bytes.
        text = body.decode("utf-8", "replace")
        if len(re.findall(r"[^\x00-\x7f\ufffd]", text)) > 3 * text.count("\ufffd"):
            warn(f"{path}: some bytes are not UTF-8, and read as \ufffd")
            return "utf-8"
        guess = max(("cp1252", "cp1251", "gbk", "cp866"), key=lambda name: _plausibility(body, name))
        warn(f"{path}: not UTF-8, so read as {guess}; if names look wrong, save it as UTF-8 or give --encoding")
        return guess
    return "utf-8"


def _plausibility(raw: bytes, encoding: str) -> float:
    """The share of the non-ASCII bytes that fall in likely words."""
    text = raw[:_SNIFF_BYTES].decode(encoding, "replace")
    likely = total = 0.0
    for word in re.findall(
        r"[A-Za-z\x80-\U0010ffff]+", re.sub(f"[{_SIGNS}]", " ", text) if encoding != "gbk" else text
    ):
        high = [each for each in word if not each.isascii()]
        total += len(high)
        if encoding == "gbk":
            # The first level of GB 2312 holds the characters in everyday use.
            likely += 0.9 * sum(b"\xb0\xa1" <= each.encode("gb2312", "replace") <= b"\xd7\xf9" for each in high)
        elif encoding == "cp1252":
            if re.fullmatch(_WESTERN, word):
                likely += len(high) * (0.8 if len(word) <= 2 and word[0] != "µ" else 1)
        elif re.fullmatch(_RUSSIAN, word):
            likely += len(high) * 0.95
    return likely / total if total else 1.0


def decode(raw: bytes, path: Path, encoding: str | None = None) -> str:
    text = raw.decode(encoding_of(raw, path, encoding), "replace")
    return re.sub(r"\r+\n?", _line_ends, text.partition("\x1a")[0].rstrip(_PADDING)).lstrip("\ufeff")


def _line_ends(match: re.Match[str]) -> str:
    """CR CR LF is one line end, which passed twice through a text-mode copy."""
    return "\n" if match[0].endswith("\n") else "\n" * len(match[0])


def read_text(path: Path, limit: int, encoding: str | None = None) -> str:
    """A small file, whole, with plain line ends."""
    with open_binary(path) as file:
        raw = file.read(limit + 1)
    if len(raw) > limit:
        raise InputError(f"{path}: larger than the limit of {limit >> 20} MiB for this kind of file")
    return decode(raw, path, encoding)


def line_batches(path: Path, encoding: str | None = None, offset: int = 0) -> Iterator[list[str]]:
    """The lines of a file of any size, a few megabytes at a time."""
    with open_binary(path) as file:
        name = encoding_of(file.read(_SNIFF_BYTES), path, encoding)
        file.seek(offset)
        reader = io.TextIOWrapper(file, name, errors="replace")
        rest, ended = "", False
        while not ended:
            try:
                text, mark, _ = reader.read(_BATCH).partition("\x1a")
            except UnicodeError as error:
                raise InputError(f"{path}: not text in {name}; check --encoding") from error
            ended = bool(mark) or not text
            *lines, rest = (rest + text).split("\n")
            if max(map(len, [*lines, rest])) > MAX_LINE:
                raise InputError(f"{path}: a line is longer than the limit of {MAX_LINE} characters")
            if ended and rest.strip(_PADDING):
                lines.append(rest.rstrip(_PADDING))
            if lines:
                yield lines


def open_binary(path: Path) -> io.BufferedReader:
    note_inputs(path)
    try:
        return path.open("rb")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path") from error


def is_special(path: Path) -> bool:
    """Whether it is a pipe, a socket or a device, which may never end."""
    return path.exists() and not (path.is_file() or path.is_dir())


def companion(path: Path, suffix: str) -> Path:
    """The file of the same name with another ending, in either letter case."""
    exact = path.with_suffix(suffix if path.suffix.islower() else suffix.upper())
    if is_special(exact):
        raise InputError(f"{exact}: is a pipe or a device, and no file")
    if exact.exists():
        return exact
    # Plain names are compared, since a folder may hold thousands of files and this runs for each of them.
    wanted = exact.name.casefold()
    if others := [name for name in os.listdir(path.parent) if name.casefold() == wanted]:  # noqa: PTH208
        return path.with_name(min(others))
    raise InputError(f"{path}: its companion {exact.name} is missing; put the two in one folder")
