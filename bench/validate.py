"""python -m bench.validate: the cable and line papers' tables from our own simulators, into docs/papers.md."""

import io
import re
from contextlib import redirect_stdout
from pathlib import Path

from bench.tables import table
from relay.files import sources
from relay.studies.sweep import Case

PAGE = Path(__file__).parent.parent / "docs" / "papers.md"

CABLE_KM = (5, 25, 50, 75, 95)
CABLE_PAPER = {
    ("vsc", 500, 0): (4.89, 25.04, 50.37, 75.56, 95.86),
    ("vsc", 500, 10): (4.89, 25.04, 50.37, 74.81, 94.96),
    ("vsc", 500, 20): (4.89, 25.04, 50.37, 74.81, 94.96),
    ("vsc", 500, 50): (4.89, 25.04, 49.63, 74.81, 94.96),
    ("vsc", 500, 100): (5.04, 24.59, 49.63, 74.81, 94.96),
    ("csc", 500, 0): (5.04, 25.04, 50.22, 75.56, 95.86),
    ("csc", 500, 10): (5.04, 25.04, 50.22, 74.81, 94.96),
    ("csc", 500, 20): (5.04, 25.19, 49.77, 74.81, 94.96),
    ("vsc", 1000, 0): (4.96, 25.11, 50.23, 75.56, 95.71),
    ("vsc", 1000, 10): (4.96, 25.11, 50.23, 74.89, 94.96),
    ("vsc", 1000, 20): (4.96, 25.11, 49.77, 74.89, 94.96),
}
"""Kwon and Kang's distances in km, by terminal, kHz and ohms."""
LINE_PAPER = {
    0: (0.13, 0.29, 0.43, 0.59, 0.77, 0.99, 1.30, 1.47, 1.81),
    45: (0.07, 0.14, 0.33, 0.18, 1.18, 1.79, 2.50, 1.71, 1.66),
    90: (0.07, 0.18, 0.34, 0.43, 1.03, 1.42, 1.33, 1.77, 1.17),
}
"""Park and Park's errors in percent of the length, at 10 to 90 % of it, by inception angle."""


def errors_km(name, element, point):
    """By the published method and by the default one. The papers' records have no noise."""
    quiet = {"recorder.voltage_noise_pu": 0, "recorder.current_noise_pu": 0}
    case = Case(sources.settings(name).general.model_dump(), sources.scenario_table(name, quiet))
    rows = case.rows([point | {f"elements.{element}.method": method} for method in ("published", "default")])
    return [float("nan") if row["error_km"] is None else row["error_km"] for row in rows]


def worst(cells):
    return [max(column, key=lambda each: (each != each, abs(each))) for column in zip(*cells, strict=True)]


def cable():
    rows, every = [], []
    for (terminal, khz, ohms), printed in CABLE_PAPER.items():
        point = {"recorder.rate_hz": khz * 1e3, "fault.resistance_ohm": ohms}
        cells = [
            [theirs - km, *errors_km(f"{terminal}-cable", "tw", point | {"fault.distance_km": km})]
            for km, theirs in zip(CABLE_KM, printed, strict=True)
        ]
        every += cells
        rows.append([f"{terminal.upper()}, {khz} kHz, {ohms} Ω", *map(metres, cells)])
    table(["Error, m", *(f"{km} km" for km in CABLE_KM)], rows)
    print(f"Worst: {metres(worst(every))} m.")


def metres(errors):
    return " / ".join(str(round(km * 1e3)) if km == km else "none" for km in errors)


def line():
    columns = [
        [
            [theirs, *(abs(km) / 1.6 for km in errors_km("ac-line", "line", point))]
            for tenth, theirs in enumerate(printed, 1)
            for point in [{"fault.angle_deg": angle, "fault.distance_km": 16 * tenth}]
        ]
        for angle, printed in LINE_PAPER.items()
    ]
    rows = ([f"{16 * tenth} km", *map(percent, cells)] for tenth, cells in enumerate(zip(*columns, strict=True), 1))
    table(["Error, % of 160 km", *(f"{angle}°" for angle in LINE_PAPER)], rows)
    print(f"Worst: {percent(worst(cell for column in columns for cell in column))} %.")


def percent(errors):
    return "{:.2f} / {:.2f} / {:.3f}".format(*errors)


if __name__ == "__main__":
    page = PAGE.read_text("utf-8")
    for part in (cable, line):
        with redirect_stdout(io.StringIO()) as printed:
            part()
        print(printed.getvalue())
        page = re.sub(f"(?s)(<!-- {part.__name__} -->\n).*?(<!-- end -->)", rf"\1\n{printed.getvalue()}\n\2", page)
    PAGE.write_text(page, "utf-8")
