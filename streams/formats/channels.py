"""Channels' names and units, as files spell them."""

import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from streams.block import MAX_CHANNELS
from streams.errors import InputError

_BASES = {
    "V": r"v|volts?|vac|vdc|vrms|в|b|вольт|伏",
    "A": r"a|amps?|amp[eè]res?|aac|adc|arms|а|ампер|安",
}
_PREFIXES = {"": 1.0, "k": 1e3, "kilo": 1e3, "к": 1e3, "千": 1e3, "mega": 1e6}
_PREFIXES |= {"m": 1e-3, "milli": 1e-3, "м": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "micro": 1e-6, "мк": 1e-6}


def primary_unit(unit: str) -> tuple[str, float]:
    """V or A and the factor that leads to it, or any other unit as it is."""
    spelling = re.sub(r"[\s.()\[\]]", "", unit)
    for base, names in _BASES.items():
        match = re.fullmatch(f"({'|'.join(_PREFIXES)})(?:{names})", spelling.lower())
        if match and spelling != "b":
            # Recorders that write in capitals mean milliamperes by MA; MV is megavolts.
            return base, 1e6 if base == "V" and spelling[0] in "MМ" and len(spelling) == 2 else _PREFIXES[match[1]]
    return unit.strip(), 1.0


def distinct(names: Iterable[str]) -> tuple[str, ...]:
    """The names, with a number for each that is blank or a repeat: IA, IA#2."""
    wanted = [name.strip()[:240] or f"channel{number}" for number, name in enumerate(names, 1)]
    taken, uses = set(wanted), Counter[str]()
    result = []
    for name in wanted:
        uses[name] += 1
        if uses[name] > 1:
            while f"{name}#{uses[name]}" in taken:
                uses[name] += 1
            name = f"{name}#{uses[name]}"
            taken.add(name)
        result.append(name)
    return tuple(result)


def check_count(count: int, path: Path) -> None:
    if not 0 < count <= MAX_CHANNELS:
        raise InputError(f"{path}: {count} channels; a record holds from 1 to {MAX_CHANNELS}")
