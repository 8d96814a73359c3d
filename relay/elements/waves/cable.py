"""Locating a fault on a DC cable: the search for the best fit, and the judgement of whether to believe it."""

import numpy as np

from relay.elements.location import Location
from relay.elements.waves import close_in, dc_overhead, two_ends
from relay.elements.waves.fitting import Fit
from relay.elements.waves.lattice import BUILD, CORE, MINOR, PARAMETERS, REFLECTION, SHARE, SHEATH, STRETCH, Lattice
from relay.elements.waves.route import Route
from relay.elements.waves.spectra import BLUR_SAMPLES, BUILDS, FADED_SAMPLES, End
from relay.measurement.window import Window
from streams.block import Floats

_COARSE = 200
"""The most samples to a round trip in the search, which tries every distance."""
_FINE = 700
"""The most samples to a round trip in the last fit. More would add time but no accuracy."""
_COARSE_TAPS = 10
"""The free taps that stand for the recorder's filter in the search."""
_FINE_TAPS = 20
"""The last fit models the recorder's response with this many taps, since its samples are closer together."""
_EDGE = 6
"""Coarse samples from an end within which echoes crowd too closely for the search."""
_RUNGS = (0.04, 0.12, 0.22, 0.33, 0.45, 0.6, 0.8)
"""Distances from an end at which fits start, as shares of that edge."""
_EVIDENCE = 25
"""The difference in χ² that tells two explanations apart: five standard deviations."""
_MAXIMUM_UNCERTAINTY = 0.01
"""At a high rate, a larger uncertainty than this share of the length does not count as a location."""
_USEFUL_SAMPLES = 3
"""At a low rate, the uncertainty may reach this many samples of an echo's delay."""
_COARSEST = 0.1
"""At no rate is it a larger share of the length than this."""
_OPAQUE_REFLECTION = 0.75
"""A fault that reflects more passes under a sixteenth of the far end's echo, which crosses it twice."""
_MEASURED_SPEED = 0.1
"""The echoes have measured the wave speed if they leave less than this share of the doubt in its setting."""
_WRONG_SETTING = 4
"""A round trip that is this many standard deviations from the settings' shows a mistake, in them or in the fit."""
_ENOUGH_SAMPLES = 40
"""After a first wave, for its shape to be fitted."""
_RISE_US = 150
"""The time that an echo is given to rise."""
_WINDOW_ROUND_TRIPS = 1.15
"""A window holds a round trip, with room for the slow body of a rounded wave."""
_TRAVEL_MARGIN = 1.05
"""Times the travel time: the far end's first wave lies within this of the local one."""
_POOR_FIT = 2.0
"""χ² per degree of freedom beyond which noise is not all that a fit leaves."""
_FAIR_FIT = 1.2
"""χ² per degree of freedom that noise alone stays under."""
_UNEXPLAINED_ECHOES = 0.03
"""The share of the echoes' energy that a rough cable model leaves at the true distance."""
_UNEXPLAINED_WAVES = 0.02
"""From two ends, the same share of the waves' energy."""
_SEARCH_ON = 0.01
"""With more of the echoes' energy unexplained, other builds of cable are tried."""
_SEARCH_ENDS = 0.003
"""With more unexplained by a fit near the middle, the two ends are tried too."""
_FAINT_ECHOES = 30
"""The echoes' energy per degree of freedom below which a good fit proves little."""
_CLOCK_GAIN = 0.4
"""An offset between the clocks is accepted only if it explains this share of the misfit."""
_CLOCK_SAMPLES = 20
"""The echoes that show such an offset must be this many samples clear of the front."""
_UNEVEN_ROUTE = 1.5e-4
"""Of the travel time: what the rough model of an overhead section, and of a joint, leaves."""
_RIVAL_RATIO = 3
"""A rough fit that costs less than this many times the best may still win when it is refined."""
_WRONG_BUILD = 2.5
"""χ² per degree of freedom that points to a wrong build of cable."""
_SHARP_ECHO = 5e-5
"""A deviation, as a share of the length, that is too small for a wrong build to matter."""
_LEAD_SHEATH = 0.01
"""A sheath's skin effect, in 1/√µs, above which it is taken to be of lead."""
_FRONT_LEFT = 0.3
"""An echo within the first front can be misplaced by this share of the front's rounding."""
_RISE_SAMPLES = 16
"""At a low rate, an echo is given this many samples to rise and to clear the window's faded end."""
PICKUP_SAMPLES = 8
"""The element picks up within this many samples of a sharp front."""
_PICKUP_US = 400
"""A rounded front takes up to this much longer."""
_TIMING_SAMPLES = 0.25
"""An unknown filter's ringing and aliasing move an echo by up to this share of a sample."""
_FAINT_REMOTE = "the remote end's wave is too faint"


