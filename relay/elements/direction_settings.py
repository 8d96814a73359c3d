"""The thresholds of the directional element (32), which the distance and overcurrent elements share."""

from collections.abc import Iterator

from pydantic import Field

from relay.elements.sheet import SheetUnits
from relay.measurement.direction import Thresholds

THRESHOLD_KEYS = "z2_forward_ohm", "z2_reverse_ohm", "z0_forward_ohm", "z0_reverse_ohm"


class DirectionSettings(SheetUnits):
    z2_forward_ohm: float | None = Field(None, ge=-1e5, le=1e5)
    """A fault is forward if the negative-sequence impedance is below this.
    If only one of a sequence's two thresholds is given, it stands for both. With neither, they are half of
    the line's impedance less its series capacitor's, or 0 for an overcurrent element."""
    z2_reverse_ohm: float | None = Field(None, ge=-1e5, le=1e5)
    """A fault is reverse if that impedance is above this."""
    z0_forward_ohm: float | None = Field(None, ge=-1e5, le=1e5)
    """The forward threshold of the zero-sequence impedance, which decides where the negative sequence cannot."""
    z0_reverse_ohm: float | None = Field(None, ge=-1e5, le=1e5)
    """The reverse threshold of the zero-sequence impedance."""

    magnitude_share: float = Field(1.0, ge=0, le=1)
    """A positive impedance is compared with a forward threshold as this share of its magnitude, plus the rest of its
    part along the characteristic angle. A smaller share accepts a wider angle. SEL's relays use 0.2."""

    def threshold_conflicts(self) -> Iterator[str]:
        for sequence in ("z2", "z0"):
            forward, reverse = self.thresholds_ohm(sequence, 0.0)
            if forward > reverse:
                yield f"{sequence}_forward_ohm must not exceed {sequence}_reverse_ohm"

    def thresholds_ohm(self, sequence: str, default_ohm: float) -> tuple[float, float]:
        """The forward and the reverse threshold of `z2` or `z0`, in primary ohms."""
        keys = f"{sequence}_forward_ohm", f"{sequence}_reverse_ohm"
        given = [getattr(self, key) * self.primary_ohm for key in keys if getattr(self, key) is not None]
        return (given[0], given[-1]) if given else (default_ohm, default_ohm)

    def set_thresholds(self, state: Thresholds, sequence: str, default_ohm: float = 0.0) -> None:
        state.forward, state.reverse = self.thresholds_ohm(sequence, default_ohm)
        state.along_share = 1 - self.magnitude_share
