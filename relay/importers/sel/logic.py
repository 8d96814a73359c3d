"""The relay's logic. Each bit that is needed becomes an equation of its own name, and is emulated, played back from
the record, or unknown."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter

from relay.importers.sel import selogic
from relay.importers.sel.distance import MOST_ZONES
from relay.importers.sel.draft import NOT_ENABLED, Draft, Entry
from relay.importers.sel.model import numbered
from relay.importers.sel.sheet import Sheet
from relay.schemes.equations import MAX_DELAY_S, is_name, parse
from relay.schemes.scheme import MAX_EQUATIONS
from streams.errors import InputError

TRIP = "TRIP"
_INTERVAL_CYCLES = 1 / 8
"""The relay works through its equations this often."""
_MISSING = "is missing, and counts as OFF"
_STEM = len("PLT01")
"""A latch's or a timer's own name is so long. Its inputs and its output add to that."""
_VARIABLE = re.compile(r"PSV\d\d|PLT\d\d|PCT\d\dQ")


@dataclass(frozen=True)
class RecordedBit:
    channel: str
    starts_true: bool


@dataclass
class Logic:
    equations: dict[str, Entry] = field(default_factory=dict)
    recorded: dict[str, Entry] = field(default_factory=dict)
    """The equation that stands for each status channel."""
    played_back: list[str] = field(default_factory=list)
    unknown: dict[str, list[str]] = field(default_factory=dict)
    """Each with the recorded bits that depend on it, and the trip if that does."""


def build(draft: Draft, in_record: Mapping[str, RecordedBit] | None) -> Logic:
    """Without a record, the relay's inputs are taken to be the only bits that a stream has."""
    _add_fixed(draft)
    _add_settings(draft)
    _add_protection_logic(draft)
    _drop_held_latches(draft, in_record or {})
    compared = [bit for bit in draft.bits if in_record and bit in in_record and _has_source(draft, bit, in_record)]
    roots = [TRIP, *_enabling(draft), *(bit for bit in compared if _reads(draft.bits[bit].value))]
    logic = Logic()
    for bit in _needed(draft.bits, roots):
        logic.equations[bit] = draft.bits.get(bit) or _from_outside(bit, draft.sheet, in_record, logic)
    if len(logic.equations) > MAX_EQUATIONS:
        raise InputError(f"its logic needs {len(logic.equations)} equations, and the limit is {MAX_EQUATIONS}")
    for bit in dict.fromkeys([TRIP, *compared]):
        for unknown in logic.unknown.keys() & _needed(draft.bits, [bit]):
            logic.unknown[unknown].append(bit)
    for bit, channel in (in_record or {}).items():
        if bit in compared and not _reads(draft.bits[bit].value):
            logic.recorded[channel.channel] = draft.bits[bit]
        elif bit in logic.equations:
            logic.recorded[channel.channel] = Entry(bit, "played back" if bit in logic.played_back else "")
    if latches := [bit for bit in logic.equations if logic.equations[bit].value.startswith("latch(")]:
        draft.assumed.append(f"These latches start reset: {', '.join(latches)}.")
    draft.assumed += [
        f"For {bit}, {each.comment}." for bit, each in logic.equations.items() if _MISSING in each.comment
    ]
    _open_circles(logic.equations, draft.sheet.seconds(_INTERVAL_CYCLES))
    return logic


def _add_fixed(draft: Draft) -> None:
    sheet = draft.sheet
    for block in sheet.model.logic:
        if all(sheet.text(key).upper() in values for key, values in block.when.items()):
            for number in range(1, block.each + 1):
                for bit, template in block.bits.items():
                    text = numbered(template, number, sheet.direction(number))
                    draft.bits[numbered(bit, number)] = _with_delays(text, sheet)
    for alias, bit in sheet.model.aliases.items():
        draft.bits |= {
            numbered(alias, number): draft.bits[numbered(bit, number)] for number in range(1, MOST_ZONES + 1)
        }
    if "COMPRM" not in draft.bits:
        draft.left_out.append(f"{sheet.quoted('ECOMM')}: this communications scheme")
    # What rests on a level that is not enabled need not be written out.
    for bit, entry in draft.bits.items():
        term = parse(entry.value)
        if term.kind in ("and", "timer") and draft.bits.get(term.operands[0].name) == NOT_ENABLED:
            draft.bits[bit] = NOT_ENABLED


def _with_delays(template: str, sheet: Sheet) -> Entry:
    def seconds(found: re.Match[str]) -> str:
        if sheet.is_on(found[1]):
            return f"{sheet.seconds(sheet.number(found[1])):g}"
        return f"{MAX_DELAY_S:g}" if re.fullmatch(sheet.model.never_if_off, found[1]) else "0"

    keys = re.findall(r"\{(\w+)\}", template)
    comment = ", ".join(sheet.quoted(key) if sheet.text(key) else f"{key} {_MISSING}" for key in keys)
    return Entry(re.sub(r"\{(\w+)\}", seconds, template), comment)


def _add_settings(draft: Draft) -> None:
    for key, text in draft.sheet.values.items():
        if re.fullmatch(draft.sheet.model.equations, key):
            _add_equation(draft, key, text)


def _add_equation(draft: Draft, bit: str, text: str) -> None:
    equation, _, comment = (part.strip() for part in text.partition("#"))
    plain, comparisons = selogic.without_comparisons(equation, bit)
    if comparisons and selogic.is_analogue(plain):
        draft.left_out.append(f"{bit} := {equation}, which calculates with measured values")
        return
    draft.left_out += [f"{text}, for which {name} stands" for name, text in comparisons.items()]
    try:
        draft.bits[bit] = Entry(selogic.translated(plain), comment)
    except InputError as error:
        raise InputError(f"the equation {bit} := {equation[:80]} cannot be parsed: {error}") from error


