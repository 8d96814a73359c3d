"""Opening ZeroMQ sockets: clear errors, no hang on exit, and CurveZMQ keys."""

import ipaddress
import math
import os
import time
from pathlib import Path

import zmq
import zmq.auth

from streams.errors import InputError

Socket = zmq.Socket[bytes]
Context = zmq.Context[Socket]
Keys = str | os.PathLike[str] | None

_LONGEST_WAIT_S = 0.2


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host in ("localhost", "lo")


def stays_on_machine(endpoint: str) -> bool:
    scheme, _, address = endpoint.partition("://")
    return scheme in ("ipc", "inproc") or is_loopback(address.rpartition(":")[0])


def bind(context: Context, kind: int, endpoint: str, keys: Keys = None, **options: int | bytes) -> Socket:
    """A relay's socket. With keys, the context needs an authenticator too, or any client's key would do."""
    if keys:
        options.update(curve_secretkey=_load(Path(keys, "relay.key_secret"))[1], curve_server=1)
    socket = _open(context, kind, endpoint, options)
    try:
        socket.bind(endpoint.replace("://localhost:", "://127.0.0.1:"))
    except zmq.ZMQError as error:
        socket.close()
        remedy = "stop what uses it, or choose another" if error.errno == zmq.EADDRINUSE else "write tcp://HOST:PORT"
        raise InputError(f"can't listen on {endpoint}: {zmq.strerror(error.errno or 0)}; {remedy}") from error
    return socket


def connect(
    kind: int, endpoint: str, keys: Keys = None, context: Context | None = None, **options: int | bytes
) -> Socket:
    """A client's socket."""
    curve: dict[str, int | bytes] = {}
    if keys:
        public, secret = _load(Path(keys, "client.key_secret"))
        server = _load(Path(keys, "relay.key"))[0]
        curve = {"curve_publickey": public, "curve_secretkey": secret, "curve_serverkey": server}
    socket = _open(context or zmq.Context.instance(), kind, endpoint, curve | options)
    try:
        socket.connect(endpoint)
    except zmq.ZMQError as error:
        socket.close()
        raise InputError(
            f"can't connect to {endpoint}: {zmq.strerror(error.errno or 0)}; write tcp://HOST:PORT"
        ) from error
    return socket


def poll(socket: Socket, timeout_s: float | None) -> bool:
    """Whether a message comes within this time. On Windows, Ctrl-C is heard only between waits, so they are short."""
    deadline = time.monotonic() + (math.inf if timeout_s is None else timeout_s)
    while not socket.poll(round(1000 * min(max(deadline - time.monotonic(), 0), _LONGEST_WAIT_S))):
        if time.monotonic() >= deadline:
            return False
    return True


def make_keys(folder: Path) -> None:
    """A key pair for the relay and one for a client, whose public key goes among the allowed ones."""
    if any(folder.glob("*.key*")):
        raise InputError(f"{folder} already holds keys; choose an empty folder")
    mask = os.umask(0o077)
    try:
        (folder / "allowed").mkdir(parents=True, exist_ok=True)
        zmq.auth.create_certificates(folder, "relay")
        zmq.auth.create_certificates(folder, "client")
        (folder / "client.key").rename(folder / "allowed" / "client.key")
    finally:
        os.umask(mask)


def _load(path: Path) -> tuple[bytes, bytes]:
    try:
        public, secret = zmq.auth.load_certificate(path)
    except (OSError, ValueError) as error:
        raise InputError(f"can't read the key {path}; `relay keys DIR` makes a folder of keys") from error
    if len(public) != 40 or (path.suffix == ".key_secret" and len(secret or b"") != 40):
        raise InputError(f"{path} holds no valid key; `relay keys DIR` makes a folder of keys")
    return public, secret or b""


def _open(context: Context, kind: int, endpoint: str, options: dict[str, int | bytes]) -> Socket:
    port = endpoint.rpartition(":")[2]
    if endpoint.startswith("tcp://") and port != "*" and not (port.isdecimal() and int(port) < 65536):
        raise InputError(f"{endpoint} has no port from 0 to 65535; write tcp://HOST:PORT")
    socket = context.socket(kind)
    socket.linger = 0
    socket.ipv6 = "[" in endpoint
    for name, value in options.items():
        setattr(socket, name, value)
    return socket
