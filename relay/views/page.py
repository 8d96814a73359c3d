"""One offline HTML page of words, tables and plots."""

import base64
import html
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from streams.formats.storage import replacing

if TYPE_CHECKING:
    import jinja2

PAGES = Path(__file__).with_name("pages")
COLOURS = ("#1f6fb2", "#d9822b", "#2e8b57", "#8e5bb5", "#8a6d3b", "#2aa1b3", "#c2528b", "#6b7280")
PHASE_COLOURS = ("#c62828", "#b8860b", "#1f6fb2")
"""The colours of phases A, B and C. phasors.js has the same."""
RED, GREY = "#c62828", "#6b7280"

LOGARITHMIC = {"type": "log", "dtick": "D2", "tickformat": "~g", "minorloglabels": "complete"}
"""An axis on which 0.2 is labelled in full, and not as 2."""

Figure = dict[str, Any]


@dataclass(frozen=True)
class Link:
    """A table's cell that leads to another page."""

    text: str
    address: str


@dataclass(frozen=True)
class Section:
    title: str
    note: str = ""
    figures: Sequence[Figure] = ()
    table: Sequence[Sequence[object]] = ()
    """The first row is the heading. A row of one cell is a remark on the row above."""
    code: str = ""


@dataclass(frozen=True)
class Page:
    title: str
    subtitle: str = ""
    headlines: Sequence[tuple[str, str]] = ()
    """Each with its style: trip, location, alarm, calm or plain."""
    sections: Sequence[Section] = field(default_factory=tuple)
    viewer: dict[str, Any] | None = None
    network: dict[str, Any] | None = None
    """What `network.js` draws: the one-line diagram, and the faults to choose from."""
    is_list: bool = False
    """Whether its tables are its main content, so that they take the whole window."""

    def html(self, script: str | None = None) -> str:
        """The page loads Plotly from the address `script`. Without one, Plotly is embedded if there is a plot."""
        has_plots = bool(self.viewer or any(section.figures for section in self.sections))
        plotly = _plotly() if has_plots and not script else ""
        return _templates().get_template("page.html").render(page=self, plotly=plotly, script=script)

    def write(self, path: Path, script: str | None = None) -> None:
        _write(path, self.html(script))


def write_script(path: Path) -> None:
    """Write Plotly to a file, for many pages to share."""
    _write(path, _plotly())


def _write(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode("utf-8", "replace"))


def _plotly() -> str:
    from plotly.offline import get_plotlyjs

    return str(get_plotlyjs())


@cache
def _templates() -> "jinja2.Environment":
    import jinja2

    return jinja2.Environment(loader=jinja2.FileSystemLoader(PAGES), autoescape=True)


def label(text: object) -> str:
    """Plotly takes some HTML in its labels, and fills in what follows a percent sign."""
    return html.escape(str(text), quote=False).replace("%", "&#37;")


def packed(values: ArrayLike, dtype: str = "f8") -> dict[str, str]:
    """Numbers as Plotly's typed array, which is compact and can hold NaN."""
    numbers = np.ascontiguousarray(values, f"<{dtype}")
    return {
        "dtype": dtype,
        "bdata": base64.b64encode(numbers.tobytes()).decode(),
        "shape": ",".join(map(str, numbers.shape)),
    }


def line(name: str, x: ArrayLike, y: ArrayLike, colour: str | None = None, dash: str = "solid", **more: Any) -> Figure:
    style = {"width": 1.4, "dash": dash} | ({"color": colour} if colour else {})
    return {"name": label(name), "x": packed(x), "y": packed(y, "f4"), "mode": "lines", "line": style} | more


def figure(traces: Sequence[Figure], x_title: str, y_title: str, wide: bool = False, **layout: Any) -> Figure:
    """Keys of `layout` go to Plotly; those of `xaxis` and `yaxis` add to the titles."""
    for axis, title in (("xaxis", x_title), ("yaxis", y_title)):
        plain = {
            "title": {"text": label(title), "standoff": 8},
            "automargin": True,
            "gridcolor": "#e8eaee",
            "zerolinecolor": "#cfd4dc",
        }
        layout[axis] = plain | {"exponentformat": "SI"} | layout.get(axis, {})
    shared = {
        "colorway": COLOURS,
        "margin": {"l": 62, "r": 34, "t": 30, "b": 44},
        "modebar": {"orientation": "v"},
        "legend": {"orientation": "h", "y": 1.02, "yanchor": "bottom", "maxheight": 0.45},
        "font": {"family": "system-ui, sans-serif", "size": 12},
        "showlegend": True,
    }
    return {"data": list(traces), "layout": shared | layout, "wide": wide}