def _add_protection_logic(draft: Draft) -> None:
    """Its variables, latches and timers. A line that sets anything else is left out."""
    sheet, cycles, others = draft.sheet, dict[str, float](), []
    for line in sheet.logic:
        code = line.partition("#")[0].strip()
        name, assigns, value = (part.strip() for part in code.upper().partition(":="))
        if code and not (assigns and is_name(name)):
            raise InputError(f"the logic's line {code[:80]!r} cannot be parsed: expected NAME := equation")
        if re.fullmatch(r"PSV\d\d|PLT\d\d[SR]|PCT\d\dIN", name):
            _add_equation(draft, name, line.partition(":=")[2])
        elif re.fullmatch(r"PCT\d\d(PU|DO)", name) and re.fullmatch(r"\d{1,7}(\.\d*)?", value):
            cycles[name] = float(value)
        elif code:
            others.append(name)
    if others:
        draft.left_out.append(f"the arithmetic, counters and sequencing timers: {', '.join(others)}")
    for bit in list(draft.bits):
        stem = bit[:_STEM]
        if re.fullmatch(r"PLT\d\dS", bit):
            draft.bits[stem] = Entry(f"latch({bit}, {f'{stem}R' if f'{stem}R' in draft.bits else 'False'})")
        elif re.fullmatch(r"PCT\d\dIN", bit) and not {f"{stem}PU", f"{stem}DO"} & set(others):
            pickup, dropout = (cycles.get(stem + ending, 0.0) for ending in ("PU", "DO"))
            timer = f"timer({bit}, {sheet.seconds(pickup):g}, {sheet.seconds(dropout):g})"
            draft.bits[f"{stem}Q"] = Entry(timer, f"{stem}PU := {pickup:g}, {stem}DO := {dropout:g}")


def _drop_held_latches(draft: Draft, in_record: Mapping[str, RecordedBit]) -> None:
    """A latch keeps its state for years. It can be emulated only if it is a fault that sets it, and it starts reset."""
    for latch in [bit for bit in draft.bits if re.fullmatch(r"PLT\d\d", bit)]:
        is_set_by_element = _has_element(draft, _needed(draft.bits, [f"{latch}S"], but=latch))
        if not is_set_by_element or (latch in in_record and in_record[latch].starts_true):
            del draft.bits[latch]


def _has_source(draft: Draft, bit: str, in_record: Mapping[str, RecordedBit]) -> bool:
    """False if it follows from unknown states alone, so that comparing it would tell nothing."""
    needed = _needed(draft.bits, [bit])
    from_outside = [each for each in needed if each not in draft.bits]
    return not from_outside or _has_element(draft, needed) or any(each in in_record for each in from_outside)


def _has_element(draft: Draft, bits: Iterable[str]) -> bool:
    equations = (draft.bits[bit].value for bit in bits if bit in draft.bits)
    return any("." in leaf.name for text in equations for leaf in parse(text).leaves())


def _enabling(draft: Draft) -> list[str]:
    controls = (keys.get("enabled_by") for keys in draft.elements.values())
    return [each.value for each in controls if isinstance(each, Entry)]


def _reads(equation: str) -> list[str]:
    """The bits that it reads. An element's signal has a dot."""
    return [leaf.name for leaf in parse(equation).leaves() if leaf.kind == "name" and "." not in leaf.name]


def _needed(bits: Mapping[str, Entry], roots: Iterable[str], but: str = "") -> list[str]:
    """The roots, each followed by the bits that it reads, directly or not."""
    found, waiting = dict[str, None](), list(roots)[::-1]
    while waiting:
        if (bit := waiting.pop()) not in found and bit != but:
            found[bit] = None
            waiting += _reads(bits[bit].value)[::-1] if bit in bits else []
    return list(found)


def _from_outside(bit: str, sheet: Sheet, in_record: Mapping[str, RecordedBit] | None, logic: Logic) -> Entry:
    is_assigned = any(line.upper().startswith(bit[:_STEM]) for line in sheet.logic)
    if _VARIABLE.fullmatch(bit) and not (is_assigned or sheet.is_logic_whole):
        raise InputError(f"the protection logic has no line for {bit}, so the text may be cut off")
    is_input = bool(re.fullmatch(sheet.model.inputs, bit))
    if bit in (in_record or ()) or (in_record is None and is_input):
        logic.played_back.append(bit)
        return Entry(f"channel('{in_record[bit].channel if in_record else bit}')", "played back")
    if re.fullmatch(sheet.model.equations, bit) and not sheet.text(bit):
        return NOT_ENABLED
    logic.unknown[bit] = []
    return Entry("False", "UNKNOWN: write True here if it was set")


def _open_circles(equations: dict[str, Entry], interval_s: float) -> None:
    """An equation that reads its own result, perhaps through others, gets that from the interval before."""
    reads = {bit: set(_reads(entry.value)) for bit, entry in equations.items()}
    while True:
        try:
            TopologicalSorter(reads).prepare()
        except CycleError as error:
            read, reader = error.args[1][:2]
            delayed = re.sub(
                rf"(?<![\w.']){read}(?![\w.])", f"timer({read}, 0, {interval_s:g})", equations[reader].value
            )
            equations[reader] = Entry(delayed, equations[reader].comment)
            reads[reader].remove(read)
        else:
            return