def window_s(route: Route, rate_hz: float) -> float:
    """After the first wave: a round trip, and time for its last echo to rise."""
    rising_s = max(_RISE_US / 1e6, _RISE_SAMPLES / rate_hz)
    return max(_WINDOW_ROUND_TRIPS * route.round_trip_us / 1e6 + rising_s, (_ENOUGH_SAMPLES + 1) / rate_hz)


def locate(cable: Route, local: Window, remote: Window | None, no_remote: str | None) -> Location:
    """Each window holds V and Z0·I in per unit. `no_remote` says why an expected remote window is absent."""
    half = cable.round_trip_us / 2
    near = End.of(local.unbroken(), -_PICKUP_US - PICKUP_SAMPLES * 1e6 / local.rate_hz, 100)
    if near is None or near.end_us < near.onset_us + max(half / 4, _ENOUGH_SAMPLES * near.step_us):
        return Location("one-ended", reason="too few valid samples surround the first wave").without_remote(no_remote)
    if remote is not None:
        far = End.of(
            remote.unbroken(-half),
            near.onset_us - _TRAVEL_MARGIN * half - 100 - BLUR_SAMPLES * near.step_us,
            near.onset_us + _TRAVEL_MARGIN * half + 200 + BLUR_SAMPLES * near.step_us,
        )
        if far and cable.overhead == [True] and dc_overhead.is_resolved(near, far):
            return dc_overhead.from_both_ends(cable, near, far)
        if far and (two_ended := _two_ended(cable, near, far)):
            found, timing_doubt = two_ended
            sample = max(near.step_us, far.step_us) / cable.round_trip_us
            sharp = timing_doubt < max(_MAXIMUM_UNCERTAINTY / 10, sample / 2)
            return found if sharp or not cable.is_one_cable else _surer(cable, near, found)
        no_remote = "the two ends disagree" if far else "the remote end shows no first wave"
    return _one_ended(cable, near).without_remote(no_remote)


def _surer(cable: Route, near: End, vague: Location) -> Location:
    """A far front that is faint and slow can mislead, while the fault's echoes are sharp at the near end."""
    alone = _one_ended(cable, near)
    if bound_km := alone.details.get("within_km"):
        agrees = (vague.distance_km or 0) - (vague.uncertainty_km or 0) < bound_km
        return vague if agrees else alone.without_remote(_FAINT_REMOTE)
    likeliest = (
        alone.details.get("candidates_km", [vague.distance_km])[0] if alone.distance_km is None else alone.distance_km
    )
    agrees = abs(likeliest - (vague.distance_km or 0)) < 2 * (vague.uncertainty_km or 0)
    return vague if agrees else alone.without_remote(_FAINT_REMOTE)


