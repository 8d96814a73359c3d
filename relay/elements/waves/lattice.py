"""One end of a cable: how well a fault at a distance explains the whole lattice of echoes.

With b the wave that arrives, f the wave that leaves, P and Q the round trips from the fault to this end and to the
far one, ρ the fault's reflection, r the far converter's, and e the fault's own first wave,

    b·(1 − ρrQ) = f·(ρP + (1 + 2ρ)rPQ) + e·(1 + rQ).

The two sides agree at the true distance only. Because f is measured, the local converter needs no model; and a few
free taps on e stand for the recorder's filter, whatever that is.
"""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from relay.elements.waves.fitting import Fit, Parameters, descend
from relay.elements.waves.route import Route
from relay.elements.waves.spectra import CONDUCTORS, End, Grid, probed_exp
from streams.block import Floats, Spectra

SHARE, REFLECTION, CORE, SHEATH, THINNESS, LOSS, SURGE, STRETCH, SETTLING, HEIGHT, FOOT = range(11)
BUILD = slice(CORE, LOSS + 1)
MINOR = THINNESS, LOSS, SURGE, STRETCH, HEIGHT
"""The parameters that a rough fit can do without."""
PARAMETERS = Parameters.of(
    # typical, spread, minimum, maximum
    (0.5, np.inf, 0, 1),  # the distance, as a share of the length
    (-0.5, np.inf, -1, -0.01),  # ρ
    *CONDUCTORS,
    (0, 1e-3, 0, 2e-2),  # the rate at which the far converter's reflection fades, in 1/µs
    (1, 0.02, 0.8, 1.2),  # the voltage at the fault before it, over the local one
    (0, 30, 0, 200),  # how long before its visible onset a slow first wave set in, in µs
)


