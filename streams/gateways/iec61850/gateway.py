"""The gateway to the process bus: Sampled Values and GOOSE in, and a relay's outputs as GOOSE."""

import math
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streams.errors import InputError
from streams.gateways.gateway import Gateway
from streams.gateways.iec61850 import frames, inputs, merging, publishing, sampled, scl, subscription
from streams.gateways.iec61850.ethernet import EVERY_TYPE, Interface
from streams.gateways.iec61850.settings import FurtherUnit, Outputs, ProcessBusSettings, Unit
from streams.gateways.iec61850.subscription import ANY
from streams.gateways.links import Datagrams, Link
from streams.gateways.settings import HIGHEST_RATE_HZ
from streams.gateways.state import LOCAL, REMOTE, Problem, keep_name, text_of
from streams.jit import States, fill
from streams.jit.parallel import compile_all

_PATIENCE_S = 2.0
"""If no Sampled Values have come by this time after the start, the gateway says so."""
_SCALES_BY_LETTER = {"I": sampled.SCALES["A"], "V": sampled.SCALES["V"]}

_PROBLEMS = {
    merging.UNSOUND_FRAME: ("malformed", "dropped a frame that is cut, oversized or unsound"),
    merging.UNSOUND_GOOSE: ("malformed", "dropped a GOOSE message that is cut short, or lacks a field"),
    merging.OTHER_STREAM: ("strangers", "following {unit!r}, but {name!r} is there too; set sv_id"),
    merging.OTHER_SENDER: (
        "strangers",
        "dropped a frame of {name} from another unit, {sender}; set source_mac or appid",
    ),
    merging.SIMULATED: ("simulated", "dropped a simulated frame of {name}; set simulation = true to follow it"),
    merging.MISFIT: ("malformed", "dropped a frame of {name} with {0} channels and confRev {1}; check channels or scl"),
    merging.NO_RATE: ("malformed", "dropped a frame that does not state its rate; give {rate_keys}"),
    merging.RUNS_AHEAD: (
        "unsynchronised",
        "the counter of {unit} is ahead of the other units', so its samples are missing",
    ),
    merging.STUCK: ("stuck", "the counter of {unit} does not count on; check counter_wrap and rate_hz"),
    merging.SYNCH_CHANGED: ("unsynchronised", "{unit} went from smpSynch {1} to {2}"),
    merging.NO_COMMON_CLOCK: ("unsynchronised", "{unit} shares no clock with {first}, so its samples are missing"),
}


class _Source(NamedTuple):
    """A merging unit, as the bridge's file and the SCL file describe it."""

    sv_id: str | None
    subscription: States
    end: int
    channels: tuple[str, ...]
    scalings: States
    rate_hz: float