def _two_ended(cable: Route, near: End, far: End) -> tuple[Location, float] | None:
    """The location, and the part of its uncertainty that comes from timing, as a share of the length."""
    round_trip_us, step = cable.round_trip_us, max(near.step_us, far.step_us)
    if far.end_us < far.onset_us + _ENOUGH_SAMPLES * max(step, round_trip_us / _COARSE):
        return None
    coarse, fine = (
        (two_ends.Balance if cable.is_one_cable else two_ends.MixedBalance)(
            near, far, cable, max(step, round_trip_us / n)
        )
        for n in (_COARSE, _FINE)
    )
    rough = min((coarse.refine(coarse.guess(build), 4, clock=False) for build in BUILDS), key=lambda fit: fit.cost)
    fit = fine.refine(rough.values, 8, clock=False)
    far_off = fit.cost > _RIVAL_RATIO * fine.freedom
    skewed = fine.refine(coarse.refine(fit.values, 6, clock=True).values if far_off else fit.values, 6, clock=True)
    details = {}
    # Close to an end the echoes merge with the first wave, and say nothing about the clocks.
    echoes_clear = _from_end(skewed) * round_trip_us > _CLOCK_SAMPLES * fine.grid.step_us
    offset_explains = fit.cost - skewed.cost > max(_CLOCK_GAIN * fit.cost, _EVIDENCE * skewed.cost / fine.freedom)
    if echoes_clear and offset_explains and _shows(_from_end(skewed), round_trip_us, near, far):
        fit, details = skewed, {"clock_offset_us": round(float(skewed.values[two_ends.CLOCK]), 2)}
    uncertainty = _uncertainty(fit, step / round_trip_us)
    if not cable.is_one_cable:
        uncertainty = float(np.hypot(uncertainty, _UNEVEN_ROUTE))
    ends_disagree = fit.cost > _POOR_FIT * fine.freedom + _UNEXPLAINED_WAVES * fine.wave_cost(fit)
    if ends_disagree or uncertainty > _useful(step / round_trip_us):
        return None
    distance_km = cable.km(fit.values[SHARE])
    timing_km = uncertainty * max(cable.velocities_km_s) * round_trip_us / 2e6
    length_doubt_km = abs(fit.values[two_ends.STRETCH] - 1) * distance_km
    found = Location("two-ended", distance_km, float(np.hypot(timing_km, length_doubt_km)), details=details)
    return found.timed([near.onset_us], [far.onset_us]), uncertainty


def _one_ended(cable: Route, end: End) -> Location:
    if len(cable.lengths_km) > 1:
        return Location("one-ended", reason="a mixed route is located from both ends only")
    if cable.overhead[0]:
        return dc_overhead.from_one_end(cable, end)
    round_trip_us, sample = cable.round_trip_us, end.step_us / cable.round_trip_us
    coarse, fine = (
        Lattice(end, cable, max(end.step_us, round_trip_us / samples), taps)
        for samples, taps in ((_COARSE, _COARSE_TAPS), (_FINE, _FINE_TAPS))
    )
    edge = _EDGE * coarse.grid.step_us / round_trip_us
    best, *others = fits = _search(coarse, fine, edge)
    misfit, echoes = best.cost / fine.freedom, fine.echo_cost(best)
    excess = max(best.cost - fine.freedom, 0)
    # Near an end the fits stop short of their minima's floors, so a small lead proves little.
    slack = best.cost / 2 if _from_end(best) < edge else 0.0
    lead = max(_EVIDENCE * misfit, excess / 2, slack)
    rivals = [fit for fit in others if fit.cost - best.cost < max(lead, excess if _from_end(fit) < edge else 0.0)]
    no_echo = echoes - best.cost < 2 * _EVIDENCE * misfit

    speed_doubt = _length_doubt(best)
    if not _measures_speed(best, cable):
        best, *rivals = (fine.at_nominal_speed(fit) for fit in (best, *rivals))
        timed_share = best.values[SHARE] if _is_opaque(best) else 1 - _from_end(best)
        speed_doubt = 2 * cable.speed_deviation * timed_share
    unexplained = best.cost > max(_POOR_FIT * fine.freedom, fine.freedom + _UNEXPLAINED_ECHOES * echoes)
    share, unresolved = best.values[SHARE], close_in.RESOLVED_SAMPLES * fine.grid.step_us / round_trip_us
    spread = max((abs(fit.values[SHARE] - share) for fit in rivals), default=0.0)
    timing_doubt = max(_uncertainty(best, sample), spread)
    uncertainty = float(np.hypot(max(timing_doubt, _overlap(best, round_trip_us, end.step_us)), speed_doubt))
    vague = timing_doubt > _useful(sample) / 2

    # A fault at an end has no echo of its own, and only the round trip's tells it from one whose echoes were cut off.
    if not _shows(_from_end(best) if _from_end(best) > edge else 1 - _from_end(best), round_trip_us, end):
        reason = "the samples break off before an echo has risen"
    elif unexplained:
        reason = "no distance explains the echoes; check the length, the velocity and the terminal"
    elif no_echo:
        reason = "no echo stands out from the noise"
    elif spread > _useful(sample) / 2:
        reason = "more than one distance explains the echoes"
    elif share < unresolved < close_in.LARGEST_SHARE and not vague:
        return close_in.within(max(unresolved, share + uncertainty) * cable.length_km)
    elif vague or share < unresolved or uncertainty > max(2 * _MAXIMUM_UNCERTAINTY, _useful(sample), 2 * speed_doubt):
        reason = "the echoes are too faint or too slow to time"
    else:
        found = Location("one-ended", share * cable.length_km, uncertainty * cable.length_km)
        return found.timed([end.onset_us + delay * round_trip_us for delay in (0, share, 1 - share)])
    candidates = dict.fromkeys(round(float(fit.values[SHARE]) * cable.length_km, 1) for fit in fits)
    return Location("one-ended", reason=reason, details={"candidates_km": list(candidates)})


