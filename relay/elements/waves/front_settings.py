"""The levels and the times of the DC front's logic, as they follow from the element's settings."""

import math

from relay.dsp import median
from relay.elements.base import Wiring
from relay.elements.waves import cable, dc_front, dc_waves, steepness
from relay.elements.waves.dc_front import DcFrontState
from relay.elements.waves.settings import WaveSettings

SPANS_S = 20e-6, 40e-6, 80e-6, 160e-6, 320e-6
"""The times over which a fall is measured. A sharp front stands out most over the first, and a rounded one later."""
ROUNDED_SHARE = 1 / 6
"""Of the round trip: no cable rounds a front over more than this."""
BLURRED_S = 100e-6
"""A close fault's ringing, or a slow recorder's filter, blurs a front over this time however short the link is."""
CONFIRM_S = 10e-6
"""A front must last for this long, which is longer than a spike does at the highest rates."""
ARMING_S = 400e-6
"""The noise is measured for this long before the element is armed."""
ARMING_SAMPLES = 20
"""At a low rate, that takes this many samples."""
STEADY_S = 5e-3
"""The time constant with which the waves' steady levels follow."""
DROPOUT_S = 10e-3
"""The pickup outlasts the echoes by at least this."""
ECHO_ROUND_TRIPS = 3
"""The restraint fades with a time constant of this many round trips."""
NOISE_S = 2e-3
"""It fades no faster than this, so that it holds the peaks of the noise and the ripple."""
RAMP_MARGIN = 1.5
"""A front must be this many times as steep as the steepest ramp that a reactor passes."""
CAPACITOR_SHARE = 0.4
"""A VSC's capacitor passes only slow ramps, so this share of `steep_pu` is enough. By default it gives 2 pu/ms."""
STROKE_TAIL_S = 0.5e-3
"""A lightning stroke's tail has passed this long after its front."""
STROKE_WAIT_S = 1.2e-3
"""The fall is then averaged until at least this time."""
STROKE_LONGEST_S = 3e-3
"""The mean goes on until this time, by which a cable between the relay and the fault has discharged."""
STROKE_CHARGE_C = 1.5
"""A stroke of 12 kA with a tail of 125 µs brings this charge. A larger one causes a flashover."""
STROKE_CHARGE_PU = 1.0
"""However short a route's cable is, that charge is taken to lower the wave by no more than this."""
EARTH_LAG = 0.4
"""Of the travel time: how long after the pole mode the earth mode has surely come, over poor soil."""


def design(s: DcFrontState, settings: WaveSettings, wiring: Wiring) -> None:
    route = settings.route
    round_trip_s = route.round_trip_us / 1e6
    s.setting.two_poles, s.setting.overhead = route.poles == 2, any(route.overhead)
    s.confirmation.delay = max(wiring.samples(CONFIRM_S) - median.DELAY, 0)
    s.setting.arming = max(wiring.samples(ARMING_S), ARMING_SAMPLES)
    s.setting.echo_time = wiring.samples(max(ECHO_ROUND_TRIPS * round_trip_s, NOISE_S))
    s.setting.dropout_delay = wiring.samples(max(2 * cable.window_s(route, wiring.rate_hz), DROPOUT_S))

    spans = _spans(round_trip_s, wiring)
    s.waves.following = 1 / wiring.samples(STEADY_S)
    s.waves.mask = (1 << _samples_read(spans[-1]).bit_length()) - 1
    s.steepness.span_count, s.steepness.fading = len(spans), 1 / s.setting.echo_time
    for span, samples in zip(s.steepness.spans, spans, strict=False):
        span.samples = samples
        span.steep = _steep_pu(settings, samples / wiring.rate_hz)
        span.ramp = _ramp_pu(settings, samples / wiring.rate_hz)
    s.steepness.pickup = pickup_pu(settings)
    s.setting.waking = dc_front.WAKING_SHARE * s.steepness.pickup

    later_s = max(EARTH_LAG * round_trip_s / 2 - STROKE_WAIT_S, 0)
    s.stroke.setting.pickup = settings.pickup_pu
    s.stroke.setting.least_mean = max(settings.pickup_pu, _stroke_charge_pu(settings))
    s.stroke.setting.tail = wiring.samples(STROKE_TAIL_S + later_s)
    s.stroke.setting.wait = wiring.samples(STROKE_WAIT_S + later_s)
    s.stroke.setting.longest = wiring.samples(STROKE_LONGEST_S + later_s)


def pickup_pu(settings: WaveSettings) -> float:
    """The least front: the setting, or more if a fault outside can give that much within the shortest span."""
    outside_pu = _ramp_pu(settings, SPANS_S[0]) if settings.route.is_one_cable else _steep_pu(settings, SPANS_S[0])
    return max(settings.pickup_pu, outside_pu)


def _stroke_charge_pu(settings: WaveSettings) -> float:
    """A stroke beside a cable charges it, and the voltage then stays down as a resistive fault would keep it. The
    current that this draws through the reactor makes the backward wave fall by as much again."""
    route = settings.route
    if all(route.overhead):
        return 0.0
    return min(2 * STROKE_CHARGE_C / route.capacitance_f / (settings.rated_kv * 1e3), STROKE_CHARGE_PU)


def _spans(round_trip_s: float, wiring: Wiring) -> list[int]:
    longest_s = max(BLURRED_S, ROUNDED_SHARE * round_trip_s)
    spans = {max(wiring.samples(span_s), 1) for span_s in SPANS_S if span_s <= longest_s}
    return sorted(span for span in spans if _samples_read(span) < dc_waves.DEPTH)


def _samples_read(span: int) -> int:
    return steepness.SPANS_BACK * span + median.LENGTH


def _reactor_h(settings: WaveSettings) -> float | None:
    """The far end's reactor, if there is one and it is known."""
    return settings.reactor_mh / 1e3 if settings.reactor_mh and settings.terminal != "vsc" else None


def _steep_pu(settings: WaveSettings, span_s: float) -> float:
    """A fall of this much within this time is a front, whatever follows it."""
    if _reactor_h(settings):
        return RAMP_MARGIN * _ramp_pu(settings, span_s)
    share = CAPACITOR_SHARE if settings.terminal == "vsc" and settings.route.is_one_cable else 1.0
    return share * settings.steep_pu * span_s / SPANS_S[0]


def _ramp_pu(settings: WaveSettings, span_s: float) -> float:
    """The most that a fault on the far bus can make the backward wave fall within this time."""
    route, reactor_h = settings.route, _reactor_h(settings)
    if reactor_h is None:
        # On one cable a ramp never flattens, so its size need not be known. Joints and DC filters make it flatten.
        return 0.0 if route.is_one_cable else _steep_pu(settings, span_s)
    # That fault takes the whole voltage away behind the reactor.
    risen = -math.expm1(-span_s * route.surges_ohm[-1] / reactor_h)
    # On a short link, the ramp's echoes add to it before the restraint has followed.
    echoes = max(steepness.SPANS_BACK * span_s / (route.round_trip_us / 1e6), 1)
    return 2 * route.poles * route.transmission * risen * echoes
