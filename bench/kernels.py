"""Each kernel beside the fastest way found to do its job, with carried state, in NumPy, SciPy or PyWavelets.

A rival makes a step from a block of samples to a block of results. Each is checked against its kernel.
"""

import time

import numba
import numpy as np
import pywt
from scipy import signal

from relay.dsp import filters, fourier, timers, wavelet
from relay.dsp.decimator import decimate, decimator_taps
from streams.jit import bind

BLOCKS = (1, 10, 50, 5000)
CYCLE, FACTOR, CHANNELS = 320, 25, 12


def looped(step, slots, prepare=lambda state: None):
    """A per-sample step in a loop over a block, as an element has it."""

    @numba.njit(error_model="numpy", _nrt=False)
    def loop(states, values, out):
        for n in range(len(values)):
            out[n] = step(states[0], values[n])

    def make(size):
        states, out = np.zeros(1, slots), np.empty(size)
        prepare(states[0])
        compiled = bind(loop, states, out, out)
        return lambda values: compiled(states, values, out) or out

    return make


def with_tail(length, work):
    """A step that sees the last `length` samples before each block too."""

    def make(size):
        tail = np.zeros(length)

        def step(values):
            nonlocal tail
            joined = np.concatenate((tail, values))
            tail = joined[-length:]
            return work(joined)

        return step

    return make


def with_state(start, work):
    def make(size):
        state = start

        def step(values):
            nonlocal state
            out, state = work(values, state)
            return out

        return step

    return make


def filtered(b, a):
    return with_state(np.zeros(max(len(a), len(b)) - 1), lambda values, state: signal.lfilter(b, a, values, zi=state))


def sliding(values):
    sums = np.cumsum(values)
    return sums[CYCLE:] - sums[:-CYCLE]


def pywt_d1(joined):
    out = np.empty(len(joined) + 3)
    out[1::2], out[0::2] = pywt.dwt(joined, "db2", "zero")[1], pywt.dwt(np.append(0, joined), "db2", "zero")[1]
    return out[3 : len(joined)]


def own_dft(lag):
    def make(size):
        plans, states, line, out = (
            np.zeros(1, fourier.DftDesign),
            np.zeros(1, fourier.DftSums),
            np.zeros(512),
            np.empty(size, complex),
        )
        fourier.design(plans[0], CYCLE, lag)
        compiled = bind(fourier.dft_block, plans, states, line, line, out)
        return lambda values: compiled(plans, states, line, values, out) or out

    return make


TURNS = np.exp(2j * np.pi * np.arange(CYCLE + 5002) / CYCLE)


def numpy_dft(joined):
    turns = TURNS[: len(joined)]
    return sliding(joined * turns.conj()) * turns[CYCLE:] * (2 / CYCLE)


def numpy_offset_dft(joined):
    sums = sliding(joined)
    decay = sums[1:] / sums[:-1]
    share = np.where((decay > 0) & (decay < 1), sums[1:] * (1 - decay) / (TURNS[1] - decay), 0)
    return numpy_dft(joined[1:]) - share * (2 / CYCLE)


@numba.njit(error_model="numpy", _nrt=False)
def decimate_block(slow, ring, taps, factor, start, stop):
    decimate(slow, ring, taps, factor, start, stop)


