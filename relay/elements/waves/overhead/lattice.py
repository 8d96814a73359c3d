"""Finding the travel time, and the fault's place, that explain the echoes of one end or of both."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from relay.elements.waves.overhead.fronts import Echo, End
from relay.elements.waves.overhead.line import Line

FAULT, FAR_END, ROUND_TRIP = range(3)
"""The paths of an echo, as the first of the ends sees them: to the fault, from there to the far end, and both."""

TOLERANCE_SPANS = 7
"""An echo may lie this many spans from where it is due. It has travelled further than its front, and is slower."""
_CLEAREST = math.log(10)
"""An echo that is clearer than this is no more certain, so one stray echo cannot outweigh two true ones."""
_ROUND_TRIP_WEIGHT = 0.6
"""Any disturbance has an echo after a round trip, so that one says less than the other two."""
_REPEAT_WEIGHT = 0.3
"""An echo that may be a stronger one's repeat says little."""


@dataclass(frozen=True)
class Hit:
    """An echo that came when it was due, at the first or the second end."""

    end: int
    path: int
    echo: Echo
    weight: float
    travel_s: float
    """The travel time that it alone gives."""


@dataclass(frozen=True)
class Match:
    lag_s: float
    hits: list[Hit]

    @property
    def score(self) -> float:
        return sum(hit.weight for hit in self.hits)

    @property
    def support(self) -> float:
        """How well the echoes bear out the lag, on which a round trip's echo does not depend."""
        return sum(hit.weight for hit in self.hits if hit.path != ROUND_TRIP)

    @property
    def paths(self) -> set[int]:
        return {hit.path for hit in self.hits}

    @property
    def has_both_paths(self) -> bool:
        return self.paths >= {FAULT, FAR_END}

    @property
    def travel_s(self) -> float:
        return float(np.average([hit.travel_s for hit in self.hits], weights=[hit.weight for hit in self.hits]))

    @property
    def lag_error_s(self) -> float | None:
        """What must be added to the lag for the fault's echoes and the far end's to agree, if there are both."""
        own, far = ([hit.travel_s for hit in self.hits if hit.path == path] for path in (FAULT, FAR_END))
        return float(np.mean(own) - np.mean(far)) / 2 if own and far else None

    @property
    def spread_s(self) -> float:
        """The RMS difference between the echoes' travel times."""
        squares = [(hit.travel_s - self.travel_s) ** 2 for hit in self.hits]
        return math.sqrt(np.average(squares, weights=[hit.weight for hit in self.hits]))


def tolerance_s(ends: Sequence[End]) -> float:
    return TOLERANCE_SPANS * max(end.span_s for end in ends)


def with_lag(line: Line, ends: Sequence[End], lag_s: float) -> list[Match]:
    """A match for each travel time that some echo gives with this lag. The best comes first."""
    delays_s = [echo.delay_s for end in ends for echo in end.echoes]
    tried = [(lag_s, travel_s) for delay_s in delays_s for travel_s in _travel_times(delay_s, lag_s)]
    return _ranked(line, ends, tried)


def with_any_lag(line: Line, ends: Sequence[End]) -> list[Match]:
    """The same without the clocks, so the lag's sign is open. It tries each echo at the nominal speed, each two that
    add up to a round trip, and each two of which the later is one."""
    delays_s = sorted(echo.delay_s for end in ends for echo in end.echoes)
    tried = [(abs(delay_s - line.travel_s), line.travel_s) for delay_s in delays_s]
    for short_s, long_s in itertools.combinations(delays_s, 2):
        tried += [((long_s - short_s) / 2, (long_s + short_s) / 2), (abs(short_s - long_s / 2), long_s / 2)]
    return _ranked(line, ends, tried)


def _travel_times(delay_s: float, lag_s: float) -> tuple[float, float, float]:
    """If the echo has come by each of the paths."""
    return delay_s - lag_s, delay_s + lag_s, delay_s / 2


def _ranked(line: Line, ends: Sequence[End], tried: Iterable[tuple[float, float]]) -> list[Match]:
    slack_s = tolerance_s(ends)
    weighted = [(number, echo, _weight(end, echo)) for number, end in enumerate(ends) for echo in end.echoes]
    matches = [
        _match(weighted, slack_s, lag_s, travel_s)
        for lag_s, travel_s in tried
        if line.shortest_s - slack_s / 2 < travel_s < line.longest_s + slack_s / 2 and abs(lag_s) < travel_s + slack_s
    ]
    return sorted((each for each in matches if each.hits), key=lambda each: -each.score)


def _weight(end: End, echo: Echo) -> float:
    return min(echo.clarity, _CLEAREST) * (_REPEAT_WEIGHT if end.is_repeat(echo, end.span_s) else 1.0)


def _match(weighted: Sequence[tuple[int, Echo, float]], slack_s: float, lag_s: float, travel_s: float) -> Match:
    """Each echo comes with its end's number and its weight. It counts for one path at most, and each path of an end
    has one echo at most."""
    best: dict[tuple[int, int], Hit] = {}
    for end, echo, weight in weighted:
        hits = []
        for path, own_s in enumerate(_travel_times(echo.delay_s, lag_s)):
            trips, share = (2, _ROUND_TRIP_WEIGHT) if path == ROUND_TRIP else (1, 1.0)
            if (off := trips * abs(own_s - travel_s) / slack_s) < 1:
                hits.append(Hit(end, path, echo, share * weight * (1 - off**2 / 2), own_s))
        if hits:
            # Every disturbance has a round trip's echo, so one that may be that is no sign of a fault at a terminal.
            hit = max(hits, key=lambda each: (each.path == ROUND_TRIP, each.weight))
            best[end, hit.path] = max(best.get((end, hit.path), hit), hit, key=lambda each: each.weight)
    return Match(lag_s, list(best.values()))
