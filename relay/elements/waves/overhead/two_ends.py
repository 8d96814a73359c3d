"""Locating from both ends. The clocks give the lag, and the echoes check it and measure the travel time."""

import math
from typing import Any

import numpy as np

from relay.elements.location import Location
from relay.elements.waves.overhead import lattice
from relay.elements.waves.overhead.fronts import End
from relay.elements.waves.overhead.lattice import Match
from relay.elements.waves.overhead.line import Line

_METHOD = "two-ended"
_CAUSES = "the records may be of different events, or the length or a start time may be wrong"
_CONTRADICTED = f"the echoes contradict the first fronts' times; {_CAUSES}"
_IMPOSSIBLE = f"no fault on this line gives the first fronts' times; {_CAUSES}"
_CLOCK_ERROR_S = 2e-6
"""Two satellite clocks, and the sensors' cables, agree within this."""
_EVIDENCE = math.log(3)
"""The echoes say something once their clarity adds up to that of one that is three times its background."""
_RIVAL_SHARE = 0.7
"""Another travel time that scores this share of the best one is not ruled out."""
_OUTWEIGHED = 2.0
"""The echoes contradict the clocks if another lag has this many times their support."""
_CHANCE_HITS = 2
"""The echoes of two different faults can fit one lattice so many times, since the speed is free."""
_DRIFT_S = 200e-6
"""A clock that has lost its time signal drifts by up to this. It still tells which end is nearer. Where other lines
send echoes too, those are not trusted to correct a clock."""


def locate(line: Line, near: End, far: End) -> Location:
    ends = near, far
    # A recorder that misreads its time signal is whole seconds off, and no line has so long a travel time.
    offset_s = float(round(far.time_s - near.time_s))
    lag_s = near.time_s - (far.time_s - offset_s)
    matches = lattice.with_lag(line, ends, lag_s)
    rival = _rival(line, ends, lag_s, matches)
    is_possible = abs(lag_s) < line.longest_s + lattice.tolerance_s(ends)
    if rival or not is_possible:
        if not (rival and _shows_one_fault(rival)):
            return _declined(_CONTRADICTED if is_possible else _IMPOSSIBLE)
        if line.has_neighbours or abs(abs(lag_s) - rival.lag_s) > min(_DRIFT_S, rival.lag_s / 2):
            reason = f"the clocks disagree with the echoes, which do not tell which end is nearer; {_CAUSES}"
            return _declined(reason, [_km(line, sign * rival.lag_s, rival.travel_s) for sign in (-1, 1)])
        offset_s += math.copysign(rival.lag_s, lag_s) - lag_s
        lag_s = math.copysign(rival.lag_s, lag_s)
        matches = lattice.with_lag(line, ends, lag_s)
    best = matches[0] if matches else Match(lag_s, [])
    if not line.has_neighbours and _leaves_largest_echo(ends, best) and _may_be_chance(best):
        return _declined(_CONTRADICTED)
    return _located(line, ends, lag_s, offset_s, matches)


def _rival(line: Line, ends: tuple[End, End], lag_s: float, matches: list[Match]) -> Match | None:
    """Another lag that explains the echoes far better than the clocks' does. A fault at a terminal is no rival, since
    its only echo is the round trip's, which every fault has."""
    slack_s = lattice.tolerance_s(ends)
    if line.has_neighbours and abs(lag_s) > line.shortest_s - slack_s:
        # A front from outside brings its own line's echoes to both ends.
        return None
    others = [each for each in lattice.with_any_lag(line, ends) if each.lag_s < each.travel_s - slack_s]
    score, support = (matches[0].score, matches[0].support) if matches else (0.0, 0.0)
    explained = {hit.echo for hit in matches[0].hits} if matches else set()
    for each in others:
        if all(hit.echo in explained for hit in each.hits if hit.path != lattice.ROUND_TRIP):
            continue
        outweighs = each.score > score + _EVIDENCE and each.support > max(_OUTWEIGHED * support, 2 * _EVIDENCE)
        is_more_complete = each.has_both_paths and each.score > score + 2 * _EVIDENCE
        if (outweighs or is_more_complete) and abs(each.lag_s - abs(lag_s)) > slack_s / 2:
            return each
    return None


def _shows_one_fault(match: Match) -> bool:
    """Both ends have echoes of it, AND the fault's and the far end's add up to a round trip, as stray ones do not."""
    return match.has_both_paths and len({hit.end for hit in match.hits if hit.path != lattice.ROUND_TRIP}) == 2


def _leaves_largest_echo(ends: tuple[End, End], match: Match) -> bool:
    """Where no echo comes from another line, an end's largest clear one is the fault's, the far end's or the round
    trip's. This tells whether the match leaves it unexplained."""
    for number, end in enumerate(ends):
        clear = [echo for echo in end.echoes if echo.clarity > 2 * _EVIDENCE]
        largest = max(clear, key=lambda echo: abs(echo.height), default=None)
        delays_s = [hit.echo.delay_s for hit in match.hits if hit.end == number]
        if largest and all(abs(largest.delay_s - each) > lattice.tolerance_s(ends) for each in delays_s):
            return True
    return False


