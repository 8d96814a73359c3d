"""The panel: a relay's elements and its scheme, wired to one stream for the compiled stepping."""

import math
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from relay.dsp.decimator import decimator_taps
from relay.elements.base import MAX_PARTS, Meter, Part, Wiring
from relay.elements.decision import CompiledDecision
from relay.elements.equation import Equation
from relay.elements.logic import NO_SIGNAL, Tap, WiredPart
from relay.elements.outputs import FAILED
from relay.elements.stage_settings import LevelSettings
from relay.engine import contacts, stepping
from relay.engine.decisions.wiring import Decisions, deciders
from relay.engine.intake import bridging, pairing
from relay.engine.intake.channels import inputs, remote_in_local, require
from relay.engine.intake.history import History
from relay.engine.intake.storing import CHUNK
from relay.engine.settings import Settings
from relay.engine.signal_log import SignalLog
from relay.engine.state import PanelState
from relay.engine.supervision.monitors import Monitor
from relay.measurement.inputs import resolve
from relay.schemes.breakers import control, detectors
from relay.schemes.breakers.wiring import set_up
from relay.schemes.gates import NEVER
from relay.schemes.status_input import status_input
from streams.block import Floats, Samples
from streams.errors import InputError, describe_failure
from streams.jit import States, bind, fill, is_shipped, span
from streams.jit.parallel import compile_all

MAX_DECIMATED_HZ = 20_000
"""Faster streams are decimated to between half of this and this, for the elements that need no more."""
MAX_REQUESTED = 256
"""How many of the elements' signals subscribers can have published at one time."""

Watcher = Callable[[int, Floats], None]
"""Is given a sample's number, and from that one on a row of the elements' quantities for each sample."""


class Entry(NamedTuple):
    sample: int
    element: int
    source: int
    flags: int
    last_idle: int


def decimation(rate_hz: float) -> int:
    return max(math.ceil(rate_hz / MAX_DECIMATED_HZ - 1e-9), 1)


def _columns(wirings: Iterable[Wiring]) -> States:
    return np.array(sorted(set().union(*(wiring.used for wiring in wirings))), np.int64)


class Shared:
    """What outlasts a stream: the elements' contacts, which signals are published, and room for the events."""

    def __init__(self, settings: Settings) -> None:
        numbers = settings.scheme.numbers
        self.contacts = np.zeros(len(settings.elements), contacts.Contacts)
        fill(
            self.contacts,
            pickup_signal=[numbers[f"{name}.pickup"] for name in settings.elements],
            operate_signal=[numbers[f"{name}.operate"] for name in settings.elements],
            is_equation=[isinstance(element, Equation) for element in settings.elements.values()],
            only_signals=[isinstance(each, LevelSettings) and not each.trips for each in settings.elements.values()],
        )
        self.published = np.isin(list(numbers), settings.scheme.published)
        # Half of it holds a chunk in which everything changes at every sample. Only what is used takes memory.
        sources = MAX_PARTS * len(self.contacts) + min(len(numbers), len(settings.scheme.published) + MAX_REQUESTED)
        self.outbox = np.zeros(2 * CHUNK << sources.bit_length(), contacts.OutboxEntry)
        self.outbox["flags"][:256] = 0


