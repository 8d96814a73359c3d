"""Both ends of a cable: the voltage at the fault must be the same whichever end it is reckoned from.

That holds for every front and echo, whatever the fault's resistance, the converters or the recorders' filter. The
echoes also show whether the two clocks agree, which the first waves alone can't.
"""

import numpy as np

from relay.elements.waves.fitting import Fit, Parameters, descend
from relay.elements.waves.spectra import CONDUCTORS, End, Grid, probed_exp
from streams.block import Floats, Spectra

SHARE, CORE, SHEATH, THINNESS, LOSS, SURGE, STRETCH, GAIN, BLUR, CLOCK = range(10)
PARAMETERS = Parameters.of(
    # typical, spread, least, greatest
    (0.5, np.inf, 0, 1),  # the distance, as a share of the length
    *CONDUCTORS,
    (1, 0.02, 0.8, 1.2),  # the remote transducers' gain over the local ones'
    (0, 1, -4, 4),  # how much more the remote recorder blurs a front, in samples squared
    (0, np.inf, -100, 100),  # how far the remote clock is ahead, in µs
)


class Balance:
    def __init__(self, near: End, far: End, round_trip_us: float, step_us: float) -> None:
        self._round_trip_us = round_trip_us
        self._lag_us = near.onset_us - far.onset_us
        # Both sides line up on the later first wave, and are compared for as long as both records last.
        onset = max(near.onset_us, far.onset_us)
        stop = onset + min(near.end_us - near.onset_us, far.end_us - far.onset_us, 1.1 * round_trip_us + 100)
        self.grid = grid = Grid(
            min(near.start_us, far.start_us), max(stop, near.end_us, far.end_us), step_us, round_trip_us
        )
        self._spectra = grid.transform(near), grid.transform(far)
        self._span = grid.span(onset - 8 * step_us - 20, stop)
        self.freedom = grid.freedom(self._span)
        self._noise = float(np.sqrt(2 * sum(np.sum(end.noise**2) * end.step_us for end in (near, far)) / step_us))

    def guess(self, build: tuple[float, ...]) -> Floats:
        """A start from the onsets alone: x = (L + v·(t_local − t_remote))/2."""
        share = np.clip(0.5 + self._lag_us / self._round_trip_us, 0, 1)
        return np.concatenate([[share], build, PARAMETERS.typical[SURGE:]])

    def refine(self, start: Floats, steps: int, clock: bool) -> Fit:
        step = self.grid.step_us
        scales = np.array([step / self._round_trip_us, 0.01, 0.01, 0.05, 1e-3, 0.03, 1e-3, 0.03, clock, clock * step])
        return descend(
            lambda trials: self._seen(np.subtract(*self._sides(trials))), PARAMETERS, start, scales, steps, self.freedom
        )

    def wave_cost(self, fit: Fit) -> float:
        """The cost of explaining nothing."""
        return float(np.sum(self._seen(self._sides(fit.values[None])[0]) ** 2))

    def _seen(self, spectra: Spectra) -> Floats:
        return self.grid.invert(spectra, self._span) / self._noise

    def _sides(self, trials: Floats) -> tuple[Spectra, Spectra]:
        """Twice the voltage at the fault by each end, as it would arrive at the farther of the two."""
        grid, column = self.grid, trials.T[:, :, None]
        slowing = grid.slowing(*column[CORE : LOSS + 1])
        path = -grid.s * slowing * (column[STRETCH] * self._round_trip_us)
        shares = column[SHARE], 1 - column[SHARE]
        farther = shares[int(trials[0, SHARE] < 0.5)]
        sides = []
        for (volts, amps), share in zip(self._spectra, shares, strict=True):
            amps = amps * slowing * column[SURGE]
            sides.append(
                ((volts + amps) * probed_exp(path * share) + volts - amps) * probed_exp(path * (farther - share) / 2)
            )
        recorder = column[GAIN] * probed_exp(grid.s * column[CLOCK] - column[BLUR] * (grid.s * grid.step_us) ** 2 / 2)
        return sides[0], sides[1] * recorder
