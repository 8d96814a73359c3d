"""The three percentage differentials. Every current is positive into the zone."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field, field_validator

from relay.dsp import filters, fourier
from relay.dsp.wavelet import DB2
from relay.elements.base import FROZEN_CT, MINIMUM_SAMPLES_A_CYCLE, Element, Phases, Pickup, Rating, Wiring
from relay.elements.differential import checks, restraint, security
from relay.measurement import frequency
from streams.errors import nearest

_TRACKED_PU = 0.05
"""The frequency is measured from a current above this. A smaller load cannot make a phase secure."""
_INRUSH_CYCLES = 0.25
"""The second harmonic must be absent for this long, since it dips while the window fills."""
_WAVELET_CYCLE = 12
"""D1's band is the top half of what this many samples a cycle hold, as in the paper, whatever the stream's rate."""


class _Differential(Element):
    pickup_pu: Pickup = 0.2
    """The smallest differential current that trips."""
    ratio: Literal["variable", "fixed"] = "variable"
    """Whether the characteristic has two slopes or a single fixed one."""
    slope: float = Field(0.25, ge=0, le=2)
    """The first slope: the differential current that trips, over the restraint current. The restraint is half the sum
    of the terminal currents' magnitudes."""
    knee_pu: Pickup = 2.0
    """The restraint current above which the second slope applies."""
    high_slope: float = Field(0.6, ge=0, le=2)
    """The second slope."""
    high_set_pu: Pickup = 15.0
    """The pickup of the unrestrained stage 2. Keep it above the largest through-fault current and inrush."""

    SIGNALS: ClassVar[Mapping[str, str]] = {"external_fault": restraint.SIGNALS["external_fault"]}
    TRIPS_ON = FROZEN_CT

    def differential(
        self, wiring: Wiring, terminals: Sequence[tuple[Sequence[str], float]], clock: int | None = None
    ) -> restraint.PercentageRestraintState:
        """`terminals` are each one's three channels and its rating."""
        wiring.require_rate(MINIMUM_SAMPLES_A_CYCLE * wiring.frequency_hz)
        s = wiring.add(restraint.percentage_restraint, ("operate_pu", "restraint_pu", "secure"), [frequency.ALARM])
        wiring.checks = [checks.Zone(terminals, wiring.frequency_hz, clock).check()]
        for number, (names, rated_a) in enumerate(terminals):
            wiring.connect(s.setting.inputs[3 * number :], names, 1 / (rated_a * math.sqrt(2)))
        fourier.design(s.tuning.plan, wiring.cycle, fourier.lag_for(wiring.cycle))
        for phase in s.phases:
            for mean in restraint.means_of(phase):
                filters.design_mean(mean, wiring.cycle)
        s.setting.terminal_count, s.tuning.cycle, s.tuning.part = len(terminals), int(wiring.cycle), wiring.cycle % 1
        characteristic = s.characteristic
        characteristic.pickup, characteristic.high_set = self.pickup_pu, self.high_set_pu
        characteristic.two_ends = len(terminals) == 2
        characteristic.slope, characteristic.knee = self.slope, self.knee_pu
        characteristic.high_slope = self.high_slope if self.ratio == "variable" else self.slope
        characteristic.secure_delay, s.tuning.wavelet_gain = wiring.samples(security.SECURE_S), 1.0
        frequency.design_frequency(s.frequency, wiring.cycle, _TRACKED_PU)
        return s


class GeneratorDifferential(_Differential):
    """A stator fault: the currents at the two ends of a winding differ."""

    neutral_currents: Phases
    """The three currents at the neutral end, positive into the winding."""
    terminal_currents: Phases
    """The three currents at the terminals, positive into the winding."""
    rated_a: Rating
    """The machine's rated RMS current."""
    method: Literal["default", "wavelet"] = "default"
    """What the differential and restraint currents are measured as: phasors with the DC offset removed, or the RMS of a
    wavelet's first detail (D1). The wavelet method has no stage 2."""
    wavelet: str = "db2"
    """A discrete wavelet of PyWavelets, of up to 40 taps."""

    ansi = "87G"
    example: ClassVar[dict[str, Any]] = {
        "neutral_currents": ["IN_A", "IN_B", "IN_C"],
        "terminal_currents": ["IT_A", "IT_B", "IT_C"],
        "rated_a": 5000,
    }

    @field_validator("wavelet")
    @classmethod
    def _is_known(cls, name: str) -> str:
        if len(high_pass(name)) > restraint.MAX_WAVELET_TAPS:
            raise ValueError(f"{name} has more than {restraint.MAX_WAVELET_TAPS} taps")
        return name

    def build(self, wiring: Wiring) -> None:
        s = self.differential(wiring, [(self.neutral_currents, self.rated_a), (self.terminal_currents, self.rated_a)])
        if self.method == "wavelet":
            taps = high_pass(self.wavelet)
            s.setting.wavelet_taps, s.setting.wavelet_stride = len(taps), round(wiring.cycle / _WAVELET_CYCLE)
            # Scaled so that through Db2 a steady current reads as its own magnitude, and the same settings serve.
            steady = abs(DB2 @ np.exp(2j * np.pi * s.setting.wavelet_stride / wiring.cycle * np.arange(4)))
            for k, tap in enumerate(taps):
                s.setting.wavelet[k] = tap * math.sqrt(2) / steady
            # D1 magnifies a saturated CT's edges, so no level of it is safe without restraint.
            s.characteristic.high_set = np.inf


