"""The travelling-wave element: setting its logic and its locators up, on a DC link or on an AC line."""

import math
from functools import partial
from typing import Any

from relay.dsp import filters
from relay.elements import checks
from relay.elements.base import Wiring
from relay.elements.location import Capture, Locator
from relay.elements.waves import (
    cable,
    dc_collapse,
    dc_differential,
    dc_front,
    front_settings,
    line_front,
    line_trip,
    link,
    poles,
)
from relay.elements.waves.checks import checked, unclipped
from relay.elements.waves.settings import WaveSettings
from relay.measurement.inputs import scaled
from streams.errors import InputError

MINIMUM_DC_RATE_HZ = 20e3
"""At a lower rate, a reactor's ramp is complete within the few samples that a front takes."""
MAXIMUM_DC_RATE_HZ = 25e6
"""The history of the waves holds the first three spans at this rate."""
MINIMUM_AC_RATE_HZ = 500e3
"""An overhead line's front rises within a few microseconds."""
HIGHEST_FAULT_OHM = 1000.0
"""The differential's default pickup is what the rated voltage drives through this."""
DC_LEVELS = 0.6, 1.4
"""The range of a link's voltage, in per unit. One in polluted air runs at 0.7."""
SEARCHED_S = 0.04
"""How long before a backup's timer started the fault may have begun."""
AERIAL_SURGE_OHM = 350
"""A usual surge impedance of an overhead line."""

_FUNCTIONS = {
    poles.FRONT: {"stage": 1, "function": "travelling-wave"},
    poles.COLLAPSE: {"stage": 2, "function": "voltage-collapse"},
    poles.DIFFERENTIAL: {"stage": 1, "function": "differential"},
}


