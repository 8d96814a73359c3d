"""Wiring the elements' decisions to the streams. A plugin's decision is Python, which the stepping calls back."""

import ctypes
import logging
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from relay.elements.base import Wiring
from relay.elements.decision import CompiledDecision, Excerpt
from relay.elements.location import Capture
from relay.elements.logic import NO_SIGNAL
from relay.engine.captures import Pending
from relay.engine.decisions.deciding import ANY_PART, Decision
from relay.engine.intake.channels import Inputs, inputs, remote_in_local
from relay.engine.intake.history import History
from relay.engine.intake.pairing import LOCAL, NOWHERE, REMOTE
from relay.engine.settings import Settings
from relay.measurement.inputs import Input, resolve
from relay.measurement.window import Window
from streams.jit import fill, span

_Callback = ctypes.CFUNCTYPE(None, ctypes.c_void_p)


def deciders(wirings: Mapping[str, Wiring]) -> list[object]:
    """The `decide` of every capture that has one."""
    return [capture.decide for wiring in wirings.values() for capture in wiring.captures if capture.decide]


class Decisions:
    """A `Decision` for each of the elements' captures that has a `decide`."""

    def __init__(self, settings: Settings, wirings: Mapping[str, Wiring], history: History) -> None:
        self.states = np.zeros(len(deciders(wirings)), Decision)
        self._wired: list[_WiredDecision] = []
        first_part = 0
        for element, (name, wiring) in enumerate(wirings.items()):
            parts = range(first_part, first_part + len(wiring.parts))
            for capture in filter(lambda each: each.decide, wiring.captures):
                state = self.states[len(self._wired)]
                state.element = element
                state.part = ANY_PART if capture.part is None else parts[capture.part]
                state.enable = settings.scheme.enables.get(name, NO_SIGNAL)
                if wiring.blocked_by:
                    channel, sign = resolve(wiring.blocked_by, history.channels)
                    fill(state.blocker, column=history.channels.index(channel), gain=sign)
                self._wired.append(_WiredDecision(state, capture, history, settings.general.remote_wait_s))
            first_part = parts.stop

    @property
    def pending(self) -> int:
        return int((self.states["request_count"] - self.states["decided_count"]).sum())

    def pair(self, remote: History | None) -> None:
        """Take the far end from this stream, or else from the local one."""
        for decision in self._wired:
            decision.pair(remote)


class _WiredDecision:
    """Sets up one decision's windows and function, and keeps alive what its state points to."""

    def __init__(self, state: Decision, capture: Capture, history: History, wait_s: float) -> None:
        self._state, self._capture, self._history = state, capture, history
        state.before = round(capture.before_s * history.rate_hz)
        state.after = round(capture.after_s * history.rate_hz)
        state.wait = round(wait_s * history.rate_hz)
        # There is room for a request at every sample, for as long as one can be pending.
        self._requests = np.zeros(state.after + state.wait + 2, np.int64)
        length = state.before + state.after
        self._local = _WindowBuffer(state.evidence.local, inputs(capture.local, history), history, length)
        fill(state, request_samples=span(self._requests), local_inputs=span(self._local.inputs))
        self._in_python: _PythonDecision | None = None
        if isinstance(capture.decide, CompiledDecision):
            fill(state, function_address=capture.decide.function.address)
            fill(state.evidence, setting=span(capture.decide.setting))
        elif capture.decide:
            self._in_python = _PythonDecision(capture.decide, capture, state, history)
            self._callback = _Callback(self._in_python.run)
            # `ctypes.cast` would make a reference cycle, which would keep the stream's samples alive.
            fill(state, function_address=ctypes.c_void_p.from_buffer(self._callback).value)
        state.needs_far_end = bool(capture.remote)
        self.pair(None)

    def pair(self, remote: History | None) -> None:
        state, capture, far_history = self._state, self._capture, remote or self._history
        if remote:
            state.far_stream, channels = REMOTE, inputs(capture.remote, remote)
        else:
            state.far_stream, channels = LOCAL, remote_in_local(capture.local, capture.remote, far_history) or ()
        if not channels:
            state.far_stream = NOWHERE
        length = math.ceil((state.before + state.after) * far_history.rate_hz / self._history.rate_hz)
        self._remote = _WindowBuffer(state.evidence.remote, channels, far_history, length)
        fill(state, remote_inputs=span(self._remote.inputs))
        if self._in_python:
            self._in_python.remote = remote


class _WindowBuffer:
    """One end's channels, and room for a window that spans `length` sample intervals."""

    def __init__(self, excerpt: Excerpt, channels: Inputs, history: History, length: int) -> None:
        self.inputs = np.array([(history.channels.index(name), gain) for name, gain in channels], Input.dtype)
        self._buffer = np.zeros((min(length + 2, len(history.ring)), len(channels)))
        fill(excerpt, data=span(self._buffer))


@dataclass
class _PythonDecision:
    """A plugin's function. It gets the windows that a locator would, so all of a capture's options apply."""

    decide: Callable[[Window, Window | None], int]
    capture: Capture
    state: Decision
    history: History
    remote: History | None = None

    def run(self, _evidence: int) -> None:
        state = self.state
        onset, last = int(state.onset), int(state.last)
        pending = Pending(self.capture, state.element, self.history, onset=onset, end=last, give_up=last)
        far, _, _ = pending.remote(self.remote)
        try:
            state.evidence.outputs = self.decide(pending.local().window(), far.window() if far else None)
        except Exception:
            logging.getLogger(__name__).exception("a capture's `decide` failed")
