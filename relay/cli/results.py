"""The output file and the progress bar that the long-running commands share."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from streams.errors import InputError

Output = Annotated[
    Path | None, typer.Option("--output", "-o", metavar="FILE", help="Also write a .csv, or an .html page of plots.")
]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on the Dask cluster with this scheduler.")]


def wants_csv(output: Path | None, figures: bool = False) -> bool:
    """Check that the output is a .csv or .html file in an existing folder, and return whether it is CSV. With
    `figures`, it may also be an .svg or a .pdf file."""
    if output and figures and output.suffix.lower() in (".svg", ".pdf"):
        from streams.notebook import optional

        optional("matplotlib")
    elif output and output.suffix.lower() not in (".csv", ".html", ".htm"):
        raise InputError(f"{output}: the name must end in {'.svg, .pdf, ' if figures else ''}.csv or .html")
    if output and not output.parent.is_dir():
        raise InputError(f"{output}: no such folder; check the path")
    return bool(output and output.suffix.lower() == ".csv")


def wants_page(output: Path) -> None:
    """Refuse an output whose name is not that of an HTML page."""
    if output.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{output}: the name must end in .html")


@contextmanager
def progress_bar(total: int) -> Iterator[Callable[[], None]]:
    """Show a progress bar if stderr is a terminal, and yield the function that advances it by one."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True, soft_wrap=True)
    with Progress(
        console=console, transient=True, redirect_stdout=sys.stdout.isatty(), disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("", total=total)
        yield lambda: bar.advance(task)
