"""Setting the logic of a DC link up from its settings."""

import math
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

from relay.dsp import filters
from relay.elements import checks
from relay.elements.base import Wiring
from relay.elements.location import Capture
from relay.elements.waves import cable, dc_backup, dc_front, link
from relay.elements.waves.checks import checked
from relay.elements.waves.route import Route
from relay.measurement.inputs import scaled

if TYPE_CHECKING:
    from relay.elements.waves.settings import TravellingWave

LEAST_RATE_HZ = 96e3

_SPAN_S = 20e-6
"""A front's steepness is its change over this time."""
_CONFIRM_S, _ARMING_S, _NOISE_S, _DROPOUT_S = 4e-6, 400e-6, 2e-3, 10e-3
_FRONT_S = 150e-6, 600e-6
"""The least and the most that a rounded front is given to flatten: a sixth of the round trip lies between."""
_RAMP_MARGIN, _RAMP_SHARE = 1.5, 0.12
"""Over the steepest ramp that a reactor passes; and the share of its time constant within which that stays straight."""
_LIGHTNING_S = 0.5e-3, 1.2e-3
"""After a front: a stroke's tail has passed by the first, and the second ends the wait."""
_EARTH_LAG = 0.6
"""Of the travel time: how long after the pole mode the earth mode has surely come, over poor soil."""
_HIGHEST_FAULT_OHM = 1000.0
"""What the differential's pickup is, unless it is set: the rated voltage through this."""
_LEVELS = 0.6, 1.4
"""Per unit. A link in polluted air runs at 0.7."""
_SEARCHED_S = 0.04
"""How long before a backup's timer started the fault may have begun."""


def build(element: "TravellingWave", wiring: Wiring) -> None:
    wiring.require_rate(LEAST_RATE_HZ, (dc_front.DEPTH - 2) / _SPAN_S)
    route, per_volt = element.route, 1e-3 / element.rated_kv
    per_amp = per_volt * route.surges_ohm[0]
    local = scaled(element.voltages, per_volt) + scaled(element.currents, per_amp)
    remote = scaled(element.remote_voltages, per_volt) + scaled(element.remote_currents, per_amp)
    half_s, window_s = route.round_trip_us / 2e6, cable.window_s(route)
    _add_front(element, wiring, route, per_volt, per_amp)
    wiring.checks = [checks.dc_voltage(element.voltages or (), element.rated_kv, _LEVELS, _ARMING_S)]
    if element.method == "published":
        wiring.captures = [
            Capture(half_s + _DROPOUT_S, window_s, local, (), partial(link.locate_published, route), part=0)
        ]
    else:
        wiring.captures = [
            Capture(half_s + _DROPOUT_S, window_s, local, remote, partial(checked, partial(link.locate, route)), part=0)
        ]
    if not element.backup:
        return
    _add_collapse(element, wiring, per_volt, per_amp)
    if remote:
        _add_differential(element, wiring, route, per_volt, per_amp)
    for part, delay_s in list(enumerate([element.backup_delay_s, 0.0], 1))[: 1 + bool(remote)]:
        wiring.captures.append(
            Capture(delay_s + _SEARCHED_S, window_s, local, remote, partial(link.locate_late, route), part=part)
        )


def _add_front(element: "TravellingWave", wiring: Wiring, route: Route, per_volt: float, per_amp: float) -> None:
    s = wiring.add(dc_front.dc_front, ["backward_pu", "d1_pu"], dc_front.ALARMS)
    wiring.connect(s.voltages, element.voltages or (), per_volt)
    wiring.connect(s.currents, element.currents, per_amp)
    window_s, front_s = cable.window_s(route), min(max(route.round_trip_us / 6e6, _FRONT_S[0]), _FRONT_S[1])
    s.pickup, s.steep, s.two_poles = element.pickup_pu, element.steep_pu, route.poles == 2
    s.span, s.confirm = wiring.samples(_SPAN_S), max(wiring.samples(_CONFIRM_S), 2)
    if element.reactor_mh and element.terminal != "vsc":
        # A fault on the far bus takes the whole voltage away behind the reactor.
        time_constant_s = element.reactor_mh / 1e3 / route.surges_ohm[-1]
        ramp = 2 * route.poles * route.transmission * -math.expm1(-s.span / wiring.rate_hz / time_constant_s)
        s.steepest_ramp = ramp
        s.steep, front_s = max(_RAMP_MARGIN * ramp, element.pickup_pu), min(front_s, _RAMP_SHARE * time_constant_s)
    # Joints and DC filters make a ramp flatten too.
    s.flattens = route.is_one_cable
    s.restrains = bool(element.reactor_mh) or not s.flattens
    if any(route.overhead):
        later_s = max(_EARTH_LAG * route.round_trip_us / 2e6 - _LIGHTNING_S[1], 0)
        s.tail, s.lightning_wait = (wiring.samples(each + later_s) for each in _LIGHTNING_S)
    s.longest_front = wiring.samples(front_s if s.flattens else _FRONT_S[0])
    s.arming, s.forgetting = wiring.samples(_ARMING_S), 1 / wiring.samples(_NOISE_S)
    s.blocking, s.dropout_delay = wiring.samples(window_s), wiring.samples(max(2 * window_s, _DROPOUT_S))


def _add_collapse(element: "TravellingWave", wiring: Wiring, per_volt: float, per_amp: float) -> None:
    s, rate_hz = wiring.add(dc_backup.collapse, ["timer"], decimated=True), wiring.decimated_rate_hz
    wiring.connect(s.voltages, element.voltages or (), per_volt)
    wiring.connect(s.currents, element.currents, per_amp)
    s["count"], s.quick, s.following = (
        len(element.currents),
        round(dc_backup.QUICK_S * rate_hz),
        1 / (dc_backup.LOAD_S * rate_hz),
    )
    for name in ("volts", "amps"):
        filters.design_low_pass(s.poles[name], rate_hz / dc_backup.CUTOFF_HZ)
    s.poles["timer"]["delay"], s.poles["timer"]["hold"] = round(element.backup_delay_s * rate_hz), s.quick


def _add_differential(element: "TravellingWave", wiring: Wiring, route: Route, per_volt: float, per_amp: float) -> None:
    s = wiring.add(dc_backup.differential, ["differential_pu"], dc_backup.ALARMS, paired=True)
    inputs: Sequence[tuple[str, Sequence[str] | None, float]] = (
        ("voltages", element.voltages, per_volt),
        ("currents", element.currents, per_amp),
        ("far_voltages", element.remote_voltages, per_volt),
        ("far_currents", element.remote_currents, per_amp),
    )
    for slot, names, gain in inputs:
        wiring.connect_pair(s[slot], names or (), gain, slot.startswith("far"))
    rate_hz = wiring.decimated_rate_hz
    s["count"], s.capacitance = route.poles, route.farad * route.surges_ohm[0] * rate_hz
    s.pickup = (element.differential_a or 1 / per_volt / _HIGHEST_FAULT_OHM) * per_amp
    s.settle, s.dropout_delay = round(dc_backup.SETTLE_S * rate_hz), round(dc_backup.QUICK_S * rate_hz)
    s.fading = 1 - 1 / s.settle
    for name in ("volts", "near", "far"):
        filters.design_low_pass(s.poles[name], rate_hz / dc_backup.CUTOFF_HZ)
    s.poles["timer"]["delay"], s.poles["reversed"]["delay"] = round(dc_backup.CONFIRM_S * rate_hz), s.dropout_delay
