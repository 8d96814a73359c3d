"""Grouping a record's channels into three-phase sets, and the sets into circuits."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, pairwise

import numpy as np

from relay.analysis.waves import CYCLE, Waves
from relay.elements.checks import BALANCED_AMPS, unbalance
from relay.measurement.offline import sliding_phasors
from streams.block import STATUS, Floats, Record

Names = tuple[str, ...]

_LETTERINGS = ("abc", "rst", "uvw", "ryb", "123")
_LATIN = str.maketrans("авс", "abc")
"""Cyrillic letters that stand for the Latin ones that they look like."""
_FUNDAMENTAL_SHARE = 0.3
"""An AC channel has more of its power in the fundamental than this, even during inrush."""
_PURE_SHARE = 0.95
"""A healthy voltage has more of its power in the fundamental than this."""
_UNITLESS = ("", "none", "pu", "p.u.")
_BETWEEN_LINES = (("ab", "bc", "ca"), ("12", "23", "31"), ("l1l2", "l2l3", "l3l1"), ("l1-l2", "l2-l3", "l3-l1"))
_RESIDUAL = re.compile(r"(?:^|[\W_])(?:3?[iuv]_?[0oneg]|[iuv]_?res\w*|residual|neutral)(?:$|[\W_])")
_FAR_END = re.compile(r"[ _.@]?(r|rem|remote|far)", re.I)
"""A relay that also records the far end's channels names them as its own, with such an ending."""
_BREAKER_INPUT = re.compile("[WX]")
"""SEL relays record each breaker's currents, IAW and IAX, beside their sum IA, which is the line's."""


@dataclass(frozen=True)
class Circuit:
    """The channels of one circuit. Either set may be empty.

    The currents are those of phases A, B and C, or of A and C alone. The voltages are those of A, B and C to earth,
    or with `between_lines` those of AB, BC and perhaps CA. A `residual` channel is kept only where the circuit has no
    three voltages to earth, from which it could be worked out.
    """

    voltages: Names
    currents: Names
    between_lines: bool = False
    residual_voltage: str | None = None
    residual_current: str | None = None
    far_end: bool = False

    @property
    def channels(self) -> Names:
        return *self.currents, *self.voltages, *filter(None, (self.residual_current, self.residual_voltage))

    @property
    def name(self) -> str:
        return ", ".join(self.currents or self.voltages or self.channels)

    @property
    def phase_numbers(self) -> dict[str, int]:
        """The phase of each of its phase channels, from 0 for A."""
        currents = zip(self.currents, (0, 2) if len(self.currents) == 2 else (0, 1, 2), strict=False)
        return dict(currents) | {name: k for k, name in enumerate(self.voltages) if not self.between_lines}

    @property
    def is_complete(self) -> bool:
        """Whether it has three voltages to earth and three currents, as a distance needs."""
        return len(self.voltages) == len(self.currents) == 3 and not self.between_lines

    def phase_currents(self, waves: Waves) -> Floats:
        """A column for each phase. With two CTs, phase B carries what the others leave."""
        if len(self.currents) != 2:
            return waves[self.currents] if self.currents else np.zeros((len(waves.data), 3))
        a, c = waves[self.currents].T
        return np.column_stack([a, -a - c, c])

    def phase_voltages(self, waves: Waves) -> Floats:
        """A column for each phase. Voltages between lines give these without their zero sequence."""
        if not self.between_lines:
            return waves[self.voltages] if self.voltages else np.zeros((len(waves.data), 3))
        ab, bc = waves[self.voltages[:2]].T
        return np.asarray(np.column_stack([2 * ab + bc, bc - ab, -ab - 2 * bc]) / 3)


def electrical(record: Record) -> Record | None:
    """The voltages and the currents. Where a channel has no unit, its name may tell."""

    def unit(name: str, given: str) -> str:
        told = re.search(r"(?:^|[\W_])([iuv])", name.casefold()) if given.casefold() in _UNITLESS else None
        return ("A" if told[1] == "i" else "V") if told and given != STATUS else given

    record = replace(record, units=tuple(map(unit, record.channels, record.units)))
    names = [name for name, unit in zip(record.channels, record.units, strict=True) if unit in ("V", "A")]
    return record.pick(names) if names else None