def _is_opaque(fit: Fit) -> bool:
    """Whether the fault lets so little through that it hides the far end's echo."""
    return bool(fit.values[REFLECTION] < -_OPAQUE_REFLECTION)


def _measures_speed(fit: Fit, cable: Route) -> bool:
    """Whether the fault's echo and the far end's add up to a round trip that is both sharp and believable."""
    is_sharp = fit.sigmas[STRETCH] < _MEASURED_SPEED * cable.speed_deviation
    is_believable = abs(fit.values[STRETCH] - 1) < _WRONG_SETTING * cable.speed_deviation
    return bool(is_sharp and is_believable and not _is_opaque(fit))


def _length_doubt(fit: Fit) -> float:
    """If the round trip differs from the settings', the length may be wrong and not the speed. The distance is then off
    by this share of the length."""
    return float(abs(fit.values[STRETCH] - 1) * fit.values[SHARE])


def _search(coarse: Lattice, fine: Lattice, edge: float) -> list[Fit]:
    """The distances that fit best, from the best down. It looks further only while the echoes are unexplained."""
    fits: list[Fit] = []

    def best() -> Fit:
        return min(fits, key=lambda fit: fit.cost)

    def explained(echoes: float) -> bool:
        return best().cost < _POOR_FIT * fine.freedom + _SEARCH_ON * echoes

    def follow(scans: list[tuple[Floats, Floats]]) -> None:
        first, *rest = sorted(
            (coarse.refine(start, 4, held=MINOR) for start in _dips(scans, 3)), key=lambda fit: fit.cost
        )
        fits.append(fine.refine(first.values, 12))
        fits.extend(fine.refine(fit.values, 6) for fit in rest[:1] if fit.cost < _RIVAL_RATIO * first.cost)

    follow([coarse.scan(build) for build in BUILDS[:2]])
    if not explained(echoes := fine.echo_cost(best())):
        follow([coarse.scan(BUILDS[2]), coarse.scan(tuple(best().values[BUILD]), like=best().values)])
        echoes = fine.echo_cost(best())
    # A fault at one end can pass for one at the other, or in the middle: all three ring at the cable's own round trip.
    share = best().values[SHARE]
    doubtful = best().cost > _FAIR_FIT * fine.freedom + _SEARCH_ENDS * echoes or echoes < _FAINT_ECHOES * fine.freedom
    near_an_end, near_the_middle = _from_end(best()) < edge, abs(share - 0.5) < edge
    if near_an_end or not explained(echoes) or (near_the_middle and doubtful):
        for end in (round(share), 1 - round(share)):
            fits.extend(_near_end(fine, end, edge, best()))
    found = best()
    if found.values[SHARE] < 3 * edge:
        # A short stub rings at odd multiples of its own frequency, so it can pass for one three times as long.
        fits.append(fine.refine(np.concatenate([[found.values[SHARE] / 3], found.values[1:]]), 7))
    if found.cost > _WRONG_BUILD * fine.freedom and found.sigmas[SHARE] > _SHARP_ECHO:
        # The conductors' parameters have more than one minimum, and the wrong one shifts a slow echo.
        for build in BUILDS[:2]:
            fits.append(
                fine.refine(np.concatenate([found.values[: BUILD.start], build, PARAMETERS.typical[BUILD.stop :]]), 9)
            )
    return sorted(fits, key=lambda fit: fit.cost)