class Lattice:
    def __init__(self, end: End, cable: Route, step_us: float, taps: int) -> None:
        self._round_trip_us = round_trip_us = cable.round_trip_us
        self._far, self._taps = cable.far_reflection, taps
        self.grid = grid = Grid(end.start_us, end.end_us, step_us, round_trip_us)
        self._volts, self._amps = grid.transform(end)
        self._span = grid.span(end.onset_us - 8 * step_us, end.end_us)
        self.freedom = grid.freedom(self._span)
        self._source = 2 * end.level * grid.delay(end.onset_us) * grid.band / grid.s
        self._tap_delays = np.exp(-np.outer(np.arange(taps - 1, -1, -1) - taps // 4, grid.s * step_us))
        self._noise = float(np.sqrt(np.sum(end.noise**2) * end.step_us / step_us))
        # No fault gives a higher first front than one at the terminal, which bounds its resistance.
        self._parameters = PARAMETERS.at_most(REFLECTION, -0.8 * end.height / (2 * end.level + end.height))
        self._parameters = self._parameters.with_spread(STRETCH, cable.speed_deviation)

    def scan(
        self, build: tuple[float, ...], low: float = 0.0, high: float = 1.0, like: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Parameters and cost for each share of the length from `low` to `high`, with the ρ that suits it best.

        With `like`, the build is scaled for each distance so as to round the first wave as those parameters do.
        """
        grid = self.grid
        count = int((high - low) * self._round_trip_us / grid.step_us / 1.2) + 2
        trials = np.tile(PARAMETERS.typical, (count, 1))
        trials[:, SHARE], trials[:, BUILD] = np.linspace(low, high, count), build
        near_us = trials[:, [SHARE]] * self._round_trip_us
        lossy = np.ones_like(near_us) if like is None else np.clip(like[SHARE] / (trials[:, [SHARE]] + 1e-9), 0.3, 3)
        # A front shaped as erfc(√(τ/t)) shows at about a quarter of τ.
        trials[:, [FOOT]] = (
            np.minimum((near_us * (build[0] + build[1]) / 8) ** 2 / 4, 60) if like is None else like[FOOT]
        )
        slowing = grid.slowing(*trials[:1, BUILD].T[:, :, None])[0]
        trials[:, [CORE, SHEATH, LOSS]] *= lossy
        rounding, far_us = -grid.s * (slowing - 1), self._round_trip_us - near_us
        near = _travel((-grid.s, near_us), (rounding, lossy * near_us))
        far = _travel((-grid.s, far_us), (rounding, lossy * far_us)) * np.float32(self._far)
        round_trip = near * far
        first_wave = _travel((grid.s, trials[:, [FOOT]]), (rounding, lossy * near_us / 2))
        first_wave *= self._source.astype(np.complex64) * (1 + far)
        backward, forward = ((self._volts + sign * slowing * self._amps).astype(np.complex64) for sign in (-1, 1))
        fixed = grid.invert(backward - forward * round_trip, self._span)
        reflected = grid.invert(backward * far + forward * (near + 2 * round_trip) + first_wave, self._span)
        # The build is only a guess, so the first wave may be rounder or sharper than it says.
        rounder = grid.invert(first_wave * np.sqrt(grid.s * grid.step_us).astype(np.complex64), self._span)
        columns = np.hstack([self._tap_columns(first_wave), rounder[:, None]])
        fixed, reflected = _without(columns, np.stack(np.broadcast_arrays(fixed, reflected), axis=1))[0].swapaxes(0, 1)
        best = np.vecdot(fixed, reflected) / (np.vecdot(reflected, reflected) + 1e-20)
        # Close to the far end both sides vanish at ρ = −1, which misleads that estimate.
        options = [best] if high - low == 1 else [best, *np.outer([-0.13, -0.25, -0.42, -0.65, -0.9], np.ones(count))]
        rho = np.clip(options, -1, self._parameters.maximum[REFLECTION]).astype(np.float32)[:, :, None]
        left = grid.invert(grid.revert(fixed - rho * reflected, self._span) / (1 - 0.999 * rho * far), self._span)
        costs = np.vecdot(left, left) / self._noise**2
        trials[:, REFLECTION] = rho[costs.argmin(axis=0), np.arange(count), 0]
        return trials, costs.min(axis=0)

    def refine(self, start: Floats, steps: int, held: Sequence[int] = ()) -> Fit:
        """The best fit near a start, with the `held` parameters left as they are."""
        scales = np.array(
            [self.grid.step_us / self._round_trip_us, 0.1, 0.01, 0.01, 0.05, 1e-3, 0.03, 1e-3, 1e-3, 0.03, 5]
        )
        scales[list(held)] = 0
        return descend(self._residuals, self._parameters, start, scales, steps, self.freedom)

    def at_nominal_speed(self, fit: Fit) -> Fit:
        """The fit that has the same first echo, if the wave speed is as set."""
        start = fit.values.copy()
        start[SHARE], start[STRETCH] = min(start[SHARE] * start[STRETCH], 1), 1
        return self.refine(start, 8, held=[STRETCH])

    def echo_cost(self, fit: Fit) -> float:
        """The cost of a first wave like this fit's, with no echo at all."""
        grid, values = self.grid, fit.values
        slowing = grid.slowing(*values[BUILD, None, None])
        lag = (slowing - 1) * values[SHARE] * self._round_trip_us / 2 - values[FOOT]
        first_wave = np.exp(-grid.s * lag) * self._source
        columns = np.hstack([self._tap_columns(first_wave), grid.invert(first_wave, self._span)[:, None]])
        left = _without(columns, grid.invert(self._volts - slowing * self._amps, self._span)[None])[0]
        return float(np.sum(left**2)) / self._noise**2

    def _residuals(self, trials: Floats) -> Floats:
        """The wave that arrived, less the one that each trial predicts, in units of the noise."""
        grid, column = self.grid, trials.T[:, :, None]
        slowing = grid.slowing(*column[BUILD])
        near_us, far_us = (
            share * column[STRETCH] * self._round_trip_us for share in (column[SHARE], 1 - column[SHARE])
        )
        path = -grid.s * slowing
        near = probed_exp(path * near_us)
        far = probed_exp(path * far_us) * (self._far * (grid.s - column[SETTLING]) / (grid.s + column[SETTLING]))
        rho = column[REFLECTION] * slowing / (1 + column[REFLECTION] * (1 - slowing))
        ringing = 1 / (1 - 0.999999 * rho * far)
        rounding = probed_exp((path + grid.s) * (near_us / 2) + grid.s * column[FOOT])
        first_wave = rho * column[HEIGHT] * rounding * self._source * (1 + far) * ringing
        amps = self._amps * slowing * column[SURGE]
        returned = (self._volts + amps) * (rho + (1 + 2 * rho) * far) * near * ringing
        difference = self._volts - amps - returned - first_wave
        columns = self._tap_columns(first_wave[:1])
        taps = _without(columns, grid.invert(difference[:1], self._span)[None])[1][0, 0]
        left = grid.invert(difference - first_wave * (taps @ self._tap_delays * grid.s * grid.step_us), self._span)
        # The probes keep the first row's taps; what other taps would take from them is projected out.
        left[1:] = left[0] + _without(columns, (left[1:] - left[0])[None])[0][0]
        return left / self._noise

    def _tap_columns(self, first_wave: Spectra) -> Floats:
        """The first wave's slope at each tap's delay: any sum of these reshapes the front and keeps its height."""
        early = self._taps // 4
        wider = slice(self._span.start - self._taps + 1 + early, self._span.stop + early)
        slope = self.grid.invert(first_wave * (self.grid.s * self.grid.step_us).astype(first_wave.dtype), wider)
        return sliding_window_view(slope, self._span.stop - self._span.start, axis=1).copy()


def _travel(*terms: tuple[Spectra, Floats]) -> Spectra:
    """The exponential of a sum of spectra, each times a column of times, by NumPy's fast single-precision functions."""
    per_us, times_us = np.array([each for each, _ in terms]), np.hstack([each for _, each in terms]).astype(np.float32)
    decay, phase = (times_us @ part.astype(np.float32) for part in (per_us.real, per_us.imag))
    magnitude = np.exp(np.maximum(decay, -20))
    return np.stack([magnitude * np.cos(phase), magnitude * np.sin(phase)], axis=-1).view(np.complex64)[..., 0]


def _without(columns: Floats, signals: Floats) -> tuple[Floats, Floats]:
    """For each of a stack of problems, what the columns can't explain of the signals, and their weights."""
    gram = (columns @ columns.mT).astype(float)
    # A slight ridge keeps the taps from building wild shapes out of a slow front.
    gram += np.eye(gram.shape[1]) * (1e-5 * gram[:, :1, :1] + 1e-20)
    weights = np.linalg.solve(gram, columns @ signals.mT).mT.astype(signals.dtype)
    return signals - weights @ columns, weights
