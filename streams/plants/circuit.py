"""A switched network in the time domain: nodal analysis with Gear's second-order rule, which doesn't ring at a switch.

Every branch has three coupled phases, each with resistance, inductance, capacitance, a source and a switch in series.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streams.block import Floats
from streams.jit import solver

EARTH = 0
NEVER = np.inf

Nodes = Sequence[int]

_OPEN_OHM, _LEAST_OHM = 1e9, 1e-3
_LEAK_S = 1e-9
_POSITIVE = np.exp(-2j * np.pi * np.arange(3) / 3)


def balanced(positive: float, zero: float | None = None) -> Floats:
    """The phases' matrix of these sequence values."""
    return np.asarray(positive * np.eye(3) + (0 if zero is None else zero - positive) / 3)


@dataclass
class Branch:
    start: Nodes
    end: Nodes
    ohm: ArrayLike = 0.0
    henry: ArrayLike = 0.0
    per_farad: ArrayLike = 0.0
    source: int = -1
    """Which of the voltages drives it."""
    times: Floats = field(default_factory=lambda: np.tile([-NEVER, NEVER, NEVER], (3, 1)))
    """For each phase: when it closes, after when it opens at a current zero, and when it closes again."""
    clamp_v: float = 0.0
    """Makes it a varistor, which conducts above this voltage."""


class Circuit:
    def __init__(self) -> None:
        self.branches: list[Branch] = []
        self._nodes = 1

    def nodes(self, count: int = 3) -> list[int]:
        self._nodes += count
        return list(range(self._nodes - count, self._nodes))

    def add(self, branch: Branch) -> int:
        self.branches.append(branch)
        return len(self.branches) - 1

    def solve(
        self, emfs: NDArray[np.complex128], omega: float, step_s: float, nodes: Nodes, branches: Sequence[int]
    ) -> Floats:
        """The voltages of these nodes, then three currents for each of these branches, at every step from the steady
        state. `emfs` has each source's phase A as a turning phasor, a row for each step."""
        ends = np.array([(each.start, each.end) for each in self.branches])
        r, inductance, s = (
            np.array(
                [value * np.eye(3) if np.ndim(value := getattr(each, key)) == 0 else value for each in self.branches]
            )
            for key in ("ohm", "henry", "per_farad")
        )
        r += _LEAST_OHM * np.eye(3)
        times = np.array([each.times for each in self.branches], float)
        clamps, sources = (np.array([getattr(each, key) for each in self.branches]) for key in ("clamp_v", "source"))
        closed = (times[:, :, 0] < 0) & (clamps == 0)[:, None]
        # What the rule makes of a derivative at this frequency, so that the start is steady to the last digit.
        back = np.exp(-1j * omega * step_s)
        slope = (3 - 4 * back + back**2) / (2 * step_s)
        admittances = np.linalg.inv(r + inductance * slope + s / slope + _OPEN_OHM * ~closed[:, :, None] * np.eye(3))
        drive = np.where(sources[:, None] >= 0, emfs[0, sources, None] * _POSITIVE, 0)
        incidence = np.eye(self._nodes)[ends[:, 0]] - np.eye(self._nodes)[ends[:, 1]]
        flat, weighted = (
            incidence.reshape(-1, self._nodes)[:, 1:],
            (admittances @ incidence).reshape(-1, self._nodes)[:, 1:],
        )
        injected = -flat.T @ np.matvec(admittances, drive).ravel()
        volts = np.linalg.solve(flat.T @ weighted + _LEAK_S * np.eye(self._nodes - 1), injected)
        amps = np.matvec(admittances, incidence[:, :, 1:] @ volts + drive)
        past = np.array([(each * back**age).real for each in (amps, amps / slope) for age in (1, 2)])
        wanted = np.array(nodes, np.int64), np.array(branches, np.int64)
        matrices = r + inductance * 1.5 / step_s + s * step_s / 1.5, inductance, s
        return _run(
            ends, matrices, times, clamps.astype(float), sources, closed, past, emfs, step_s, self._nodes, wanted
        )


