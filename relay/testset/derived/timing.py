"""The tests that every element with a level shares: pickup, dropout, and its definite or inverse time."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from relay.testset.derived.draft import SEARCHED, Chart, Draft, Fault, state, with_margin
from relay.testset.plan import Values

CURVES: dict[str, Callable[[float], float]] = {
    "iec-standard": lambda multiple: 0.14 / (multiple**0.02 - 1),
    "iec-very": lambda multiple: 13.5 / (multiple - 1),
    "iec-extremely": lambda multiple: 80 / (multiple**2 - 1),
    "iec-long": lambda multiple: 120 / (multiple - 1),
    "ieee-moderately": lambda multiple: 0.0515 / (multiple**0.02 - 1) + 0.114,
    "ieee-very": lambda multiple: 19.61 / (multiple**2 - 1) + 0.491,
    "ieee-extremely": lambda multiple: 28.2 / (multiple**2 - 1) + 0.1217,
    "us-moderately": lambda multiple: 0.0104 / (multiple**0.02 - 1) + 0.0226,
    "us-inverse": lambda multiple: 5.95 / (multiple**2 - 1) + 0.18,
    "us-very": lambda multiple: 3.88 / (multiple**2 - 1) + 0.0963,
    "us-extremely": lambda multiple: 5.67 / (multiple**2 - 1) + 0.0352,
    "us-short": lambda multiple: 0.00342 / (multiple**0.02 - 1) + 0.00262,
    "i2t": lambda multiple: 1 / multiple**2,
    "thermal": lambda multiple: math.log(multiple**2 / (multiple**2 - 1)),
}
"""The seconds to operate at a time multiplier of 1, by IEC 60255-151, IEEE C37.112 and the US curves. The thermal
image starts cold, by IEC 60255-149."""
IEEE_RESET_S = {"ieee-moderately": 4.85, "ieee-very": 21.6, "ieee-extremely": 29.1}
"""tr of IEEE C37.112."""
CURVE_MULTIPLES = 1.5, 2, 3, 5, 10, 20
"""The points that are tested. The standards define a curve from 2 to 20 times the pickup."""
BEYOND = 1.5
"""A definite time is measured this many times beyond the pickup."""
WARM_MULTIPLE = 0.8
"""Of the pickup: the load that warms a thermal image."""
WARM_FAULT_MULTIPLE = 4
BRIEF_RESET_S = 0.5
"""A shorter reset time cannot be told from the time that the element takes to drop out."""
WOUND_SHARE = 0.8
"""A reset test first runs the timer to this share of its time."""
RESET_SHARE = 0.5
"""It then lets the timer fall back by this share."""


@dataclass(frozen=True)
class Level:
    """The quantity that an element watches, in primary units."""

    inject: Callable[[float], Values]
    pickup: float
    unit: str
    measuring_cycles: float = 0.0
    """How long the element's filter takes to follow a step."""
    under: bool = False

    def times(self, multiple: float) -> float:
        """The level that lies this many times beyond the pickup."""
        return self.pickup / multiple if self.under else self.pickup * multiple


def add_pickup(
    draft: Draft, level: Level, name: str = "pickup", signal: str = "pickup", delay_s: float = 0.0, **keys: Any
) -> None:
    span = [level.times(multiple) for multiple in SEARCHED]
    duration_s = delay_s + draft.settling_s + level.measuring_cycles * draft.cycle_s
    searched = state(duration_s, *map(level.inject, span))
    draft.add_search(name, signal, level.pickup, level.unit, span, **{"states": [draft.prefault, searched]} | keys)


def add_dropout(draft: Draft, level: Level, ratio: float, name: str = "dropout") -> None:
    span = [level.times(multiple * ratio) for multiple in SEARCHED]
    duration_s = draft.settling_s + level.measuring_cycles * draft.cycle_s
    picked_up = state(duration_s, level.inject(level.times(BEYOND)))
    states = [draft.prefault, picked_up, state(duration_s, *map(level.inject, span))]
    draft.add_search(name, "pickup", level.times(ratio), level.unit, span, states=states)


def add_definite_time(
    draft: Draft, level: Level, delay_s: float, name: str = "", signal: str = "operate", multiple: float = BEYOND
) -> None:
    """The time from the fault, and that from the pickup, which leaves the filter's time out."""
    measuring_s = level.measuring_cycles * draft.cycle_s
    fault = Fault(level.inject(level.times(multiple)), with_margin(delay_s) + measuring_s + draft.cycle_s)
    states = [draft.prefault, fault.state()]
    draft.add_time(f"{name}operate time", signal, delay_s, 0.0, measuring_s, states=states)
    if measuring_s and not name:
        draft.add_time(
            "delay after pickup", signal, delay_s, 0.0, 0.0, from_signal=f"{draft.name}.pickup", states=states
        )
    if signal == "operate":
        draft.faults.append(fault)


