"""Both ends of a cable: the voltage at the fault must be the same whichever end it is reckoned from.

That holds for every front and echo, whatever the fault's resistance, the converters or the recorders' filter. The
echoes also show whether the two clocks agree, which the first waves alone can't.
"""

import numpy as np

from relay.elements.waves.fitting import Fit, Parameters, descend
from relay.elements.waves.route import Route
from relay.elements.waves.spectra import CONDUCTORS, End, Grid, probed_exp
from streams.block import Floats, Spectra

SHARE, CORE, SHEATH, THINNESS, LOSS, SURGE, STRETCH, GAIN, BLUR, CLOCK, AERIAL, IMAGE, DEPTH = range(13)
PARAMETERS = Parameters.of(
    # typical, spread, minimum, maximum
    (0.5, np.inf, 0, 1),  # the distance, as a share of the length
    *CONDUCTORS,
    (1, 0.02, 0.8, 1.2),  # the remote transducers' gain over the local ones'
    (0, 1, -4, 4),  # how much more the remote recorder blurs a front, in samples squared
    (0, np.inf, -100, 100),  # how far the remote clock is ahead, in µs
    (3e-4, 1e-3, 0, 0.01),  # an overhead section's skin effect, in 1/√µs
    (0.008, 0.006, 0, 0.05),  # the share by which its inductance rises as the current sinks into the earth
    (3, 3, 0.2, 30),  # the root of the time that this takes, in √µs
)


class Balance:
    def __init__(self, near: End, far: End, route: Route, step_us: float) -> None:
        self._route = route
        self._round_trip_us = round_trip_us = route.round_trip_us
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
        scales = np.array(
            [step / self._round_trip_us, 0.01, 0.01, 0.05, 1e-3, 0.03, 1e-3, 0.03, clock, clock * step, 1e-4, 3e-3, 1]
        )
        if not any(self._route.overhead):
            scales[AERIAL:] = 0
        if all(self._route.overhead):
            scales[CORE : LOSS + 1] = 0
        known = PARAMETERS.with_spread(STRETCH, self._route.speed_deviation)
        return descend(
            lambda trials: self._seen(np.subtract(*self._sides(trials))), known, start, scales, steps, self.freedom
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
        return sides[0], sides[1] * self._recorder(column)

    def _recorder(self, column: Floats) -> Spectra:
        s = self.grid.s
        return np.asarray(
            column[GAIN] * probed_exp(s * column[CLOCK] - column[BLUR] * (s * self.grid.step_us) ** 2 / 2)
        )


class MixedBalance(Balance):
    """The balance of the two ends on a route with overhead sections and joints. The distance is a share of the travel
    time."""

    def _sides(self, trials: Floats) -> tuple[Spectra, Spectra]:
        grid, column, route = self.grid, trials.T[:, :, None], self._route
        root_s = np.sqrt(grid.s)
        in_air = np.sqrt(1 + column[AERIAL] / root_s + column[IMAGE] / (1 + column[DEPTH] * root_s))
        slowings = grid.slowing(*column[CORE : LOSS + 1]), in_air
        travel_us, share, joints = column[STRETCH] * self._round_trip_us / 2, column[SHARE], route.joints
        sections = list(zip(joints, joints[1:], route.overhead, route.surges_ohm, strict=False))
        sides, passages = [], []
        for (volts, amps), far in zip(self._spectra, (False, True), strict=True):
            passage = np.ones_like(slowings[0])
            for low, high, overhead, surge_ohm in sections[:: -1 if far else 1]:
                crossed = high - np.clip(share, low, high) if far else np.clip(share, low, high) - low
                surge = slowings[overhead] * column[SURGE] * surge_ohm / route.surges_ohm[0]
                passed = np.exp(-grid.s * slowings[overhead] * crossed * travel_us)
                onward, back = (volts + surge * amps) * passed**2, volts - surge * amps
                volts, amps, passage = (onward + back) / 2, (onward - back) / (2 * surge), passage * passed
            sides.append(2 * volts)
            passages.append(passage)
        # Each side is taken through the other's sections too, since undoing a cable's rounding would raise the noise.
        sooner = np.exp(grid.s * travel_us * (share if trials[0, SHARE] < 0.5 else 1 - share))
        return sides[0] * passages[1] * sooner, sides[1] * passages[0] * sooner * self._recorder(column)
