"""From one end's samples to its phasors before and during a fault. Columns come in threes, the voltages first."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from relay.dsp.decimator import decimator_taps
from relay.dsp.symmetrical import LOOPS, THREE_PHASE, A, faulted_loop
from relay.elements.location import Window
from streams.block import Floats, Spectra

_TO_SEQUENCES = np.array([[1, 1, 1], [1, A, A * A], [1, A * A, A]]) / 3
_OFFSET_CYCLES = (0.25, 1.0, 4.0)
"""Time constants whose exponentials sum to any offset that a line can have."""
_REVERSED_LOOPS = ("AG", "CG", "BG", "CA", "BC", "AB")
_SETTLING_CYCLES = 0.25
_SHORTEST_CYCLES = 1.25


@dataclass(frozen=True)
class Fault:
    """Phasors with a row for each three-phase set and a column each for the zero, positive and negative sequence."""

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

    @property
    def change(self) -> Spectra:
        return self.during - self.before

    @property
    def loop(self) -> int:
        return int(faulted_loop(*self.change[1, 1:]))

    @property
    def type(self) -> str:
        return fault_type(self.loop, self.change, self.reversed)


def fault_type(loop: int, change: Spectra, reverse: bool) -> str:
    """`change` is that of the voltages' and the currents' sequences."""
    if loop == THREE_PHASE:
        return "ABC"
    # Where little earth current comes from this end, its voltage still shows the earth's part.
    earthed = abs(change[1, 0]) > 0.03 * abs(change[1, 1]) or abs(change[0, 0]) > 0.1 * abs(change[0, 1])
    return (_REVERSED_LOOPS if reverse else LOOPS)[loop] + "G" * int(loop >= 3 and earthed)


def measure(
    window: Window, nominal_hz: float, frequency_hz: float | None = None, until_s: float = np.inf
) -> Fault | None:
    """None unless the window holds a healthy cycle and then more than one of the fault."""
    window = _thinned(window, 64 * nominal_hz)
    onset = _onset(window, window.rate_hz / nominal_hz)
    if onset is None:
        return None
    onset_s = float(window.times[onset])
    healthy = window.between(onset_s - 4 / nominal_hz, onset_s - 0.2 / nominal_hz)
    if reverse := frequency(healthy) < 0:
        order = np.arange(window.data.shape[1]).reshape(-1, 3)[:, [0, 2, 1]].ravel()
        window, healthy = (replace(each, data=each.data[:, order]) for each in (window, healthy))
    if frequency_hz is None:
        frequency_hz = found_hz if abs((found_hz := frequency(healthy)) / nominal_hz - 1) < 0.1 else nominal_hz
    start_s = onset_s + _SETTLING_CYCLES / frequency_hz
    faulted = _steady_part(window.between(start_s, onset_s + until_s + 0.1 / nominal_hz), frequency_hz)
    if faulted is None:
        return None
    before, _ = _phasors(healthy, frequency_hz, (np.inf,))
    during, noise = _phasors(faulted, frequency_hz, _OFFSET_CYCLES)
    # A CVT's or a series capacitor's transient is too near the fundamental to show as noise, but the phasor wanders.
    trim_s = 0.2 * (faulted.end_s - start_s)
    parts = faulted.between(start_s + trim_s, np.inf), faulted.between(start_s, faulted.end_s - trim_s)
    late, early = (_phasors(part, frequency_hz, _OFFSET_CYCLES)[0] for part in parts)
    noise = np.maximum(noise, np.abs(late - early).max(axis=1) / 2)
    return Fault(window, frequency_hz, onset_s, faulted.end_s, before, during, noise, reverse)


def _thinned(window: Window, rate_hz: float) -> Window:
    factor = int(window.rate_hz / rate_hz)
    taps = decimator_taps(max(factor, 1))
    if factor < 2 or len(window.data) < len(taps):
        return window
    data = sliding_window_view(window.data, len(taps), axis=0)[::factor] @ taps.astype(float)
    return Window(data, window.rate_hz / factor, window.start_s + (len(taps) - 1) / 2 / window.rate_hz)


def _onset(window: Window, cycle: float) -> int | None:
    """The sample at which the currents leave the course of their previous cycle."""
    currents, whole = window.data[:, 3:6], int(cycle)
    if len(currents) < 2.5 * cycle:
        return None
    change = _cyclic_change(currents, cycle)
    sure = int(np.argmax(change > 0.3 * change.max()))
    calm = change[: max(sure - whole // 2, 0)]
    if len(calm) < cycle / 4:
        return None
    return whole + 1 + int(np.flatnonzero(change[:sure] <= max(2 * np.median(calm), 0.02 * change.max()))[-1])


def _cyclic_change(signals: Floats, cycle: float) -> Floats:
    whole = int(cycle)
    earlier = (1 - cycle + whole) * signals[1:-whole] + (cycle - whole) * signals[: -whole - 1]
    return np.asarray(np.linalg.norm(signals[whole + 1 :] - earlier, axis=1))


def onsets(window: Window, nominal_hz: float) -> list[float]:
    """The times at which the currents change markedly, each after two cycles in which they didn't."""
    window = _thinned(window, 32 * nominal_hz)
    cycle = window.rate_hz / nominal_hz
    if len(window.data) < 2.5 * cycle:
        return []
    change = np.nan_to_num(_cyclic_change(window.data[:, 3:6], cycle))
    marked = np.flatnonzero(change > 0.15 * change.max())
    return list(window.times[int(cycle) + 1 + marked[np.diff(marked, prepend=-np.inf) > 2 * cycle]])


