"""Grouping a record's channels into three-phase sets, and the sets into circuits."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from relay.analysis.waves import CYCLE, Waves, cycle_mean
from relay.elements.checks import BALANCED_AMPS, unbalance
from streams.block import STATUS, Record

Names = tuple[str, ...]

_LETTERINGS = ("abc", "rst", "uvw", "ryb", "123")
_LATIN = str.maketrans("авс", "abc")
"""Cyrillic letters that stand for the Latin ones that they look like."""
_FUNDAMENTAL_SHARE = 0.3
"""An AC channel has more of its power in the fundamental than this, even during inrush."""
_UNITLESS = ("", "none", "pu", "p.u.")


@dataclass(frozen=True)
class Circuit:
    """Phases A, B and C. Either set may be empty."""

    voltages: Names
    currents: Names

    @property
    def name(self) -> str:
        return ", ".join(self.currents or self.voltages)


def electrical(record: Record) -> Record | None:
    """The voltages and the currents. Where a channel has no unit, its name may tell."""

    def unit(name: str, given: str) -> str:
        told = re.search(r"(?:^|[\W_])([iuv])", name.casefold()) if given.casefold() in _UNITLESS else None
        return ("A" if told[1] == "i" else "V") if told and given != STATUS else given

    record = replace(record, units=tuple(map(unit, record.channels, record.units)))
    names = [name for name, unit in zip(record.channels, record.units, strict=True) if unit in ("V", "A")]
    return record.pick(names) if names else None


def find(record: Record, waves: Waves | None) -> list[Circuit]:
    """Without waves, by the phases and the names alone."""
    sets: dict[str, list[Names]] = {}
    for unit in "VA":
        left = [name for name, each in zip(record.channels, record.units, strict=True) if each == unit]
        sets[unit] = []
        for names in (*_by_phase(record, left), *_by_name(left), *(_by_waveform(waves, left) if waves else ())):
            if set(names) <= set(left) and (waves is None or _alternates(waves, names)):
                sets[unit].append(names)
                left = [name for name in left if name not in names]
        sets[unit].sort(key=lambda names: record.channels.index(names[0]))

    balanced = {names: waves is None or _is_balanced(waves, names) for names in sets["V"]}
    stems = {names: _stem(names) for names in sets["V"] + sets["A"]}

    def kinship(voltages: Names, currents: Names) -> tuple[bool, int, bool]:
        """Failing any, the first set is usually the bus's."""
        ours, theirs = stems[voltages], stems[currents]
        return ours == theirs, len(set(ours) & set(theirs)), balanced[voltages]

    def voltages_for(currents: Names) -> Names:
        """Not those that are named for other currents, such as a transformer's other side."""
        free = (v for v in sets["V"] if kinship(v, currents)[1] or not any(kinship(v, other)[1] for other in sets["A"]))
        return max(free, key=lambda v: kinship(v, currents), default=())

    circuits = [Circuit(voltages_for(amps), amps) for amps in sets["A"]]
    return circuits + [Circuit(volts, ()) for volts in sets["V"] if all(each.voltages != volts for each in circuits)]


def _plain(name: str) -> str:
    """Some recorders number their channels' names."""
    return re.sub(r"^\d+ ?[-:] ?", "", name.casefold().translate(_LATIN))


def _by_phase(record: Record, names: list[str]) -> Iterator[Names]:
    """Three channels in a row that the recorder marks as the three phases, in any order."""
    phases = dict(zip(record.channels, (_plain(each).removeprefix("l") for each in record.phases), strict=False))
    for at in range(len(names) - 2):
        marked = {
            phases.get(name, "")[:1] if phases.get(name, "")[1:] in "n" else "": name for name in names[at : at + 3]
        }
        for letters in _LETTERINGS:
            if set(marked) == set(letters):
                yield tuple(marked[letter] for letter in letters)


def _by_name(names: list[str]) -> Iterator[Names]:
    """Names that differ only in a phase's letter, which may stand twice."""
    known = {_plain(name): name for name in reversed(names)}
    for letters in _LETTERINGS:
        for plain in map(_plain, names):
            places = [k for k, letter in enumerate(plain) if letter == letters[0]][-12:]
            for chosen in (*combinations(reversed(places), 1), *combinations(places, 2)):
                wanted = ["".join(new if k in chosen else old for k, old in enumerate(plain)) for new in letters]
                if all(each in known for each in wanted):
                    yield tuple(known[each] for each in wanted)


def _by_waveform(waves: Waves, names: list[str]) -> Iterator[Names]:
    """Three channels in a row that are balanced. Voltages between lines have no phase of their own."""
    for at in range(len(names) - 2):
        three = tuple(names[at : at + 3])
        between_lines = any(re.search(r"[uv]_?(ab|bc|ca|l?[123]l?[123])", _plain(name)) for name in three)
        if not between_lines and _is_balanced(waves, three):
            yield three


def _is_balanced(waves: Waves, names: Names) -> bool:
    phasors = waves.phasors(names)[CYCLE - 1 :: CYCLE][:4]
    return any(unbalance(each) < BALANCED_AMPS for each in phasors)


def _alternates(waves: Waves, names: Names) -> bool:
    """Not so an RMS value, a battery's voltage or noise."""
    fundamental = np.nansum(np.abs(waves.phasors(names)) ** 2)
    return bool(fundamental > _FUNDAMENTAL_SHARE * np.nansum(cycle_mean(waves[names] ** 2)) > 0)


def _stem(names: Names) -> list[str]:
    """The words that a set's names share, without the letter for the quantity."""
    shared = "".join(each[0] if len(set(each)) == 1 else " " for each in zip(*map(_plain, names), strict=False))
    return [word for word in re.findall(r"[^\W_]+", shared) if not re.fullmatch("[iuv]l?", word)]
