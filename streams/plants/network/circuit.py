"""A circuit that parts stamp their branches into. It knows no part, and starts a `Stepper` in its steady state.

A branch has one or more coupled conductors. Each has resistance, inductance, capacitance and an EMF in series.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import splu

from streams.block import Floats, Spectra
from streams.jit import States
from streams.plants.network import waves
from streams.plants.network.converters import ConverterPole
from streams.plants.network.stepping import LEAK_S, NEVER, OPEN_OHM, Conductors, Memory, Outputs, Stepper, rows_of
from streams.plants.network.waves import Integers, Mode

EARTH = 0
POSITIVE = np.exp(-2j * np.pi * np.arange(3) / 3)
ALWAYS_CLOSED = -NEVER, NEVER, NEVER

Nodes = Sequence[int]

_MIN_OHM = 1e-3
"""Every conductor has this resistance besides its own, so that a closed contact has a conductance."""
_DC_RAD_S = 1e-4
"""A DC steady state is found as that of so slow a wave, at its peak."""


def balanced(positive: float, zero: float | None = None) -> Floats:
    """The phases' matrix of these sequence values."""
    return np.asarray(positive * np.eye(3) + (0 if zero is None else zero - positive) / 3)


@dataclass
class Branch:
    """The voltages across its conductors are `weights` times those of `nodes`. A number stands for a matrix with that
    number on its diagonal."""

    nodes: Nodes
    weights: Floats
    ohm: ArrayLike = 0.0
    henry: ArrayLike = 0.0
    per_farad: ArrayLike = 0.0
    emf: ArrayLike = 0.0
    source: int = 0
    """Each conductor's EMF is the real part of its `emf` times this column of what drives the circuit."""
    times: ArrayLike | None = None
    """Gives each conductor a switch: when it closes, after when it opens at a current zero, and when it closes again.
    The conductors must not be coupled."""
    clamp_v: float = 0.0
    """Makes it a varistor, which conducts above this voltage."""
    forced: bool = False
    """Makes it a DC breaker, which on opening hands its current to an arrester of `clamp_v`."""
    modes: Sequence[Mode] = field(default_factory=tuple)
    """The travelling waves between pairs of its conductors."""

    @property
    def is_switched(self) -> bool:
        return self.times is not None or self.clamp_v > 0

    def matrix(self, key: str) -> Floats:
        value = np.asarray(getattr(self, key), float)
        return value * np.eye(len(self.weights)) if value.ndim == 0 else value


def between(start: Nodes, end: Nodes, **keys: Any) -> Branch:
    """A conductor from each node of `start` to its counterpart in `end`."""
    return Branch([*start, *end], np.hstack([np.eye(len(start)), -np.eye(len(start))]), **keys)


def to_earth(nodes: Nodes, **keys: Any) -> Branch:
    return Branch(nodes, np.eye(len(nodes)), **keys)