def _may_be_chance(match: Match) -> bool:
    clear = [hit for hit in match.hits if hit.path != lattice.ROUND_TRIP and hit.echo.clarity > _EVIDENCE]
    return len(clear) <= _CHANCE_HITS


def _located(line: Line, ends: tuple[End, End], lag_s: float, offset_s: float, matches: list[Match]) -> Location:
    best = matches[0] if matches and matches[0].score > _EVIDENCE else None
    is_supported = best is not None and best.support > _EVIDENCE
    if not is_supported and any(end.follows_gap for end in ends):
        return _declined("samples are missing before the first front, and no echo shows that it is the first")
    travel_s, travel_doubt_s = line.travel_s, line.speed_error * line.travel_s
    if best:
        travel_s, travel_doubt_s = _fused(travel_s, travel_doubt_s, best.travel_s, _travel_doubt_s(ends, matches))
    # Each sensor delays its front by about as long as that takes to rise. An echo's delay is free of this.
    delay_doubt_s, spread_s = max(end.rise_s for end in ends) / 2, best.spread_s if best else 0.0
    if best and best.lag_error_s is not None:
        echo_doubt_s = max(end.span_s for end in ends) + spread_s / 2
        lag_s, _ = _fused(lag_s, delay_doubt_s, lag_s + best.lag_error_s, echo_doubt_s)
    lag_doubt_s = math.hypot(_CLOCK_ERROR_S, delay_doubt_s, spread_s)
    doubt_s = math.hypot(lag_doubt_s, travel_doubt_s * lag_s / travel_s)
    is_at_terminal = abs(lag_s) > travel_s - 2 * doubt_s
    if is_at_terminal and (reason := _why_outside(line, ends)):
        return _declined(reason)
    if abs(lag_s) > travel_s + 2 * doubt_s:
        return _declined("the first fronts are more than a travel time apart; check the length and the clocks")
    km = _km(line, lag_s, travel_s)
    # With echoes by one path alone, a clock's error would pass for a change of speed.
    details: dict[str, Any] = {
        "speed": "measured" if best else "nominal",
        "velocity_km_s": round(line.length_km / (best.travel_s if best else line.travel_s)),
        "clocks": "checked" if best and is_supported and len(best.paths) > 1 else "unchecked",
    }
    if offset_s:
        details["clock_offset_us"] = round(offset_s * 1e6, 2)
    uncertainty_km = math.hypot(line.length_km * doubt_s / travel_s / 2, line.length_error * km)
    firsts_s = ends[0].time_s, ends[0].time_s - lag_s
    hits = best.hits if best else []
    arrivals_us = [
        [1e6 * (first_s + delay_s) for delay_s in [0.0, *sorted(hit.echo.delay_s for hit in hits if hit.end == end)]]
        for end, first_s in enumerate(firsts_s)
    ]
    method = f"{_METHOD} (at a terminal, or just beyond it)" if is_at_terminal and not line.has_neighbours else _METHOD
    return Location(method, km, uncertainty_km, details=details).timed(*arrivals_us)


def _fused(one: float, one_doubt: float, other: float, other_doubt: float) -> tuple[float, float]:
    """The mean of two estimates, in which the surer one counts for more, and its doubt."""
    weight = one_doubt**2 / (one_doubt**2 + other_doubt**2)
    return one + weight * (other - one), math.sqrt(weight) * other_doubt


def _travel_doubt_s(ends: tuple[End, End], matches: list[Match]) -> float:
    best = matches[0]
    rivals_s = [abs(each.travel_s - best.travel_s) for each in matches if each.score > _RIVAL_SHARE * best.score]
    timing_s = max(2 * max(max(end.span_s, end.rise_s) for end in ends), best.spread_s) / math.sqrt(len(best.hits))
    # A match within the tolerance is the same one, found from another of its echoes.
    return max([timing_s, *(each for each in rivals_s if each > lattice.tolerance_s(ends) / 2)])


def _why_outside(line: Line, ends: tuple[End, End]) -> str | None:
    """For a front that has crossed the whole line, why it may have come from beyond its end."""
    if line.admits_outside_fronts:
        return "the front crossed the whole line, so the fault is outside it or at its very end"
    if not (line.has_neighbours or line.is_directional or all(end.is_steep for end in ends)):
        return "the front crossed the whole line, and is as slow as one that has passed a reactor: the event is outside"
    return None


def _km(line: Line, lag_s: float, travel_s: float) -> float:
    return float(np.clip(line.length_km * (travel_s + lag_s) / (2 * travel_s), 0, line.length_km))


def _declined(reason: str, candidates_km: list[float] | None = None) -> Location:
    details = {"candidates_km": np.round(candidates_km, 1).tolist()} if candidates_km else {}
    return Location(_METHOD, reason=reason, details=details)
