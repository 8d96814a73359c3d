"""What the analysis finds on a circuit."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Fault:
    """Times count from the record's first sample. Currents and voltages are the fundamental's RMS."""

    start_s: float
    types: list[tuple[float, str]]
    """The first, and each that it became, with when. `G` alone is an earth fault whose phase is not known."""
    current_a: float | None
    load_a: float
    voltage_pu: float | None
    """The lowest phase's, over what it was before."""
    cleared_s: float | None
    opened: str = ""
    """The poles that then carried no current."""
    reclosed_s: float | None = None
    energised: bool = False
    """Whether the circuit was dead until then."""
    caveat: str = ""
    distorted: bool = False
    inverter_fed: bool = False
    unearthed: bool = False
    """Whether it is an earth fault that the phase currents hardly show, as on an isolated or compensated network."""
    standing: bool = False
    """Whether it was already there when the record began."""
    arcing: bool = False

    @property
    def type(self) -> str:
        return self.types[0][1]


@dataclass(frozen=True)
class Disturbance:
    """A change that is no fault: inrush, energisation, interruption, load, voltage or dip."""

    start_s: float
    kind: str
    before: float
    after: float
    duration_s: float | None = None
    """A dip's, if the record holds its end."""