class Circuit:
    """An `omega` of 0 is DC."""

    def __init__(self, omega: float, step_s: float) -> None:
        self.step_s = step_s
        self.back = complex(np.exp(-1j * (omega or _DC_RAD_S) * step_s))
        """What a step's delay multiplies a steady phasor by."""
        # What the rule makes of a derivative at this frequency, so that the start is steady to the last digit.
        self._slope = (3 - 4 * self.back + self.back**2) / (2 * step_s)
        self.ohm_scale = 1.0
        """What the least resistance is multiplied by, for the branches that are added next."""
        self._least_ohms: list[float] = []
        self.converters: list[States] = []
        """For each converter's pole, the state of its control."""
        self._branches: list[Branch] = []
        self._rows: list[Integers] = []
        self._node_count, self._row_count = 1, 0

    @property
    def least_ohm(self) -> float:
        return _MIN_OHM * self.ohm_scale

    def nodes(self, count: int = 3) -> list[int]:
        self._node_count += count
        return list(range(self._node_count - count, self._node_count))

    def add(self, branch: Branch) -> Integers:
        """Returns the numbers of its conductors."""
        self._branches.append(branch)
        self._least_ohms.append(self.least_ohm)
        self._rows.append(np.arange(self._row_count, self._row_count + len(branch.weights)))
        self._row_count += len(branch.weights)
        return self._rows[-1]

    def steady_state(self, drive: Spectra) -> tuple[Spectra, Spectra]:
        """The phasors of all nodes' voltages and all conductors' currents, for these phasors of the sources. No branch
        may be added afterwards."""
        admittances, factors = self._steady_solver
        emfs = self._each("emf", complex) * drive[self._each("source", np.int64)]
        volts = factors.solve(-self._incidence.T @ (admittances @ emfs))
        return np.append(0, volts), admittances @ (self._incidence @ volts + emfs)

    def start(self, drive: Spectra, nodes: Nodes, currents: Nodes, contacts: Nodes) -> Stepper:
        """Each step will give the voltages of these nodes, the currents of these conductors, and then whether each of
        the last conducts."""
        volts, amps = self.steady_state(drive)
        step_s, times = self.step_s, self._times.copy()
        impedances = [r + henry * 1.5 / step_s + per_farad * step_s / 1.5 for r, henry, per_farad in self._matrices]
        conductances = self._blocks([np.linalg.inv(each) for each in impedances])
        conductors = Conductors(
            incidence=rows_of(self._incidence),
            inductance=rows_of(self._blocks([henry for _, henry, _ in self._matrices])),
            per_farad=rows_of(self._blocks([per_farad for _, _, per_farad in self._matrices])),
            emfs=self._each("emf", complex),
            sources=self._each("source", np.int64),
            clamps=self._each("clamp_v", float),
            forced=self._each("forced", bool),
            times=times,
            step_s=step_s,
        )
        modes = [(mode, rows[list(mode.rows)]) for each, rows in self._numbered() for mode in each.modes]
        memory = Memory(
            closed=self._closed_at_start.copy(),
            past=np.array([(each * self.back**age).real for each in (amps, amps / self._slope) for age in (1, 2)]),
            volts=volts.real[1:].copy(),
            polarity=np.zeros(self._row_count),
            biased_s=np.zeros(self._row_count),
            ends=waves.ends_of(modes, amps, self.back, step_s),
            converters=np.concatenate([np.zeros(0, ConverterPole), *self.converters], dtype=ConverterPole),
        )
        outputs = Outputs(np.array(nodes, np.int64) - 1, np.array(currents, np.int64), np.array(contacts, np.int64))
        return Stepper(conductors, memory, outputs, self._incidence, conductances, self._each("is_switched", bool))

    def _numbered(self) -> list[tuple[Branch, Integers]]:
        return list(zip(self._branches, self._rows, strict=True))

    def _each(self, key: str, kind: type) -> Any:
        """A branch's value for each of its conductors."""
        values: Any = np.empty(self._row_count, kind)
        for branch, rows in self._numbered():
            values[rows] = getattr(branch, key)
        return values

    @cached_property
    def _times(self) -> Floats:
        times = np.tile(ALWAYS_CLOSED, (self._row_count, 1))
        for branch, rows in self._numbered():
            if branch.times is not None:
                times[rows] = branch.times
        return times

    @cached_property
    def _closed_at_start(self) -> Any:
        return (
            (self._times[:, 0] < 0)
            & (self._times[:, 1] >= 0)
            & ((self._each("clamp_v", float) == 0) | self._each("forced", bool))
        )

    @cached_property
    def _matrices(self) -> list[tuple[Floats, Floats, Floats]]:
        return [
            (each.matrix("ohm") + least * np.eye(len(each.weights)), each.matrix("henry"), each.matrix("per_farad"))
            for each, least in zip(self._branches, self._least_ohms, strict=True)
        ]

    @cached_property
    def _incidence(self) -> Any:
        """A row for each conductor, and a column for each node but the earth."""
        weights, nodes = ([getattr(each, key) for each in self._branches] for key in ("weights", "nodes"))
        return self._sparse(weights, nodes, self._node_count)[:, 1:]

    def _blocks(self, matrices: Sequence[Any]) -> Any:
        return self._sparse(matrices, self._rows, self._row_count)

    def _sparse(self, matrices: Sequence[Any], columns: Sequence[Any], width: int) -> Any:
        """One sparse matrix, from a dense one for each branch that lies in that branch's rows and in these columns."""
        rows = np.concatenate([each.repeat(len(own)) for each, own in zip(self._rows, columns, strict=True)])
        at = np.concatenate([own for matrix, own in zip(matrices, columns, strict=True) for _ in matrix])
        values = np.concatenate([each.ravel() for each in matrices])
        kept = values != 0
        return sparse.csr_array((values[kept], (rows[kept], at[kept])), (self._row_count, width))

    @cached_property
    def _steady_solver(self) -> tuple[Any, Any]:
        admittances = []
        for (branch, rows), (r, henry, per_farad) in zip(self._numbered(), self._matrices, strict=True):
            impedance = r + henry * self._slope + per_farad / self._slope
            if branch.is_switched:
                impedance += np.diag(OPEN_OHM * ~self._closed_at_start[rows])
            for mode in branch.modes:
                if not mode.changes_only:
                    impedance[np.ix_(mode.rows, mode.rows)] += waves.arriving_ohm(mode, self.back, self.step_s)
            admittances.append(np.linalg.inv(impedance))
        blocks, leaks = self._blocks(admittances), LEAK_S * sparse.eye_array(self._node_count - 1)
        return blocks, splu((self._incidence.T @ blocks @ self._incidence + leaks).tocsc())
