"""The distance element: setting its logic, its pilot scheme and its locator up from the settings."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from relay.dsp import filters
from relay.elements.base import MINIMUM_SAMPLES_A_CYCLE, Wiring
from relay.elements.checks import AcEnd, Check
from relay.elements.distance import incremental, logic, onto_fault, pilot, stationary, swing
from relay.elements.distance.location import checks, impedance, published
from relay.elements.distance.location.long_line import Line
from relay.elements.distance.settings import DistanceSettings, Zone
from relay.elements.location import Capture
from relay.measurement.increments import MAXIMUM_TRAVEL, design_increments
from relay.measurement.inputs import scaled
from relay.measurement.selection import NO_LOOP
from relay.measurement.terminal import design_terminal
from streams.jit import State

CONFIRM_S = 0.0005
"""How long an incremental element's condition must hold: longer than a surge lasts."""
CONFIRM_SAMPLES = 3
"""At a low rate it must still outlast a spoiled sample."""
CAPACITOR_MARGIN = 2.5
"""Times its reactance: how near a capacitor brings a fault outside, with infeed and its own subharmonic oscillation."""
MINIMUM_CURRENT_PU = 0.03
"""Of what the rated voltage drives through the line: the default minimum current, which is above the CTs' errors."""
MINIMUM_CURRENT_LIMIT_A = 200.0
"""On a short line that share would hide resistive faults, so the default is no more than this."""
FAULT_IMPEDANCE_LINES = 3
"""A low voltage may be a fault's, and no wiring error, if the impedance is less than this many times the line's."""
CYCLES_BEFORE_PICKUP = 5.5
"""The locator's window holds four healthy cycles before the fault, which the detector finds after one and a half."""
CYCLES_AFTER_PICKUP = 4.5
"""A breaker has cleared the fault by then, or else the phasors are as good as they get."""

ZONE_SIGNALS = {
    "ZONE.pickup": "A fault is inside the zone, and nothing blocks that zone. The default zones are `z1` and `z2`.",
    "ZONE.operate": "The zone has been picked up for its delay.",
}


