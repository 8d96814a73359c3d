"""The distance element: setting its logic, its pilot scheme and its locator up from the settings."""

import cmath
import math
from collections.abc import Iterable, Mapping
from typing import Any

from relay.elements.base import MINIMUM_SAMPLES_A_CYCLE, Wiring
from relay.elements.distance import incremental, logic, onto_fault, pilot, stationary, swing
from relay.elements.distance.line_element import LineElement, confirming_samples, shown
from relay.elements.distance.location.long_line import Line
from relay.elements.distance.settings import DistanceSettings, Zone
from relay.elements.distance.zones import ZoneState
from relay.measurement.direction import DirectionSetting
from relay.measurement.increments import MAXIMUM_TRAVEL
from relay.measurement.selection import NO_LOOP

DIRECTION_RESTRAINT = 0.1
"""Of the positive sequence: a balanced fault on an untransposed line has less negative- or zero-sequence current."""

ZONE_SIGNALS = {
    "ZONE.pickup": "A fault is inside the zone, and nothing blocks that zone. The default zones are `z1` and `z2`.",
    "ZONE.operate": "The zone has been picked up for its delay.",
}


class Distance(DistanceSettings, LineElement):
    """Mho, quadrilateral and incremental zones, an optional pilot scheme, and the fault's type and distance."""

    ansi = "21"
    SIGNALS = ZONE_SIGNALS | logic.SIGNALS | pilot.SIGNALS
    STAGES = logic.STAGES

    def own_signals(self) -> Mapping[str, str]:
        zones = self.zone_table()
        signals = {key.replace("ZONE", zone): text for zone in zones for key, text in ZONE_SIGNALS.items()}
        return signals | logic.SIGNALS | (pilot.SIGNALS if self.pilot else {})

    def stage_fields(self, stage: int) -> dict[str, Any]:
        zones = list((self.zones or {}).values())
        if logic.PHASOR_ZONES <= stage < logic.INCREMENTAL_ZONES:
            place = stage - logic.PHASOR_ZONES
            return self._zone_fields(place) | {"function": zones[place].shape if place < len(zones) else "mho"}
        if logic.INCREMENTAL_ZONES <= stage < logic.ONTO_FAULT:
            return self._zone_fields(stage - logic.INCREMENTAL_ZONES) | {"function": "incremental"}
        others = {logic.ONTO_FAULT: "switch-onto-fault", logic.OUT_OF_STEP: "out-of-step", logic.PILOT: "pilot"}
        return {"function": others[stage]} if stage in others else {}

    def _zone_fields(self, place: int) -> dict[str, Any]:
        """A zone's number, and its name if that says more."""
        names = list(self.zones or ())
        is_named = place < len(names) and names[place] != f"z{place + 1}"
        return {"zone": place + 1} | ({"zone_name": names[place]} if is_named else {})

    def build(self, wiring: Wiring) -> None:
        wiring.require_rate(MINIMUM_SAMPLES_A_CYCLE * wiring.frequency_hz)
        line = self.line(wiring.frequency_hz)
        self._add_logic(line, wiring)
        if self.pilot:
            self._add_pilot(line, wiring)
        self._add_locator(line, wiring)

    def _add_logic(self, line: Line, wiring: Wiring) -> None:
        s = wiring.add(logic.distance, shown(logic.Shown.dtype.names), logic.ALARMS)
        wiring.connect(s.seen.end.voltages, self.voltages, self._per_volt)
        wiring.connect(s.seen.end.currents, self.currents, self._per_amp)
        wiring.connect(s.setting.parallel, self.parallel_currents or (), self._per_amp)
        self._set_line(s.seen.line, line, wiring)
        self._set_end(s.seen.end, s.seen.increments, wiring)

        table = self.zone_table()
        s.setting.zone_count = len(table)
        for state, (name, zone) in zip(s.zones, table.items(), strict=False):
            self._set_zone(state, zone, line, wiring)
            wiring.signal(f"{name}.pickup", state, "pickup")
            wiring.signal(f"{name}.operate", state, "operate")
        for name in ("steady", "first_cycle", "fault", "recovery"):
            wiring.signal(name, s.seen.machine, name)
        wiring.signal("open_pole", s.seen.poles, "open_pole")
        reaches = [max(float(state.setting.outline.reach), 0.0) for state in s.zones[: len(table)]]
        wiring.levels = [-reach if zone.reverse else reach for reach, zone in zip(reaches, table.values(), strict=True)]

        overreach = _overreach(table.values()) if self.zones else self.zone2_reach_pu
        s.onto_fault.setting.enabled, s.onto_fault.setting.reach = self.switch_onto_fault, overreach
        s.onto_fault.setting.window = wiring.samples(onto_fault.WINDOW_S)
        s.setting.trips_out_of_step = self.out_of_step
        s.setting.outer_reach = max(zone.reach + zone.resistance for zone in table.values())
        if self.load:
            s.setting.load.impedance = self.per_unit(self.load.impedance_ohm)
            s.setting.load.cosine = math.cos(math.radians(self.load.angle_deg))
        s.fuse.enabled, s.seen.end.inverter_fed = self.fuse_failure, self.inverter_fed
        s.fuse.largest_load = self.largest_load_pu(wiring.frequency_hz)

        swings = s.seen.swing.setting
        swings.enabled, swings.reach = self.swing_blocking, s.setting.outer_reach
        swings.reset_delay = wiring.samples(swing.RESET_S)
        selection = s.seen.selection
        underreaching = [
            state.setting.outline.reach for state in s.zones if state.setting.instantaneous and state.setting.trips
        ]
        selection.instantaneous_reach = max(underreaching, default=-math.inf)
        selection.search.reach, selection.search.loop = max(overreach, *wiring.levels), NO_LOOP
        selection.search.balanced_scans = round(2 * stationary.BALANCED_S * wiring.frequency_hz)
        self._set_direction(s.seen.direction.setting, line)

    def _set_direction(self, setting: DirectionSetting, line: Line) -> None:
        """A fault behind shows at least the line's impedance less its capacitor's, and one ahead less than nothing."""
        setting.characteristic, setting.restraint = line.z1 / abs(line.z1), DIRECTION_RESTRAINT
        self.set_thresholds(setting.negative, "z2", (abs(line.z1) * line.length_km - line.capacitor_ohm) / 2)
        self.set_thresholds(setting.zero, "z0", (abs(line.z0) * line.length_km - line.capacitor_ohm) / 2)

    def _set_zone(self, state: ZoneState, zone: Zone, line: Line, wiring: Wiring) -> None:
        state.setting.delay, state.setting.instantaneous, state.setting.trips = (
            wiring.samples(zone.delay_s),
            zone.instantaneous,
            zone.trips,
        )
        shape = state.setting.outline
        shape.reach, shape.reverse, shape.resistance = zone.reach, zone.reverse, zone.resistance
        shape.earth_loops, shape.phase_loops = zone.loops != "phase", zone.loops != "earth"
        shape.tilt = cmath.rect(1, -math.radians(zone.tilt_deg))
        if not zone.instantaneous:
            return
        shortened = self.instantaneous_reach(zone)
        shape.reach = shortened if shortened > 0 else -math.inf
        shape.underreaching, state.setting.cvt_security = True, self.cvt_security
        fast = state.incremental
        wanted = self.incremental and not (zone.delay_s or self.inverter_fed)
        fast.setting.enabled = wanted and wiring.has_rate(incremental.MINIMUM_RATE_HZ)
        if fast.setting.enabled:
            wiring.thresholds["incremental_pu"] = incremental.REACH_MARGIN
        fast.setting.reach, fast.setting.confirm = zone.reach, confirming_samples(wiring)
        longest = MAXIMUM_TRAVEL / max(zone.reach, 1)
        fast.setting.travel = min(line.travel_s(line.z1, line.c1) * wiring.rate_hz, longest)
        fast.setting.earth_travel = min(
            max(line.travel_s(line.z0, line.c0) * wiring.rate_hz, fast.setting.travel), longest
        )


def _overreach(zones: Iterable[Zone]) -> float:
    """The reach of the shortest forward zone that covers the whole line, or else of the longest."""
    reaches = [zone.reach for zone in zones if not zone.reverse]
    return min((reach for reach in reaches if reach > 1), default=max(reaches, default=0.0))
