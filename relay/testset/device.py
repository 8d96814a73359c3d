"""Any device under test, fed with Sampled Values and heard over GOOSE, in real time."""

import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from pydantic import Field

from relay.testset.plan import Test
from relay.testset.response import NoAnswer, Response, Untestable
from relay.testset.rigs import Rig, refuse_forcing, watched
from streams import config
from streams.block import Record, Samples
from streams.errors import InputError
from streams.gateways.iec61850 import goose, sampled
from streams.gateways.iec61850.ethernet import Interface
from streams.gateways.iec61850.merging_unit import MergingUnit, as_9_2le
from streams.gateways.iec61850.settings import Url
from streams.gateways.numbering import RESTART_S


class Output(config.Model):
    go_cb_ref: str
    """The device's control block, such as `RELAYPROT/LLN0$GO$Trips`."""
    position: int = Field(1, ge=1)
    """Which of the message's booleans carries the signal, counting from 1."""


class DeviceSettings(config.Model):
    interface: Url
    """Where the device is: eth://NAME."""
    sv_id: str = Field("RELAYMU01", pattern=r"^[ -~]{1,129}$")
    """The svID that the device subscribes to."""
    channels: list[str] | None = Field(None, min_length=1, max_length=180)
    """The settings' channels in the order of the data set. If absent, the eight of 9-2LE, from IA to VN."""
    simulation: bool = False
    """Whether the frames are marked as simulated."""
    lead_s: float = Field(1.2, ge=0, le=60)
    """How long the healthy signals last before each shot. The device must settle, and repeat its GOOSE, within it."""
    pause_s: float = Field(1.5 * RESTART_S, ge=0, le=600)
    """The silence between two shots, in which the device's timers must reset."""
    latency_s: float = Field(0.01, ge=0, le=1)
    """The delay that the device's outputs and the network may add to a measured time."""
    outputs: dict[str, Output] = Field(min_length=1)
    """For each signal that the device sends, where its GOOSE holds it. Tests of other signals are left untested."""


class Device(Rig):
    def __init__(self, path: Path) -> None:
        self._settings = settings = config.validate(DeviceSettings, config.load(path), path)
        self.lead_s, self.latency_s = settings.lead_s, settings.latency_s
        self._unit = MergingUnit(settings.sv_id, simulation=settings.simulation)
        self._silence = ""
        # A missing interface or privilege is the user's to mend, and no test's failure.
        with Interface(settings.interface):
            pass

    def inject(self, record: Record, test: Test) -> Response:
        settings = self._settings
        refuse_forcing(test)
        if test.measure == "distance":
            raise Untestable("a device sends no distance over GOOSE")
        for name in watched(test):
            if name not in settings.outputs:
                raise Untestable(f"the device's outputs do not include {name!r}")
        injected = {*(test.channels or ()), *(name for each in test.states for name in each.values | each.to)}
        for name in sorted(injected - {*(settings.channels or sampled.CHANNELS)}):
            raise Untestable(f"the device's `channels` do not include {name!r}")
        if self._silence:
            raise NoAnswer(self._silence)
        response, outputs = Response(), {name: settings.outputs[name] for name in watched(test)}
        heard = set()

        def changed(time_s: float, message: goose.Message) -> None:
            for name, output in outputs.items():
                state = message.values[output.position - 1 : output.position]
                if message.reference == output.go_cb_ref and state and state[0] is not None:
                    heard.add(name)
                    response.note(name, state[0], time_s)

        try:
            self._unit.play(self._data_set(record), settings.interface, speed=1.0, loop=False, changed=changed)
        except InputError as error:
            raise Untestable(str(error)) from error
        time.sleep(settings.pause_s)
        for name in outputs.keys() - heard:
            where = f"position {outputs[name].position} of {outputs[name].go_cb_ref}"
            reason = f"the device does not answer: no GOOSE gave a valid state for {where}"
            self._silence = "" if heard else reason
            raise NoAnswer(reason)
        return response

    def _data_set(self, record: Record) -> Record:
        """The channels that the device expects. One that the settings do not use carries zero."""
        names, source = tuple(self._settings.channels or sampled.CHANNELS), as_9_2le(record)
        source = source if set(names) <= set(source.channels) else record
        columns = {k: source.channels.index(name) for k, name in enumerate(names) if name in source.channels}
        if not columns:
            raise InputError("the device's data set has none of the settings' channels; list them in `channels`")

        def rows(start: int, stop: int) -> Samples:
            result = np.zeros((stop - start, len(names)), np.float32)
            result[:, list(columns)] = source.rows(start, stop)[:, list(columns.values())]
            return result

        units = tuple(source.units[columns[k]] if k in columns else "A" for k in range(len(names)))
        return replace(source, channels=names, units=units, rows=rows)
