"""The locator itself: from each end's window to a location."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from relay.elements.location import Location
from relay.elements.waves.overhead import lattice, one_end, two_ends
from relay.elements.waves.overhead.fronts import LEAD_SPANS, End
from relay.elements.waves.overhead.line import Line
from relay.measurement.window import Window

NO_FRONT = "no channel shows a whole front after a quiet stretch"
_PHASES = 3


def end_of(line: Line, window: Window) -> End | None:
    span_s = line.span_s(window.rate_hz)
    return End.of(window, span_s, 2 * line.longest_s + lattice.TOLERANCE_SPANS * span_s)


def locate(
    line: Line,
    local: Window,
    remote: Window | None,
    no_remote: str | None,
    names: Sequence[Sequence[str]] = (),
) -> Location:
    """With the two ends' channels' `names`, the location says which of them it used."""
    near, far = end_of(line, local), end_of(line, remote) if remote else None
    if near is None:
        return Location("one-ended", reason=NO_FRONT)
    if far is None:
        found = one_end.locate(line, near).without_remote("the remote end shows no first wave" if remote else no_remote)
    elif remote and np.array_equal(_from_front(local, near), _from_front(remote, far)):
        found = Location("two-ended", reason="the two ends' samples are the same, so one record was given twice")
    else:
        # Fronts on three channels at both ends may be those of three phases, so the stricter rules of AC apply.
        is_ac = min(len(near.columns), len(far.columns)) >= _PHASES and not line.is_directional
        found = two_ends.locate(
            replace(line, admits_outside_fronts=True, has_neighbours=True) if is_ac else line, near, far
        )
    used = zip(("channels", "remote_channels"), names, (near, far), strict=False)
    return replace(found, details=found.details | {key: [own[k] for k in end.columns] for key, own, end in used if end})


def _from_front(window: Window, end: End) -> np.ndarray:
    first = round((end.time_s - window.start_s) * window.rate_hz)
    return window.data[first : first + LEAD_SPANS * round(end.span_s * window.rate_hz)]
