"""What the elements of an AC line set up alike: the measurement, the comparison of its two ends, and the locator."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from relay.dsp import filters
from relay.elements.base import Wiring
from relay.elements.checks import AcEnd, Check
from relay.elements.distance import pilot
from relay.elements.distance.line_settings import LineSettings
from relay.elements.distance.location import checks, impedance, published
from relay.elements.distance.location.long_line import Line
from relay.elements.distance.loops import LineModel
from relay.elements.location import Capture
from relay.measurement.increments import Increments, design_increments
from relay.measurement.inputs import scaled
from relay.measurement.terminal import Terminal, design_terminal

CONFIRM_S = 0.0005
"""How long an incremental element's condition must hold: longer than a surge lasts."""
CONFIRM_SAMPLES = 3
"""At a low rate it must still outlast a spoiled sample."""
MINIMUM_CURRENT_PU = 0.03
"""Of what the rated voltage drives through the line: the default minimum current, which is above the CTs' errors."""
MINIMUM_CURRENT_LIMIT_A = 200.0
"""On a short line that share would hide resistive faults, so the default is no more than this."""
INVERTER_CURRENT_SHARE = 0.25
"""Behind an inverter, the default minimum current is cut to this share, since the whole fault current may be no more
than the usual default."""
FAULT_IMPEDANCE_LINES = 3
"""A low voltage may be a fault's, and no wiring error, if the impedance is less than this many times the line's."""
CYCLES_BEFORE_PICKUP = 5.5
"""The locator's window holds four healthy cycles before the fault, which the detector finds after one and a half."""
CYCLES_AFTER_PICKUP = 4.5
"""A breaker has cleared the fault by then, or else the phasors are as good as they get."""


class LineElement(LineSettings):
    @property
    def _per_volt(self) -> float:
        return 1e-3 / (self.rated_kv * math.sqrt(2 / 3))

    @property
    def _per_amp(self) -> float:
        return self._per_volt * self.line_ohm

    def _set_line(self, state: LineModel, line: Line, wiring: Wiring) -> None:
        state.base_ohm, s = self.line_ohm, state.nominal
        s.step_rad = 2 * math.pi / wiring.cycle
        s.z1, s.earth_factor, s.mutual_factor = line.z1 / abs(line.z1), line.z0 / line.z1, line.z0m / line.z1
        s.charging = 2 * math.pi * line.nominal_hz * line.c1 * self.length_km * self.line_ohm
        s.capacitor = line.capacitor_ohm / self.line_ohm

    def _set_end(self, end: Terminal, increments: Increments, wiring: Wiring) -> None:
        per_rms_amp = math.sqrt(2) * self._per_amp
        default_a = min(MINIMUM_CURRENT_PU / per_rms_amp, MINIMUM_CURRENT_LIMIT_A)
        if self.inverter_fed:
            default_a *= INVERTER_CURRENT_SHARE
        minimum_a = self.least_current_a * self.primary_a if self.least_current_a else default_a
        design_terminal(end, wiring.cycle, minimum_a * per_rms_amp)
        line = self.line(wiring.frequency_hz)
        surge_ohm = math.sqrt(line.z1.imag / (2 * math.pi * line.nominal_hz * line.c1)) if line.c1 else math.inf
        design_increments(increments, wiring.rate_hz, self.line_ohm / surge_ohm)

    def _add_pilot(self, line: Line, wiring: Wiring) -> pilot.PilotState:
        s = wiring.add(pilot.pilot, shown(pilot.Shown.dtype.names), pilot.ALARMS, paired=True)
        wiring.thresholds |= {"fast_ratio": 1.0, "slow_ratio": 1.0}
        wiring.connect_pair(s.near.voltages, self.voltages, self._per_volt, remote=False)
        wiring.connect_pair(s.near.currents, self.currents, self._per_amp, remote=False)
        wiring.connect_pair(s.far.voltages, self.remote_voltages or (), self._per_volt, remote=True)
        wiring.connect_pair(s.far.currents, self.remote_currents or (), self._per_amp, remote=True)
        self._set_line(s.line, line, wiring)
        self._set_end(s.near, s.near_increments, wiring)
        self._set_end(s.far, s.far_increments, wiring)
        for phase in s.phases:
            filters.design_mean(phase.near, max(pilot.WINDOW_S * wiring.rate_hz, 2))
            filters.design_mean(phase.far, max(pilot.WINDOW_S * wiring.rate_hz, 2))
            phase.fast.delay = confirming_samples(wiring) - 1
        s.setting.secure_delay, s.near.inverter_fed = wiring.samples(pilot.SECURE_S), self.inverter_fed
        s.setting.slope, s.setting.incremental = pilot.SLOPE, True
        return s

    def _add_locator(self, line: Line, wiring: Wiring) -> None:
        fault_ohm = FAULT_IMPEDANCE_LINES * self.line_ohm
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


def confirming_samples(wiring: Wiring) -> int:
    return max(wiring.samples(CONFIRM_S), CONFIRM_SAMPLES)


def shown(names: Sequence[str] | None) -> list[str]:
    return [f"shown.{name}" for name in names or ()]
