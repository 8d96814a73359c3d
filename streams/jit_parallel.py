"""Compiling several functions on all cores, through the cache. `python -m` of this module is the helper process."""

import importlib
import os
import subprocess
import sys
from collections.abc import Iterable
from contextlib import ExitStack, suppress

from streams.jit import Separate

MAX_HELPERS = 7


def compile_all(functions: Iterable[Separate]) -> None:
    """This process starts at one end of the list, and its helpers further along. The cache's locks keep any two from
    compiling the same function."""
    missing = [each for each in dict.fromkeys(functions) if each.needs_compiling]
    helpers = min(len(missing) - 1, (os.cpu_count() or 1) - 1, MAX_HELPERS)
    with ExitStack() as cleanup:
        for number in range(helpers):
            share = missing[:0:-1][number::helpers]
            command = [sys.executable, "-m", __name__, *(f"{each.module}:{each.name}" for each in share)]
            # Without a helper, it only takes longer.
            with suppress(OSError):
                quiet = subprocess.DEVNULL
                helper = cleanup.enter_context(subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet))
                cleanup.callback(helper.kill)
        for each in missing:
            _ = each.address


if __name__ == "__main__":
    for module, name in (argument.split(":") for argument in sys.argv[1:]):
        found = getattr(importlib.import_module(module), name)
        # An element's logic holds its function.
        _ = getattr(found, "compiled", found).address
