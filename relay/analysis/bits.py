"""A relay's recorded bits, beside those that Relay emulates from the same record."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from relay.analysis import contacts
from relay.analysis.contacts import Contact
from relay.engine.settings import Settings, recorded_signal
from relay.engine.trace import Trace
from streams.block import STATUS, Record, Samples
from streams.errors import InputError, nearest

DIFFERS, AGREES, PLAYED_BACK, QUIET = "differs", "agrees", "played back", "quiet"
VERDICTS = DIFFERS, AGREES, PLAYED_BACK, QUIET
_FILLING_CYCLES = 3
"""Relay's filters start empty. A bit that rises this soon was true from the start."""


@dataclass(frozen=True)
class Bit:
    channel: str
    signal: str
    recorded: Contact
    emulated: Contact | None
    """None if the bit is only played back."""
    is_own: bool
    """False if the played-back bits alone would have raised it just as soon."""
    cycle_s: float

    @property
    def recorded_s(self) -> float | None:
        return _first_rise_s(self.recorded)

    @property
    def emulated_s(self) -> float | None:
        return _first_rise_s(self.emulated) if self.emulated else None

    @cached_property
    def verdict(self) -> str:
        """Two first rises agree if they are within a cycle. A bit that neither relay raised proves nothing."""
        recorded_s, emulated_s = self.recorded_s, self.emulated_s
        if self.emulated is None:
            return PLAYED_BACK
        if recorded_s is None or emulated_s is None:
            return QUIET if recorded_s == emulated_s else DIFFERS
        allowed_s = self.cycle_s * (_FILLING_CYCLES if self.recorded.initial else 1)
        if abs(emulated_s - recorded_s) > allowed_s:
            return DIFFERS
        return AGREES if self.is_own else PLAYED_BACK


def _first_rise_s(contact: Contact) -> float | None:
    return 0.0 if contact.initial else next(iter(contact.rises_s), None)


def with_sums(record: Record, settings: Settings) -> Record:
    """With each channel that the settings name as a sum of the record's, such as IAW+IAX."""
    wanted = {name: name.split("+") for name in settings.units if name not in record.channels}
    sums = {name: parts for name, parts in wanted.items() if set(parts) <= set(record.channels)}
    if not sums:
        return record
    record = record.even()
    columns = [[record.channels.index(part) for part in parts] for parts in sums.values()]

    def rows(start: int, stop: int) -> Samples:
        own = record.rows(start, stop)
        return np.column_stack([own, *(own[:, each].sum(axis=1) for each in columns)])

    units = (*record.units, *(record.units[each[0]] for each in columns))
    return replace(
        record, channels=(*record.channels, *sums), units=units, rows=rows, skews_s=(), phases=(), circuits=()
    )


def compare(settings: Settings, record: Record, trace: Trace) -> list[Bit]:
    """The differences come first. `trace` is of a replay of `settings.with_recorded()`."""
    recorded = settings.general.recorded or {}
    if absent := next((channel for channel in recorded if channel not in record.channels), None):
        raise InputError(f"recorded.{absent}: the record has no such channel; {nearest(absent, record.channels)}")
    watched = settings.with_recorded()
    unaided = Trace.of(watched, _statuses_alone(trace.record), every=trace.record.samples)
    changing = {each.name: each for each in contacts.changed(record)}
    first_row = dict(zip(record.channels, record.rows(0, 1)[0], strict=True))
    cycle_s, bits = 1 / (settings.general.frequency_hz or record.frequency_hz or 50), []
    for channel, equation in recorded.items():
        signal = recorded_signal(channel)
        changes, played = trace.changes[signal], unaided.changes[signal]
        emulated = Contact(channel, False, (changes[: contacts.MAXIMUM_CHANGES] / trace.record.rate_hz).tolist())
        theirs = changing.get(channel) or Contact(channel, bool(first_row[channel] > 0.5), [])
        # The two replays' first rises differ only if an element had a part in the first.
        is_own = not np.array_equal(changes[:1], played[:1])
        is_only_played = watched.scheme.follows_only_channels(signal)
        bits.append(Bit(channel, equation, theirs, None if is_only_played else emulated, is_own, cycle_s))
    return sorted(bits, key=lambda bit: (VERDICTS.index(bit.verdict), bit.recorded_s or bit.emulated_s or 0))


def _statuses_alone(record: Record) -> Record:
    """With every current and voltage missing, no element gives a signal."""
    is_status = np.array(record.units) == STATUS
    return replace(record, rows=lambda start, stop: np.where(is_status, record.rows(start, stop), np.float32(np.nan)))