class TransformerDifferential(_Differential):
    """A fault in a two-winding transformer, told from inrush and overfluxing by their harmonics."""

    primary_currents: Phases
    """The three currents of the winding that the vector group names first, positive into the transformer."""
    secondary_currents: Phases
    """The three currents of the other winding, positive into the transformer."""
    primary_rated_a: Rating
    """The first winding's rated RMS current."""
    secondary_rated_a: Rating
    """The other winding's RMS current at the same power."""
    vector_group: str
    """The vector group, such as Yd11, Dyn1 or YNyn0."""
    pickup_pu: Pickup = 0.3
    """The smallest differential current that trips. It allows for a tap changer."""
    second_harmonic_ratio: float = Field(0.15, gt=0, le=1)
    """The share of second harmonic above which a differential current is inrush."""
    fifth_harmonic_ratio: float = Field(0.35, gt=0, le=1)
    """The share of fifth harmonic above which a differential current is an overfluxed core's."""

    ansi = "87T"
    SIGNALS = restraint.SIGNALS
    example: ClassVar[dict[str, Any]] = {
        "primary_currents": ["IP_A", "IP_B", "IP_C"],
        "secondary_currents": ["IS_A", "IS_B", "IS_C"],
        "primary_rated_a": 400,
        "secondary_rated_a": 833,
        "vector_group": "Yd11",
    }

    @field_validator("vector_group")
    @classmethod
    def _is_possible(cls, group: str) -> str:
        match = re.fullmatch(r"(D|[YZ]N?)(D|[YZ]N?|A)(1[01]|0?\d)", group.upper(), re.ASCII)
        if not match:
            raise ValueError(f"{group!r} is no vector group; write one such as Yd11, Dyn1 or YNyn0")
        if int(match[3]) % 2 != ((match[1][0] == "Y") != (match[2][0] in "YA")):
            raise ValueError(f"{group} is impossible: the clock number is odd exactly when one winding alone is a star")
        return group

    def build(self, wiring: Wiring) -> None:
        sides = [(self.primary_currents, self.primary_rated_a), (self.secondary_currents, self.secondary_rated_a)]
        clock = int(re.sub(r"\D", "", self.vector_group))
        s = self.differential(wiring, sides, clock)
        # Each matrix turns the positive sequence forward and the negative one back, and drops the zero sequence.
        apart = np.subtract.outer(np.arange(3), np.arange(3)) * -2 * np.pi / 3
        for k, weight in enumerate(np.ravel([2 / 3 * np.cos(apart + hours * np.pi / 6) for hours in (0, clock)])):
            s.setting.mix[k] = weight
        s.setting.mixes, harmonics = True, s.harmonics
        harmonics.setting.enabled, harmonics.setting.second_ratio = True, self.second_harmonic_ratio
        harmonics.setting.fifth_ratio = self.fifth_harmonic_ratio
        fourier.design(harmonics.second_plan, wiring.cycle, 0, harmonic=2)
        fourier.design(harmonics.fifth_plan, wiring.cycle, 0, harmonic=5)
        for phase in s.phases:
            phase.unblocked.delay = round(_INRUSH_CYCLES * wiring.cycle)


class BusDifferential(_Differential):
    """A bus fault: the feeders' currents don't sum to zero."""

    feeder_currents: Annotated[list[Phases], Field(min_length=2, max_length=restraint.MAX_TERMINALS)]
    """Three channels for each of up to 64 feeders, positive into the bus."""
    rated_a: Rating
    """The RMS current that is 1 pu; usually the largest feeder's rating."""
    high_set_pu: Pickup = 1000.0
    """The pickup of the unrestrained stage 2. The default puts it out of service, because a bus's through faults are as
    large as its own."""

    ansi = "87B"
    example: ClassVar[dict[str, Any]] = {
        "feeder_currents": [["IF1_A", "IF1_B", "IF1_C"], ["IF2_A", "IF2_B", "IF2_C"], ["IF3_A", "IF3_B", "IF3_C"]],
        "rated_a": 1000,
    }

    def build(self, wiring: Wiring) -> None:
        self.differential(wiring, [(feeder, self.rated_a) for feeder in self.feeder_currents])


def high_pass(wavelet: str) -> list[float]:
    import pywt

    if wavelet not in (known := pywt.wavelist(kind="discrete")):
        raise ValueError(f"unknown wavelet {wavelet!r}; {nearest(wavelet, known)}")
    return list(pywt.Wavelet(wavelet).dec_hi)
