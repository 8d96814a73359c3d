import numpy as np
import pytest

from relay.dsp.fourier import SlidingDft

RATES = [720, 1000, 3840, 4000, 20_000, 500_000, 1_000_000]


def wave(rate_hz, cycles):
    times = np.arange(round(cycles * rate_hz / 60)) / rate_hz
    return times, np.exp(1j * (2 * np.pi * 60 * times + 0.1))


@pytest.mark.parametrize("rate_hz", RATES)
def test_a_fully_offset_current_is_within_one_percent_after_a_cycle(rate_hz):
    times, phasor = wave(rate_hz, 4)
    current = np.concatenate([0 * times, phasor.real - phasor[0].real * np.exp(-times / 0.03)])
    settled = slice(len(times) + int(rate_hz / 60) + 2, None)
    removed, plain = (SlidingDft(rate_hz / 60, lag)(current)[settled] - np.tile(phasor, 2)[settled] for lag in (1, 0))
    assert np.abs(removed).max() < 0.01 and np.abs(plain).max() > 0.1


@pytest.mark.parametrize("rate_hz", RATES)
def test_with_no_offset_nothing_is_taken_out(rate_hz):
    _, phasor = wave(rate_hz, 3)
    assert np.nanmax(np.abs(SlidingDft(rate_hz / 60)(phasor.real) - phasor)) < 1e-6


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_it_is_whole_again_a_cycle_after_a_bad_sample(bad):
    _, phasor = wave(3840, 5)
    values = phasor.real.copy()
    values[100] = bad
    found = SlidingDft(64)(values)
    assert np.isnan(found[100:165]).all() and np.allclose(found[165:], phasor[165:])


def test_it_does_not_drift_over_a_billion_samples():
    _, phasor = wave(4000, 3 * 250)
    values, dft = phasor.real + 1e3, SlidingDft(4000 / 60, lag=0)
    first = dft(values)[-1]
    for _ in range(10**9 // len(values)):
        latest = dft(values)[-1]
    assert abs(latest - first) < 1e-9


def test_a_huge_sample_leaves_no_rounding_error_behind():
    _, phasor = wave(3840, 5)
    values = phasor.real.copy()
    values[70] = 1e15
    assert np.allclose(SlidingDft(64)(values)[-64:], phasor[-64:], atol=1e-9)
