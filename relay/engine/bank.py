"""A relay's elements, wired to one stream for the compiled stepping."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from relay.dsp.decimator import decimator_taps
from relay.elements.base import MAX_PARTS, Part, Wiring
from relay.elements.logic import PART
from relay.elements.signals import FAILED, TRIP, resolve
from relay.engine import bridging, pairing, stepping
from relay.engine.channels import inputs, remote_in_local, require
from relay.engine.history import History
from relay.engine.settings import Settings
from relay.engine.storing import CHUNK
from streams.block import Floats, Samples
from streams.errors import InputError, describe_failure
from streams.jit import States, bind, is_shipped, span

MAX_DECIMATED_HZ = 20_000
"""Faster streams are decimated to between half of this and this, for the elements that need no more."""
NEVER = 2**62

_BAD_EPISODE_S = 0.01
"""Bad samples closer together than this are one alarm."""

Watcher = Callable[[int, Floats], None]
"""Is given a sample's number, and from that one on a row of the elements' quantities for each sample."""


class Entry(NamedTuple):
    sample: int
    element: int
    source: int
    flags: int
    rested: int


def decimation(rate_hz: float) -> int:
    return max(math.ceil(rate_hz / MAX_DECIMATED_HZ - 1e-9), 1)


def _columns(wirings: Iterable[Wiring]) -> States:
    return np.array(sorted(set().union(*(wiring.used for wiring in wirings))), np.int64)


class Shared:
    """What outlasts a stream: the elements' contacts, and room for what they raise."""

    def __init__(self, settings: Settings) -> None:
        self.contacts = np.zeros(len(settings.elements), stepping.CONTACTS)
        # Half of it holds a chunk in which every part changes at every sample. Only what is used takes memory.
        self.outbox = np.zeros(2 * CHUNK << (MAX_PARTS * len(self.contacts)).bit_length(), stepping.ENTRY)
        self.outbox["flags"][:256] = 0