def own_decimator(size):
    ring, slow, taps = (
        np.ones((1 << 13, CHANNELS), np.float32),
        np.zeros((256, CHANNELS), np.float32),
        decimator_taps(FACTOR),
    )
    compiled, count = bind(decimate_block, slow, ring, taps, FACTOR, 0, 0), 0

    def step(values):
        nonlocal count
        start, count = count, count + size
        compiled(slow, ring, taps, FACTOR, -(-start // FACTOR), -(-count // FACTOR))

    return step


def rival_decimator(work):
    def make(size):
        taps, count = decimator_taps(FACTOR), 0
        ring = np.ones((size + len(taps) + FACTOR, CHANNELS), np.float32)

        def step(values):
            nonlocal count
            work(ring[-count % FACTOR : size + len(taps) - 1], taps)
            count += size

        return step

    return make


def strided(rows, taps):
    if len(rows) >= len(taps):
        taps @ np.lib.stride_tricks.sliding_window_view(rows, (len(taps), CHANNELS))[::FACTOR, 0]


def numpy_level(values, picked):
    decided = np.maximum.accumulate(np.where((values > 1) | (values <= 0.9), np.arange(len(values)), -1))
    out = np.where(decided < 0, picked, values[decided] > 1)
    return out, out[-1]


def numpy_timer(values, count):
    steps = np.arange(len(values))
    counts = steps - np.maximum.accumulate(np.where(values > 1, -1 - count, steps))
    return counts > 20, counts[-1]


def numpy_integrator(values, progress):
    sums = progress + np.cumsum(np.where(values > 1, 1e-9, -1e-9))
    sums -= np.minimum(np.minimum.accumulate(sums), 0)
    return sums >= 1, sums[-1]


def numpy_curve(values, _):
    excess = np.maximum(values, 1) ** 0.02 - 1
    return excess / (0.0515 + 0.114 * excess), None


def setting(**values):
    return lambda state: [state.__setitem__(key, value) for key, value in values.items()]


def contests():
    band = np.zeros(1, filters.BandPass)[0]
    filters.design_band(band, CYCLE, 4)
    timer = numba.njit(lambda state, value: timers.definite(state, value > 1))
    integrator = numba.njit(lambda state, value: timers.accumulate(state, value > 1, 1.0))
    return {
        "Db2 D1": (
            looped(wavelet.d1, wavelet.Detail),
            with_tail(3, lambda joined: np.convolve(joined, wavelet.DB2, "valid")),
            filtered(wavelet.DB2, [1.0]),
            with_tail(3, pywt_d1),
        ),
        "DFT": (own_dft(0), with_tail(CYCLE, numpy_dft)),
        "offset-removal DFT": (own_dft(1), with_tail(CYCLE + 1, numpy_offset_dft)),
        f"decimator, {CHANNELS} channels": (
            own_decimator,
            rival_decimator(strided),
            rival_decimator(lambda rows, taps: signal.upfirdn(taps, rows, 1, FACTOR, axis=0)),
        ),
        "band-pass": (
            looped(filters.band_pass, filters.BandPass, lambda state: filters.design_band(state, CYCLE, 4)),
            filtered(np.array([band.gain, 0, -band.gain]), np.array([1, band.a1, band.a2])),
        ),
        "sliding RMS": (
            looped(filters.cycle_rms, filters.CycleMean, lambda state: filters.design_mean(state, CYCLE)),
            with_tail(CYCLE, lambda joined: np.sqrt(sliding(joined * joined) / CYCLE)),
        ),
        "level detector": (
            looped(timers.above, timers.Level, setting(pickup=1, dropout=0.9)),
            with_state(False, numpy_level),
        ),
        "definite timer": (looped(timer, timers.Timer, setting(delay=20)), with_state(0, numpy_timer)),
        "integrator": (
            looped(integrator, timers.Integrator, setting(rise=1e-9, fall=1e-9)),
            with_state(0.0, numpy_integrator),
        ),
        "inverse-time curve": (
            looped(timers.inverse_speed, timers.Curve, setting(a=0.0515, b=0.114, p=0.02)),
            with_state(None, numpy_curve),
        ),
    }


def measure():
    n = np.arange(20_000)
    values = (
        1.5 * np.sin(2 * np.pi * n / CYCLE)
        + np.exp(-n / 5000)
        + 0.01 * np.random.default_rng(0).standard_normal(len(n))
    )
    results = {}
    with np.errstate(all="ignore"):
        for name, makers in contests().items():
            ours, *theirs = (
                [step(part) for part in (values[:5000], values[5000:10000], values[10000:15000])][2]
                for step in (make(5000) for make in makers)
            )
            assert all(ours is None or np.allclose(ours, each, atol=1e-7) for each in theirs), name
            results[name] = {size: _race(makers, values[: size * 2000].reshape(-1, size)) for size in BLOCKS}
    return results


def _race(makers, blocks):
    blocks, times = list(blocks), []
    steps = [make(len(blocks[0])) for make in makers]
    for _ in range(9):
        for step in steps:
            start = time.perf_counter()
            for block in blocks:
                step(block)
            times.append((time.perf_counter() - start) / len(blocks) / len(blocks[0]) * 1e9)
    ours, *theirs = np.median(np.reshape(times, (-1, len(steps))), axis=0).tolist()
    return {"ns": ours, "rival_ns": min(theirs)}