class TravellingWave(WaveSettings):
    """Trips on the first wave of a fault, and locates the fault from its echoes or from both ends."""

    def stage_fields(self, stage: int) -> dict[str, Any]:
        return _FUNCTIONS.get(stage, {})

    def build(self, wiring: Wiring) -> None:
        if self.terminal == "bus":
            self._build_ac(wiring)
        else:
            self._build_dc(wiring)

    @property
    def _per_volt(self) -> float:
        return 1e-3 / (self.rated_kv * math.sqrt(2 / 3)) if self.terminal == "bus" else 1e-3 / self.rated_kv

    @property
    def _per_amp(self) -> float:
        return self._per_volt * (self.route.surges_ohm[0] or AERIAL_SURGE_OHM)

    def _build_dc(self, wiring: Wiring) -> None:
        wiring.require_rate(MINIMUM_DC_RATE_HZ, MAXIMUM_DC_RATE_HZ)
        route = self.route
        local = scaled(self.voltages, self._per_volt) + scaled(self.currents, self._per_amp)
        remote = scaled(self.remote_voltages, self._per_volt) + scaled(self.remote_currents, self._per_amp)

        def capture(part: int, before_s: float, locate: Locator, both_ends: bool = True) -> None:
            wiring.captures.append(
                Capture(
                    before_s=before_s,
                    after_s=cable.window_s(route, wiring.rate_hz),
                    local=local,
                    remote=remote if both_ends else (),
                    locate=partial(unclipped, locate),
                    part=part,
                    after_every_trip=True,
                )
            )

        self._add_front(wiring)
        wiring.checks = [checks.dc_voltage(self.voltages or (), self.rated_kv, DC_LEVELS, front_settings.ARMING_S)]
        before_front_s = route.round_trip_us / 2e6 + front_settings.DROPOUT_S
        if self.method == "published":
            capture(0, before_front_s, partial(link.locate_published, route), both_ends=False)
        else:
            capture(0, before_front_s, partial(checked, partial(link.locate, route)))
        if self.backup:
            self._add_collapse(wiring)
            capture(1, self.backup_delay_s + SEARCHED_S, partial(link.locate_late, route))
        if self.backup and remote:
            self._add_differential(wiring)
            capture(2, SEARCHED_S, partial(link.locate_late, route))

    def _add_front(self, wiring: Wiring) -> None:
        s = wiring.add(dc_front.dc_front, ["backward_pu", "d1_pu", "fall_pu"], dc_front.ALARMS)
        wiring.thresholds["fall_pu"] = front_settings.pickup_pu(self)
        wiring.connect(s.setting.voltages, self.voltages or (), self._per_volt)
        wiring.connect(s.setting.currents, self.currents, self._per_amp)
        front_settings.design(s, self, wiring)

    def _add_collapse(self, wiring: Wiring) -> None:
        s, rate_hz = wiring.add(dc_collapse.collapse, ["timer"], decimated=True), wiring.decimated_rate_hz
        wiring.connect(s.setting.voltages, self.voltages or (), self._per_volt)
        wiring.connect(s.setting.currents, self.currents, self._per_amp)
        wiring.thresholds["timer"] = 1.0
        s.setting.pole_count = len(self.currents)
        s.setting.quick, s.setting.following = round(dc_collapse.QUICK_S * rate_hz), 1 / (dc_collapse.LOAD_S * rate_hz)
        for pole in s.poles:
            filters.design_low_pass(pole.volts, rate_hz / dc_collapse.CUTOFF_HZ)
            filters.design_low_pass(pole.amps, rate_hz / dc_collapse.CUTOFF_HZ)
            pole.timer.delay, pole.timer.hold = round(self.backup_delay_s * rate_hz), s.setting.quick

    def _add_differential(self, wiring: Wiring) -> None:
        route, rate_hz = self.route, wiring.decimated_rate_hz
        shown = ["differential_pu", "restraint_pu"]
        s = wiring.add(dc_differential.differential, shown, dc_differential.ALARMS, paired=True)
        wiring.connect_pair(s.setting.inputs[0::4], self.voltages or (), self._per_volt)
        wiring.connect_pair(s.setting.inputs[1::4], self.currents, self._per_amp)
        wiring.connect_pair(s.setting.inputs[2::4], self.remote_voltages or (), self._per_volt, remote=True)
        wiring.connect_pair(s.setting.inputs[3::4], self.remote_currents or (), self._per_amp, remote=True)
        s.setting.travel = math.ceil(route.round_trip_us / 2e6 * rate_hz)
        if s.setting.travel + 2 > dc_differential.DEPTH:
            raise InputError("the route is too long for the differential; set backup = false")
        taps = dc_differential.midpoint_taps(route, rate_hz)
        s.setting.tap_count = len(taps)
        for tap, (channel, delay, weight) in zip(s.setting.taps, taps, strict=False):
            tap.channel, tap.delay, tap.weight = channel, delay, weight
        for low in s.filters:
            filters.design_low_pass(low, rate_hz / dc_differential.CUTOFF_HZ)
        s.setting.two_poles = route.poles == 2
        s.setting.far_surge = route.surges_ohm[-1] / route.surges_ohm[0]
        s.setting.lowest_surge = min(route.surges_ohm) / route.surges_ohm[0]
        s.setting.pickup = (self.differential_a or 1 / self._per_volt / HIGHEST_FAULT_OHM) * self._per_amp
        wiring.thresholds["differential_pu"] = float(s.setting.pickup)
        s.setting.following, s.setting.settling = 1 / (dc_differential.LEVEL_S * rate_hz), s.setting.travel + 2
        confirm_s = dc_differential.OVERHEAD_CONFIRM_S if any(route.overhead) else dc_differential.CABLE_CONFIRM_S
        s.confirmation.delay, s.long_timer.delay = round(confirm_s * rate_hz), round(dc_differential.LONG_S * rate_hz)
        s.setting.dropout_delay = s.reversed_ct.delay = round(dc_differential.DROPOUT_S * rate_hz)

    def _build_ac(self, wiring: Wiring) -> None:
        wiring.require_rate(MINIMUM_AC_RATE_HZ)
        line = line_trip.Line(self.length_km or 0, self.velocity_km_s or 0, self.pickup_pu)
        s = wiring.add(line_front.line_front, ["front_pu"], line_front.ALARMS)
        wiring.connect(s.setting.currents, self.currents, self._per_amp)
        wiring.require(self.voltages or ())
        line_front.design(s.setting, wiring.rate_hz, self.pickup_pu, line.travel_s)
        local = scaled(self.currents, self._per_amp) + scaled(self.voltages, self._per_volt)
        remote = scaled(self.remote_currents, self._per_amp) + scaled(self.remote_voltages, self._per_volt)
        locate = partial(line_trip.locate, line)
        wiring.captures = [Capture(line.before_s, line.for_locator.after_s, local, remote, locate=locate)]
        if remote:
            decide = line_trip.decision(line)
            wiring.captures.append(Capture(line.before_s, line.far_front_s, local, remote, decide=decide))
        wiring.checks = checks.AcEnd(self.voltages or (), self.currents, wiring.frequency_hz, self.rated_kv).checks()
        wiring.thresholds["front_pu"] = line_front.START_SHARE * self.pickup_pu
