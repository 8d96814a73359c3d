"""The results of the papers' two studies, of noise and of wavelets, as tables and pages."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from relay.views import tables
from relay.views.page import COLOURS, Figure, Page, Section, figure, line

Results = Sequence[Mapping[str, Any]]
Table = list[list[object]]

_CURVES = ("time_s", "variance", "plain_dft_error", "offset_dft_error", "lag_s", "autocorrelation", "kalman_error")


def noise_table(results: Results) -> Table:
    table: Table = [["fault", "quantity", "first RMS", "variance τ, ms", "correlation τ, ms"]]
    table[0] += ["plain DFT error, %", "offset DFT error, %", "Kalman error, %", "settling, ms"]
    for each in results:
        second_cycle = slice(len(each["time_s"]) // 4 + 1, len(each["time_s"]) // 2)
        table.append(
            [
                each["fault_type"],
                each["quantity"],
                f"{each['variance_fit']['initial'] ** 0.5 / 1e3:.3g} k{each['unit']}",
                *(
                    tables.rounded(each[f"{key}_fit"]["time_constant_s"] * 1e3)
                    for key in ("variance", "autocorrelation")
                ),
                *(tables.rounded(100 * max(each[f"{key}_error"][second_cycle])) for key in each["settling_s"]),
                " / ".join("–" if at is None else f"{at * 1e3:.1f}" for at in each["settling_s"].values()),
            ]
        )
    return table


def noise_rows(results: Results) -> Iterator[list[object]]:
    yield ["fault_type", "quantity", *_CURVES]
    for each in results:
        for k in range(len(each["time_s"])):
            yield [
                each["fault_type"],
                each["quantity"],
                *(each[key][k] if k < len(each[key]) else None for key in _CURVES),
            ]


def noise_page(results: Results) -> Page:
    sections = [
        Section(
            "Fitted exponentials",
            "Each error is the worst in the fault's second cycle. The settling times are to within 5 %, for the plain "
            "DFT, the DFT with the offset removed, and the Kalman filter.",
            table=tables.cells(noise_table(results)),
        )
    ]
    for quantity in ("voltage", "current"):
        chosen = [each for each in results if each["quantity"] == quantity]
        errors = [
            line(
                f"{each['fault_type']} {name}",
                np.multiply(each["time_s"], 1e3),
                np.multiply(each[key], 100),
                colour,
                dash,
            )
            for each, colour in zip(chosen, COLOURS, strict=False)
            for name, key, dash in (
                ("plain", "plain_dft_error", "dot"),
                ("offset removed", "offset_dft_error", "solid"),
                ("Kalman", "kalman_error", "dash"),
            )
        ]
        plots = [
            _fitted(chosen, "variance", "time_s", "time from the fault, ms"),
            _fitted(chosen, "autocorrelation", "lag_s", "lag, ms"),
            figure(
                errors,
                "time from the fault, ms",
                "DFT error, %",
                wide=True,
                yaxis={"type": "log", "dtick": 1, "exponentformat": "none"},
            ),
        ]
        sections.append(Section(f"Phase A's {quantity}", "Dashed lines are the fitted exponentials.", plots))
    return Page("Fault-induced noise", f"{results[0]['faults']} faults of each kind", sections=sections)


def _fitted(results: Results, key: str, against: str, x_title: str) -> Figure:
    traces = []
    for each, colour in zip(results, COLOURS, strict=False):
        seconds, fit, name = np.array(each[against]), each[f"{key}_fit"], each["fault_type"]
        curve = fit["initial"] * np.exp(-seconds / fit["time_constant_s"])
        traces.append(line(name, seconds * 1e3, each[key], colour, legendgroup=name, opacity=0.7))
        traces.append(line(name, seconds * 1e3, curve, colour, "dash", legendgroup=name, showlegend=False))
    return figure(traces, x_title, f"{key}, {results[0]['unit']}²")


def wavelet_table(results: Results) -> Table:
    keys = ["rank", "wavelet", "score", "internal_energy", "external_energy", "rms_error"]
    return [[*keys], *([each[key] for key in keys] for each in results)]


def wavelet_page(results: Results, details: Mapping[str, Mapping[str, Any]]) -> Page:
    """`details` holds D1 of one internal and one external fault, by wavelet."""
    names = [each["wavelet"] for each in results]
    bars = [
        {"type": "bar", "name": kind, "x": names, "y": [each[f"{kind}_energy"] for each in results]}
        for kind in ("internal", "external")
    ]
    scores = [{"type": "bar", "name": "score", "x": names, "y": [each["score"] for each in results]}]
    plots = [figure(scores, "", "score, dB"), figure(bars, "", "D1 energy, A²", yaxis={"type": "log", "dtick": 1})]
    waves = [
        figure([line(name, np.arange(len(d1)), d1) for name, d1 in by_wavelet.items()], "coefficient", f"{kind} D1, A")
        for kind, by_wavelet in details.items()
    ]
    note = "The score is the weakest internal fault's D1 energy over the strongest external fault's, in decibels."
    return Page(
        "Wavelet selection",
        "D1 of a generator's differential current",
        [("location", f"{names[0]} leads, at {results[0]['score']:.1f} dB.")],
        [
            Section("Ranking", note, plots, tables.cells(wavelet_table(results))),
            Section("The first faults, phase A", "", waves),
        ],
    )
