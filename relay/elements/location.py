"""What a locator is given, and what it answers. Locators import no Numba through this module."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from relay.measurement.window import Window

if TYPE_CHECKING:
    from relay.elements.decision import CompiledDecision

OUTSIDE_LINE = "the fault is outside the line"
"""A reason for giving no distance."""


@dataclass(frozen=True)
class Location:
    """A distance from the local end, or the reason why there is none."""

    method: str
    distance_km: float | None = None
    uncertainty_km: float | None = None
    reason: str | None = None
    details: dict[str, Any] = field(default_factory=dict)
    remote_doubt: str | None = None
    """What is wrong with the far end's wiring, if that is why it wasn't used."""

    def withheld(self, doubt: str) -> "Location":
        """What rests on doubtful wiring or settings is no answer, though it may be of use as a candidate."""
        details = self.details | {"fault_type": None} if "fault_type" in self.details else dict(self.details)
        details.pop("within_km", None)
        if self.distance_km is not None:
            details["candidates_km"] = [round(float(self.distance_km), 4)]
        return replace(self, distance_km=None, uncertainty_km=None, reason=doubt, details=details)

    def timed(self, local_us: Sequence[float], remote_us: Sequence[float] = ()) -> "Location":
        """With the waves that it rests on, in microseconds from the pickup."""
        times = {"arrivals_us": local_us, "remote_arrivals_us": remote_us}
        rounded = {key: [round(float(us), 2) for us in each] for key, each in times.items() if each}
        return replace(self, details=self.details | rounded)

    def without_remote(self, why: str | None) -> "Location":
        return replace(self, method=f"{self.method} ({why})") if why else self

    def fields(self) -> dict[str, Any]:
        """The keys of a location event. Lengths are given to a tenth of a metre."""
        lengths = {"distance_km": self.distance_km, "uncertainty_km": self.uncertainty_km}
        fields: dict[str, Any] = {key: None if km is None else round(float(km), 4) for key, km in lengths.items()}
        return fields | {"method": self.method} | ({"reason": self.reason} if self.reason else {}) | self.details


Locator = Callable[[Window, Window | None, str | None], Location]
"""From each end's window, or for a missing remote one the reason, to a location."""


@dataclass(frozen=True)
class Capture:
    """The samples around a fault, which an element asks for by raising `locate`. Channels come with their gains.

    Either `locate` runs in a helper process and gives a location, or `decide` runs in the sample path and gives
    outputs. An error in `decide` is logged, and raises the alarm `element-failure`.
    """

    before_s: float
    after_s: float
    local: Sequence[tuple[str, float]]
    remote: Sequence[tuple[str, float]] = ()
    locate: Locator | None = None
    decide: "Callable[[Window, Window | None], int] | CompiledDecision | None" = None
    part: int | None = None
    """Which of the element's logics it answers, in the order added; by default any."""
    any_clock: bool = False
    """Whether the far end's window is its latest seconds, for a locator that finds the fault in them itself."""
    after_every_trip: bool = False
    """Whether a trip opens it too, if the logic asks for no location around that time."""
    seeks_front: bool = False
    """Whether it is for a wave recorder. A new request then replaces one that is still filling, and the far end's
    window is taken around that end's own front, whatever its clock says."""


def fit(locate: Locator, local: Window, remote: Window | None, no_remote: str | None) -> Location:
    """A locator's answer. Samples can be anything, and a fit that breaks down on them must not stop the protection."""
    try:
        with np.errstate(all="ignore"):
            location = locate(local, remote, no_remote)
        finite = math.isfinite((location.distance_km or 0) + (location.uncertainty_km or 0))
    except Exception as error:
        logging.getLogger(__name__).debug("fit failed", exc_info=True)
        return Location("none", reason=f"the fit broke down on these samples ({type(error).__name__})")
    return location if finite else Location(location.method, reason="the fit broke down on these samples")