def _near_end(fine: Lattice, end: int, edge: float, best: Fit) -> list[Fit]:
    """Echoes that overlap their front leave many shallow minima, so each rung of a ladder of distances is tried."""
    low = end * (1 - edge)
    trials, costs = fine.scan(BUILDS[int(best.values[SHEATH] > _LEAD_SHEATH)], low, low + edge)
    starts = _dips([(trials, costs)], 2)
    for rung in _RUNGS:
        starts.append(trials[np.argmin(np.abs(trials[:, SHARE] - abs(end - rung * edge)))].copy())
        starts[-1][SHARE] = abs(end - rung * edge)
    rough = sorted((fine.refine(start, 4) for start in starts), key=lambda fit: fit.cost)
    return [fine.refine(fit.values, 12) for fit in rough[:3] if fit.cost < 10 * _RIVAL_RATIO * best.cost]


def _dips(scans: list[tuple[Floats, Floats]], count: int) -> list[Floats]:
    """The parameters at the deepest dips of the lowest cost that any of the scans found for each distance."""
    trials, costs = (np.array(each) for each in zip(*scans, strict=True))
    lowest, which = costs.min(axis=0), costs.argmin(axis=0)
    padded = np.pad(lowest, 1, constant_values=np.inf)
    dips = np.flatnonzero((lowest <= padded[:-2]) & (lowest < padded[2:]))
    return [trials[which[k], k] for k in dips[np.argsort(lowest[dips])[:count]]]


def _from_end(fit: Fit) -> float:
    """The share of the length to the nearer end."""
    return float(min(fit.values[SHARE], 1 - fit.values[SHARE]))


def _shows(share: float, trip_us: float, *ends: End) -> bool:
    """Whether an echo after this share of a round trip comes well before a gap or a record's end. With no echo in
    view, a fit makes one up at the last samples."""
    rising_us = max(_RISE_US, 2 * FADED_SAMPLES * trip_us / _COARSE, *(_RISE_SAMPLES * end.step_us for end in ends))
    return all(end.end_us - end.onset_us > share * trip_us + rising_us for end in ends)


def _overlap(fit: Fit, trip_us: float, step_us: float) -> float:
    """How far off a fit may be whose stub's echoes lie within the first front, where its curvature flatters it."""
    share = fit.values[SHARE]
    rounding_us = (share * trip_us * (fit.values[CORE] + fit.values[SHEATH]) / 8) ** 2
    overlaps = _from_end(fit) * trip_us < 2 * (rounding_us + BLUR_SAMPLES * step_us)
    return float((_FRONT_LEFT * rounding_us + BLUR_SAMPLES * step_us) / trip_us) if overlaps else 0.0


def _useful(sample: float) -> float:
    """The largest uncertainty that still counts as a location. It and the sample are shares of the length."""
    return float(np.clip(_USEFUL_SAMPLES * sample, _MAXIMUM_UNCERTAINTY, _COARSEST))


def _uncertainty(fit: Fit, sample: float) -> float:
    """Two standard deviations, as a share of the length, of which one sample of an echo's delay is `sample`."""
    # A fit that stops at an end has no curvature to go by, and an echo within the front hides under the taps.
    hidden = 5 * sample if _from_end(fit) < 2 * sample else 0.0
    return float(np.hypot(2 * fit.sigmas[SHARE], max(hidden, _TIMING_SAMPLES * sample)))