def find(record: Record, waves: Waves | None) -> list[Circuit]:
    """Group the record's channels into circuits. Without `waves`, only the channels' phase labels and names are
    used. Where channels are named after their bays, each bay's are grouped alone."""
    own = bays(record)
    rest = [name for name in record.channels if name.rpartition("/")[0] not in own]
    return [circuit for names in (*own.values(), rest) if names for circuit in _group(record.pick(names), waves)]


def bays(record: Record) -> dict[str, list[str]]:
    """The channels of each bay, if there are several. A bay's voltages and currents are named as in `north/L1/IA`."""
    units: dict[str, dict[str, str]] = {}
    for name, unit in zip(record.channels, record.units, strict=True):
        units.setdefault(name.rpartition("/")[0], {})[name] = unit
    found = {bay: list(own) for bay, own in units.items() if bay and {"V", "A"} <= set(own.values())}
    return found if len(found) > 1 else {}


def _group(record: Record, waves: Waves | None) -> list[Circuit]:
    volts, amps = ([n for n, each in zip(record.channels, record.units, strict=True) if each == unit] for unit in "VA")
    between_lines = _take(waves, volts, _between_lines(record, volts))
    voltage_sets = _take(waves, volts, _three_phase(record, waves, volts)) or between_lines
    current_sets = _take(waves, amps, _three_phase(record, waves, amps))
    current_sets += _take(waves, amps, _two_cts(record, amps))
    for sets in (voltage_sets, current_sets):
        sets.sort(key=lambda names: record.channels.index(names[0]))

    is_between_lines = bool(between_lines) and voltage_sets is between_lines
    balanced = {names: waves is None or is_between_lines or _is_balanced(waves, names) for names in voltage_sets}
    stems = {names: _stem(names) for names in voltage_sets + current_sets}

    def name_match(voltages: Names, currents: Names) -> tuple[bool, int, bool]:
        """Score how well the two sets' names match. In a tie the first balanced voltage set wins, since it is usually
        the bus's."""
        ours, theirs = stems[voltages], stems[currents]
        return ours == theirs, len(set(ours) & set(theirs)), balanced[voltages]

    def voltages_for(currents: Names) -> Names:
        """Choose the voltages for these currents. Voltages named after other currents, such as a transformer's other
        side, are excluded."""
        named_for_others = [v for v in voltage_sets if any(name_match(v, other)[1] for other in current_sets)]
        free = [v for v in voltage_sets if name_match(v, currents)[1] or v not in named_for_others]
        return max(free, key=lambda v: name_match(v, currents), default=())

    circuits = [Circuit(voltages_for(names), names) for names in current_sets]
    circuits += [Circuit(names, ()) for names in voltage_sets if all(each.voltages != names for each in circuits)]
    residual_voltage, residual_current = (_residual(record, left) for left in (volts, amps))
    if not circuits and waves and (residual_voltage or residual_current):
        circuits = [Circuit((), ())]
    for k, circuit in enumerate(circuits):
        circuit = replace(circuit, between_lines=is_between_lines and bool(circuit.voltages))
        if circuit.between_lines or not circuit.voltages:
            circuit = replace(circuit, residual_voltage=residual_voltage, residual_current=residual_current)
        others = current_sets if circuit.currents else voltage_sets
        circuits[k] = replace(circuit, far_end=_extends(circuit.currents or circuit.voltages, others, _FAR_END))
    return circuits


def is_breaker_input(circuit: Circuit, circuits: Sequence[Circuit]) -> bool:
    return _extends(circuit.currents, [each.currents for each in circuits], _BREAKER_INPUT)


def _extends(names: Names, others: Sequence[Names], ending: re.Pattern[str]) -> bool:
    """Whether these names are another set's with such an ending."""
    endings = (names[0].removeprefix(other[0]) for other in others if names and other and names[0].startswith(other[0]))
    return any(map(ending.fullmatch, endings))


def _take(waves: Waves | None, left: list[str], candidates: Iterable[Names]) -> list[Names]:
    """Return the candidate sets that alternate and share no channel, and remove their channels from `left`."""
    taken = []
    for names in list(candidates):
        if set(names) <= set(left) and (waves is None or _alternates(waves, names)):
            taken.append(names)
            left[:] = [name for name in left if name not in names]
    return taken


def _three_phase(record: Record, waves: Waves | None, names: list[str]) -> Iterator[Names]:
    yield from _by_phase(record, names)
    yield from _by_name(names, _LETTERINGS)
    if waves:
        yield from _by_waveform(waves, names)


