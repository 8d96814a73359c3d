"""From one end's samples to its phasors before and during a fault. Columns come in threes, the voltages first."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from relay.dsp.decimator import decimator_taps
from relay.dsp.symmetrical import A
from relay.measurement import offline
from relay.measurement.inverters import fed_by_inverter
from relay.measurement.selection import fault_type, faulted_loop
from relay.measurement.window import Window
from streams.block import Floats, Spectra

SAMPLES_A_CYCLE = 64
"""A faster window is thinned to between this and twice this, which loses nothing of the fundamental."""
OFFSET_CYCLES = (0.25, 1.0, 4.0)
"""Time constants whose exponentials sum to any offset that a line can have."""
SHORT_FIT_CYCLES = 2
"""A fit over less than this cannot tell the fastest offset from the fundamental, and leaves it out."""
PREFAULT_CYCLES = 4
"""The pre-fault phasors are fitted over this long, if the window holds it."""
SHORTEST_PREFAULT_CYCLES = 1.25
"""A steady state shows only once a fair part of a cycle has repeated the one before."""
INCEPTION_MARGIN_CYCLES = 0.2
"""The pre-fault fit ends this long before the inception, which is found late for a fault at a voltage's zero."""
RINGING_CYCLES = 0.25
"""The fault's fit starts this long after the inception, when the line's ringing has mostly died."""
SHORTEST_FAULT_CYCLES = 1.25
"""The fundamental and an offset cannot be told apart in less."""
END_MARGIN_CYCLES = 0.1
"""The two ends find a fault's inception within this of each other."""
MAIN_EVENT_SHARE = 0.3
"""The fault is the first disturbance that reaches this share of the largest change in current."""
CANDIDATE_SHARE = 0.15
"""Of the same: a smaller disturbance at the far end is not taken for the fault."""
FREQUENCY_BAND = 0.25
"""A pre-fault frequency that is further from the nominal one, as a share of it, is no measurement."""
OFF_NOMINAL = 0.02
"""One cycle gives the frequency to within this share, so a smaller departure is not believed."""
WANDER_TRIM = 0.2
"""The share of the fault that is left off at either end, to see how far the phasors wander."""
FORECAST_SIGMAS = 5
"""A quarter cycle that departs from its forecast by this many times the fit's own error marks a change."""
FORECAST_SHARE = 0.05
"""It must also depart by this share of the current."""
GOOD_FORECAST_SHARE = 0.5
"""A forecast counts as good within this share of the limit. One that is only just within the limit may be followed by
one just beyond it, with nothing changed."""

_TO_SEQUENCES = np.array([[1, 1, 1], [1, A, A * A], [1, A * A, A]]) / 3
_VOLTAGES, _CURRENTS = slice(0, 3), slice(3, 6)


@dataclass(frozen=True)
class Fault:
    """Peak phasors, with a row for each three-phase set and a column each for the zero, positive and negative
    sequence."""

    window: Window
    frequency_hz: float
    onset_s: float
    end_s: float
    before: Spectra
    during: Spectra
    noise: Floats
    """The standard deviation of each set's phasors during the fault."""
    reversed: bool
    """Whether the rotation is A-C-B. The window and the phasors then have B and C in each other's place."""
    inverter_fed: bool
    """As set. An inverter's currents do not show the fault's type, so the voltages stand in for them."""

    @property
    def change(self) -> Spectra:
        return self.during - self.before

    @property
    def from_inverter(self) -> bool:
        """As set, or as the record shows."""
        return self.inverter_fed or fed_by_inverter(self.before, self.change)

    @property
    def loop(self) -> int:
        return int(faulted_loop(self.change[0], self.change[0 if self.from_inverter else 1]))

    @property
    def type(self) -> str:
        return fault_type(self.change[0], self.change[0 if self.from_inverter else 1], self.reversed)


def measure(
    window: Window,
    nominal_hz: float,
    frequency_hz: float | None = None,
    until_s: float = np.inf,
    inverter_fed: bool = False,
) -> Fault | None:
    """None unless the window holds a healthy cycle and then more than one of the fault."""
    window = _thinned(window, SAMPLES_A_CYCLE * nominal_hz)
    if len(window.data) < 2 * window.rate_hz / nominal_hz:
        return None
    # The window starts with healthy cycles, whose period is the one to compare the samples across.
    first_hz = abs(frequency(window.between(-np.inf, window.start_s + 1 / nominal_hz)))
    watched = _VOLTAGES if inverter_fed else _CURRENTS
    onset_s = _main_inception_s(window, _plausible_hz(first_hz, nominal_hz, OFF_NOMINAL), watched)
    if onset_s is None:
        return None
    healthy = window.between(onset_s - PREFAULT_CYCLES / nominal_hz, onset_s - INCEPTION_MARGIN_CYCLES / nominal_hz)
    if reverse := frequency(healthy) < 0:
        order = np.arange(window.data.shape[1]).reshape(-1, 3)[:, [0, 2, 1]].ravel()
        window, healthy = (replace(each, data=each.data[:, order]) for each in (window, healthy))
    if frequency_hz is None:
        frequency_hz = _plausible_hz(frequency(healthy), nominal_hz)
    start_s = onset_s + RINGING_CYCLES / frequency_hz
    faulted = _steady_part(
        window.between(start_s, onset_s + until_s + END_MARGIN_CYCLES / nominal_hz), frequency_hz, watched
    )
    if faulted is None:
        return None
    before, _ = _sequences(healthy, frequency_hz, offline.CONSTANT_OFFSET)
    during, noise = _sequences(faulted, frequency_hz, OFFSET_CYCLES)
    # A CVT's or a series capacitor's transient is too near the fundamental to show as noise, but the phasor wanders.
    trim_s = WANDER_TRIM * (faulted.end_s - start_s)
    parts = faulted.between(start_s + trim_s, np.inf), faulted.between(start_s, faulted.end_s - trim_s)
    late, early = (_sequences(part, frequency_hz, OFFSET_CYCLES)[0] for part in parts)
    return Fault(
        window=window,
        frequency_hz=frequency_hz,
        onset_s=onset_s,
        end_s=faulted.end_s,
        before=before,
        during=during,
        noise=np.maximum(noise, np.abs(late - early).max(axis=1) / 2),
        reversed=reverse,
        inverter_fed=inverter_fed,
    )


