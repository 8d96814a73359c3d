"""The events that the outbox gives rise to, defined once for Python and for the compiled sample path.

An event is merged from up to five ready-made dicts, its fragments, and then gets its stream, its sample and its time.
`fragments` makes all that a relay can need, and `fragments_of` says which of them an event has. Python merges them, and
the sample path copies their packed bytes.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from relay.elements import outputs
from streams.jit import portable

KINDS = ("pickup", "control", "trip", "dropout", "signal", "ack")
PICKUP, CONTROL, TRIP, DROPOUT, SIGNAL, ACK = range(len(KINDS))
FLAGS = (outputs.PICKUP, outputs.CONTROL, outputs.TRIP, outputs.DROPOUT, outputs.SIGNAL_ROSE | outputs.SIGNAL_FELL)
"""The flags of an entry that give each kind but the ack. One sample's events come in this order."""

# Where each group of fragments starts. The signals' names follow the elements.
_NOTHING, _STATES, _HEADS = 0, 1, 3
_PHASES = _HEADS + len(KINDS)
_POLES = _PHASES + len(outputs.PHASE_NAMES)
_ELEMENTS = _POLES + len(outputs.POLE_NAMES)
_PER_ELEMENT = 1 + outputs.MAX_STAGES
"""An element has a fragment for its name, and one for each stage."""

Fragment = Mapping[str, Any]


def fragments(head: Fragment, stages: Mapping[str, Sequence[Fragment]], signals: Sequence[str]) -> list[Fragment]:
    """`head` is what every event starts with, and `stages` has the extra keys of each stage's trip, by element."""
    found: list[Fragment] = [{}, {"state": False}, {"state": True}]
    found += [{**head, "kind": kind} for kind in KINDS]
    found += [{"phases": name} if name else {} for name in outputs.PHASE_NAMES]
    found += [{"poles": name} if name else {} for name in outputs.POLE_NAMES]
    for element, own in stages.items():
        found.append({"element": element})
        found += [own[stage % len(own)] for stage in range(outputs.MAX_STAGES)]
    return found + [{"signal": name} for name in signals]


@portable
def fragments_of(
    kind: int, element: int, source: int, flags: int, element_count: int
) -> tuple[int, int, int, int, int]:
    """The numbers of the fragments of an entry's event. For a signal, `source` is its number."""
    head, name = _HEADS + kind, _ELEMENTS + _PER_ELEMENT * element
    if kind == ACK:
        return head, _NOTHING, _NOTHING, _NOTHING, _NOTHING
    if kind == SIGNAL:
        state = _STATES + 1 if flags & outputs.SIGNAL_ROSE else _STATES
        return head, _ELEMENTS + _PER_ELEMENT * element_count + source, state, _NOTHING, _NOTHING
    if kind == TRIP:
        phases = _PHASES + (flags >> outputs.PHASES_AT & outputs.PHASES_MASK)
        poles = _POLES + (flags >> outputs.POLES_AT & outputs.POLES_MASK)
        return head, name, phases, poles, name + 1 + (flags >> outputs.STAGE_AT) % outputs.MAX_STAGES
    return head, name, _NOTHING, _NOTHING, _NOTHING
