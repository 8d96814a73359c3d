"""The cache of compiled kernels. It is never stale, and nothing depends on being able to write it.

Numba's own cache overlooks a change in another file, and is emptied by a changed comment. So each version of the code
that a kernel imports gets a folder, whatever its comments say. A source file that has changed since this process
started may no longer be the code that runs, so a kernel that imports one is not cached.
"""

import gc
import hashlib
import inspect
import os
import re
import shutil
import sqlite3
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numba
from numba.core.caching import IndexDataCacheFile

from streams.started import IMPORTED_AT

LISTENERS: list[Callable[[str], object]] = []
"""Each is given the name of a kernel that is about to be compiled, because the cache does not have it."""
LONGEST_WAIT_S = 120
"""A process waits this long for another that is compiling the same kernel, and then compiles it too."""
UNUSED_S = 30 * 86_400
"""A folder that no process has used for this long belongs to an older version, and is removed."""
MAX_FOLDERS = 400
"""One version of the code needs about forty folders. Beyond this many, the least recently used are removed."""

_ROOT = Path(__file__).parents[2]
_MODULE_ENDINGS = ".py", "/__init__.py"
_STRING_OR_COMMENT = re.compile(
    r"""(?P<prose>^[ ]*"{3}(?s:.*?)"{3}$|[ ]*\#.*)|"{3}(?s:.*?)"{3}|"(?:\\.|[^"\\\n])*"|'(?:\\.|[^'\\\n])*'""",
    re.MULTILINE,
)


def announce(kernel: str) -> None:
    """A listener for a terminal."""
    print(f"compiling {kernel}, this first time only", file=sys.stderr, flush=True)


def home() -> Path:
    if given := os.environ.get("NUMBA_CACHE_DIR"):
        return Path(given)
    system_folder = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    return Path(system_folder or os.path.expanduser("~/.cache"), "relay-emulator")  # noqa: PTH111


def keep_compiled(compiled: Any, *sources: Callable[..., Any]) -> None:
    """Cache a Numba function that is made of these sources. The last one names it."""
    folder, name = _place(sources)
    if folder is None:
        return
    with suppress(OSError, RuntimeError), _cache_in(folder):
        folder.mkdir(parents=True, exist_ok=True)
        with suppress(OSError):
            os.utime(folder)
        if numba.config.BOUNDSCHECK:
            return
        kept = _Cache(compiled, folder, name)
        compiled._cache, compiled.compile = kept, kept.in_turn(compiled.compile)


def is_missing(*sources: Callable[..., Any]) -> bool:
    """Whether the cache could hold the function that is made of these sources, and does not."""
    folder, name = _place(sources)
    if folder is None:
        return False
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    return os.access(folder, os.W_OK) and not numba.config.BOUNDSCHECK and not (folder / f"{name}.nbi").exists()


def _place(sources: Sequence[Callable[..., Any]]) -> tuple[Path | None, str]:
    fingerprint = _fingerprint(*map(inspect.getfile, sources))
    return home() / fingerprint if fingerprint else None, f"{sources[-1].__module__}.{sources[-1].__name__}"


@cache
def _prune() -> None:
    """Once in a process that compiles. NUMBA_CACHE_DIR may hold other programs' folders too, and those are left."""
    with suppress(OSError):
        folders = [each for each in home().iterdir() if re.fullmatch("[0-9a-f]{16}", each.name)]
        by_last_use = sorted(((each.stat().st_mtime, each) for each in folders), reverse=True)
        for place, (used_at, folder) in enumerate(by_last_use):
            if place >= MAX_FOLDERS or time.time() - used_at > UNUSED_S:
                shutil.rmtree(folder, ignore_errors=True)


class _Cache:
    """Stands in for Numba's cache of one function. Any trouble with its files costs only the time to compile."""

    def __init__(self, compiled: Any, folder: Path, name: str) -> None:
        compiled.enable_caching()
        self._own, self._name, self._lock = compiled._cache, name, folder / f"{name}.lock"
        # Numba would name the files by the function's line, and date them by its source file.
        self._own._cache_file = IndexDataCacheFile(str(folder), name, source_stamp=0)
        self._held = ExitStack()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._own, name)

    def in_turn(self, compile_: Callable[..., Any]) -> Callable[..., Any]:
        def compile_and_release(*arguments: Any) -> Any:
            with self._held:
                return compile_(*arguments)

        return compile_and_release

    def load_overload(self, *arguments: Any) -> Any:
        """On a miss, wait for any process that is compiling this kernel. Others then wait for this one."""
        found = self._load(*arguments)
        if found is None:
            for listener in LISTENERS:
                listener(self._name)
            _prune()
            # SQLite's lock works on every system, and goes with the process however that ends.
            with suppress(sqlite3.Error):
                lock = self._held.enter_context(closing(sqlite3.connect(self._lock, timeout=LONGEST_WAIT_S)))
                lock.execute("BEGIN EXCLUSIVE")
            # Numba makes millions of objects that last, and looking through them takes a tenth of its time.
            if gc.isenabled():
                gc.disable()
                self._held.callback(gc.enable)
            found = self._load(*arguments)
        return found

    def _load(self, *arguments: Any) -> Any:
        """A file that can't be loaded, for whatever reason, is a miss. Its index is emptied for the next save."""
        try:
            return self._own.load_overload(*arguments)
        except Exception:
            try:
                self._own.flush()
            except OSError:
                self._own.disable()
            return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(OSError):
            self._own.save_overload(*arguments)


@contextmanager
def _cache_in(folder: Path) -> Iterator[None]:
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        yield
    finally:
        numba.config.CACHE_DIR = previous


class _Source(NamedTuple):
    code: str
    """Without its comments, docstrings and blank lines."""
    imports: list[Path]
    """The project's modules that it imports."""
    has_changed: bool
    """Whether it was written after this process started."""


@cache
def _fingerprint(*files: str) -> str | None:
    """A hash of these files' code and of all that they import, or None if any of that may not be what runs."""
    found = list(dict.fromkeys(map(Path, files)))
    for file in found:
        found += [each for each in _source(file).imports if each not in found]
    if any(_source(file).has_changed for file in found):
        return None
    versions = numba.__version__, sys.implementation.cache_tag or ""
    return hashlib.sha256("".join([*versions, *(_source(file).code for file in found)]).encode()).hexdigest()[:16]


@cache
def _source(file: Path) -> _Source:
    if not file.is_file():
        return _Source("", [], has_changed=False)
    text, status = file.read_text("utf-8"), file.stat()
    # An installer may keep a file's older modification time, but it cannot set the time of its status change.
    has_changed = any(IMPORTED_AT < at <= time.time() for at in (status.st_mtime, status.st_ctime))
    code = _STRING_OR_COMMENT.sub(lambda found: "" if found["prose"] else found[0], text)
    imports = re.findall(r"(?m)^from ((?:relay|streams)[\w.]*) import (\([^)]*|.*)", code)
    modules = [each for home, names in imports for each in (home, *(f"{home}.{n}" for n in re.findall(r"\w+", names)))]
    paths = (_ROOT / (module.replace(".", "/") + end) for module in dict.fromkeys(modules) for end in _MODULE_ENDINGS)
    return _Source(re.sub(r"\n+", "\n", code).strip(), [path for path in paths if path.is_file()], has_changed)
