"""Locating from one end. The fault's echo and the far end's add up to a round trip, and a stray echo has no partner.

The times alone cannot tell x from L − x. The echoes' signs can, where the kind of terminal is known.
"""

import itertools
import math

from relay.elements.location import Location
from relay.elements.waves.overhead import lattice
from relay.elements.waves.overhead.fronts import Echo, End
from relay.elements.waves.overhead.line import Line

_METHOD = "one-ended"
_LEAD = 2.0
"""A pair of echoes stands out if its weaker one is this many times that of any other pair."""
_PAIR_SHARE = 0.05
"""Of the strongest echo: a weaker pair is two stray echoes that happen to add up to a round trip."""
_STRONG_SHARE = 0.25
"""Of the strongest echo: one this large cannot be left unexplained."""
_LONE_HEIGHT = 0.1
"""Of the first front: a fault that lets no wave through to the far end sends back at least this."""
_MIDDLE_SHARE = 0.06
"""Of the line: this near its middle, the far end's echo can cancel the fault's, and leave a stray one first."""
_SAME_PLACE_SHARE = 0.01
"""Of the line: candidates that are nearer to each other are listed once."""
_MAX_CANDIDATES = 4

Pair = tuple[Echo, Echo]


def locate(line: Line, end: End) -> Location:
    if end.follows_gap:
        return Location(_METHOD, reason="samples are missing before the first front, so it may be an echo")
    if not end.echoes:
        return Location(_METHOD, reason="no echo stands out from the noise")
    if not line.fault_polarity:
        lags = [match.lag_s / match.travel_s for match in lattice.with_any_lag(line, [end])]
        shares = [(1 + sign * min(lag, 1.0)) / 2 for lag in lags for sign in (-1, 1)]
        return _declined(line, end, shares, "one end's echoes do not tell from which end the distance counts")
    pairs = _pairs(line, end)
    if pairs and _stands_out(line, end, pairs):
        return _by_pair(line, end, *pairs[0])
    if line.is_directional and (echo := _lone_echo(line, end)):
        return _by_lone_echo(line, end, echo)
    shares = [own.delay_s / (own.delay_s + far.delay_s) for own, far in pairs[:2]]
    return _declined(line, end, shares, "no pair of echoes stands out as the fault's and the far end's")


def _has_sign(echo: Echo, polarity: int) -> bool:
    return echo.height * polarity >= 0


def _strength(pair: Pair) -> float:
    return min(abs(echo.height) for echo in pair)


def _pairs(line: Line, end: End) -> list[Pair]:
    """Each has an echo that may be the fault's, and then one that may be the far end's. The strongest comes first."""
    slack_s = lattice.tolerance_s([end])
    allowed_s = 2 * line.speed_error * line.travel_s + slack_s
    pairs = [
        (own, far)
        for own, far in itertools.permutations(end.echoes, 2)
        if abs(own.delay_s + far.delay_s - 2 * line.travel_s) < allowed_s
        and _has_sign(own, line.fault_polarity)
        and _has_sign(far, line.far_polarity)
        and not (end.is_repeat(own, slack_s) or end.is_repeat(far, slack_s))
    ]
    return sorted(pairs, key=_strength, reverse=True)


def _stands_out(line: Line, end: End, pairs: list[Pair]) -> bool:
    """The best pair leads the others, AND is no stray one, AND no gap may have cut off a better one."""
    strength = _strength(pairs[0])
    leads = len(pairs) == 1 or strength > _LEAD * _strength(pairs[1])
    holds_its_own = strength > _PAIR_SHARE * max(abs(echo.height) for echo in end.echoes)
    own, far = pairs[0]
    is_rivalled = _is_rivalled(end, own, line.fault_polarity, abs(own.height)) or _is_rivalled(
        end, far, line.far_polarity, strength
    )
    return leads and holds_its_own and not is_rivalled and end.seen_s > 2 * line.travel_s


def _is_rivalled(end: End, echo: Echo, polarity: int, strength: float) -> bool:
    """A far stronger echo of the same sign may be the true one, whose partner another wave has hidden."""
    strongest = max(abs(each.height) for each in end.echoes if _has_sign(each, polarity))
    return abs(echo.height) < strongest and strength < _STRONG_SHARE * strongest


def _lone_echo(line: Line, end: End) -> Echo | None:
    """A fault that lets no wave through sends back the first strong echo, and the strongest."""
    strongest = max(abs(echo.height) for echo in end.echoes)
    first = next(echo for echo in end.echoes if abs(echo.height) > _STRONG_SHARE * strongest)
    share = first.delay_s / (2 * line.travel_s)
    is_the_faults = _has_sign(first, line.fault_polarity) and abs(first.height) >= max(strongest, _LONE_HEIGHT)
    is_clear = abs(share - 0.5) > _MIDDLE_SHARE and share < 1 - 4 * line.speed_error
    return first if is_the_faults and is_clear and first.delay_s < end.seen_s else None


def _by_pair(line: Line, end: End, own: Echo, far: Echo) -> Location:
    round_trip_s = own.delay_s + far.delay_s
    km = line.length_km * own.delay_s / round_trip_s
    # The round trip may differ from the nominal one because either echo is late, and not because the speed differs.
    mismatch_s = abs(round_trip_s - 2 * line.travel_s)
    doubt_s = math.hypot(end.span_s / 2, end.rise_s / 2, mismatch_s)
    uncertainty_km = math.hypot(line.length_km * doubt_s / round_trip_s, line.length_error * km)
    details = {"speed": "measured", "velocity_km_s": round(2 * line.length_km / round_trip_s)}
    found = Location(_METHOD, km, uncertainty_km, details=details)
    return found.timed([1e6 * (end.time_s + delay_s) for delay_s in (0, own.delay_s, far.delay_s)])


def _by_lone_echo(line: Line, end: End, echo: Echo) -> Location:
    km = line.velocity_km_s * echo.delay_s / 2
    uncertainty_km = math.hypot(line.speed_error * km, line.velocity_km_s / 2 * math.hypot(end.span_s, end.rise_s) / 2)
    found = Location(
        _METHOD, km, uncertainty_km, details={"speed": "nominal", "velocity_km_s": round(line.velocity_km_s)}
    )
    return found.timed([1e6 * (end.time_s + delay_s) for delay_s in (0, echo.delay_s)])


def _declined(line: Line, end: End, likeliest: list[float], reason: str) -> Location:
    """The candidates are at these shares of the length, and then where the strongest echoes put the fault."""
    shares = list(likeliest)
    for echo in sorted(end.echoes, key=lambda each: -abs(each.height)):
        share = min(echo.delay_s / (2 * line.travel_s), 1.0)
        shares += [share] if _has_sign(echo, line.fault_polarity) else []
        shares += [1 - share] if _has_sign(echo, line.far_polarity) else []
    candidates_km: list[float] = []
    for km in (round(line.length_km * share, 1) for share in shares):
        if all(abs(km - other) > _SAME_PLACE_SHARE * line.length_km for other in candidates_km):
            candidates_km.append(km)
    return Location(_METHOD, reason=reason, details={"candidates_km": candidates_km[:_MAX_CANDIDATES]})