def _plausible_hz(found_hz: float, nominal_hz: float, dead_band: float = 0.0) -> float:
    return found_hz if dead_band <= abs(found_hz / nominal_hz - 1) < FREQUENCY_BAND else nominal_hz


def _thinned(window: Window, rate_hz: float) -> Window:
    factor = int(window.rate_hz / rate_hz)
    taps = decimator_taps(max(factor, 1))
    if factor < 2 or len(window.data) < len(taps):
        return window
    data = sliding_window_view(window.data, len(taps), axis=0)[::factor] @ taps.astype(float)
    return Window(data, window.rate_hz / factor, window.start_s + (len(taps) - 1) / 2 / window.rate_hz)


def _main_inception_s(window: Window, nominal_hz: float, watched: slice) -> float | None:
    cycle = window.rate_hz / nominal_hz
    change = offline.cyclic_change(window.data[:, watched], cycle)
    largest = np.nanmax(change, initial=0)
    main_event = int(np.argmax(change > MAIN_EVENT_SHARE * largest)) if largest else 0
    found = [at for at in offline.inceptions(change, round(cycle), offline.FOOT_SHARE * largest) if at < main_event]
    return float(window.times[found[-1]]) if found and found[-1] >= SHORTEST_PREFAULT_CYCLES * cycle else None


def inceptions_s(window: Window, nominal_hz: float) -> list[float]:
    """The times at which the currents change markedly."""
    window = _thinned(window, SAMPLES_A_CYCLE / 2 * nominal_hz)
    cycle = window.rate_hz / nominal_hz
    change = offline.cyclic_change(window.data[:, _CURRENTS], cycle)
    found = offline.inceptions(change, round(cycle), CANDIDATE_SHARE * np.nanmax(change, initial=0))
    return list(window.times[found])


def frequency(healthy: Window) -> float:
    """From the turning of the voltages' space vector; negative if the rotation is A-C-B."""
    angle = np.unwrap(np.angle(healthy.data[:, :3] @ _TO_SEQUENCES[1]))
    return float(np.polyfit(healthy.times, angle, 1, w=offline.half_sine(len(angle)))[0] / (2 * np.pi))


def _steady_part(window: Window, frequency_hz: float, watched: slice) -> Window | None:
    """The fault until a breaker opens or it changes: while each quarter cycle goes as the cycle before foretells."""
    cycle = window.rate_hz / frequency_hz
    known, ahead, shortest = round(cycle), max(round(cycle / 4), 1), round(SHORTEST_FAULT_CYCLES * cycle)
    if len(window.data) < max(shortest, known + ahead):
        return None
    model = offline.sinusoid_model(np.arange(known + ahead) / cycle, (1.0, math.inf))
    stretches = sliding_window_view(window.data[:, watched], known + ahead, axis=0)
    weights = stretches[..., :known] @ np.linalg.pinv(model[:known]).T
    errors = np.sum((stretches - weights @ model.T) ** 2, axis=1)
    peaks_squared = 2 * np.sum(weights[..., :2] ** 2, axis=(1, 2))
    allowed = np.maximum(FORECAST_SIGMAS**2 * errors[:, :known].mean(axis=1), FORECAST_SHARE**2 * peaks_squared)
    # While a fast offset dies away the forecasts are poor, so a change counts only once one has been good.
    forecast_errors = errors[:, known:].mean(axis=1)
    has_been_good = np.logical_or.accumulate(forecast_errors < GOOD_FORECAST_SHARE * allowed)
    changes = np.flatnonzero(has_been_good & (forecast_errors > allowed))
    count = max(known + int(changes[0]) - 1, shortest) if len(changes) else len(window.data)
    return Window(window.data[:count], window.rate_hz, window.start_s)


def _sequences(window: Window, frequency_hz: float, offset_cycles: tuple[float, ...]) -> tuple[Spectra, Floats]:
    """Each set's sequences, and their noise."""
    if len(window.data) < SHORT_FIT_CYCLES * window.rate_hz / frequency_hz:
        offset_cycles = offset_cycles[-2:]
    fit = offline.fit_phasors(window, frequency_hz, offset_cycles, tapered=True)
    # A sequence is the mean of three phases, which lessens their noise.
    noise = fit.noise.reshape(-1, 3).mean(axis=1) / math.sqrt(3)
    return math.sqrt(2) * fit.phasors.reshape(-1, 3) @ _TO_SEQUENCES.T, math.sqrt(2) * noise
