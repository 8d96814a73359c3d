"""Stepping a circuit: nodal analysis with Gear's second-order rule, which doesn't ring at a switch.

The nodes' matrix is sparse, and is factored again only when a switch has moved.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from streams.block import Floats, Spectra
from streams.jit import Records, inline, kernel
from streams.plants.network.converters import ConverterPole, arm_rows, step_converters
from streams.plants.network.waves import Ends, Integers, step_ends

NEVER = np.inf
OPEN_OHM = 1e9
LEAK_S = 1e-9
"""From each node to earth, so that no part of the circuit floats."""

Flags = NDArray[np.bool_]

_CHOPPED_A = 0.1
"""No arc burns on less current than this, so one on a dead line goes out without a zero."""
_TURN_ON_S = 6.5e-6
"""A varistor or a diode conducts after this long. That outlasts the spike with which a neighbour's current stops."""


class Rows(NamedTuple):
    """A sparse matrix, row by row. The indices are unsigned, so that compiled code need not check their sign."""

    starts: NDArray[np.uint32]
    columns: NDArray[np.uint32]
    values: Floats


def rows_of(matrix: Any) -> Rows:
    return Rows(matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data.astype(float))


class Conductors(NamedTuple):
    """Each has a row for each conductor. A breaker is commanded by changing its `times`, and a converter works by
    changing its `emfs` and `clamps`."""

    incidence: Rows
    inductance: Rows
    per_farad: Rows
    emfs: Spectra
    sources: Integers
    clamps: Floats
    forced: Flags
    times: Floats
    step_s: float


class Memory(NamedTuple):
    """What carries over from one step to the next."""

    closed: Flags
    past: Floats
    """The conductors' last two currents, and their last two charges."""
    volts: Floats
    polarity: Floats
    """The polarity of each varistor that conducts."""
    biased_s: Floats
    """For each varistor, how long its voltage has been high enough for it to conduct."""
    ends: Ends
    converters: Records[ConverterPole]


class Outputs(NamedTuple):
    nodes: Integers
    currents: Integers
    contacts: Integers


class Factors(NamedTuple):
    """The conductors' conductances, and the nodes' matrix as L·D·Lᵀ, in which node n has the place `places[n]`."""

    conductances: Rows
    places: NDArray[np.uint32]
    lower: Rows
    """The columns of L, without its diagonal."""
    over_pivots: Floats


