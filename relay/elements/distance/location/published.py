"""Location on an AC line as Park and Park (2016) print it: |Z|/|z1| from offset-removed phasors."""

from typing import Any

import numpy as np

from relay.dsp.fourier import SlidingDft
from relay.dsp.symmetrical import sequences
from relay.elements.distance.location.long_line import Line
from relay.elements.distance.location.phasors import measure
from relay.elements.location import Location
from relay.measurement.selection import measured_loop, on_loop
from relay.measurement.window import Window

_ERROR = 0.025
"""The worst error that the paper reports, as a share of the length. It holds for bolted faults only."""


def locate(line: Line, local: Window, remote: Window | None, no_remote: str | None) -> Location:
    fault = measure(local.unbroken(), line.nominal_hz)
    if fault is None:
        return Location(
            "published",
            reason="the samples don't hold a healthy cycle and then the fault",
            details={"fault_type": None},
        )
    window, details = fault.window, {"fault_type": fault.type}
    cycle = window.rate_hz / line.nominal_hz
    phasors: list[Any] = [SlidingDft(cycle, lag=int(column >= 3))(window.data[:, column]) for column in range(6)]
    zero, *aerial = sequences(*phasors[3:])
    loop = measured_loop(fault.loop)
    impedance: Any = on_loop(loop, *sequences(*phasors[:3])) / on_loop(loop, zero * line.z0 / line.z1, *aerial)
    age = (window.times - fault.onset_s) * line.nominal_hz
    last = min(4, (fault.end_s - fault.onset_s) * line.nominal_hz)
    km = float(np.abs(impedance[(age >= min(2, last - 0.25)) & (age <= last)]).mean() / abs(line.z1))
    if km > (1 + _ERROR) * line.length_km:
        return Location("published", reason="the impedance is more than the line's", details=details)
    return Location("published", km, _ERROR * line.length_km, details=details)
