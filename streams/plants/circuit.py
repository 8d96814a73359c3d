"""A switched network in the time domain: nodal analysis with Gear's second-order rule, which doesn't ring at a switch.

Every branch has three coupled phases, each with resistance, inductance, capacitance, a source and a switch in series.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streams.block import Floats, Spectra
from streams.jit import inline, kernel
from streams.plants.lines import Ends, Line, ends_of, step_ends

EARTH = 0
NEVER = np.inf

Nodes = Sequence[int]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]

_OPEN_OHM = 1e9
_MIN_OHM = 1e-3
_LEAK_S = 1e-9
_CHOPPED_A = 0.1
"""No arc burns on less current than this, so one on a dead line goes out without a zero."""
_DC_RAD_S = 1e-4
"""A DC steady state is found as that of so slow a wave, at its peak."""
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
    forced: bool = False
    """Makes it a DC breaker, which on opening hands its current to an arrester of `clamp_v`."""


class Circuit:
    def __init__(self) -> None:
        self.branches: list[Branch] = []
        self.lines: list[Line] = []
        self._nodes = 1

    def nodes(self, count: int = 3) -> list[int]:
        self._nodes += count
        return list(range(self._nodes - count, self._nodes))

    def add(self, branch: Branch) -> int:
        self.branches.append(branch)
        return len(self.branches) - 1

    def start(self, emfs: Spectra, omega: float, step_s: float, nodes: Nodes, branches: Sequence[int]) -> "Stepper":
        """In the steady state of these sources, each given as phase A's phasor at the first step. An `omega` of 0 is
        DC. The steps will give the voltages of these nodes, then three currents for each of these branches, and then
        whether each of their phases conducts."""
        ends = np.array([(each.start, each.end) for each in self.branches])
        r, inductance, per_farad = (self._matrices(key) for key in ("ohm", "henry", "per_farad"))
        r += _MIN_OHM * np.eye(3)
        times = np.array([each.times for each in self.branches], float)
        clamps, sources = (np.array([getattr(each, key) for each in self.branches]) for key in ("clamp_v", "source"))
        forced = np.array([each.forced for each in self.branches])
        closed = (times[:, :, 0] < 0) & ((clamps == 0) | forced)[:, None]
        # What the rule makes of a derivative at this frequency, so that the start is steady to the last digit.
        back = np.exp(-1j * (omega or _DC_RAD_S) * step_s)
        slope = (3 - 4 * back + back**2) / (2 * step_s)
        impedances = r + inductance * slope + per_farad / slope + _OPEN_OHM * ~closed[:, :, None] * np.eye(3)
        volts, amps = self._steady_state(
            ends, impedances, np.where(sources[:, None] >= 0, emfs[sources, None] * _POSITIVE, 0)
        )
        past = np.array([(each * back**age).real for each in (amps, amps / slope) for age in (1, 2)])
        network = Network(
            ends=ends,
            impedances=r + inductance * 1.5 / step_s + per_farad * step_s / 1.5,
            inductance=inductance,
            per_farad=per_farad,
            sources=sources,
            clamps=clamps.astype(float),
            forced=forced,
            times=times,
            nodes=np.array(nodes, np.int64),
            branches=np.array(branches, np.int64),
            step_s=step_s,
        )
        conductances, inverse = _factor(ends, network.impedances, closed, self._nodes)
        line_ends = ends_of(self.lines, amps.real, step_s)
        memory = Memory(closed, past, volts.real.copy(), np.zeros(closed.shape), conductances, inverse, line_ends)
        return Stepper(network, memory, np.concatenate([volts[network.nodes], amps[network.branches].ravel()]))

    def _matrices(self, key: str) -> Floats:
        values = (getattr(each, key) for each in self.branches)
        return np.array([value * np.eye(3) if np.ndim(value) == 0 else value for value in values])

    def _steady_state(self, ends: Integers, impedances: Spectra, drive: Spectra) -> tuple[Spectra, Spectra]:
        """The phasors of the nodes' voltages and of the branches' currents."""
        admittances = np.linalg.inv(impedances)
        incidence = np.eye(self._nodes)[ends[:, 0]] - np.eye(self._nodes)[ends[:, 1]]
        flat = incidence.reshape(-1, self._nodes)[:, 1:]
        weighted = (admittances @ incidence).reshape(-1, self._nodes)[:, 1:]
        injected = -flat.T @ np.matvec(admittances, drive).ravel()
        volts = np.append(0, np.linalg.solve(flat.T @ weighted + _LEAK_S * np.eye(self._nodes - 1), injected))
        return volts, np.matvec(admittances, incidence @ volts + drive)


class Network(NamedTuple):
    """The branches as arrays, with a row for each."""

    ends: Integers
    impedances: Floats
    inductance: Floats
    per_farad: Floats
    sources: Integers
    clamps: Floats
    forced: Flags
    times: Floats
    nodes: Integers
    branches: Integers
    step_s: float


class Memory(NamedTuple):
    """What carries over from one step to the next."""

    closed: Flags
    past: Floats
    """The branches' last two currents, and their last two charges."""
    volts: Floats
    polarity: Floats
    """The polarity of each varistor that conducts."""
    conductances: Floats
    inverse: Floats
    line_ends: Ends