class Panel:
    def __init__(self, settings: Settings, history: History, shared: Shared) -> None:
        """Raises InputError, and changes nothing, if the elements can't use the stream."""
        self.history, self._settings, self._shared = history, settings, shared
        self._factor = decimation(history.rate_hz)
        self._taps, self._frequency_hz = decimator_taps(self._factor), settings.general.frequency_hz
        self._kept: list[States] = []
        """Arrays that only compiled code refers to."""
        self._pairs: list[tuple[str, bool]] = []
        self._meters: dict[Hashable, Meter] = {}
        require(settings, history.channels)
        self.wirings = {name: self._wire(name) for name in settings.elements}
        self.parts = [part for wiring in self.wirings.values() for part in wiring.parts]
        self._status_inputs = {name: self._wire_status_input(name) for name in settings.scheme.channels}
        self._detectors = {name: self._wire_detectors(name) for name in settings.breakers}
        self.breakers = self._set_up_breakers()
        self.state = np.zeros(1, PanelState)
        self._set_up_decimation()
        if self._pairs:
            self._set_up_pairing()
        self._compile()
        self.decisions = Decisions(settings, self.wirings, history)
        self._parts = np.concatenate([np.zeros(0, WiredPart), *self._working_parts()], dtype=WiredPart)
        used = _columns([*self.wirings.values(), *self._status_inputs.values(), *self._detectors.values()])
        self.monitors = [Monitor(settings, history, remote=False, used=used)]
        """The local stream's, and then the remote one's if there is one."""
        self._signals = np.zeros(settings.scheme.size, bool)
        self.log = SignalLog(list(settings.scheme.numbers), self.state["logged"])
        fill(
            self.state,
            local=span(history.stream),
            parts=span(self._parts),
            meters=self._keep(np.concatenate([np.zeros(0, WiredPart), *self._working_meters()], dtype=WiredPart)),
            contacts=span(shared.contacts),
            local_monitor=span(self.monitors[0].state),
            decimated_until=history.first,
            signals=span(self._signals),
            gates=self._keep(settings.scheme.gates(history.rate_hz)),
            breakers=span(self.breakers),
            scheme_due=history.first,
            reported=span(self.log.states),
            published=span(shared.published),
            log=span(self.log.ring),
            outbox=span(shared.outbox),
            due=NEVER,
            decisions=span(self.decisions.states),
            decision_due=NEVER,
        )
        self._feed = bind(stepping.feed, self.state, history.ring, False, False)
        self._written, self._read = self.state["written"], self.state["read"]

    def _compile(self) -> None:
        """Compile, or load, the logics and the stages that these settings need."""
        stages = [stepping.inspect, stepping.step, stepping.scheme, stepping.advance]
        stages += [stepping.decimate] if self.state["decimates"] else []
        stages += [stepping.pair] if self._pairs else []
        stages += [stepping.breakers] if self._settings.breakers else []
        deciding = deciders(self.wirings)
        stages += [stepping.conclude] if deciding else []
        decisions = [each.function for each in deciding if isinstance(each, CompiledDecision)]
        wirings = *self.wirings.values(), *self._status_inputs.values(), *self._detectors.values()
        parts = [part for wiring in wirings for part in wiring.parts] + [meter.part for meter in self._meters.values()]
        compile_all([*decisions, *(part.logic.compiled for part in parts), *stages])
        fill(self.state["stages"], **{stage.name: stage.address for stage in stages})

    def _keep(self, array: States) -> tuple[int, int, int]:
        self._kept.append(array)
        return span(array)

    def _new_wiring(self, decimated: bool) -> Wiring:
        decimated_rate_hz = self.history.rate_hz / self._factor
        return Wiring(
            channels=self.history.channels,
            rate_hz=decimated_rate_hz if decimated else self.history.rate_hz,
            frequency_hz=self._frequency_hz or 0.0,
            decimated_rate_hz=decimated_rate_hz,
            pairs=self._pairs,
            meters=self._meters,
        )

    def _wire(self, name: str) -> Wiring:
        element = self._settings.elements[name]
        wiring = self._new_wiring(element.decimated)
        wiring.remote_channels = [channel for key, channel in element.channels() if key.startswith("remote_")]
        wiring.blocked_by = element.blocked_by
        try:
            element.build(wiring)
            if element.blocked_by:
                wiring.require([element.blocked_by])
                if any(part.paired for part in wiring.parts):
                    self._pairs.append((resolve(element.blocked_by, wiring.channels)[0], False))
            if not (wiring.parts or isinstance(element, Equation)):
                raise InputError("its `build` adds no logic")
            wiring.find_signals(element.own_signals())
            for part in wiring.parts:
                part.refuse_preset_running_state()
        except InputError as error:
            raise error.within(f"elements.{name}") from error
        except Exception as error:
            if is_shipped(type(element)):
                raise
            file = type(element).build.__code__.co_filename
            raise InputError(f"elements.{name}: {describe_failure(error, file)}") from error
        return wiring

    def _wire_status_input(self, channel: str) -> Wiring:
        wiring = self._new_wiring(decimated=False)
        state = wiring.add(status_input)
        wiring.connect(state.channel, channel)
        wiring.signal(channel, state, "state")
        return wiring

    def _wire_detectors(self, name: str) -> Wiring:
        breaker = self._settings.breakers[name]
        wiring = self._new_wiring(decimated=not breaker.is_dc)
        try:
            detectors.wire_currents(breaker, wiring)
            if breaker.watches_peak:
                detectors.wire_peaks(breaker, wiring)
            if breaker.synchronism:
                detectors.wire_synchronism(breaker.synchronism, wiring)
        except InputError as error:
            raise error.within(f"breakers.{name}") from error
        return wiring

    def _set_up_breakers(self) -> States:
        states = np.zeros(len(self._settings.breakers), control.Breaker)
        for state, (name, breaker) in zip(states, self._settings.breakers.items(), strict=True):
            connections = self._settings.scheme.breakers[name]
            set_up(state, breaker, connections, self.history.rate_hz, self._frequency_hz or 0.0)
            state["elements"] = self._keep(np.array(connections.elements, np.int64))
        return states

    def _set_up_decimation(self) -> None:
        history = self.history
        decimating = [
            wiring
            for element, wiring in zip(self._settings.elements.values(), self.wirings.values(), strict=True)
            if any(not part.paired and (element.decimated or part.decimated) for part in wiring.parts)
        ]
        decimating += [each for name, each in self._detectors.items() if not self._settings.breakers[name].is_dc]
        if decimating:
            if len(self._taps) + CHUNK > len(history.ring):
                raise InputError(
                    f"{len(history.channels)} channels are too many to decimate from {history.rate_hz:g} Hz"
                )
            history.blank(history.first - len(self._taps), history.first)
        fill(self.state, decimates=bool(decimating), factor=self._factor, taps=span(self._taps))
        width = len(history.channels) + sum(meter.readings for meter in self._meters.values())
        self._decimated = self._decimated_ring(self.state["decimated"], width, _columns(decimating), CHUNK)

    def _decimated_ring(self, decimated: States, width: int, used: States, most_samples: int) -> States:
        """Set up a Decimated, with a ring for the decimated samples of one step and of the cycle before them."""
        rate_hz = self.history.rate_hz / self._factor
        period = rate_hz / self._frequency_hz if self._frequency_hz else 0.0
        longest_gap = round(bridging.LONGEST_CYCLES * period if period else bridging.LONGEST_DC_S * rate_hz)
        rows = np.empty((1 << (most_samples // self._factor + int(period) + 4).bit_length(), width + 1), np.float32)
        fill(decimated, rows=span(rows), used=self._keep(used), period=period, longest_gap=longest_gap)
        return rows

    def _set_up_pairing(self) -> None:
        history, width, state = self.history, len(self._pairs), self.state["pairing"]
        wait = min(round(pairing.WAIT_S * history.rate_hz), len(history.ring) // 2)
        longest = wait + CHUNK + len(self._taps)
        rows, self._sources = (
            np.empty((1 << longest.bit_length(), width), np.float32),
            np.zeros(width, pairing.PairedChannel),
        )
        rows[np.arange(history.first - len(self._taps), history.first) % len(rows)] = np.nan
        self._paired = self._decimated_ring(state["decimated"], width, np.arange(width), longest)
        fill(state, sources=span(self._sources), rows=self._keep(rows), count=history.first, wait=wait, ratio=1.0)

    def _working_parts(self) -> Iterator[States]:
        """A WiredPart for each logic of the elements, and then for each status input and each breaker's detectors."""
        scheme = self._settings.scheme
        for number, (name, element) in enumerate(self._settings.elements.items()):
            wiring = self.wirings[name]
            signals = {scheme.numbers[f"{name}.{signal}"]: signal for signal in element.own_signals()}
            for part in wiring.parts:
                working = self._working_part(part, element.decimated or part.decimated, wiring.taps_of(part, signals))
                working["element"] = number
                if name in scheme.enables:
                    fill(
                        working,
                        enable=scheme.enables[name],
                        running=self._keep(part.running_addresses()),
                    )
                if element.blocked_by:
                    self._connect_blocker(working, part, element.blocked_by)
                yield working
        for channel, wiring in self._status_inputs.items():
            (part,) = wiring.parts
            yield self._working_part(part, False, wiring.taps_of(part, {scheme.channels[channel]: channel}))
        for name, wiring in self._detectors.items():
            for part in wiring.parts:
                taps = wiring.taps_of(part, scheme.breakers[name].detected)
                working = self._working_part(part, not self._settings.breakers[name].is_dc, taps)
                if part.logic is detectors.peak_detector:
                    fill(working, enable=scheme.numbers[f"{name}.trip_a"], running=self._keep(part.running_addresses()))
                yield working

    def _working_meters(self) -> Iterator[States]:
        for meter in self._meters.values():
            working = self._working_part(meter.part, True, np.zeros(0, Tap))
            if meter.blocked_by:
                self._connect_blocker(working, meter.part, meter.blocked_by)
            yield working

    def _working_part(self, part: Part, decimated: bool, taps: States) -> States:
        factor = self._factor if decimated else 1
        first = -(-self.history.first // factor)
        samples = self._decimated if decimated else self.history.ring
        working = np.zeros(1, WiredPart)
        fill(
            working,
            run=part.logic.compiled.address,
            state=part.states.ctypes.data,
            samples=span(self._paired if part.paired else samples),
            element=control.NO_ELEMENT,
            next=first,
            stop=first,
            factor=factor,
            paired=part.paired,
            taps=self._keep(taps),
            last_idle=first,
            enable=NO_SIGNAL,
        )
        return working

    def _connect_blocker(self, working: States, part: Part, channel: str) -> None:
        name, sign = resolve(channel, self.history.channels)
        column = self._pairs.index((name, False)) if part.paired else self.history.channels.index(name)
        fill(working["blocker"], column=column, gain=sign)
        working["initial"] = self._keep(np.frombuffer(part.states.tobytes(), np.uint8))

    def blocked(self) -> list[str]:
        return self._names_of(self._parts["blocked"])

    def _names_of(self, chosen: States) -> list[str]:
        names = list(self.wirings)
        return [names[k] for k in np.unique(self._parts["element"][chosen])]

    def take_over(self, remote: History | None) -> None:
        """Take the place of the panel before. Its latches stay, and nothing is picked up."""
        fill(self._shared.contacts, picked=0, operating=0, locating=0, phases=0, decided_until=0)
        self.pair(remote)

    def pair(self, remote: History | None) -> None:
        """Take the far end from this stream, or else from the local one."""
        self.state["remote"] = span(remote.stream) if remote else (0, 0, 0)
        history, state = self.history, self.state[0].pairing
        if remote:
            self.monitors[1:] = [Monitor(self._settings, remote, remote=True)]
            self.state["remote_monitor"] = span(self.monitors[1].state)
            state.offset, state.ratio = remote.sample_at(history, 0), remote.rate_hz / history.rate_hz
        self.decisions.pair(remote)
        if not self._pairs:
            return
        near, far = ([(name, 1.0) for name, is_far in self._pairs if is_far == end] for end in (False, True))
        found = inputs(far, remote) if remote else remote_in_local(near, far, history)
        ends = {
            False: (pairing.LOCAL, history, iter(inputs(near, history))),
            True: (pairing.REMOTE if remote else pairing.LOCAL, remote or history, iter(found or ())),
        }
        for source, (_, is_far) in zip(self._sources, self._pairs, strict=True):
            stream, holder, channels = ends[is_far]
            name, sign = next(channels, ("", 0.0))
            if name:
                fill(source, stream=stream, column=holder.channels.index(name), sign=sign)
            else:
                source.stream = pairing.NOWHERE
        state.waits = remote is not None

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

    @property
    def has_entries(self) -> bool:
        return bool(self._written.item() > self._read.item())

    def entries(self, until: int | None = None) -> list[Entry]:
        """Read the outbox, up to an entry's number or to its end."""
        outbox: States = self._shared.outbox
        numbers = range(self._read.item(), self._written.item() if until is None else until)
        entries = [Entry(*outbox[number % len(outbox)].item()) for number in numbers]
        self._read[0] = max(numbers.start, numbers.stop)
        return entries

    def wake_at(self, sample: int) -> None:
        self.state["due"] = sample

    def conclude_decisions(self, force: bool) -> None:
        """Between two blocks: decide what a stream's end has made ready, or with `force` all that is pending."""
        if self.decisions.pending:
            stepping.conclude_now(self.state, self.history.count - 1, int(force))

    def failed(self) -> list[str]:
        return self._names_of(self._parts["outputs"] & FAILED != 0)

    def unlatch(self) -> None:
        """An element that still operates then trips again, at the next sample."""
        self._parts["report_again"] = True
        self.state["scheme_due"] = min(self.state["scheme_due"].item(), self.history.count)

    def clear_lockouts(self) -> None:
        """A breaker that is still being tripped stays locked out, or it would reclose when that trip ends.

        Any other gives up a trip that it holds for a stuck pole, and with that its breaker failure.
        """
        tripped = self._signals[self.breakers["inputs"]["trip"]]
        cleared = (self.breakers["state"] == control.LOCKOUT) & ~tripped
        self.breakers["tripping"][cleared] = 0
        self.force_breakers(cleared, control.READY)

    def force_breakers(self, chosen: States, state: int) -> None:
        """Put these breakers' reclosers in a state, between two blocks. The outbox then holds what has changed."""
        if chosen.any():
            self.breakers["state"][chosen] = state
            stepping.run_scheme(self.state, max(self.history.count - 1, self.history.first))
