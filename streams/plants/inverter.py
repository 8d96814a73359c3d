"""A grid-following inverter plant: a current source whose controls ride through a fault.

In a dip it gives reactive current first, up to its limit, and real current with what is left. Voltages and currents
are in per unit of its rating.
"""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from streams.block import Floats, Spectra
from streams.plants.circuit import EARTH, Branch, Circuit, Nodes, Stepper, balanced

CURRENT_LIMIT_PU = 1.2
"""What its semiconductors can carry."""
SUPPORT_GAIN = 2.0
"""Reactive current for each unit of dip, and of negative-sequence voltage, as grid codes ask."""
DEAD_BAND_PU = 0.1
"""It gives no support within this of the rated voltage."""
LOCKED_PU = 0.2
"""Below this voltage its phase-locked loop holds the last angle."""
CONTROL_S = 0.001
"""The controls act this often."""
CURRENT_S = 0.004
"""The time constant with which the current follows its reference."""
PLL_S = 0.02
"""The time constant of the phase-locked loop."""
SHUNT_PU = 8.0
"""The resistance across the current source, which stands for the damping of its filter and its controls."""
TRANSFORMER_PU = 0.12
"""The zero-sequence reactance of an earthed transformer."""
START_PASSES = 12
"""Enough for its current and its bus's voltage to agree before the first step."""

_NO_PATH = 1e4
"""An impedance, in per unit, through which nothing flows."""
_SPACE_VECTOR = 2 / 3 * np.exp(2j * np.pi * np.arange(3) / 3)


def add_to(circuit: Circuit, bus: Nodes, source: int, base_ohm: float, omega: float, earthed: bool) -> None:
    earth = [EARTH] * 3
    circuit.add(Branch(earth, bus, balanced(SHUNT_PU, _NO_PATH) * base_ohm, source=source))
    if earthed:
        ohm = balanced(_NO_PATH, TRANSFORMER_PU / 30) * base_ohm
        circuit.add(Branch(bus, earth, ohm, balanced(0, TRANSFORMER_PU) * base_ohm / omega))


@dataclass(frozen=True)
class Control:
    output_pu: float
    negative_sequence: bool

    def references(self, positive_v: float, negative_v: complex) -> tuple[complex, complex]:
        """The positive-sequence current against the voltage's angle, and the negative sequence's space vector."""
        deviation = 1 - positive_v
        reactive = SUPPORT_GAIN * (deviation - min(max(deviation, -DEAD_BAND_PU), DEAD_BAND_PU))
        # It draws negative sequence as a reactance would. That sequence's space vector turns backwards.
        negative = -1j * SUPPORT_GAIN * negative_v if self.negative_sequence else 0j
        share = CURRENT_LIMIT_PU / max(abs(reactive) + abs(negative), CURRENT_LIMIT_PU)
        reactive, negative = share * reactive, share * negative
        room = math.sqrt(max((CURRENT_LIMIT_PU - abs(negative)) ** 2 - reactive**2, 0))
        return complex(min(self.output_pu / max(positive_v, LOCKED_PU), room), -reactive), negative


class Inverter:
    """Starts in the steady state at this phasor of its bus's voltage. It is the circuit's first source, and the
    circuit's first three outputs are that bus's voltages."""

    def __init__(self, control: Control, voltage: complex, peak_v: float, omega: float, step_s: float) -> None:
        self._control, self._peak_v, self._omega, self._step_s = control, peak_v, omega, step_s
        self._interval = round(CONTROL_S / step_s)
        # Over half a cycle, each sequence's mean is free of the other's.
        before = np.arange(-round(math.pi / omega / step_s), 0) * step_s
        self._recent = voltage / peak_v * np.exp(1j * omega * before)
        self._angle = cmath.phase(voltage)
        self._voltages = np.array([voltage / peak_v, 0])
        self._currents = self._wanted()

    def emfs(self, times: Floats) -> Spectra:
        """The source's voltage behind the shunt, which also cancels the shunt's current at the power frequency."""
        positive, negative = self._currents * SHUNT_PU + self._voltages
        turning = np.exp(1j * self._omega * times)
        return np.asarray(self._peak_v * (positive * turning + negative / turning))

    def drive(self, stepper: Stepper, emfs: Spectra) -> Floats:
        """Step the circuit with these sources, the first of which the inverter replaces."""
        pieces, done = [], 0
        while done < len(emfs):
            piece = emfs[done : done + self._interval - stepper.steps % self._interval]
            piece[:, 0] = self.emfs((stepper.steps + np.arange(len(piece))) * self._step_s)
            pieces.append(stepper.run(piece))
            self._recent = np.append(self._recent[len(piece) :], pieces[-1][:, :3] @ _SPACE_VECTOR / self._peak_v)
            done += len(piece)
            if stepper.steps % self._interval == 0:
                self._act(stepper.steps)
        return np.concatenate(pieces)

    def _act(self, steps: int) -> None:
        turning = np.exp(1j * self._omega * np.arange(steps - len(self._recent), steps) * self._step_s)
        self._voltages = np.array([np.mean(self._recent / turning), np.mean(self._recent * turning)])
        if abs(self._voltages[0]) > LOCKED_PU:
            self._angle += cmath.phase(self._voltages[0] * cmath.rect(1, -self._angle)) * CONTROL_S / PLL_S
        self._currents += (self._wanted() - self._currents) * CONTROL_S / CURRENT_S

    def _wanted(self) -> Spectra:
        positive, negative = self._control.references(abs(self._voltages[0]), self._voltages[1])
        return np.array([positive * cmath.rect(1, self._angle), negative])
