"""Setting up the supervision of a stream's channels, and wording what it finds."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from relay.elements.base import unit_of
from relay.engine.intake.channels import REMOTE_SUFFIX
from relay.engine.intake.history import History
from relay.engine.intake.storing import CHUNK
from relay.engine.settings import Settings
from relay.engine.supervision import quality
from relay.measurement.inputs import resolve
from relay.schemes.gates import NEVER
from streams.errors import InputError
from streams.jit import States, fill, span

HEALTHY_SHARE = 0.5
"""Of `rated_kv`: a healthy voltage's peak is above this, on DC and on AC."""
DEFAULT_FREQUENCY_HZ = 50
"""The slower standard, for settings that give no frequency."""

ALARMS = {
    quality.BAD_SAMPLE: ("bad-sample", "channel {!r} is missing or impossible"),
    quality.ZEROS: (
        "zeros",
        "the source of {!r} sends only zeros, as a paused simulator does; the elements that read it wait for samples",
    ),
    quality.FROZEN: ("frozen", "channel {!r} is frozen; the elements that read it are out of service until it changes"),
    quality.CLIPPED: ("clipped", "channel {!r} stands at one value, as at the limit of its range; it may read too low"),
    quality.DEAD: ("dead-channel", "channel {!r} fell to zero at once while other currents flow; check its CT"),
    quality.STUCK_NEAR_ZERO: (
        "dead-channel",
        "channel {!r} repeats one value near zero, while the others are unchanged; it has failed, unless its pole is "
        "open",
    ),
}


class _Named(NamedTuple):
    """A channel that an element names. Its unit is empty if the key does not tell it."""

    column: int
    unit: str
    far: bool
    rated_v: float


class Monitor:
    """The monitor of one stream. A local stream may hold both ends' channels."""

    def __init__(self, settings: Settings, history: History, remote: bool, used: Iterable[int] = ()) -> None:
        """Missing samples raise an alarm in the `used` columns."""
        self.history = history
        self._kept: list[States] = []
        self._source_columns: list[States] = []
        named = [each for each in _named(settings, history, remote) if each.far or not remote]
        near = {each.column: each for each in named if not each.far}
        far = {each.column: each for each in named if each.far and each.column not in near}
        unused = [column for column in range(len(history.channels)) if column not in near | far]
        sources = [*self._source(list(near.values()), unused), *self._source(list(far.values()), unused)]
        measured = list((near | far).values())
        self._channels = np.zeros(len(measured), quality.ChannelState)
        fill(
            self._channels,
            column=[each.column for each in measured],
            is_current=[each.unit == "A" for each in measured],
            constant_since=history.first,
        )
        self._sources = np.concatenate([np.zeros(0, quality.SourceState), *sources], dtype=quality.SourceState)
        cycle_s = 1 / (settings.general.frequency_hz or DEFAULT_FREQUENCY_HZ)
        self.state = np.zeros(1, quality.MonitorState)
        fill(
            self.state,
            checked=history.first,
            used=self._keep(np.array(sorted(used), np.int64)),
            last_bad=-NEVER,
            sources=span(self._sources),
            channels=span(self._channels),
            bad_episode=max(quality.BAD_EPISODE_S * history.rate_hz, 1),
            interval=self._samples(quality.CHECK_INTERVAL_S, 1),
            look_back=min(self._samples(quality.LOOK_BACK_S), len(history.ring) // 4),
            constant_dc=self._samples(quality.CONSTANT_DC_S),
            constant_ac=self._samples(quality.CONSTANT_AC_CYCLES * cycle_s),
            findings=self._keep(np.empty(2 * CHUNK, quality.Finding)),
        )

    def unusable(self) -> list[str]:
        """The channels that are being treated as missing, because they are frozen or their source sends zeros."""
        columns = self._channels["column"][self._channels["frozen"]].tolist()
        for source, own in zip(self._sources, self._source_columns, strict=True):
            if source.zeros.samples >= quality.ZEROS_ALARM_SAMPLES:
                columns += own.tolist()
        return [self.history.channels[column] for column in dict.fromkeys(columns)]

    def _samples(self, seconds: float, minimum: int = quality.MINIMUM_CONSTANT_SAMPLES) -> int:
        return max(round(seconds * self.history.rate_hz), minimum)

    def _keep(self, array: States) -> tuple[int, int, int]:
        self._kept.append(array)
        return span(array)

    def _source(self, named: list[_Named], unused: list[int]) -> Iterator[States]:
        """The state of one end's source, unless it has only currents, whose zeros do no harm. Where the settings don't
        name both voltages and currents, the stream's other channels must witness that the source has stopped."""
        voltages = [each for each in named if each.unit == "V"]
        currents = [each.column for each in named if each.unit == "A"]
        witnesses = currents if voltages and currents else unused
        if all(each.unit in ("A", "") for each in named) or not witnesses:
            return
        levels = np.zeros(len(voltages), quality.Voltage)
        fill(levels, column=[each.column for each in voltages], healthy=[HEALTHY_SHARE * v.rated_v for v in voltages])
        first = sorted((each for each in named if each.unit), key=lambda each: each.unit != "V")
        columns = np.array(list(dict.fromkeys([*(each.column for each in first), *witnesses])), np.int64)
        self._source_columns.append(columns)
        source = np.zeros(1, quality.SourceState)
        fill(source, columns=span(columns), voltages=self._keep(levels), witnesses=self._keep(np.array(witnesses)))
        yield source


def _named(settings: Settings, history: History, remote: bool) -> Iterator[_Named]:
    for element in settings.elements.values():
        rated_v = 1e3 * (getattr(element, "rated_kv", None) or 0.0)
        for key, name in element.channels():
            far = key.startswith("remote_")
            if far and not remote and name.removeprefix("-") + REMOTE_SUFFIX in history.channels:
                name += REMOTE_SUFFIX
            # The far end's channels need not be in the local stream.
            with suppress(InputError):
                if key != "blocked_by":
                    column = history.channels.index(resolve(name, history.channels)[0])
                    yield _Named(column=column, unit=unit_of(key), far=far, rated_v=rated_v)