class Distance(DistanceSettings):
    """Incremental and mho zones on six loops, an optional pilot scheme, and the fault's type and distance."""

    SIGNALS = ZONE_SIGNALS | logic.SIGNALS | pilot.SIGNALS
    STAGES = logic.STAGES

    def own_signals(self) -> Mapping[str, str]:
        zones = self.zone_table()
        signals = {key.replace("ZONE", zone): text for zone in zones for key, text in ZONE_SIGNALS.items()}
        return signals | logic.SIGNALS | (pilot.SIGNALS if self.pilot else {})

    def stage_fields(self, stage: int) -> dict[str, Any]:
        if logic.PHASOR_ZONES <= stage < logic.INCREMENTAL_ZONES:
            return {"zone": stage - logic.PHASOR_ZONES + 1, "function": "mho"}
        if logic.INCREMENTAL_ZONES <= stage < logic.ONTO_FAULT:
            return {"zone": stage - logic.INCREMENTAL_ZONES + 1, "function": "incremental"}
        others = {logic.ONTO_FAULT: "switch-onto-fault", logic.OUT_OF_STEP: "out-of-step", logic.PILOT: "pilot"}
        return {"function": others[stage]} if stage in others else {}

    def build(self, wiring: Wiring) -> None:
        wiring.require_rate(MINIMUM_SAMPLES_A_CYCLE * wiring.frequency_hz)
        line = self.line(wiring.frequency_hz)
        self._add_logic(line, wiring)
        if self.pilot:
            self._add_pilot(line, wiring)
        self._add_locator(line, wiring)

    @property
    def _line_ohm(self) -> float:
        return abs(self.impedance("z1")) * self.length_km

    @property
    def _per_volt(self) -> float:
        return 1e-3 / (self.rated_kv * math.sqrt(2 / 3))

    @property
    def _per_amp(self) -> float:
        return self._per_volt * self._line_ohm

    def _set_line(self, state: State, line: Line, wiring: Wiring) -> None:
        state.base_ohm, s = self._line_ohm, state.nominal
        s.step_rad = 2 * math.pi / wiring.cycle
        s.z1, s.earth_factor, s.mutual_factor = line.z1 / abs(line.z1), line.z0 / line.z1, line.z0m / line.z1
        s.charging = 2 * math.pi * line.nominal_hz * line.c1 * self.length_km * self._line_ohm
        s.capacitor = line.capacitor_ohm / self._line_ohm

    def _set_end(self, end: State, increments: State, wiring: Wiring) -> None:
        per_rms_amp = math.sqrt(2) * self._per_amp
        default_a = min(MINIMUM_CURRENT_PU / per_rms_amp, MINIMUM_CURRENT_LIMIT_A)
        design_terminal(end, wiring.cycle, (self.least_current_a or default_a) * per_rms_amp)
        design_increments(increments, wiring.rate_hz)

    def _add_logic(self, line: Line, wiring: Wiring) -> None:
        s = wiring.add(logic.distance, _shown(logic.SHOWN.names), logic.ALARMS)
        wiring.connect(s.end.voltages, self.voltages, self._per_volt)
        wiring.connect(s.end.currents, self.currents, self._per_amp)
        wiring.connect(s.parallel, self.parallel_currents or (), self._per_amp)
        self._set_line(s.line, line, wiring)
        self._set_end(s.end, s.increments, wiring)

        table = self.zone_table()
        s.zone_count = len(table)
        for state, (name, zone) in zip(s.zones, table.items(), strict=False):
            self._set_zone(state, zone, line, wiring)
            wiring.signal(f"{name}.pickup", state, "pickup")
            wiring.signal(f"{name}.operate", state, "operate")
        wiring.levels = [max(float(reach), 0.0) for reach in s.zones["reach"][: len(table)]]

        overreach = self.zone2_reach_pu
        s.selection.instantaneous_reach, s.selection.load_reach = s.zones[0].reach, overreach
        s.swing.enabled, s.swing.reach = self.swing_blocking, overreach
        s.swing.reset_delay, s.trips_out_of_step = wiring.samples(swing.RESET_S), self.out_of_step
        s.stationary.reach, s.stationary.loop = overreach, NO_LOOP
        s.stationary.balanced_scans = round(2 * stationary.BALANCED_S * wiring.frequency_hz)
        s.onto_fault.enabled, s.onto_fault.reach = self.switch_onto_fault, overreach
        s.onto_fault.window = wiring.samples(onto_fault.WINDOW_S)
        s.fuse.enabled = self.fuse_failure

    def _set_zone(self, state: State, zone: Zone, line: Line, wiring: Wiring) -> None:
        state.reach, state.delay, state.instantaneous = zone.reach, wiring.samples(zone.delay_s), zone.instantaneous
        if not zone.instantaneous:
            return
        shortened = zone.reach - CAPACITOR_MARGIN * line.capacitor_ohm / self._line_ohm
        state.reach = shortened if shortened > 0 else -math.inf
        state.cvt_security = self.cvt_security
        fast = state.incremental
        fast.enabled = self.incremental and wiring.has_rate(incremental.MINIMUM_RATE_HZ) and not zone.delay_s
        fast.reach, fast.confirm = zone.reach, _confirming_samples(wiring)
        longest = MAXIMUM_TRAVEL / max(zone.reach, 1)
        fast.travel = min(line.travel_s(line.z1, line.c1) * wiring.rate_hz, longest)
        fast.earth_travel = min(max(line.travel_s(line.z0, line.c0) * wiring.rate_hz, fast.travel), longest)

    def _add_pilot(self, line: Line, wiring: Wiring) -> None:
        s = wiring.add(pilot.pilot, _shown(["differential_pu", "pilot_blocked"]), pilot.ALARMS, paired=True)
        wiring.connect_pair(s.near.voltages, self.voltages, self._per_volt, remote=False)
        wiring.connect_pair(s.near.currents, self.currents, self._per_amp, remote=False)
        wiring.connect_pair(s.far.voltages, self.remote_voltages or (), self._per_volt, remote=True)
        wiring.connect_pair(s.far.currents, self.remote_currents or (), self._per_amp, remote=True)
        self._set_line(s.line, line, wiring)
        self._set_end(s.near, s.near_increments, wiring)
        self._set_end(s.far, s.far_increments, wiring)
        for end in ("near", "far"):
            filters.design_mean(s.phases[end], max(pilot.WINDOW_S * wiring.rate_hz, 2))
        s.phases["fast"]["delay"] = _confirming_samples(wiring) - 1
        s.secure_delay = wiring.samples(pilot.SECURE_S)

    def _add_locator(self, line: Line, wiring: Wiring) -> None:
        fault_ohm = FAULT_IMPEDANCE_LINES * self._line_ohm
        near = AcEnd(self.voltages, self.currents, wiring.frequency_hz, self.rated_kv, fault_ohm=fault_ohm)
        far = replace(near, voltages=self.remote_voltages or (), currents=self.remote_currents or ())
        wiring.checks = [Check(partial(checks.judge_line, line, self.rated_kv)), *near.checks()]
        as_published = self.method == "published"
        locate = partial(published.locate if as_published else impedance.locate, line)
        capture = Capture(
            before_s=CYCLES_BEFORE_PICKUP / wiring.frequency_hz,
            after_s=CYCLES_AFTER_PICKUP / wiring.frequency_hz,
            local=scaled(self.voltages) + scaled(self.currents) + scaled(self.parallel_currents),
            remote=[] if as_published else scaled(self.remote_voltages) + scaled(self.remote_currents),
            locate=partial(checks.checked, locate, near, far),
            any_clock=True,
            after_every_trip=True,
        )
        wiring.captures = [capture]


def _confirming_samples(wiring: Wiring) -> int:
    return max(wiring.samples(CONFIRM_S), CONFIRM_SAMPLES)


def _shown(names: Sequence[str] | None) -> list[str]:
    return [f"shown.{name}" for name in names or ()]