class Bank:
    def __init__(self, settings: Settings, history: History, shared: Shared) -> None:
        """Raises InputError, and changes nothing, if the elements can't use the stream."""
        self.history, self._shared, self._factor = history, shared, decimation(history.rate_hz)
        self._kept: list[States] = []
        """Arrays that only compiled code refers to."""
        self._pairs: list[tuple[str, bool]] = []
        require(settings, history.channels)
        self.wirings = {name: self._wire(settings, name) for name in settings.elements}
        self.parts = [part for wiring in self.wirings.values() for part in wiring.parts]
        self.state = np.zeros(1, stepping.BANK)
        self._taps, self._frequency_hz = decimator_taps(self._factor), settings.general.frequency_hz
        elements = zip(settings.elements.values(), self.wirings.values(), strict=True)
        slow = [w for each, w in elements if any(not p.paired and (each.decimated or p.decimated) for p in w.parts)]
        if slow and len(self._taps) + CHUNK > len(history.ring):
            raise InputError(f"{len(history.channels)} channels are too many to decimate from {history.rate_hz:g} Hz")
        history.blank(history.first - len(self._taps) * bool(slow), history.first)
        self._decimated, self.state["decimated"] = self._decimation(len(history.channels), _columns(slow), CHUNK)
        if self._pairs:
            self._make_room_for_pairs()
        self._parts = np.array(list(self._working_parts(settings)), PART)
        self._used = _columns(self.wirings.values())
        arrays = {"local": history.stream, "parts": self._parts, "contacts": shared.contacts, "used": self._used}
        for name, array in (arrays | {"taps": self._taps, "outbox": shared.outbox}).items():
            self.state[name] = span(array)
        self.state["decimates"], self.state["factor"] = bool(slow), self._factor
        self.state["last_bad"], self.state["due"] = -NEVER, NEVER
        self.state["bad_episode"] = max(_BAD_EPISODE_S * history.rate_hz, 1)
        self._feed = bind(stepping.feed, self.state, history.ring, False, False)
        self._written, self._read = self.state["written"], self.state["read"]

    def _wire(self, settings: Settings, name: str) -> Wiring:
        element, history = settings.elements[name], self.history
        rate_hz = history.rate_hz / (self._factor if element.decimated else 1)
        wiring = Wiring(
            history.channels, rate_hz, settings.general.frequency_hz or 0.0, history.rate_hz / self._factor, self._pairs
        )
        try:
            element.build(wiring)
            if element.blocked_by:
                wiring.require([element.blocked_by])
                self._pairs += [(resolve(element.blocked_by, history.channels)[0], False)] * any(
                    part.paired for part in wiring.parts
                )
            if not wiring.parts:
                raise InputError("its `build` adds no logic")
        except InputError as error:
            raise error.within(f"elements.{name}") from error
        except Exception as error:
            if is_shipped(type(element)):
                raise
            file = type(element).build.__code__.co_filename
            raise InputError(f"elements.{name}: {describe_failure(error, file)}") from error
        return wiring

    def _decimation(self, width: int, used: States, most_samples: int) -> tuple[States, tuple[object, ...]]:
        """A ring for the decimated samples of one step and the cycle before them, and its DECIMATED."""
        rate_hz = self.history.rate_hz / self._factor
        period = rate_hz / self._frequency_hz if self._frequency_hz else 0.0
        longest = round(bridging.LONGEST_CYCLES * period or bridging.LONGEST_DC_S * rate_hz)
        rows = np.empty((1 << (most_samples // self._factor + int(period) + 4).bit_length(), width + 1), np.float32)
        self._kept.append(used)
        return rows, (span(rows), span(used), period, longest, 0, 0)

    def _make_room_for_pairs(self) -> None:
        history, width = self.history, len(self._pairs)
        wait = min(round(pairing.WAIT_S * history.rate_hz), len(history.ring) // 2)
        longest = wait + CHUNK + len(self._taps)
        rows, self._sources = np.empty((1 << longest.bit_length(), width), np.float32), np.zeros(width, pairing.SOURCE)
        rows[np.arange(history.first - len(self._taps), history.first) % len(rows)] = np.nan
        self._paired, decimated = self._decimation(width, np.arange(width), longest)
        self._kept.append(rows)
        self.state["pairing"] = span(self._sources), span(rows), decimated, history.first, False, wait, 0.0, 1.0

    def _working_parts(self, settings: Settings) -> Iterator[tuple[object, ...]]:
        for number, (name, element) in enumerate(settings.elements.items()):
            for part in self.wirings[name].parts:
                slow = element.decimated or part.decimated
                factor = self._factor if slow else 1
                samples = self._paired if part.paired else self._decimated if slow else self.history.ring
                run, state, first = part.logic.compiled.address, span(part.states)[0], -(-self.history.first // factor)
                yield (
                    run,
                    state,
                    span(samples),
                    first,
                    first,
                    factor,
                    part.paired,
                    number,
                    0,
                    False,
                    0,
                    first,
                    *self._blocking(element.blocked_by, part),
                )

    def _blocking(self, channel: str | None, part: Part) -> tuple[object, ...]:
        if channel is None:
            return (0, 0.0), False, (0, 0, 0)
        name, sign = resolve(channel, self.history.channels)
        self._kept.append(np.frombuffer(part.states.tobytes(), np.uint8))
        column = self._pairs.index((name, False)) if part.paired else self.history.channels.index(name)
        return (column, sign), False, span(self._kept[-1])

    def blocked(self) -> list[str]:
        return self._names_of(self._parts["blocked"])

    def _names_of(self, chosen: States) -> list[str]:
        names = list(self.wirings)
        return [names[k] for k in np.unique(self._parts["element"][chosen])]

    def take_over(self, remote: History | None) -> None:
        """Take the place of the bank before. Its latches stay, and nothing is picked up."""
        self._shared.contacts["picked"] = self._shared.contacts["locating"] = 0
        self._shared.contacts["decides"] = [any(c.decide for c in each.captures) for each in self.wirings.values()]
        self.pair(remote)

    def pair(self, remote: History | None) -> None:
        """Take the far end from this stream, or else from the local one."""
        self.state["remote"] = span(remote.stream) if remote else (0, 0, 0)
        if not self._pairs:
            return
        history, state = self.history, self.state[0].pairing
        near, far = ([(name, 1.0) for name, is_far in self._pairs if is_far == end] for end in (False, True))
        found = inputs(far, remote) if remote else remote_in_local(near, far, history)
        ends = [(pairing.LOCAL, history, iter(inputs(near, history)))]
        ends += [(pairing.REMOTE if remote else pairing.LOCAL, remote or history, iter(found or ()))]
        for k, (_, is_far) in enumerate(self._pairs):
            stream, holder, channels = ends[is_far]
            name, sign = next(channels, ("", 0.0))
            self._sources[k] = (stream, holder.channels.index(name), sign) if name else (pairing.NOWHERE, 0, 0.0)
        state.waits = remote is not None
        if remote:
            state.offset, state.ratio = remote.sample_at(history, 0), remote.rate_hz / history.rate_hz

    def feed(
        self, rows: Samples, remote: bool = False, announced: bool = False, watcher: Watcher | None = None
    ) -> bool:
        """Up to CHUNK contiguous samples that continue a stream. False if there is surely nothing to attend to."""
        if watcher is None or remote:
            return self._feed(self.state, rows, remote, announced)
        addresses = np.array([span(view)[0] for part in self.parts for _, view in part.quantities()], np.uintp)
        first, seen = self.history.count, np.empty((len(rows), len(addresses)))
        bind(stepping.feed_watched, self.state, self.history.ring, False, addresses, seen)(
            self.state, rows, announced, addresses, seen
        )
        watcher(first, seen)
        return True

    def entries(self, until: int | None = None) -> list[Entry]:
        """Read the outbox, up to an entry's number or to its end."""
        outbox: States = self._shared.outbox
        numbers = range(self._read.item(), self._written.item() if until is None else until)
        entries = [Entry(*outbox[number % len(outbox)].item()) for number in numbers]
        self._read[0] = max(numbers.start, numbers.stop)
        return entries

    def wake_at(self, sample: int) -> None:
        self.state["due"] = sample

    def failed(self) -> list[str]:
        return self._names_of(self._parts["outputs"] & FAILED != 0)

    def unlatch(self) -> None:
        """A trip output that still stands then rises again."""
        self._parts["outputs"] &= ~TRIP