@solver
def _factor(
    ends: NDArray[np.int64], impedances: Floats, closed: NDArray[np.bool_], count: int
) -> tuple[Floats, Floats]:
    conductances, matrix = np.empty_like(impedances), _LEAK_S * np.eye(count)
    for b in range(len(ends)):
        conductances[b] = np.linalg.inv(impedances[b] + np.diag(_OPEN_OHM * (1.0 - closed[b])))
        for j in range(3):
            for k in range(3):
                for first in range(2):
                    for second in range(2):
                        sign = 1 if first == second else -1
                        matrix[ends[b, first, j], ends[b, second, k]] += sign * conductances[b, j, k]
    inverse = np.zeros((count, count))
    inverse[1:, 1:] = np.linalg.inv(matrix[1:, 1:].copy()).T
    return conductances, inverse


@solver
def _run(
    ends: NDArray[np.int64],
    matrices: tuple[Floats, Floats, Floats],
    times: Floats,
    clamps: Floats,
    sources: NDArray[np.int64],
    closed: NDArray[np.bool_],
    past: Floats,
    emfs: NDArray[np.complex128],
    step_s: float,
    count: int,
    wanted: tuple[NDArray[np.int64], NDArray[np.int64]],
) -> Floats:
    """`past` holds the branches' last two currents, and their last two charges."""
    (impedances, inductance, per_farad), (nodes, branches) = matrices, wanted
    out = np.empty((len(emfs), len(nodes) + 3 * len(branches)))
    volts, injected, pushes, polarity = (
        np.zeros(count),
        np.zeros(count),
        np.zeros((len(ends), 3)),
        np.zeros((len(ends), 3)),
    )
    conductances, inverse = _factor(ends, impedances, closed, count)
    switching = np.array([b for b in range(len(ends)) if clamps[b] or np.isfinite(times[b]).any()], np.int64)
    for n in range(len(emfs)):
        time, switched = n * step_s, False
        for b in switching:
            for k in range(3):
                if clamps[b]:
                    across = volts[ends[b, 0, k]] - volts[ends[b, 1, k]]
                    polarity[b, k] = polarity[b, k] if closed[b, k] else np.sign(across)
                    now = past[0, b, k] * polarity[b, k] > 0 if closed[b, k] else abs(across) > clamps[b]
                elif times[b, k, 1] <= time < times[b, k, 2]:
                    # The zero falls within this step if the current goes on as it went.
                    now = closed[b, k] and past[0, b, k] * (2 * past[0, b, k] - past[1, b, k]) > 0
                else:
                    now = time >= times[b, k, 0]
                switched |= now != closed[b, k]
                closed[b, k] = now
        if switched:
            conductances, inverse = _factor(ends, impedances, closed, count)
        injected[:] = 0
        for b in range(len(ends)):
            for j in range(3):
                push = (emfs[n, sources[b]] * _POSITIVE[j]).real if sources[b] >= 0 else -clamps[b] * polarity[b, j]
                for k in range(3):
                    push += inductance[b, j, k] * (4 * past[0, b, k] - past[1, b, k]) * (0.5 / step_s)
                    push -= per_farad[b, j, k] * (4 * past[2, b, k] - past[3, b, k]) * (1 / 3)
                pushes[b, j] = push
            for j in range(3):
                flow = conductances[b, j, 0] * pushes[b, 0] + conductances[b, j, 1] * pushes[b, 1]
                flow += conductances[b, j, 2] * pushes[b, 2]
                injected[ends[b, 0, j]] -= flow
                injected[ends[b, 1, j]] += flow
        volts[:] = 0
        for i in range(count):
            for j in range(count):
                volts[j] += inverse[i, j] * injected[i]
        for b in range(len(ends)):
            for k in range(3):
                pushes[b, k] += volts[ends[b, 0, k]] - volts[ends[b, 1, k]]
            for j in range(3):
                amps = conductances[b, j, 0] * pushes[b, 0] + conductances[b, j, 1] * pushes[b, 1]
                amps += conductances[b, j, 2] * pushes[b, 2]
                charge = (4 * past[2, b, j] - past[3, b, j] + 2 * step_s * amps) * (1 / 3)
                past[1, b, j], past[3, b, j] = past[0, b, j], past[2, b, j]
                past[0, b, j], past[2, b, j] = amps, charge
        for k in range(len(nodes)):
            out[n, k] = volts[nodes[k]]
        for k in range(3 * len(branches)):
            out[n, len(nodes) + k] = past[0, branches[k // 3], k % 3]
    return out
