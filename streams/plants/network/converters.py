"""The control of an MMC's pole, which runs with each step of the circuit.

Each of the six arms inserts half the capacitors' voltage V, as an EMF. The AC side charges the capacitors with the
current that the control orders.

A blocked arm passes current forwards through its diodes at 0, and backwards only against the whole of V. The EMF of V/2
in series with a varistor of ±V/2 does just that, so blocking only adds the varistor, and turns the AC source on.
"""

import math

import numpy as np

from streams.block import Floats, Spectra
from streams.jit import Fields, Records, Setting, States, inline
from streams.plants.network.waves import Integers

ARMS = 6
"""A pole's conductors are the three upper arms, the three lower ones, and then the α and β of its AC source."""
VOLTAGE_GAIN = 10.0
"""In per unit: the current that a deviation of the voltage orders. That is a droop of 10 %."""
MARGIN_PU = 0.05
"""A converter that holds its power helps to hold the voltage too, once that has moved by this much."""
CURRENT_LIMIT_PU = 1.2
"""The most that the AC side gives or takes."""
RESPONSE_S = 0.01
"""The time constant with which the AC side follows its order."""
SETTLING_S = 0.2
"""The time constant with which the order comes back to the set power or voltage. A faster one would undamp the ringing
between the converters."""


class PoleSetting(Setting):
    first_row: int
    step_s: float
    farad: float
    rated_a: float
    blocking_a: float
    holds_voltage: bool
    held_v: float
    held_w: float
    # The AC side: its peak voltage between lines, its angular frequency, and when a fault takes it away
    ac_v: float
    omega: float
    lost_from_s: float
    lost_until_s: float


class ConverterPole(Fields):
    setting: PoleSetting
    capacitor_v: float
    settled_a: float
    charging_a: float
    blocked: bool
    blocked_s: float


def arm_rows(poles: States) -> Integers:
    return np.asarray(np.add.outer(poles["setting"]["first_row"], np.arange(ARMS)).ravel(), np.int64)


@inline
def step_converters(
    poles: Records[ConverterPole], amps: Floats, emfs: Spectra, clamps: Floats, polarity: Floats, time_s: float
) -> None:
    """From the conductors' currents at this step, set their EMFs for the next, which is at this time."""
    for pole in poles:
        first, setting = pole.setting.first_row, pole.setting
        has_ac = not setting.lost_from_s <= time_s < setting.lost_until_s
        if pole.blocked:
            size_v = setting.ac_v / math.sqrt(2) if has_ac else 0.0
            emfs[first + ARMS] = size_v * math.cos(setting.omega * time_s)
            emfs[first + ARMS + 1] = size_v * math.sin(setting.omega * time_s)
            continue
        direct_a = amps[first] + amps[first + 1] + amps[first + 2]
        pole.charging_a = _charging_a(pole) if has_ac else 0.0
        pole.capacitor_v += (pole.charging_a - direct_a) * setting.step_s / setting.farad
        for row in range(first, first + ARMS):
            emfs[row] = pole.capacitor_v / 2
        if _must_block(pole, direct_a):
            pole.blocked, pole.blocked_s = True, time_s
            for row in range(first, first + ARMS):
                clamps[row], polarity[row] = pole.capacitor_v / 2, np.sign(amps[row])


@inline
def _must_block(pole: ConverterPole, direct_a: float) -> bool:
    """The DC current is too high, OR the capacitors have too little voltage left to hold the AC current back."""
    return abs(direct_a) > pole.setting.blocking_a or pole.capacitor_v < pole.setting.ac_v


@inline
def _charging_a(pole: ConverterPole) -> float:
    """order = the current that keeps the set power or voltage + gain × the voltage's deviation beyond the margin."""
    setting = pole.setting
    deviation_pu, limit_a = 1 - pole.capacitor_v / setting.held_v, CURRENT_LIMIT_PU * setting.rated_a
    margin_pu = 0.0 if setting.holds_voltage else MARGIN_PU
    support_a = VOLTAGE_GAIN * setting.rated_a * (deviation_pu - _limited(deviation_pu, margin_pu))
    wanted_a = pole.settled_a + support_a if setting.holds_voltage else setting.held_w / pole.capacitor_v
    pole.settled_a = _limited(pole.settled_a + (wanted_a - pole.settled_a) * setting.step_s / SETTLING_S, limit_a)
    order_a = _limited(pole.settled_a + support_a, limit_a)
    return pole.charging_a + (order_a - pole.charging_a) * setting.step_s / RESPONSE_S


@inline
def _limited(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)