def frequency(healthy: Window) -> float:
    """From the turning of the voltages' space vector; negative if the rotation is A-C-B."""
    vector = healthy.data[:, :3] @ _TO_SEQUENCES[1]
    weights = np.sin(np.pi * (np.arange(len(vector)) + 0.5) / len(vector))
    return float(np.polyfit(healthy.times, np.unwrap(np.angle(vector)), 1, w=weights)[0] / (2 * np.pi))


def _model(window: Window, frequency_hz: float, offsets: tuple[float, ...]) -> Floats:
    angle, age = 2 * np.pi * frequency_hz * window.times, (window.times - window.start_s) * frequency_hz
    return np.column_stack([np.cos(angle), -np.sin(angle), *(np.exp(-age / cycles) for cycles in offsets)])


def _steady_part(window: Window, frequency_hz: float) -> Window | None:
    """The fault until a breaker opens or it changes: while each quarter cycle goes as the cycle before foretells."""
    cycle = window.rate_hz / frequency_hz
    known, ahead, shortest = round(cycle), max(round(cycle / 4), 1), round(_SHORTEST_CYCLES * cycle)
    if len(window.data) < max(shortest, known + ahead):
        return None
    model = _model(Window(window.data[: known + ahead], window.rate_hz, 0.0), frequency_hz, (1.0, np.inf))
    stretches = sliding_window_view(window.data[:, 3:6], known + ahead, axis=0)
    weights = stretches[..., :known] @ np.linalg.pinv(model[:known]).T
    errors = np.sum((stretches - weights @ model.T) ** 2, axis=1)
    allowed = np.maximum(25 * errors[:, :known].mean(axis=1), 0.05**2 * np.sum(weights[..., :2] ** 2, axis=(1, 2)))
    # While a fast offset dies away the forecasts are poor, so a change counts only once one has been good.
    astray = errors[:, known:].mean(axis=1) > allowed
    changes = np.flatnonzero(astray[1:] & ~astray[:-1])
    count = max(known + int(changes[0]), shortest) if len(changes) else len(window.data)
    return Window(window.data[:count], window.rate_hz, window.start_s)


def _phasors(window: Window, frequency_hz: float, offsets: tuple[float, ...]) -> tuple[Spectra, Floats]:
    # The taper keeps the line's ringing and any harmonics out of the fundamental.
    count = len(window.data)
    taper = np.sin(np.pi * (np.arange(count) + 0.5) / count)[:, None]
    model = _model(window, frequency_hz, offsets[-2:] if count < 2 * window.rate_hz / frequency_hz else offsets)
    solver = np.linalg.pinv(model * taper) * taper.T
    weights = solver @ window.data
    left = np.sqrt(np.sum(((window.data - model @ weights) * taper) ** 2, axis=0) / np.sum(taper**2))
    noise = left.reshape(-1, 3).mean(axis=1) * np.sqrt(np.sum(solver[:2] ** 2) / 6)
    return (weights[0] + 1j * weights[1]).reshape(-1, 3) @ _TO_SEQUENCES.T, noise
