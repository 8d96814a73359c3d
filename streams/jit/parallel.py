"""Compiling several functions on all cores, through the cache. `python -m` of this module is the helper process."""

import importlib
import subprocess
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from streams.cores import usable_cores
from streams.jit import Separate
from streams.jit.cache import is_missing

MAX_HELPERS = 7


def compile_all(functions: Iterable[Separate]) -> None:
    """This process starts at one end of the list, and its helpers further along. The cache's locks keep any two from
    compiling the same function."""
    missing = [each for each in dict.fromkeys(functions) if each.needs_compiling]
    helpers = min(len(missing) - 1, _spare_cores(), MAX_HELPERS)
    with ExitStack() as cleanup:
        for number in range(helpers):
            _start_helper([f"{each.module}:{each.name}" for each in missing[:0:-1][number::helpers]], cleanup)
        for each in missing:
            _ = each.address


@contextmanager
def compiling_meanwhile(kernel: Any, first_use: Callable[[], object]) -> Iterator[None]:
    """If the cache lacks this kernel, a helper calls `first_use` to compile it, while this process does other work."""
    with ExitStack() as cleanup:
        if _spare_cores() and hasattr(kernel, "py_func") and is_missing(kernel.py_func):
            _start_helper([f"{first_use.__module__}:{first_use.__name__}"], cleanup)
        yield


def _spare_cores() -> int:
    return usable_cores() - 1


def _start_helper(names: list[str], cleanup: ExitStack) -> None:
    # Without a helper, it only takes longer.
    with suppress(OSError):
        command, quiet = [sys.executable, "-m", __name__, *names], subprocess.DEVNULL
        helper = cleanup.enter_context(subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet))
        cleanup.callback(helper.kill)


if __name__ == "__main__":
    for module, name in (argument.split(":") for argument in sys.argv[1:]):
        found = getattr(importlib.import_module(module), name)
        # An element's logic holds its function.
        found = getattr(found, "compiled", found)
        _ = found.address if isinstance(found, Separate) else found()
