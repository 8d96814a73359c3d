"""The live relay: the engine between its three sockets."""

import gc
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import zmq
from zmq.auth import load_certificate
from zmq.auth.thread import ThreadAuthenticator

from relay.engine.settings import Settings
from relay.service.bridged import Bridged
from relay.service.housekeeping import Housekeeping
from relay.service.links import MAX_QUEUED
from relay.service.sample_path import WAKE_MS
from relay.service.workers import scheduling
from streams import endpoints, sockets, wire
from streams.errors import InputError, warn
from streams.events import Event

_HOUSEKEEPING_S = 0.01
"""The housekeeping looks this often for something to do."""
_SWITCH_INTERVAL_S = 1e-4
"""The sample thread waits about this long for the GIL. Python's default of 5 ms would delay a trip."""
_STOP_S = 0.5
"""The sample thread notices a stop within WAKE_MS, so it is stuck if it still runs after this long."""
_LINGER_MS = 100
"""At exit, the last events get this long to reach the subscribers."""
_MAX_UNSENT = 10_000
"""So many events may wait for each subscriber. One block can make them faster than any subscriber reads."""
_MAX_SOCKET_BYTES = 16 * wire.MAX_MESSAGE_BYTES
"""ZeroMQ silently drops a connection that sends a longer message, so this is far above the size that raises an
alarm."""


@dataclass(frozen=True)
class Options:
    samples: str = endpoints.SAMPLES
    events: str = endpoints.EVENTS
    control: str = endpoints.CONTROL
    data: Path = Path("relay-data")
    quota_mb: float = 1000.0
    keys: Path | None = None
    insecure: bool = False
    cpu: int | None = None
    realtime: bool = False
    max_lag_s: float = 0.1
    bridge: Path | None = None


def _bridged(path: Path, settings: Settings) -> Bridged:
    # Only a relay with a bridge needs the formats' decoders.
    from streams.gateways import files

    gateway = files.gateway_of(files.load(path), path.parent)
    try:
        return Bridged(gateway, settings)
    except InputError as error:
        raise error.within(str(path)) from error


class Server:
    """The constructor binds the sockets and compiles the kernels. `serve` then runs the relay until `stop` is called.

    `echo` is called with each numbered event, and `compiling` is called before the kernels are loaded.
    """

    def __init__(
        self,
        settings: Settings,
        options: Options,
        echo: Callable[[Event], None] = lambda _: None,
        compiling: Callable[[], None] = lambda: None,
    ) -> None:
        for endpoint in (options.samples, options.events, options.control):
            if "://" in endpoint and not (sockets.stays_on_machine(endpoint) or options.keys or options.insecure):
                raise InputError(f"{endpoint} can be reached from other machines; give --keys DIR, or --insecure")
        self._options, self._running = options, True
        self.bridged = _bridged(options.bridge, settings) if options.bridge else None
        with ExitStack() as cleanup:
            bound, quota_bytes = self._bind(options, cleanup), int(options.quota_mb * 1e6)
            self._housekeeping = Housekeeping(
                settings, bound, options.data, quota_bytes, options.max_lag_s, echo, compiling, cleanup, self.bridged
            )
            self._cleanup = cleanup.pop_all()

    def _bind(self, options: Options, cleanup: ExitStack) -> tuple[sockets.Socket, sockets.Socket, sockets.Socket]:
        context: sockets.Context = zmq.Context()
        if keys := options.keys:
            if not (keys / "allowed").is_dir():
                raise InputError(f"{keys}: has no folder of allowed keys; `relay keys DIR` makes one")
            for path in (keys / "allowed").glob("*.key"):
                try:
                    load_certificate(path)
                except (OSError, ValueError):
                    # ZeroMQ would go on, and refuse every client.
                    raise InputError(f"{path}: is not a readable public key; mend it or remove it") from None
            authenticator = ThreadAuthenticator(context)
            authenticator.start()
            cleanup.callback(authenticator.stop)
            authenticator.configure_curve(location=keys / "allowed")
        limits = {"rcvtimeo": WAKE_MS, "rcvhwm": MAX_QUEUED, "maxmsgsize": _MAX_SOCKET_BYTES}
        samples = cleanup.enter_context(sockets.bind(context, zmq.SUB, options.samples, keys, subscribe=b"", **limits))
        outgoing = {"linger": _LINGER_MS, "sndhwm": _MAX_UNSENT, "maxmsgsize": _MAX_SOCKET_BYTES}
        events = cleanup.enter_context(sockets.bind(context, zmq.XPUB, options.events, keys, **outgoing))
        control = sockets.bind(context, zmq.REP, options.control, keys, maxmsgsize=_MAX_SOCKET_BYTES)
        self.endpoints = [each.getsockopt_string(zmq.LAST_ENDPOINT) for each in (samples, events, control)]
        self._context = context
        return samples, events, control

    def stop(self) -> None:
        self._running = False

    def serve(self, ready: Callable[[], None] = lambda: None) -> None:
        # The sample thread's Python code must wait for garbage collections and for the GIL, so both are kept short.
        gc.freeze()
        gc.enable()
        sys.setswitchinterval(_SWITCH_INTERVAL_S)
        refusals, ended = Future[list[str]](), Future[None]()
        thread = threading.Thread(target=self._take_samples, args=(refusals, ended), name="samples", daemon=True)
        with self._cleanup:
            thread.start()
            try:
                for refusal in refusals.result():
                    warn(refusal)
                scheduling.give_way()
                ready()
                while self._running and not ended.done():
                    self._housekeeping.tend(time.monotonic())
                    time.sleep(_HOUSEKEEPING_S)
            finally:
                self._housekeeping.intake.stop()
                thread.join(_STOP_S)
            if thread.is_alive():
                # It still uses the sockets, so they can't be closed.
                self._cleanup.pop_all()
                raise RuntimeError("the sample path is stuck, perhaps in an element's step")
            ended.result()
            self._housekeeping.finish()
        self._context.term()

    def _take_samples(self, refusals: "Future[list[str]]", ended: "Future[None]") -> None:
        try:
            refusals.set_result(list(scheduling.favour(self._options.cpu, self._options.realtime)))
            self._housekeeping.intake.serve()
            ended.set_result(None)
        except BaseException as error:
            (ended if refusals.done() else refusals).set_exception(error)
