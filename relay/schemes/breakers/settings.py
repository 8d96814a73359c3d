"""The settings of a breaker, and the signals that it gives."""

from collections.abc import Iterator
from typing import Annotated

from pydantic import Field

from relay.elements.base import Channel, Rating
from streams.config import Model

MAX_SHOTS = 4
POLES = "abc"

COMMANDS = {
    "trip_a": "Trip pole A, or a DC link's first pole. A three-pole trip raises all three.",
    "trip_b": "Trip pole B.",
    "trip_c": "Trip pole C.",
    "close": "Close the open poles.",
    "lockout": "The recloser has given up, until a reset (79).",
    "failure": "A pole has not opened `failure_s` after its trip, by its current or its 52a contact (50BF).",
}
"""The signals whose changes are events."""
STATES = {
    "open_a": "Pole A carries less than the setting `open_a`, and its 52a contact, if one is given, is open.",
    "open_b": "The same for pole B.",
    "open_c": "The same for pole C.",
    "dead_time": "The recloser is waiting to close.",
    "reclaim": "The breaker has reclosed, and the reclaim time is running.",
    "synchronised": "The synchronism check permits closing (25). Without that check it is always true.",
    "shot_0": "The breaker has not reclosed in this sequence. The count returns to 0 when the reclaim time ends.",
    **{f"shot_{count}": f"The count of its reclosures is {count}." for count in range(1, MAX_SHOTS + 1)},
}
SIGNALS = COMMANDS | STATES

Seconds = Annotated[float, Field(gt=0, le=3600)]


class SynchronismSettings(Model):
    bus_voltage: Channel
    """One phase's voltage to earth, on the bus's side of the breaker."""
    line_voltage: Channel
    """The same phase's voltage on the line's side."""
    rated_kv: Rating
    """The rated voltage between lines."""
    angle_deg: float = Field(25.0, gt=0, le=90)
    """The largest angle between the two voltages at which the breaker may close."""
    difference_pu: float = Field(0.15, gt=0, le=1)
    """The largest difference between their magnitudes."""
    slip_hz: float = Field(0.2, ge=0.02, le=2)
    """The largest difference between their frequencies."""
    dead_line: bool = True
    """Whether a live bus may also be closed onto a dead line."""


class BreakerSettings(Model):
    currents: list[Channel] = Field(min_length=1, max_length=3)
    """Phases A, B and C, or the one or two poles of a DC link."""
    trip: str
    """The equation that trips the breaker."""
    phases_from: str | None = None
    """The element whose phase selection allows single-pole trips. Without it, all poles trip."""
    single_pole_dead_s: Seconds | None = None
    """The dead time of the one single-pole shot."""
    dead_s: list[Seconds] = Field([], max_length=MAX_SHOTS)
    """The dead time of each three-pole shot. With neither this nor `single_pole_dead_s`, every trip locks out."""
    reclaim_s: Seconds = 10.0
    """A trip within this time of a reclosure belongs to the same sequence."""
    failure_s: Seconds | None = None
    """The breaker has failed if current still flows this long after a trip. On DC, that current must also be at its
    peak since the trip, because a healthy breaker's arrester takes some milliseconds to bring it down."""
    open_a: float = Field(50.0, gt=0, le=1e5)
    """A pole that carries less than this, in primary RMS amperes, counts as open."""
    closed: list[str] | None = Field(None, min_length=1, max_length=3)
    """The 52a contacts: an equation for each pole, or one for all, that is true while it is closed."""
    no_reclose: str | None = None
    """An equation. A trip while it is true opens all poles and locks out."""
    may_close: str | None = None
    """An equation that must be true for the breaker to reclose."""
    synchronism: SynchronismSettings | None = None
    """A synchronism check, which a three-pole reclosure must also pass."""
    close_wait_s: Seconds = 5.0
    """How long after the dead time the recloser waits for `may_close` and the synchronism check, before it locks
    out."""

    @property
    def is_dc(self) -> bool:
        return len(self.currents) < len(POLES)

    @property
    def watches_peak(self) -> bool:
        return self.is_dc and self.failure_s is not None

    def conflicts(self) -> Iterator[str]:
        if self.single_pole_dead_s and not self.phases_from:
            yield "single_pole_dead_s needs phases_from"
        if self.is_dc and (self.phases_from or self.synchronism):
            yield "phases_from and synchronism need the currents of three phases"
        if self.closed and len(self.closed) not in (1, len(self.currents)):
            yield "closed has one equation for all poles, or one for each of the currents"

    def doubts(self) -> Iterator[str]:
        if not self.single_pole_dead_s:
            yield from self.without_effect(["phases_from"], "without single_pole_dead_s")
        if not (self.single_pole_dead_s or self.dead_s):
            reclosing_keys = "reclaim_s", "no_reclose", "may_close", "synchronism", "close_wait_s"
            yield from self.without_effect(reclosing_keys, "with no dead time")

    def equations(self) -> dict[str, str]:
        """Each equation that is given, by its key."""
        given = {"trip": self.trip, "no_reclose": self.no_reclose, "may_close": self.may_close}
        given |= {f"closed.{pole}": text for pole, text in enumerate(self.closed or ())}
        return {key: text for key, text in given.items() if text is not None}

    def channels(self) -> Iterator[tuple[str, str]]:
        """Each key that names channels, once with each name."""
        yield from (("currents", name) for name in self.currents)
        if self.synchronism:
            yield "bus_voltage", self.synchronism.bus_voltage
            yield "line_voltage", self.synchronism.line_voltage
