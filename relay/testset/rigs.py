"""The relay under test: an engine in this process, or a running relay on its sockets."""

import time
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from typing import Self

from relay.engine.engine import Engine
from relay.engine.settings import Settings
from relay.testset.plan import Test
from relay.testset.response import EVENT_SIGNALS, NoAnswer, Response, Untestable
from streams import sockets
from streams.block import Record
from streams.errors import InputError
from streams.lockstep import Lockstep

_BLOCK_VALUES = 1 << 17
"""Half a megabyte, which is well within a message's limit."""


class Rig:
    """Each shot meets a relay that has been reset."""

    lead_s = 0.0
    """How much longer than the plan says the healthy signals must last before a shot."""
    latency_s = 0.0
    """How late the relay's answers may be timed."""

    def inject(self, record: Record, test: Test) -> Response:
        """Raises NoAnswer or Untestable."""
        raise NotImplementedError

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        pass


def watched(test: Test) -> list[str]:
    return [name for name in (test.signal, test.from_signal) if name]


def refuse_forcing(test: Test) -> None:
    if test.force_enabled:
        raise Untestable("its enabled_by is false on healthy signals, and can be lifted only in this process")


class InProcess(Rig):
    def __init__(self, settings: Settings) -> None:
        self._settings = settings

    def inject(self, record: Record, test: Test) -> Response:
        settings = self._settings
        if test.force_enabled and test.element in settings.elements:
            enabled = settings.elements[test.element].model_copy(update={"enabled_by": None})
            settings = replace(settings, elements=settings.elements | {test.element: enabled})
        return respond(settings, record, watched(test), locating=test.measure == "distance")


def respond(settings: Settings, record: Record, signals: Collection[str], locating: bool = False) -> Response:
    """The answer of a new engine. Fitting a location takes longer than all the rest, so it is done only if asked."""
    engine = Engine(settings, submit=None if locating else lambda _: None)
    engine.publish(signals)
    try:
        return Response.of([event for block in record.blocks() for event in engine.feed(block)])
    except InputError as error:
        raise NoAnswer(f"the relay refuses the injection: {error}") from error


class OnSockets(Rig):
    """Each shot is a new stream, in lockstep. Once the relay has failed to answer, no test waits for it again."""

    def __init__(
        self, samples: str, events: str, signals: Collection[str], keys: sockets.Keys = None, timeout_s: float = 10.0
    ) -> None:
        self._relay: Lockstep | None = None
        self._silence = ""
        try:
            self._relay = Lockstep(samples, events, keys=keys, timeout_s=timeout_s, signals=signals)
        except TimeoutError as error:
            self._silence = f"the relay does not answer: {error}"

    def inject(self, record: Record, test: Test) -> Response:
        if self._silence or not self._relay:
            raise NoAnswer(self._silence)
        refuse_forcing(test)
        status = self._relay.status
        known = {*status["signals"], *(f"{name}.{kind}" for name in status["values"] for kind in EVENT_SIGNALS)}
        for name in watched(test):
            if name not in known:
                raise NoAnswer(f"the running relay has no signal {name!r}; check that it runs these settings")
        stream = replace(record, start_ns=time.time_ns())
        try:
            blocks = stream.blocks(max(_BLOCK_VALUES // len(stream.channels), 1))
            events = [event for block in blocks for event in self._relay.step(block)]
        except TimeoutError as error:
            self._silence = f"the relay does not answer: {error}"
            raise NoAnswer(self._silence) from error
        except InputError as error:
            raise NoAnswer(f"the relay refuses the injection: {error}") from error

        def response() -> Response:
            return Response.of(event for event in events if event.get("start_ns") == stream.start_ns)

        with suppress(TimeoutError):
            while test.measure == "distance" and test.element not in response().locations:
                events += self._relay.until("location")
        return response()

    def __exit__(self, *_: object) -> None:
        if self._relay:
            self._relay.close()
