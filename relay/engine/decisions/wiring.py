"""Wiring the elements' decisions to the streams. A plugin's decision is Python, which the stepping calls back."""

import ctypes
import logging
import math
from collections.abc import Callable

import numpy as np

from relay.elements.decision import CompiledDecision, Evidence, Excerpt
from relay.elements.location import Capture
from relay.engine.decisions.deciding import ANY_PART, Decision
from relay.engine.intake.channels import Inputs, inputs, remote_in_local
from relay.engine.intake.history import History
from relay.engine.intake.pairing import LOCAL, NOWHERE, REMOTE
from relay.measurement.inputs import Input
from relay.measurement.window import Window
from streams.block import Floats
from streams.jit import States, fill, span

_Callback = ctypes.CFUNCTYPE(None, ctypes.c_void_p)


class WiredDecision:
    """Sets up the state of one decision, and keeps the arrays that it leads to."""

    def __init__(
        self, state: Decision, capture: Capture, element: int, first_part: int, history: History, wait_s: float
    ) -> None:
        self._state, self._capture, self._history = state, capture, history
        state.element = element
        state.part = ANY_PART if capture.part is None else first_part + capture.part
        state.before, state.after, state.wait = (
            round(seconds * history.rate_hz) for seconds in (capture.before_s, capture.after_s, wait_s)
        )
        # There is room for a request at every sample for as long as one can be pending.
        self._onsets = np.zeros(state.after + state.wait + 2, np.int64)
        self._local = _End(state.evidence.local, inputs(capture.local, history), history, state.before + state.after)
        fill(state, onsets=span(self._onsets), local_inputs=span(self._local.inputs))
        if isinstance(capture.decide, CompiledDecision):
            state.run = np.uintp(capture.decide.function.address)
            fill(state.evidence, setting=span(capture.decide.setting))
        elif decide := capture.decide:
            self._callback = _Callback(lambda _: self._decide_in_python(decide, state.evidence))
            state.run = np.uintp(ctypes.cast(self._callback, ctypes.c_void_p).value or 0)
        self.pair(None)

    def pair(self, remote: History | None) -> None:
        """Take the far end from this stream, or else from the local one."""
        state, capture, holder = self._state, self._capture, remote or self._history
        if remote:
            found: Inputs | None = inputs(capture.remote, remote)
        else:
            found = remote_in_local(capture.local, capture.remote, holder)
        length = math.ceil((state.before + state.after) * holder.rate_hz / self._history.rate_hz)
        self._remote = _End(state.evidence.remote, found or (), holder, length)
        address, _, _ = span(self._remote.inputs)
        fill(state, remote_inputs=(address, len(capture.remote), 1))
        state.far_stream = NOWHERE if not found else REMOTE if remote else LOCAL

    def _decide_in_python(self, decide: Callable[[Window, Window | None], int], evidence: Evidence) -> None:
        remote = self._remote.window() if evidence.remote.data.rows else None
        try:
            evidence.outputs = decide(self._local.window(), remote)
        except Exception:
            logging.getLogger(__name__).exception("a capture's `decide` failed")


class _End:
    """One end's channels, and room for a window that spans so many sample intervals."""

    def __init__(self, excerpt: Excerpt, channels: Inputs, history: History, length: int) -> None:
        self._excerpt = excerpt
        self.inputs: States = np.array([(history.channels.index(name), gain) for name, gain in channels], Input.dtype)
        self._room: Floats = np.zeros((min(length + 2, len(history.ring)), len(channels)))
        fill(excerpt, data=span(self._room))

    def window(self) -> Window:
        excerpt = self._excerpt
        return Window(self._room[: excerpt.data.rows].copy(), float(excerpt.rate_hz), float(excerpt.start_s))
