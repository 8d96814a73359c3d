"""The `relay` command. Each command parses, calls and prints, and imports what it needs only when it runs."""

import atexit
import gc
import os
import signal
import sys
import threading
import warnings
from typing import Annotated

import typer

from relay.cli import analyse, feeds, importing, live, networks, records, studies, sweep, testing
from relay.cli.common import say
from streams.errors import InputError, InputWarning
from streams.formats import overwriting

_AFTER_CALLBACK_S = 0.01

app = typer.Typer(
    help="A protection relay in software: samples in over ZeroMQ, trips and fault locations out.",
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["--help", "-h"]},
)
for command in (analyse.analyse, *live.COMMANDS, *feeds.COMMANDS, *records.COMMANDS, *testing.COMMANDS, sweep.sweep):
    app.command()(command)
app.command("compile")(live.compile_kernels)
app.command("import")(importing.import_file)
app.command()(importing.compare)
studies.study.command()(networks.coordination)
app.add_typer(studies.study, name="study")


def _version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(version("relay-emulator"))
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[bool, typer.Option("--version", callback=_version, help="Show the version.")] = False,
) -> None:
    pass


def main() -> int:
    # The fits are small, and idle BLAS threads spin on the cores that the sample path needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Collecting Numba's many objects on the way out would add half a second to every command.
    atexit.register(gc.freeze)
    # SIGTERM raises SystemExit, so that a half-written file is removed on the way out.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    sys.unraisablehook = _repeat_swallowed_stop
    warnings.simplefilter("ignore")
    warnings.simplefilter("default", InputWarning)
    warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            # On Windows, redirected output would be in the system's code page.
            stream.reconfigure(encoding="utf-8" if sys.platform == "win32" else None, errors="backslashreplace")
    try:
        with overwriting.guarded():
            status = app(sys.argv[1:] or ["--help"], "relay", standalone_mode=False)
        sys.stdout.flush()
        return int(status or 0)
    except InputError as error:
        return _fail(error, 2)
    except typer.TyperException as error:
        return _fail(f"{error.format_message().rstrip('.')}. See --help.", 2)
    except (KeyboardInterrupt, typer.Abort):
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError, PermissionError, FileExistsError) as error:
        return _fail(f"{error.filename}: {error.strerror}; check the path", 2)
    except Exception as error:
        if os.environ.get("RELAY_DEBUG"):
            raise
        expected = isinstance(error, OSError | RuntimeError)
        return _fail(error if expected else f"{type(error).__name__}: {error} (RELAY_DEBUG=1 shows where)", 1)


def _repeat_swallowed_stop(unraisable: "sys.UnraisableHookArgs") -> None:
    """Python ignores an exception in one of the compiler's callbacks, even that of Ctrl-C. The signal is sent again."""
    number = {KeyboardInterrupt: signal.SIGINT, SystemExit: signal.SIGTERM}.get(unraisable.exc_type)
    if number is None:
        sys.__unraisablehook__(unraisable)
    else:
        threading.Timer(_AFTER_CALLBACK_S, signal.raise_signal, [number]).start()


def _fail(problem: object, status: int) -> int:
    for each in problem.args if isinstance(problem, InputError) else [problem]:
        say(f"relay: {each}")
    return status
