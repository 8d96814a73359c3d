"""The control socket, served by a thread of its own. Only `status` and `reset` wait for the housekeeping."""

import threading
from collections import deque
from concurrent.futures import Future
from pathlib import Path
from typing import Any

import msgpack
import zmq

from relay.engine.settings import Settings
from relay.service.storage import records
from relay.service.storage.journal import Journal
from streams import wire
from streams.errors import InputError, describe_failure, nearest
from streams.events import Event
from streams.sockets import Socket

PAGE = 10_000
"""The most events in one reply to `events`. The reply says if there are more."""
COMMANDS = ("status", "reset", "events", "describe", "history")
HISTORY = 200
"""The most events of earlier runs that `history` gives."""

_MAX_REQUEST_BYTES = 1 << 16
"""A request holds only a command and a few numbers, so anything longer is a mistake."""
_MAX_LISTED_RECORDS = 200
"""`describe` names only this many of the latest fault records, to keep its reply small."""
_HOUSEKEEPING_TIMEOUT_S = 5
"""If the housekeeping has not answered by then, the client is told that the relay is too busy."""


class Control:
    def __init__(self, socket: Socket, settings: Settings, journal: Journal, folder: Path, run: int) -> None:
        self._socket, self._settings, self._journal, self._folder, self._run = socket, settings, journal, folder, run
        self.requests: deque[tuple[str, Future[Event]]] = deque()
        threading.Thread(target=self._serve, daemon=True).start()

    def _serve(self) -> None:
        with self._socket as socket:
            try:
                while True:
                    frames = socket.recv_multipart()
                    try:
                        if len(frames) > 1 or len(frames[0]) > _MAX_REQUEST_BYTES:
                            raise InputError(f"a request is one frame of at most {_MAX_REQUEST_BYTES} bytes")
                        reply = self._answer(wire.unpack(frames[0]))
                    except (InputError, TimeoutError) as error:
                        reply = _packed({"error": str(error) or "the relay is too busy to answer"})
                    except Exception as error:
                        # No request may end this thread.
                        reply = _packed({"error": f"the relay can't answer that: {describe_failure(error)}"})
                    socket.send(reply)
            except zmq.ContextTerminated:
                return

    def _answer(self, request: dict[str, Any]) -> bytes:
        command = request.get("command")
        if command in ("status", "reset"):
            future = Future[Event]()
            self.requests.append((command, future))
            return _packed(future.result(_HOUSEKEEPING_TIMEOUT_S))
        if command == "describe":
            folder = self._folder.absolute() / records.FOLDER
            lines = {name: layout for name, each in self._settings.elements.items() if (layout := each.layout())}
            described = {
                "lengths_km": {name: sum(layout["sections_km"]) for name, layout in lines.items()},
                "lines": lines,
                "folder": str(folder),
                "records": records.names(folder)[-_MAX_LISTED_RECORDS:],
            }
            return _packed(described)
        if command == "history":
            return _packed({"events": self._journal.before(self._run, HISTORY)})
        if command != "events":
            raise InputError(f"unknown command; {nearest(str(command), COMMANDS)}")
        after, run = request.get("after", 0), request.get("run", self._run)
        if not all(type(each) is int and 0 <= each < 2**63 for each in (after, run)):
            raise InputError("'after' and 'run' must be whole numbers from 0")
        events = self._journal.after(run, after, PAGE + 1)
        return _pack_page(events[:PAGE], has_more=len(events) > PAGE)


def _packed(reply: dict[str, Any]) -> bytes:
    """A path that is not UTF-8 is sent with question marks."""
    return bytes(msgpack.packb(reply, unicode_errors="replace"))


def _pack_page(events: list[Event], has_more: bool) -> bytes:
    """Pack the reply to `events` one event at a time, because a single long call would hold the GIL."""
    packer = msgpack.Packer(unicode_errors="replace")
    parts = [packer.pack_map_header(2 if has_more else 1), packer.pack("events"), packer.pack_array_header(len(events))]
    parts += [packer.pack(event) for event in events]
    if has_more:
        parts += [packer.pack("more"), packer.pack(True)]
    return b"".join(parts)