@dataclass
class Stepper:
    """A circuit that is running. Its switches are commanded by changing `network.times`."""

    network: Network
    memory: Memory
    phasors: Spectra
    """The steady-state phasors of the circuit's outputs, at the first step."""
    steps: int = 0

    def run(self, emfs: Spectra) -> Floats:
        """A row of outputs for each row of `emfs`, which has a space vector for each source: phase A is its real
        part."""
        network, memory, emfs = self.network, self.memory, np.ascontiguousarray(emfs, complex)
        values = np.empty((len(emfs), len(network.nodes) + 6 * len(network.branches)))
        switching = np.flatnonzero((network.clamps != 0) | np.isfinite(network.times).any(axis=(1, 2)))
        room = np.zeros(len(memory.volts)), np.zeros((len(network.ends), 3)), np.zeros((len(network.ends), 3))
        done, has_switched = 0, False
        while True:
            done += _run(network, memory, switching, has_switched, emfs[done:], self.steps + done, values[done:], room)
            if done == len(emfs):
                break
            factors = _factor(network.ends, network.impedances, memory.closed, len(memory.volts))
            memory.conductances[:], memory.inverse[:] = factors
            has_switched = True
        self.steps += len(emfs)
        return values


def _factor(
    ends: NDArray[np.int64], impedances: Floats, closed: NDArray[np.bool_], count: int
) -> tuple[Floats, Floats]:
    """Each branch's conductances, and the inverse of the nodes' matrix."""
    conductances = np.linalg.inv(impedances + _OPEN_OHM * (1.0 - closed)[:, :, None] * np.eye(3))
    matrix = _LEAK_S * np.eye(count)
    for first in range(2):
        for second in range(2):
            sign = 1 if first == second else -1
            np.add.at(matrix, (ends[:, first, :, None], ends[:, second, None, :]), sign * conductances)
    inverse = np.zeros((count, count))
    inverse[1:, 1:] = np.linalg.inv(matrix[1:, 1:]).T
    return conductances, inverse


@inline
def _switch(network: Network, memory: Memory, b: int, time: float) -> bool:
    """Open and close a branch's phases as its times or its voltage say. Returns whether any has changed."""
    times, closed, past, switched = network.times, memory.closed, memory.past, False
    for k in range(3):
        parted = times[b, k, 1] <= time < times[b, k, 2]
        if network.forced[b]:
            if not parted or memory.polarity[b, k] == 0:
                memory.polarity[b, k] = np.sign(past[0, b, k]) if parted else 0.0
            now = not parted or (closed[b, k] and (2 * past[0, b, k] - past[1, b, k]) * memory.polarity[b, k] > 0)
        elif network.clamps[b]:
            across = memory.volts[network.ends[b, 0, k]] - memory.volts[network.ends[b, 1, k]]
            if closed[b, k]:
                now = past[0, b, k] * memory.polarity[b, k] > 0
            else:
                now, memory.polarity[b, k] = abs(across) > network.clamps[b], np.sign(across)
        elif parted:
            # The zero falls within this step if the current goes on as it went.
            no_zero = past[0, b, k] * (2 * past[0, b, k] - past[1, b, k]) > 0
            now = closed[b, k] and no_zero and abs(past[0, b, k]) > _CHOPPED_A
        else:
            now = time >= times[b, k, 0]
        switched |= now != closed[b, k]
        closed[b, k] = now
    return switched


@kernel
def _run(
    network: Network,
    memory: Memory,
    switching: NDArray[np.int64],
    has_switched: bool,
    emfs: Spectra,
    first_step: int,
    out: Floats,
    room: tuple[Floats, Floats, Floats],
) -> int:
    """Step until one of the `switching` branches changes, and return how many steps were made. With `has_switched`,
    the first step's changes have been made already."""
    ends, inductance, per_farad, step_s = network.ends, network.inductance, network.per_farad, network.step_s
    sources, clamps, nodes, branches = network.sources, network.clamps, network.nodes, network.branches
    closed, past, volts, polarity, conductances, inverse, line_ends = memory
    count, (injected, pushes, line_volts) = len(volts), room
    for n in range(len(emfs)):
        if n > 0 or not has_switched:
            switched = False
            for b in switching:
                switched |= _switch(network, memory, b, (first_step + n) * step_s)
            if switched:
                return n
        for end in range(len(line_ends.branches)):
            for k in range(3):
                line_volts[line_ends.branches[end], k] = line_ends.voltages[end, k, 0] + line_ends.voltages[end, k, 1]
        for i in range(count):
            injected[i] = volts[i] = 0.0
        for b in range(len(ends)):
            for j in range(3):
                push = (emfs[n, sources[b]] * _POSITIVE[j]).real if sources[b] >= 0 else -clamps[b] * polarity[b, j]
                for k in range(3):
                    push += inductance[b, j, k] * (4 * past[0, b, k] - past[1, b, k]) * (0.5 / step_s)
                    push -= per_farad[b, j, k] * (4 * past[2, b, k] - past[3, b, k]) * (1 / 3)
                pushes[b, j] = push - line_volts[b, j]
            for j in range(3):
                flow = conductances[b, j, 0] * pushes[b, 0] + conductances[b, j, 1] * pushes[b, 1]
                flow += conductances[b, j, 2] * pushes[b, 2]
                injected[ends[b, 0, j]] -= flow
                injected[ends[b, 1, j]] += flow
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
            out[n, len(nodes) + 3 * len(branches) + k] = closed[branches[k // 3], k % 3]
        if len(line_ends.branches):
            step_ends(line_ends, past[0], first_step + n)
    return len(emfs)