def _two_cts(record: Record, names: list[str]) -> Iterator[Names]:
    phases = _phases(record)
    yield from (pair for pair in pairwise(names) if [phases.get(name) for name in pair] in (["a", "c"], ["1", "3"]))
    yield from _by_name(names, [letters[::2] for letters in _LETTERINGS])


def _between_lines(record: Record, names: list[str]) -> Iterator[Names]:
    """AB, BC and CA; or the first two alone, as two VTs in a V connection give them."""
    phases, known = _phases(record), {_plain(name): name for name in reversed(names)}
    for count in (3, 2):
        for pairs in (each[:count] for each in _BETWEEN_LINES):
            for at, first in enumerate(names):
                if tuple(phases.get(name) for name in names[at : at + count]) == pairs:
                    yield tuple(names[at : at + count])
                head, found, tail = _plain(first).rpartition(pairs[0])
                if found and all(head + pair + tail in known for pair in pairs):
                    yield tuple(known[head + pair + tail] for pair in pairs)


def _residual(record: Record, names: list[str]) -> str | None:
    phases = _phases(record)
    return next((name for name in names if phases.get(name) == "n" or _RESIDUAL.search(_plain(name))), None)


def _phases(record: Record) -> dict[str, str]:
    """What the recorder says of each channel's phase, with L1 as 1."""
    return dict(zip(record.channels, (_plain(each).replace("l", "") for each in record.phases), strict=False))


def _plain(name: str) -> str:
    """Return the name in lower case, with Cyrillic phase letters made Latin and any leading channel number removed."""
    return re.sub(r"^\d+ ?[-:] ?", "", name.casefold().translate(_LATIN))


def _by_phase(record: Record, names: list[str]) -> Iterator[Names]:
    """Three channels in a row that the recorder marks as the three phases, in any order."""
    phases = _phases(record)
    for at in range(len(names) - 2):
        marked = {
            phases.get(name, "")[:1] if phases.get(name, "")[1:] in "n" else "": name for name in names[at : at + 3]
        }
        for letters in _LETTERINGS:
            if set(marked) == set(letters):
                yield tuple(marked[letter] for letter in letters)


def _by_name(names: list[str], letterings: Sequence[str]) -> Iterator[Names]:
    """Names that differ only in a phase's letter, which may stand twice."""
    known = {_plain(name): name for name in reversed(names)}
    for letters in letterings:
        for plain in map(_plain, names):
            places = [k for k, letter in enumerate(plain) if letter == letters[0]][-12:]
            for chosen in (*combinations(reversed(places), 1), *combinations(places, 2)):
                wanted = ["".join(new if k in chosen else old for k, old in enumerate(plain)) for new in letters]
                if all(each in known for each in wanted):
                    yield tuple(known[each] for each in wanted)


def _by_waveform(waves: Waves, names: list[str]) -> Iterator[Names]:
    """Three channels in a row that are balanced."""
    for at in range(len(names) - 2):
        three = tuple(names[at : at + 3])
        if _is_balanced(waves, three):
            yield three


def _is_balanced(waves: Waves, names: Names) -> bool:
    phasors = sliding_phasors(waves[names][: 4 * CYCLE], CYCLE)[CYCLE - 1 :: CYCLE]
    return any(unbalance(each) < BALANCED_AMPS for each in phasors)


def _alternates(waves: Waves, names: Names) -> bool:
    """Whether the channels carry a power-frequency wave. An RMS value, a battery's voltage and noise do not."""
    cycles = waves[names][: len(waves.data) // CYCLE * CYCLE].reshape(-1, CYCLE, len(names))
    peaks = 2 / CYCLE * np.exp(-2j * np.pi * np.arange(CYCLE) / CYCLE) @ cycles
    fundamental, total = np.nansum(np.abs(peaks) ** 2, axis=1) / 2, np.nansum(np.mean(cycles**2, axis=1), axis=1)
    # A line that is switched off may keep a trapped charge for most of the record, so its start is judged too.
    starts_pure = len(total) > 2 and (fundamental[:2] > _PURE_SHARE * total[:2]).all()
    return bool(starts_pure or fundamental.sum() > _FUNDAMENTAL_SHARE * total.sum() > 0)


def _stem(names: Names) -> list[str]:
    """The words that a set's names share, without the letter for the quantity."""
    shared = "".join(each[0] if len(set(each)) == 1 else " " for each in zip(*map(_plain, names), strict=False))
    return [word for word in re.findall(r"[^\W_]+", shared) if not re.fullmatch("[iuv]l?|phase", word)]
