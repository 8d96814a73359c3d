"""Whether a pole's currents agree while it carries load."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from relay.elements.checks import SOUND, Check, Finding, dc_means
from relay.measurement.window import Window

_LOADS_PU = 0.08, 1.5
"""The range of a load. Less may be the sensors' offsets, and more a fault's current."""
_RESIDUAL = 0.4
"""The largest value that a sound bridge's phases sum to, over its current. Without error they sum to zero."""
_ALIKE = 0.8
"""The smaller of two measures of one current, over the larger."""


def one_current(bridges: Sequence[Sequence[str]], dc: Sequence[str], rated_a: float, frequency_hz: float) -> Check:
    """Return a check that these bridges and DC channels carry the same current. Without bridges, the signs must agree
    too."""
    labels = [f"the bridge of {names[0]!r}" for names in bridges] + [repr(name) for name in dc]
    channels = [*(name for names in bridges for name in names), *dc]
    return Check(partial(_judge, labels, len(bridges), rated_a), channels, 1 / frequency_hz, findings=2)


def _judge(labels: Sequence[str], bridges: int, rated_a: float, window: Window) -> Finding:
    valves, dc = np.hsplit(window.data, [3 * bridges])
    phases = valves.reshape(len(dc), bridges, 3)
    equivalents = abs(phases).sum(axis=2) / 2
    sizes, residuals = np.nanmean(equivalents, axis=0), np.nanmean(abs(phases.sum(axis=2)), axis=0)
    for label, size, residual in zip(labels, sizes, residuals, strict=False):
        if _LOADS_PU[0] < size / rated_a < _LOADS_PU[1] and residual > _RESIDUAL * size:
            return (
                f"the currents of {label} don't sum to zero; unless that is a fault, one is dead, doubled or reversed"
            )
    means = dc_means(Window(np.hstack([equivalents, abs(dc) if bridges else dc]), window.rate_hz, window.start_s))
    if means is None or not _LOADS_PU[0] < abs(means).max() / rated_a < _LOADS_PU[1]:
        return None
    largest = int(abs(means).argmax())
    smallest = int((ratios := means / means[largest]).argmin())
    if ratios[smallest] > _ALIKE:
        return SOUND
    if ratios[smallest] < -_ALIKE:
        return f"{labels[smallest]} is reversed against {labels[largest]}; a minus before a name turns it round"
    reading = f"{labels[smallest]} reads {ratios[smallest]:.2f} of {labels[largest]}"
    return f"{reading}; unless that is a fault, check their ratios"