class ProcessBusGateway(Gateway):
    def __init__(self, settings: ProcessBusSettings, folder: Path) -> None:
        self._settings, sources = settings, list[_Source]()
        for unit in (settings, *settings.units):
            sources.append(_source(settings, unit, folder, sources))
        sampled_channels = [sum((each.channels for each in sources if each.end == end), ()) for end in (LOCAL, REMOTE)]
        channels = [sampled_channels[LOCAL] + tuple(each.name for each in settings.inputs), sampled_channels[REMOTE]]
        if any(len(set(names)) < len(names) for names in channels):
            raise InputError("the channels and inputs of one end must have distinct names")
        rate_hz = next((each.rate_hz for each in sources if each.rate_hz), 0.0)
        waiting_rows = round(merging.WAIT_S * (rate_hz or HIGHEST_RATE_HZ)) + 1
        super().__init__(channels, waiting_rows + frames.MAX_ASDUS, settings.outputs, merging.PROBLEMS)
        self._units, self._merger = self._set_up_units(sources), np.zeros(1, merging.Merger)
        for waiting, names in zip(self._merger["ends"][0], sampled_channels, strict=True):
            rows = np.empty((waiting_rows, len(names)), np.float32)
            fill(waiting, rows=self._keep(rows), is_present=self._keep(np.zeros(waiting_rows, bool)))
        self._merger["ends"][0, LOCAL]["inputs"] = self._keep(self._set_up_inputs())
        fill(
            self._merger,
            units=self._keep(self._units),
            items=self._keep(np.zeros(frames.MAX_ASDUS, frames.FrameItem)),
            frequency_hz=settings.frequency_hz or 0.0,
            counter_wrap=settings.counter_wrap or 0,
            simulation=settings.simulation,
        )
        compile_all([merging.decode, *([publishing.encode] if settings.outputs else [])])
        fill(self.state, decode=merging.decode.address, decoder=self._keep(self._merger), rate_hz=rate_hz)
        self._patient_until: float | None = None

    def _set_up_units(self, sources: list[_Source]) -> States:
        units, columns = np.zeros(len(sources), merging.Unit), [0, 0]
        for unit, source in zip(units, sources, strict=True):
            fill(unit, subscription=source.subscription[0], end=source.end, column=columns[source.end])
            fill(unit, scalings=self._keep(source.scalings), synch=merging.UNKNOWN_SYNCH)
            keep_name(unit.name, np.frombuffer((source.sv_id or "").encode(), np.uint8))
            columns[source.end] += len(source.channels)
        return units

    def _set_up_inputs(self) -> States:
        wanted = self._settings.inputs
        states = np.zeros(len(wanted), inputs.Input)
        fill(
            states,
            reference=[frames.hash_of_name(each.go_cb_ref) for each in wanted],
            # No message has as many booleans as a frame has bytes.
            place=[min(each.position - 1, frames.MAX_FRAME_BYTES) for each in wanted],
            revision=[inputs.ANY_REVISION if each.conf_rev is None else min(each.conf_rev, 2**62) for each in wanted],
        )
        return states

    def set_up_publisher(self, outputs: Outputs, source: bytes) -> None:
        """`source` is the address of the interface that the GOOSE goes out on."""
        publisher = np.zeros(1, publishing.Publisher)
        parts = {name: self._keep(part) for name, part in publishing.constant_parts(outputs, source).items()}
        fill(publisher, min_time_ms=outputs.min_time_ms, max_time_ms=outputs.max_time_ms, **parts)
        fill(self.state, encode=publishing.encode.address, encoder=self._keep(publisher))

    def _open_links(self, cleanup: ExitStack) -> tuple[Link, Link]:
        listen, outputs = self._settings.listen, self._settings.outputs
        self.address = f"iec61850 on {listen}"
        bus = cleanup.enter_context(Interface(listen, EVERY_TYPE))
        back = cleanup.enter_context(Interface(outputs.to)) if outputs and outputs.to and outputs.to != listen else bus
        if outputs:
            self.set_up_publisher(outputs, back.address)
        inward = Datagrams(bus.socket)
        return inward, inward if back is bus else Datagrams(back.socket)

    def complaints(self, now_s: float) -> Iterator[tuple[str, str]]:
        yield from super().complaints(now_s)
        if self._patient_until is None:
            self._patient_until = now_s + _PATIENCE_S
        if self._patient_until < now_s < math.inf and not self._field("streams"):
            self._patient_until, wanted = math.inf, text_of(self._units[0].name) or "any stream"
            yield "silent", f"no Sampled Values of {wanted} on {self._settings.listen} yet"

    def _word(self, kind: int, problem: Problem) -> tuple[str, str]:
        """A problem's first detail is the number of its unit, if its message names one."""
        name, text = _PROBLEMS[kind]
        details, names = list(problem.details), [text_of(each.name) for each in self._units]
        return name, text.format(
            *details,
            name=text_of(problem.name),
            unit=names[details[0]] if "{unit" in text else "",
            first=names[0],
            sender=frames.sender(details[0], details[1]),
            rate_keys="frequency_hz or rate_hz" if details[0] else "rate_hz, or scl",
        )

    def counts(self) -> dict[str, int]:
        return super().counts() | {
            "repeated": self._field("late_or_repeated"),
            "foreign": self._merger["foreign"].item(),
        }


def _source(settings: ProcessBusSettings, unit: Unit, folder: Path, earlier: list[_Source]) -> _Source:
    end = REMOTE if isinstance(unit, FurtherUnit) and unit.terminal == "remote" else LOCAL
    described = scl.choose(folder / settings.scl, unit.sv_id, unit.appid) if settings.scl else None
    names = tuple(unit.channels or (described.channels if described else sampled.CHANNELS))
    before = [each for each in earlier if each.end == end]
    if not unit.channels and any(set(names) & set(each.channels) for each in before):
        names = tuple(f"{name}_{len(before) + 1}" for name in names)
    by_letter = [_SCALES_BY_LETTER.get(name[0].upper()) for name in names]
    scales = unit.scale or (described.scales if described else by_letter)
    if len(scales) != len(names) or None in scales:
        raise InputError(f"give a scale for each of the {len(names)} channels of {unit.sv_id or 'the stream'}")
    sv_id = described.sv_id if described else unit.sv_id
    subscribed = subscription.subscribe(
        sv_id,
        len(names),
        source=frames.mac_number(unit.source_mac) if unit.source_mac else ANY,
        appid=ANY if unit.appid is None else unit.appid,
        revision=described.revision if described else ANY,
        simulation=settings.simulation,
    )
    # A scale that the user gives takes the place of the file's scale and offset.
    offsets = described.offsets if described and not unit.scale else ()
    are_floats = described.are_floats if described and len(described.are_floats) == len(names) else ()
    scalings = sampled.scaling([each or 0.0 for each in scales], offsets, are_floats)
    rate_hz = settings.rate_hz or (described.rate_hz(settings.frequency_hz) if described else 0.0)
    return _Source(sv_id, subscribed, end, names, scalings, rate_hz)
