"""The changes of a record's status channels."""

import re
from dataclasses import dataclass

import numpy as np

from streams.block import STATUS, Record

MAXIMUM_CHANGES = 200

_TRIP = re.compile(r"trip|trp|disp|ausl|d[ée]cl|откл|跳|^tp[abc]$|^3pt$", re.I)
_NO_TRIP = re.compile(r"block|blk|bloq|circuit|super|fail|led|coil|alarm", re.I)


@dataclass(frozen=True)
class Contact:
    name: str
    initial: bool
    changes_s: list[float]
    """The first MAXIMUM_CHANGES."""

    @property
    def rises_s(self) -> list[float]:
        return self.changes_s[self.initial :: 2]

    @property
    def is_trip(self) -> bool:
        return is_named_like_trip(self.name)


def is_named_like_trip(name: str) -> bool:
    return bool(_TRIP.search(name) and not _NO_TRIP.search(name))


def changed(record: Record) -> list[Contact]:
    """Return the status channels that change, in the order of their first changes."""
    names = [name for name, unit in zip(record.channels, record.units, strict=True) if unit == STATUS]
    if not names:
        return []
    statuses = record.pick(names)
    last = (statuses.rows(0, 1) > 0.5)[0]
    contacts = [Contact(name, bool(on), []) for name, on in zip(names, last, strict=True)]
    for start, stop in record.spans():
        rows = statuses.rows(start, stop)
        # A channel keeps its state through its missing samples.
        is_on, is_off = rows > 0.5, rows <= 0.5
        for k in np.flatnonzero(np.where(last, is_off, is_on).any(axis=0)).tolist():
            known = np.flatnonzero(is_on[:, k] | is_off[:, k])
            changes = known[np.diff(is_on[known, k], prepend=last[k])]
            room = MAXIMUM_CHANGES - len(contacts[k].changes_s)
            contacts[k].changes_s.extend(record.times(start, stop)[changes[:room]].tolist())
            last[k] = is_on[known[-1], k]
    return sorted((each for each in contacts if each.changes_s), key=lambda each: each.changes_s[0])
