"""The locator itself: from each end's window to a location."""

from collections.abc import Sequence
from dataclasses import replace

from relay.elements.location import Location
from relay.elements.waves.overhead import lattice, one_end, two_ends
from relay.elements.waves.overhead.fronts import End
from relay.elements.waves.overhead.line import Line
from relay.measurement.window import Window

NO_FRONT = "no channel shows a front"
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
    else:
        # Fronts on three channels at both ends are those of three phases, whatever the settings say.
        is_ac = min(len(near.columns), len(far.columns)) >= _PHASES and len(names) > 0
        found = two_ends.locate(replace(line, is_open_ended=True, has_neighbours=True) if is_ac else line, near, far)
    used = zip(("channels", "remote_channels"), names, (near, far), strict=False)
    return replace(found, details=found.details | {key: [own[k] for k in end.columns] for key, own, end in used if end})
