"""The settings of the travelling-wave element."""

from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field

from relay.elements.base import Channel, Element
from relay.elements.waves.route import Route
from streams.config import Model

Velocity = Annotated[float, Field(ge=50_000, le=300_000)]
Surge = Annotated[float, Field(ge=1, le=2000)]


class Section(Model):
    length_km: float = Field(ge=0.1, le=3000)
    velocity_km_s: Velocity
    surge_impedance_ohm: Surge


class WaveSettings(Element):
    currents: list[Channel]
    """The currents, positive into the line. On DC, list one pole, or the positive pole and then the negative. On AC,
    list phases A, B and C."""
    terminal: Literal["vsc", "csc", "mmc", "bus"]
    """What the line ends in: a voltage-source converter's capacitor, a line-commutated converter's reactor, a modular
    multilevel converter's line reactor, or an AC bus."""
    rated_kv: float = Field(gt=0, le=2000)
    """The rated voltage: to earth on DC, and between lines on AC."""
    length_km: float | None = Field(None, ge=1, le=3000)
    """The line's length. It is required unless there are `sections`."""
    velocity_km_s: float | None = Field(None, ge=50_000, le=300_000)
    """The speed at which the very start of a wave travels; on two poles, that of the pole mode. It is required unless
    there are `sections`."""
    velocity_error_pu: float = Field(0.01, ge=1e-4, le=0.05)
    """On DC, the share by which the true wave speed may differ from its setting, in 95 % of cases. The uncertainty of a
    fitted distance includes it."""
    voltages: list[Channel] | None = None
    """The voltages to earth. They are required on DC. On AC they are optional, and tell a forward fault from a reverse
    one."""
    surge_impedance_ohm: float | None = Field(None, ge=1, le=2000)
    """The surge impedance Z0. On DC it is required unless there are `sections`, and on two poles it is the pole mode's.
    On AC it is the aerial mode's, and 350 if absent."""
    sections: list[Section] | None = Field(None, min_length=1, max_length=16)
    """The sections of a mixed DC route, in order from the local end. Each has a `length_km`, a `velocity_km_s` and a
    `surge_impedance_ohm`."""
    reactor_mh: float | None = Field(None, ge=1, le=1e5)
    """The inductance of the line reactor, whose line side the transducers are on. If it is given, it sets how steep a
    front must be, in place of `steep_pu`."""
    remote_voltages: list[Channel] | None = None
    """The far end's voltages, for location and backup from both ends."""
    remote_currents: list[Channel] | None = None
    """The far end's currents, positive into the line."""
    method: Literal["default", "published"] = "default"
    """How a cable's fault is located: by fitting a model of all its echoes, or from the peaks of the wavelet detail, as
    Kwon and Kang do."""
    pickup_pu: float = Field(0.06, gt=0, le=2)
    """The smallest wave on which the element picks up. On DC this is the fall of V − Z0·I over the rated voltage; a
    fault through Rf launches a fall of 2·Z0/(Z0 + 2·Rf). On AC it is Z0·I over the peak voltage to earth."""
    steep_pu: float = Field(0.1, gt=0, le=2)
    """On DC, a fall this large within 20 µs trips at once. Keep it above 4·Z0·20 µs/L of a CSC's reactor, or give
    `reactor_mh`. On one cable between VSCs, whose capacitors pass no such ramp, 0.4 of it is enough."""
    backup: bool = True
    """On DC, whether the backup functions are in service: the voltage collapse and, given the far end's channels, the
    differential."""
    backup_delay_s: float = Field(0.1, ge=0.01, le=2)
    """How long the voltage must stay collapsed for stage 2, which may back up the far bus."""
    differential_a: float | None = Field(None, gt=0)
    """The differential's pickup current. If absent, it is the rated voltage over 1,000 Ω."""

    example: ClassVar[dict[str, Any]] = {
        "voltages": ["VDC"],
        "currents": ["IDC"],
        "terminal": "vsc",
        "rated_kv": 110,
        "length_km": 100,
        "velocity_km_s": 148_057,
        "surge_impedance_ohm": 30.8,
    }
    decimated = False
    ansi = "TW87/TW32"

    def conflicts(self) -> Iterator[str]:
        count = 3 if self.terminal == "bus" else min(len(self.currents), 2) or 1
        for key in ("currents", "voltages", "remote_currents", "remote_voltages"):
            if (names := getattr(self, key)) is not None and len(names) != count:
                wanted = (
                    "3" if self.terminal == "bus" else "1 or 2" if key == "currents" else f"{count}, as currents does,"
                )
                yield f"{key} must name {wanted} for a {self.terminal} terminal, not {len(names)}"
        for key in ("length_km", "velocity_km_s", "surge_impedance_ohm"):
            if self.sections and getattr(self, key):
                yield f"sections take the place of {key}; remove it"
            if not (self.sections or getattr(self, key) or key == "surge_impedance_ohm"):
                yield f"{key}: missing; add it"
        if self.method == "published" and (count == 2 or self.sections):
            yield "method 'published' is for one pole of one cable; remove it"
        if self.terminal == "bus" and (self.sections or self.reactor_mh):
            yield "sections and reactor_mh are for DC links; remove them"
        if self.terminal == "bus":
            if self.method == "published":
                yield "method 'published' is for DC cables; remove it"
            if self.remote_voltages and not self.remote_currents:
                yield "remote_voltages need remote_currents"
        elif not (self.voltages and (self.surge_impedance_ohm or self.sections)):
            yield "voltages and surge_impedance_ohm are both needed on DC"
        elif bool(self.remote_voltages) != bool(self.remote_currents):
            yield "remote_voltages and remote_currents are needed together on DC"

    @property
    def route(self) -> Route:
        sections: list[Any] = self.sections or [self]
        keys = ("length_km", "velocity_km_s", "surge_impedance_ohm")
        lengths, velocities, surges = (tuple(getattr(each, key) or 0.0 for each in sections) for key in keys)
        return Route(
            lengths_km=lengths,
            velocities_km_s=velocities,
            surges_ohm=surges,
            far_reflection=-1 if self.terminal == "vsc" else 1,
            poles=len(self.currents),
            names_sections=bool(self.sections),
            speed_deviation=self.velocity_error_pu / 2,
        )

    def layout(self) -> dict[str, Any] | None:
        return {"sections_km": list(self.route.lengths_km), "poles": 2 if len(self.currents) == 2 else 1}
