"""Loading users' own elements from Python files, and sending them to other processes."""

import importlib.util
import sys
from collections.abc import Iterable
from functools import cache
from importlib.machinery import SourceFileLoader
from pathlib import Path

import cloudpickle

from relay.elements.logic import Logic
from relay.elements.registry import ELEMENTS
from streams.errors import InputError, describe_failure
from streams.formats.overwriting import note_inputs

_loaded: list[Path] = []


def load(paths: Iterable[Path]) -> None:
    """Run each file, and compile the logic in it."""
    for path in paths:
        if not path.is_file():
            raise InputError(f"--plugin {path}: no such file")
        note_inputs(path)
        if path.resolve() not in _loaded:
            _loaded.append(path.resolve())
            _load(path)


def _load(path: Path) -> None:
    name, before = f"relay_plugin_{len(_loaded)}", dict(ELEMENTS.own)
    loader = SourceFileLoader(name, str(path))
    spec = importlib.util.spec_from_loader(name, loader)
    assert spec
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        # From the source, since cached bytecode misses an edit within the same second.
        exec(loader.source_to_code(path.read_bytes(), str(path)), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(describe_failure(error, str(path))) from error
    if before == ELEMENTS.own:
        raise InputError(f"{path}: defines no element; `relay example plugin` prints a module that does")
    if twice := [key for key, element in before.items() if ELEMENTS.own[key] is not element]:
        raise InputError(f"{path}: the type {twice[0]!r} is defined by another plugin too")
    # Other processes, and other machines, don't have the file.
    cloudpickle.register_pickle_by_value(module)
    for value in vars(module).values():
        if isinstance(value, Logic):
            _ = value.compiled


def pack(types: Iterable[str]) -> bytes:
    """Pickle the plugins among these element types, for `unpack` in another process."""
    own = {name: ELEMENTS.own[name] for name in types if name in ELEMENTS.own}
    return bytes(cloudpickle.dumps(own)) if own else b""


@cache
def _unpickled(packed: bytes) -> dict[str, type]:
    return dict(cloudpickle.loads(packed)) if packed else {}


def unpack(packed: bytes) -> None:
    ELEMENTS.own.update(_unpickled(packed))
