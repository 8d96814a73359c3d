"""Running a plan's tests on a rig, and judging the results."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from relay.engine.settings import Settings
from relay.testset.injection import Injector, Shot
from relay.testset.plan import Plan, Test, as_pair
from relay.testset.response import NoAnswer, Response, Untestable
from relay.testset.rigs import Rig
from streams.errors import InputError

SEARCH_RESOLUTION = 0.2
"""A search stops once it has narrowed to this share of the test's tolerance."""
MAX_SEARCH_STEPS = 14
"""A search stops after this many steps, at a ten-thousandth of its span, however small the tolerance."""
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Result:
    test: Test
    measured: float | bool | None
    passed: bool | None
    """None if the test could not be made."""
    reason: str = ""
    """Why nothing was measured."""
    seconds: float = 0.0

    @property
    def verdict(self) -> str:
        return "untested" if self.passed is None else "passed" if self.passed else "failed"

    def fields(self) -> dict[str, Any]:
        test = self.test
        return {
            "test": test.name,
            "element": test.element,
            "expected": test.expected,
            "measured": self.measured,
            "unit": test.shown_unit,
            "tolerance": list(as_pair(test.tolerance)),
            "passed": self.passed,
            "verdict": self.verdict,
            "reason": self.reason,
        }


def run(plan: Plan, settings: Settings, rig: Rig, folder: Path = Path()) -> Iterator[Result]:
    injector = Injector(plan, settings, folder, rig.lead_s)
    for test in plan.tests:
        start = time.perf_counter()
        try:
            measured = _measure(test, injector, rig)
        except Untestable as error:
            yield Result(test, None, None, str(error))
        except (NoAnswer, InputError, OSError) as error:
            yield Result(test, None, False, str(error), time.perf_counter() - start)
        else:
            yield Result(test, measured, _agrees(test, measured, rig.latency_s), seconds=time.perf_counter() - start)


def _agrees(test: Test, measured: float | bool, latency_s: float) -> bool:
    if test.measure == "operates":
        return bool(measured == test.expected)
    below, above = as_pair(test.tolerance)
    if test.measure == "time":
        above += latency_s
        # A time between two signals is shortened if the first is the late one.
        below += latency_s if test.from_signal else 0.0
    return bool(test.expected - below - _ROUNDING <= measured <= test.expected + above + _ROUNDING)


def _measure(test: Test, injector: Injector, rig: Rig) -> float | bool:
    if test.untested:
        raise Untestable(test.untested)
    if test.measure == "search":
        return _search(test, injector, rig)
    shot = injector.shot(test)
    response = rig.inject(shot.record, test)
    if test.measure == "operates":
        return _operates(test, shot, response)
    if test.measure == "distance":
        return _distance(test, response)
    if test.measure == "ramp":
        start_s, end_s = shot.ramp_s
        share = (_edge_s(response, test.signal, test.edge, start_s) - start_s) / (end_s - start_s)
        if share >= 1:
            raise NoAnswer(f"{test.signal} did not {test.edge} during the ramp")
        return _within_span(test, share)
    from_s = _edge_s(response, test.from_signal, "rise", shot.from_s) if test.from_signal else shot.from_s
    return _edge_s(response, test.signal, test.edge, from_s) - from_s


def _operates(test: Test, shot: Shot, response: Response) -> bool:
    return response.at_end(test.signal) if test.at_end else response.is_ever_true(test.signal, shot.from_s)


def _edge_s(response: Response, signal: str, edge: str, from_s: float) -> float:
    time_s = response.edge_s(signal, edge, from_s)
    if time_s is None:
        raise NoAnswer(f"{signal} did not {edge}")
    return time_s


def _distance(test: Test, response: Response) -> float:
    location = response.locations.get(test.element)
    if location is None or location.distance_km is None:
        raise NoAnswer(f"it gave no distance: {location.reason}" if location else "it located no fault")
    return float(location.distance_km)


def _search(test: Test, injector: Injector, rig: Rig) -> float:
    """Bisect the span for the level at which the signal's answer changes."""

    def operates(share: float) -> bool:
        shot = injector.shot(test, share)
        return _operates(test, shot, rig.inject(shot.record, test))

    low, high, at_low = 0.0, 1.0, operates(0.0)
    first, last = _within_span(test, low), _within_span(test, high)
    if operates(high) == at_low:
        raise NoAnswer(f"{test.signal} is {str(at_low).lower()} at both {first:g} and {last:g} {test.unit}".strip())
    if test.true_from and at_low != (test.true_from == "first"):
        raise NoAnswer(f"{test.signal} is true on the wrong side of its level")
    resolution = SEARCH_RESOLUTION * min(as_pair(test.tolerance))
    for _ in range(MAX_SEARCH_STEPS):
        if (high - low) * abs(last - first) <= resolution:
            break
        middle = (low + high) / 2
        low, high = (middle, high) if operates(middle) == at_low else (low, middle)
    return _within_span(test, (low + high) / 2)


def _within_span(test: Test, share: float) -> float:
    first, last = test.span or (0.0, 1.0)
    return first + share * (last - first)
