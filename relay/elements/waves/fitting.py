"""Least squares for models that evaluate many sets of parameters in one call."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from streams.block import Floats

Residuals = Callable[[Floats], Floats]
"""From a row of parameters per trial to a row of residuals per trial."""


@dataclass(frozen=True)
class Parameters:
    """What is known of a model's parameters beforehand."""

    typical: Floats
    spread: Floats
    minimum: Floats
    maximum: Floats

    @classmethod
    def of(cls, *rows: tuple[float, float, float, float]) -> "Parameters":
        return cls(*np.array(rows, float).T)

    def at_most(self, which: int, value: float) -> "Parameters":
        return replace(self, maximum=np.where(np.arange(len(self.typical)) == which, value, self.maximum))

    def with_spread(self, which: int, value: float) -> "Parameters":
        return replace(self, spread=np.where(np.arange(len(self.typical)) == which, value, self.spread))


@dataclass(frozen=True)
class Fit:
    values: Floats
    cost: float
    sigmas: Floats


def descend(residuals: Residuals, known: Parameters, start: Floats, scales: Floats, steps: int, freedom: float) -> Fit:
    """Levenberg and Marquardt's method. A scale is the size of a telling change; a scale of 0 holds a parameter.

    Each parameter is drawn to its typical value as one more measurement, of that spread, would draw it. The noise is
    taken from what the fit leaves, so a model that fits badly can't buy a little with absurd values.
    """
    free = np.flatnonzero(scales)
    probes = np.vstack([np.zeros(len(start)), np.diag(scales)[free] * 1e-4])
    pull = (scales / known.spread)[free]
    values, best, cost, damping = start, start, np.inf, 1e-4
    normal, gradient = np.eye(len(free)), np.zeros(len(free))
    for _ in range(steps):
        trial = residuals(values + probes)
        strays = (values - known.typical) / known.spread
        variance = max(float(trial[0] @ trial[0]) / freedom, 1e-3)
        trial_cost = variance * freedom * np.exp(min(float(strays @ strays) / freedom, 50))
        gain = cost - trial_cost
        if gain > 0:
            jacobian = (trial[1:] - trial[0]) * 1e4
            normal = jacobian @ jacobian.T / variance + np.diag(pull**2 + 1e-9)
            gradient = jacobian @ trial[0] / variance + pull * strays[free]
            best, cost = values, float(trial_cost)
            if gain < 3e-3 * cost:
                break
        damping = damping / 3 if gain > 0 else max(damping * 10, 0.03)
        # A parameter that presses on its bound sits this step out, or it would spoil the step of the others.
        moving = ~np.where(gradient > 0, best[free] <= known.minimum[free], best[free] >= known.maximum[free])
        system = (normal + np.diag(damping * np.diag(normal)))[np.ix_(moving, moving)]
        values = best.copy()
        values[free[moving]] -= np.linalg.solve(system, gradient[moving]) * scales[free[moving]]
        values = np.clip(values, known.minimum, known.maximum)
    sigmas = np.zeros(len(start))
    sigmas[free] = np.sqrt(np.abs(np.diag(np.linalg.pinv(normal, 1e-15)))) * scales[free]
    return Fit(best, cost, sigmas)