def add_level_tests(draft: Draft, level: Level, element: Any) -> None:
    add_pickup(draft, level)
    add_dropout(draft, level, element.dropout_ratio)
    if getattr(element, "curve", "definite") == "definite":
        add_definite_time(draft, level, element.delay_s)
    else:
        _add_curve(draft, level, element)


def _add_curve(draft: Draft, level: Level, element: Any) -> None:
    flat_from = getattr(element, "flat_from_multiple", None)
    measuring_s, title = level.measuring_cycles * draft.cycle_s, f"{draft.name}: time curve"

    curve = partial(_from_table, element.points) if element.points else CURVES[element.curve]

    def operate_s(multiple: float) -> float:
        return float(element.tms * curve(min(multiple, flat_from or multiple)))

    multiples = [*CURVE_MULTIPLES, *([BEYOND * flat_from] if flat_from else [])]
    for multiple in multiples:
        expected_s = operate_s(multiple)
        fault = Fault(level.inject(level.times(multiple)), with_margin(expected_s) + measuring_s + draft.cycle_s)
        keys = {"states": [draft.prefault, fault.state()], "point": draft.point(title, complex(multiple), 1j)}
        # While a filter fills it may overshoot, which hastens the timer a little.
        draft.add_time(f"time at {multiple:g} × pickup", "operate", expected_s, measuring_s / 2, measuring_s, **keys)
        draft.faults.append(fault)
    outline = [complex(multiple, operate_s(multiple)) for multiple in np.geomspace(1.2, 1.2 * max(multiples), 80)]
    draft.charts[title] = Chart("multiple of the pickup", "operate time, s", {element.curve: outline}, logarithmic=True)

    if element.curve == "thermal":
        # A stream that starts with only a negative sequence is taken to rotate the other way.
        if getattr(element, "quantity", "") != "negative":
            _add_warm_start(draft, level, element.tms)
        return
    resting, reset_s = 0.5 * element.dropout_ratio, element.reset_s
    if getattr(element, "reset", "linear") == "inverse":
        at_zero_s = element.tms * IEEE_RESET_S[element.curve] if element.curve in IEEE_RESET_S else element.reset_s
        reset_s = at_zero_s / (1 - resting**2)
    add_reset(draft, level, 2, operate_s(2), resting, reset_s)


def _from_table(points: Sequence[Sequence[float]], multiple: float) -> float:
    for (low, low_s), (high, high_s) in pairwise(points):
        if low <= multiple <= high:
            return float(low_s * (high_s / low_s) ** (math.log(multiple / low) / math.log(high / low)))
    return points[0][1] if multiple < points[0][0] else points[-1][1]


def _add_warm_start(draft: Draft, level: Level, time_constant_s: float) -> None:
    multiple, measuring_s = WARM_FAULT_MULTIPLE, level.measuring_cycles * draft.cycle_s
    expected_s = time_constant_s * math.log((multiple**2 - WARM_MULTIPLE**2) / (multiple**2 - 1))
    load = state(draft.prefault["duration_s"], level.inject(level.times(WARM_MULTIPLE)))
    states = [load, state(with_margin(expected_s) + 2 * measuring_s, level.inject(level.times(multiple)))]
    draft.add_time("time after a steady load", "operate", expected_s, measuring_s / 2, measuring_s, states=states)


def add_reset(draft: Draft, level: Level, multiple: float, operate_s: float, resting: float, reset_s: float) -> None:
    """Two faults with a rest between them, at `resting` times the pickup. The second finds the timer partly reset."""
    measuring_s = level.measuring_cycles * draft.cycle_s
    if reset_s < BRIEF_RESET_S or (1 - WOUND_SHARE) * operate_s < measuring_s + draft.cycle_s:
        return
    fault, rest = level.inject(level.times(multiple)), level.inject(level.times(resting))
    states = [
        draft.prefault,
        state(WOUND_SHARE * operate_s, fault),
        state(RESET_SHARE * reset_s, rest),
        state(with_margin(operate_s) + measuring_s, fault),
    ]
    expected_s = (1 - WOUND_SHARE + RESET_SHARE) * operate_s
    doubt_s = measuring_s * (1 + operate_s / reset_s)
    draft.add_time("time after a partial reset", "operate", expected_s, doubt_s, doubt_s, from_state=4, states=states)