class Stepper:
    """A circuit that is running."""

    def __init__(
        self,
        conductors: Conductors,
        memory: Memory,
        outputs: Outputs,
        incidence: Any,
        conductances: Any,
        switched: Flags,
    ) -> None:
        self.times, self.steps = conductors.times, 0
        self.converters = np.asarray(memory.converters)
        self._conductors, self._memory, self._outputs = conductors, memory, outputs
        self._incidence, self._transposed = incidence, incidence.T.tocsr()
        self._conductances, self._switched = conductances, np.flatnonzero(switched)
        self._closed_ohm = 1 / conductances.data[conductances.indptr[self._switched]]
        self._leaks = LEAK_S * sparse.eye_array(len(memory.volts), format="csr")
        self._room = np.zeros((3, len(memory.closed))), np.zeros(len(memory.volts))
        self._factors = self._factor()

    def run(self, drive: Spectra) -> Floats:
        """A row of outputs for each row of `drive`, which has a column for each source."""
        conductors, switched, drive = self._conductors, self._switched, np.ascontiguousarray(drive, complex)
        values = np.empty((len(drive), sum(map(len, self._outputs))))
        moving = switched[(conductors.clamps[switched] != 0) | np.isfinite(self.times[switched]).any(axis=1)]
        moving = np.union1d(moving, arm_rows(self.converters))
        done, has_switched = 0, False
        while True:
            circuit = conductors, self._memory, self._factors, self._outputs
            done += _run(*circuit, moving, has_switched, drive[done:], self.steps + done, values[done:], *self._room)
            if done == len(drive):
                break
            self._factors, has_switched = self._factor(), True
        self.steps += len(drive)
        return values

    def _factor(self) -> Factors:
        is_open = ~self._memory.closed[self._switched]
        conductances = self._conductances
        conductances.data[conductances.indptr[self._switched]] = 1 / (self._closed_ohm + OPEN_OHM * is_open)
        matrix = self._transposed @ (conductances @ self._incidence) + self._leaks
        # The matrix is symmetric and positive definite, so it needs no pivoting.
        found = splu(matrix.T, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        lower = found.L
        lower.setdiag(0)
        lower.eliminate_zeros()
        return Factors(rows_of(conductances), found.perm_c.astype(np.uint32), rows_of(lower), 1 / found.U.diagonal())


@inline
def _dot(matrix: Rows, row: int, vector: Floats) -> float:
    total = 0.0
    for at in range(matrix.starts[row], matrix.starts[row + 1]):
        total += matrix.values[np.uint32(at)] * vector[matrix.columns[np.uint32(at)]]
    return total


@inline
def _switch(conductors: Conductors, memory: Memory, row: int, time: float) -> bool:
    """Open or close a conductor as its times or its voltage say. Returns whether it has changed."""
    times, closed, polarity, amps = conductors.times, memory.closed[row], memory.polarity, memory.past[0, row]
    next_amps = 2 * amps - memory.past[1, row]
    parted = times[row, 1] <= time < times[row, 2]
    if conductors.forced[row]:
        if not parted or polarity[row] == 0:
            polarity[row] = np.sign(amps) if parted else 0.0
        conducts = not parted or (closed and next_amps * polarity[row] > 0)
    elif conductors.clamps[row] and closed:
        conducts, memory.biased_s[row] = amps * polarity[row] > 0, 0.0
    elif conductors.clamps[row]:
        across = _dot(conductors.incidence, row, memory.volts) + conductors.emfs[row].real
        if abs(across) <= conductors.clamps[row]:
            memory.biased_s[row] = 0.0
        else:
            memory.biased_s[row] += conductors.step_s
        conducts, polarity[row] = memory.biased_s[row] > _TURN_ON_S, np.sign(across)
    elif parted:
        # The zero falls within this step if the current goes on as it went.
        conducts = closed and amps * next_amps > 0 and abs(amps) > _CHOPPED_A
    else:
        conducts = time >= times[row, 0]
    memory.closed[row] = conducts
    return bool(conducts != closed)


@inline
def _find_pushes(conductors: Conductors, memory: Memory, drive: Spectra, room: Floats) -> None:
    """Fill `room[2]` with the voltage that each conductor's EMF, past and waves put behind its conductance."""
    past, ends, slopes, charges, pushes = memory.past, memory.ends, room[0], room[1], room[2]
    for row in range(len(pushes)):
        slopes[row] = (4 * past[0, row] - past[1, row]) * (0.5 / conductors.step_s)
        charges[row] = (4 * past[2, row] - past[3, row]) * (1 / 3)
    for row in range(len(pushes)):
        emf = (conductors.emfs[row] * drive[conductors.sources[row]]).real
        pushes[row] = emf - conductors.clamps[row] * memory.polarity[row]
        pushes[row] += _dot(conductors.inductance, row, slopes) - _dot(conductors.per_farad, row, charges)
    for end in range(len(ends.rows)):
        pushes[ends.rows[end]] -= ends.voltages[end, 0] + ends.voltages[end, 1]


@inline
def _solve(incidence: Rows, factors: Factors, pushes: Floats, work: Floats, volts: Floats) -> None:
    """The nodes' voltages, from the currents that the pushes inject."""
    lower, places = factors.lower, factors.places
    for node in range(len(work)):
        work[node] = 0.0
    for row in range(len(pushes)):
        flow = _dot(factors.conductances, row, pushes)
        for at in range(incidence.starts[row], incidence.starts[row + 1]):
            work[places[incidence.columns[np.uint32(at)]]] -= incidence.values[np.uint32(at)] * flow
    for node in range(len(work)):
        known = work[node]
        for at in range(lower.starts[node], lower.starts[node + 1]):
            work[lower.columns[np.uint32(at)]] -= lower.values[np.uint32(at)] * known
    for node in range(len(work) - 1, -1, -1):
        work[node] = work[node] * factors.over_pivots[node] - _dot(lower, node, work)
    for node in range(len(work)):
        volts[node] = work[places[node]]


@kernel
def _run(
    conductors: Conductors,
    memory: Memory,
    factors: Factors,
    outputs: Outputs,
    moving: Integers,
    has_switched: bool,
    drive: Spectra,
    first_step: int,
    out: Floats,
    room: Floats,
    work: Floats,
) -> int:
    """Step until one of the `moving` conductors switches, and return how many steps were made. With `has_switched`,
    the first step's changes have been made already."""
    past, charges, pushes, step_s = memory.past, room[1], room[2], conductors.step_s
    first_current, first_contact = len(outputs.nodes), len(outputs.nodes) + len(outputs.currents)
    for n in range(len(drive)):
        if n > 0 or not has_switched:
            switched = False
            for row in moving:
                switched |= _switch(conductors, memory, row, (first_step + n) * step_s)
            if switched:
                return n
        _find_pushes(conductors, memory, drive[n], room)
        _solve(conductors.incidence, factors, pushes, work, memory.volts)
        for row in range(len(pushes)):
            pushes[row] += _dot(conductors.incidence, row, memory.volts)
        for row in range(len(pushes)):
            amps = _dot(factors.conductances, row, pushes)
            past[1, row], past[3, row] = past[0, row], past[2, row]
            past[0, row], past[2, row] = amps, charges[row] + amps * (step_s / 1.5)
        step_ends(memory.ends, past[0], first_step + n)
        time_s = (first_step + n + 1) * step_s
        step_converters(memory.converters, past[0], conductors.emfs, conductors.clamps, memory.polarity, time_s)
        for k in range(len(outputs.nodes)):
            out[n, k] = memory.volts[outputs.nodes[k]]
        for k in range(len(outputs.currents)):
            out[n, first_current + k] = past[0, outputs.currents[k]]
        for k in range(len(outputs.contacts)):
            out[n, first_contact + k] = memory.closed[outputs.contacts[k]]
    return len(drive)
