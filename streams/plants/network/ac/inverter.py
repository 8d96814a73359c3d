"""A grid-following inverter plant: a current source whose controls ride through a fault.

In a dip it gives reactive current first, up to its limit, and real current with what is left. Voltages and currents
are in per unit of its rating.
"""

import cmath
import math
from collections.abc import Sequence

import numpy as np

from streams.block import Floats, Spectra
from streams.plants.network.ac import tables
from streams.plants.network.circuit import POSITIVE, Circuit, Nodes, balanced, to_earth
from streams.plants.network.stepping import Stepper
from streams.plants.network.waves import Integers

FIRST_COLUMN = 2
"""Of the columns that drive the circuit, each inverter has one from this on."""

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
START_PASSES = 20
"""Enough for its current and its bus's voltage to agree before the first step."""

_NO_PATH = 1e4
"""An impedance, in per unit, through which nothing flows."""
_SPACE_VECTOR = 2 / 3 * np.exp(2j * np.pi * np.arange(3) / 3)


def stamp(circuit: Circuit, plant: tables.Plant, keys: tables.Inverter, nodes: Nodes, column: int) -> None:
    base_ohm = plant.buses[keys.bus] ** 2 / keys.rated_mva
    circuit.add(to_earth(nodes, ohm=balanced(SHUNT_PU, _NO_PATH) * base_ohm, emf=-POSITIVE, source=column))
    if keys.earthed:
        ohm, reactance = balanced(_NO_PATH, TRANSFORMER_PU / 30), balanced(0, TRANSFORMER_PU)
        circuit.add(to_earth(nodes, ohm=ohm * base_ohm, henry=reactance * base_ohm / plant.omega))


def _references(keys: tables.Inverter, positive_v: float, negative_v: complex) -> tuple[complex, complex]:
    """The positive-sequence current against the voltage's angle, and the negative sequence's space vector."""
    deviation = 1 - positive_v
    reactive = keys.reactive_pu / max(positive_v, LOCKED_PU)
    reactive += SUPPORT_GAIN * (deviation - min(max(deviation, -DEAD_BAND_PU), DEAD_BAND_PU))
    # It draws negative sequence as a reactance would. That sequence's space vector turns backwards.
    negative = -1j * SUPPORT_GAIN * negative_v if keys.negative_sequence else 0j
    share = CURRENT_LIMIT_PU / max(abs(reactive) + abs(negative), CURRENT_LIMIT_PU)
    reactive, negative = share * reactive, share * negative
    room = math.sqrt(max((CURRENT_LIMIT_PU - abs(negative)) ** 2 - reactive**2, 0))
    return complex(min(max(keys.output_pu / max(positive_v, LOCKED_PU), -room), room), -reactive), negative


class Inverter:
    """Starts in the steady state at this phasor of its voltage."""

    def __init__(self, keys: tables.Inverter, voltage: complex, peak_v: float, omega: float, step_s: float) -> None:
        self._keys, self._peak_v, self._omega, self._step_s = keys, peak_v, omega, step_s
        self.interval = round(CONTROL_S / step_s)
        # Over half a cycle, each sequence's mean is free of the other's.
        before = np.arange(-round(math.pi / omega / step_s), 0) * step_s
        self._recent = voltage / peak_v * np.exp(1j * omega * before)
        self._angle = cmath.phase(voltage)
        self._voltages = np.array([voltage / peak_v, 0])
        self._currents = self._wanted()

    def emfs(self, steps: Integers) -> Spectra:
        """The source's voltage behind the shunt, which also cancels the shunt's current at the power frequency."""
        positive, negative = self._currents * SHUNT_PU + self._voltages
        turning = np.exp(1j * self._omega * self._step_s * steps)
        return np.asarray(self._peak_v * (positive * turning + negative / turning))

    def follow(self, volts: Floats, steps: int) -> None:
        """Take its three voltages, up to this count of steps."""
        self._recent = np.append(self._recent[len(volts) :], volts @ _SPACE_VECTOR / self._peak_v)
        if steps % self.interval:
            return
        turning = np.exp(1j * self._omega * np.arange(steps - len(self._recent), steps) * self._step_s)
        self._voltages = np.array([np.mean(self._recent / turning), np.mean(self._recent * turning)])
        if abs(self._voltages[0]) > LOCKED_PU:
            self._angle += cmath.phase(self._voltages[0] * cmath.rect(1, -self._angle)) * CONTROL_S / PLL_S
        self._currents += (self._wanted() - self._currents) * CONTROL_S / CURRENT_S

    def _wanted(self) -> Spectra:
        positive, negative = _references(self._keys, abs(self._voltages[0]), self._voltages[1])
        return np.array([positive * cmath.rect(1, self._angle), negative])


def settle(
    circuit: Circuit, plant: tables.Plant, terminals: Sequence[Nodes], drive: Spectra, omega: float
) -> list[Inverter]:
    """The inverters in their steady state, whose EMFs this puts into `drive`. Each follows the voltage that its own
    current helps to set."""
    inverters: list[Inverter] = []
    for _ in range(START_PASSES if terminals else 0):
        volts = circuit.steady_state(drive)[0]
        inverters = [
            Inverter(keys, volts[nodes[0]], plant.peak_v(keys.bus), omega, circuit.step_s)
            for keys, nodes in zip(plant.inverters.values(), terminals, strict=True)
        ]
        drive[FIRST_COLUMN:] = [each.emfs(np.zeros(1, int))[0] for each in inverters]
    return inverters


def run(inverters: Sequence[Inverter], stepper: Stepper, drive: Spectra) -> Floats:
    """Step a circuit whose first outputs are these inverters' voltages, and let them fill their columns of `drive`."""
    if not inverters:
        return stepper.run(drive)
    pieces, done, interval = [], 0, inverters[0].interval
    while done < len(drive):
        piece = drive[done : done + interval - stepper.steps % interval]
        for column, each in enumerate(inverters, FIRST_COLUMN):
            piece[:, column] = each.emfs(stepper.steps + np.arange(len(piece)))
        pieces.append(stepper.run(piece))
        for number, each in enumerate(inverters):
            each.follow(pieces[-1][:, 3 * number : 3 * number + 3], stepper.steps)
        done += len(piece)
    return np.concatenate(pieces)
