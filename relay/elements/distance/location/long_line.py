"""The long-line equations, for each sequence of one or two circuits. Arrays end in an axis of the three sequences."""

import math
from dataclasses import dataclass

import numpy as np

from streams.block import Floats, Spectra


@dataclass(frozen=True)
class Line:
    """Impedances in Ω/km at the nominal frequency, and capacitances in F/km."""

    length_km: float
    nominal_hz: float
    z1: complex
    z0: complex
    z0m: complex
    c1: float
    c0: float
    model_error: float
    inverter_fed: bool
    capacitor_ohm: float = 0.0

    def travel_s(self, impedance: complex, capacitance: float) -> float:
        """The time that a wave takes from end to end, in the mode of this impedance and capacitance."""
        return self.length_km * math.sqrt(impedance.imag / (2 * math.pi * self.nominal_hz) * capacitance)


class Circuit:
    """A line at the system's frequency. `errors` scales the impedances of each of several trials."""

    def __init__(self, line: Line, frequency_hz: float, errors: Spectra) -> None:
        def series(zero: complex) -> Spectra:
            stated = np.array([zero, line.z1, line.z1])
            return np.asarray((stated.real + 1j * stated.imag * frequency_hz / line.nominal_hz) * errors)

        self.length_km = line.length_km
        self.shunt = 2j * np.pi * frequency_hz * np.array([line.c0, line.c1, line.c1])
        self.own, self._shared, self._opposed = series(line.z0), series(line.z0 + line.z0m), series(line.z0 - line.z0m)

    def travel(
        self, km: Floats, volts: Spectra, amps: Spectra, parallel: Spectra | None = None
    ) -> tuple[Spectra, Spectra]:
        """The voltage and the onward current this far along the circuit from an end."""
        if parallel is None:
            return self._mode(self.own, km, volts, amps)
        shared = self._mode(self._shared, km, volts, (amps + parallel) / 2)
        opposed = self._mode(self._opposed, km, 0 * volts, (amps - parallel) / 2)
        return shared[0] + opposed[0], shared[1] + opposed[1]

    def spread(self, km: Floats) -> Spectra:
        """sinh(γx)/γx of the two circuits' difference: how far a stretch is from being a lumped impedance."""
        return np.asarray(np.sinc(1j * np.sqrt(self._opposed * self.shunt) * km[..., None] / np.pi))

    def _mode(self, series: Spectra, km: Floats, volts: Spectra, amps: Spectra) -> tuple[Spectra, Spectra]:
        angle = np.sqrt(series * self.shunt) * km[..., None]
        cosh, length = np.cosh(angle), km[..., None] * np.sinc(1j * angle / np.pi)
        return cosh * volts - series * length * amps, cosh * amps - self.shunt * length * volts
