"""Each kernel against a naive twin. The last test runs this file again with the compiler off."""

import itertools
import os
import subprocess
import sys

import numba
import numpy as np
import pytest
import pywt
from scipy import signal

from relay import dsp
from relay.dsp import filters, median, timers, wavelet
from relay.dsp.decimator import decimate, decimator_taps
from relay.dsp.fourier import SlidingDft
from streams import InputError

NOISE = np.random.default_rng(0).normal(size=600)


def stepped(step, slots, values, prepare=lambda state: None, **settings):
    states = np.zeros(1, slots)
    for key, value in settings.items():
        states[key] = value
    prepare(states[0])

    @numba.njit
    def loop(states, values, out):
        for n in range(len(values)):
            out[n] = step(states[0], values[n])

    out = np.empty(len(values))
    loop(states, np.asarray(values), out)
    return out


def test_d1_equals_pywavelets_at_both_parities():
    ours = stepped(wavelet.d1, wavelet.Detail, NOISE)
    assert np.allclose(ours[1::2], pywt.dwt(NOISE, "db2", "zero")[1][:300], atol=1e-12)
    assert np.allclose(ours[0::2], pywt.dwt(np.append(0, NOISE), "db2", "zero")[1][:300], atol=1e-12)


def test_the_dft_equals_a_direct_one():
    turns = np.exp(2j * np.pi * np.arange(32) / 32)
    assert np.allclose(SlidingDft(32, lag=0)(NOISE)[31:], np.convolve(NOISE, turns, "valid") / 16, atol=1e-12)


def test_the_offset_removal_equals_the_papers_steps():
    k = np.arange(200)
    current = np.cos(2 * np.pi * k / 32) + 0.2 * np.sin(6 * np.pi * k / 32) + 2 * 0.99**k + 1e-3 * NOISE[:200]
    ours = SlidingDft(32)(current)
    for n in range(32, 200):
        window = current[n - 31 : n + 1]
        decay = window.sum() / current[n - 32 : n].sum()
        offset = window.sum() / np.sum(decay ** np.arange(32)) * decay ** np.arange(32)
        assert ours[n] == pytest.approx((window - offset) @ np.exp(2j * np.pi * np.arange(31, -1, -1) / 32) / 16)


@pytest.mark.skipif(numba.config.DISABLE_JIT, reason="its vector instructions exist only compiled")
@pytest.mark.parametrize("factor", [4, 5])
@pytest.mark.parametrize("width", [1, 2, 7, 47])
def test_the_decimator_equals_a_convolution(factor, width):
    values, taps = np.random.default_rng(0).normal(size=(384, width)).astype(np.float32), decimator_taps(factor)
    ring, slow = np.roll(values[128:], 128, axis=0), np.zeros((128, width), np.float32)
    decimate(slow, ring, taps, factor, 40, 76)
    assert np.allclose(slow[40:76], signal.lfilter(taps, 1, values, axis=0)[::factor][40:76], atol=1e-6)


def test_the_decimator_stops_what_would_alias_to_the_power_frequency():
    response = np.abs(signal.freqz(decimator_taps(25), worN=np.array([60.0, 19_940, 20_060, 39_940]), fs=5e5)[1])
    assert response[0] == pytest.approx(1, abs=1e-4) and response[1:].max() < 1e-6


def test_the_band_pass_equals_scipys_peak_filter_and_ignores_a_standing_level():
    def design(state):
        filters.design_band(state, 40, 4)

    wave = np.sin(2 * np.pi * np.arange(600) / 40)
    ours = stepped(filters.band_pass, filters.BandPass, 1000 + wave, design)
    assert np.allclose(ours, signal.lfilter(*signal.iirpeak(1, 4, fs=40), wave), atol=2e-3)
    assert np.allclose(ours[-40:], wave[-40:], atol=1e-3)


def test_the_sliding_rms_equals_a_direct_one_and_recovers_from_a_nan():
    values = NOISE.copy()
    values[300] = np.nan
    ours = stepped(filters.cycle_rms, filters.CycleMean, values, lambda state: filters.design_mean(state, 20.25))
    direct = np.sqrt(np.convolve(values**2, [1] * 20 + [0.25], "valid") / 20.25)
    assert np.allclose(ours[20:], direct, equal_nan=True) and np.isnan(ours[:20]).all()


def test_a_level_drops_out_below_where_it_picks_up():
    picked = stepped(timers.above, timers.Level, [0.95, 1.01, 0.95, 0.89, 0.95], pickup=1, dropout=0.9)
    assert picked.tolist() == [0, 1, 1, 0, 0]


@pytest.mark.parametrize(("hold", "expected"), [(0, "000000000011"), (2, "000000001111"), (3, "000001001111")])
def test_a_timer_holds_across_a_short_lapse(hold, expected):
    expired = stepped(timers.definite, timers.Timer, [c == "1" for c in "110001001111"], delay=2, hold=hold)
    assert expired.tolist() == [int(c) for c in expected]


def test_an_integrator_adds_up_bursts():
    step = numba.njit(lambda state, picked: timers.accumulate(state, picked, 1.0))
    bursts = [True] * 6 + [False] * 10 + [True] * 6
    assert stepped(step, timers.Integrator, bursts, rise=0.1, fall=0.01).tolist() == [0] * 20 + [1] * 2


def test_the_public_blocks_keep_their_state_between_calls():
    details, wave = dsp.Db2D1(), 3 + 100 * np.sqrt(2) * np.cos(2 * np.pi * 60 * np.arange(600) / 4000 + 0.5)
    ours = np.concatenate([details(NOISE[:7]), details([]), details(NOISE[7:])])
    assert np.allclose(ours, np.convolve(NOISE, pywt.Wavelet("db2").dec_hi)[:600])
    for block in (dsp.Dft(4000, 60), dsp.OffsetRemovalDft(4000, 60)):
        phasors = np.concatenate([block(wave[:333].astype(np.float32)), block(list(wave[333:]))])
        assert np.isnan(phasors[:66]).all() and np.allclose(np.sqrt(2) * phasors[68:].real, wave[68:] - 3, atol=0.05)
    with pytest.raises(InputError, match="1-D"):
        details(np.zeros((3, 3)))


@pytest.mark.skipif(numba.config.DISABLE_JIT, reason="this is the inner run")
def test_the_kernels_agree_with_the_compiler_off():
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", __file__]
    done = subprocess.run(command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


def test_the_median_of_seven_is_the_middle_of_every_order():
    window = np.zeros(1, median.MedianWindow).view(np.recarray)
    for order in itertools.permutations(range(median.LENGTH)):
        window.samples[0] = order
        assert median.median(window[0]) == 3
