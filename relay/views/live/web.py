"""The web monitor's server, on loopback."""

import errno
import os
import secrets
import socket
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import uvicorn
from starlette.applications import Starlette
from starlette.middleware import Middleware
from starlette.middleware.trustedhost import TrustedHostMiddleware
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, PlainTextResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from relay.views.live.board import Board
from relay.views.page import PAGES
from streams import sockets
from streams.errors import InputError

PORT = 5704

_HEADERS = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff", "X-Frame-Options": "DENY"}
_OWN_FILES_ONLY = {"Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'"}


def application(board: Board) -> Starlette:
    # Another site can neither read this token nor send the header that carries it.
    token = secrets.token_urlsafe()

    def index(_: Request) -> Response:
        return HTMLResponse((PAGES / "monitor.html").read_bytes(), headers=_HEADERS | _OWN_FILES_ONLY)

    def state(_: Request) -> Response:
        return JSONResponse(board.state() | {"token": token}, headers=_HEADERS)

    def reset(request: Request) -> Response:
        own = f"http://{request.headers['host']}"
        given = request.headers.get("x-relay-token", "").encode()
        if request.headers.get("origin", own) != own or not secrets.compare_digest(given, token.encode()):
            return PlainTextResponse("only the monitor's own page may reset", 403)
        try:
            error = board.ask("reset").get("error")
        except TimeoutError as timeout:
            error = str(timeout)
        return PlainTextResponse(error or "", 502 if error else 200)

    def report(request: Request) -> Response:
        from relay.files import sources
        from relay.views.records.report import page
        from streams import read

        name = request.path_params["name"]
        if name not in board.described["records"]:
            return PlainTextResponse("the relay has no such record", 404)
        path = Path(board.described["folder"], f"{name}.cfg")
        try:
            made = page(sources.settings(path.with_suffix(".toml")), read(path), None, path.name)
        except InputError as error:
            return PlainTextResponse(f"reports open on the relay's own machine: {error}", 404, _HEADERS)
        return HTMLResponse(made.html(), headers=_HEADERS)

    routes = [
        Route("/", index),
        Route("/state", state),
        Route("/reset", reset, methods=["POST"]),
        Route("/reports/{name}", report),
        Mount("/static", StaticFiles(directory=PAGES)),
    ]
    return Starlette(routes=routes, middleware=[Middleware(TrustedHostMiddleware, ["127.0.0.1", "localhost"])])


@contextmanager
def serving(port: int | None, events: str, control: str | None, keys: sockets.Keys) -> Iterator[str]:
    """The page's address, while a thread serves it."""
    with _listen(port) as listener, closing(Board(events, control, keys)) as board:
        server = uvicorn.Server(uvicorn.Config(application(board), log_level="error", lifespan="off"))
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        thread.start()
        try:
            yield f"http://127.0.0.1:{listener.getsockname()[1]}/"
        finally:
            server.should_exit = server.force_exit = True
            thread.join(0.5)


def _listen(port: int | None) -> socket.socket:
    try:
        return socket.create_server(("127.0.0.1", PORT if port is None else port))
    except OSError as error:
        if port is None and error.errno == errno.EADDRINUSE:
            return _listen(0)
        raise InputError(
            f"can't listen on port {port}: {os.strerror(error.errno or 0)}; give another --port"
        ) from error
