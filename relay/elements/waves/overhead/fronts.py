"""One end's fronts: choosing its channels, timing its first front, and listing the echoes after it.

A *span* is the few microseconds that a front takes to rise (`Line.span_s`). A channel's *step* is its mean over the
latest span, less that over the span before. A front makes the step rise, whether the sensor turns the front into a
step, a pulse or a burst of ringing.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from relay.measurement.clipping import clipped
from relay.measurement.window import Window
from streams.block import Floats

LEAD_SPANS = 12
"""A front is compared with what came in this many spans before it. An echo that follows its front sooner is hidden."""
RISE_SPANS = 3
"""A front has reached its first peak within this many spans."""

_FRONT_SIGMAS = 12
"""A first front stands this far above the noise."""
_ECHO_SIGMAS = 5
"""An echo stands this far above it."""
_USABLE_SHARE = 0.15
"""Of the clearest channel's front, each over its noise: a fainter channel holds only crosstalk."""
_FIRST_SHARE = 1 / 8
"""Of the largest front. An echo can be a few times the first front, and a lightning leader's waves are far smaller."""
_ECHO_RATIO = 1.8
"""An echo is this many times anything in the spans before it, which the tail of a ringing never is."""
_FAINTEST = 0.002
"""Of the first front: a fainter echo is lost in the waves that the line's own irregularities send back."""
_ONSET_SHARE = 1 / 3
"""A front is timed where its step has risen by this share, which is before losses have delayed it much."""
_PEAK_PASSED = 0.8
"""Of its own height: the step has passed its first peak when it has fallen back to this."""
_QUIET_QUANTILE = 0.1
"""The noise is that of the quietest stretches."""
_ROUNDING = 0.3
"""The noise of rounding to whole counts, in counts."""
_CLEANEST = 1e-4
"""Of its largest step: no channel is taken to have less noise."""
_CLIPPED_SAMPLES = 5
"""Noise, or a wave's own slope, does not repeat a channel's extreme value this often."""
_SETTLED_S = 60e-6
"""A sensor's pulse is over by this time, and the ramp behind a line's reactor goes on for longer."""
_LASTING_SHARE = 0.25
"""Of its peak: a pulse of which more is left after that time is a ramp's."""
_STEP_SHARE = 0.6
"""Of its later height: a step has risen further than this within RISE_SPANS, and a ramp has not."""
_MAX_ECHOES = 24


@dataclass(frozen=True)
class Echo:
    delay_s: float
    height: float
    """Over the first front's, with its sign."""
    clarity: float
    """The logarithm of its height over what came before it."""


@dataclass(frozen=True)
class End:
    columns: list[int]
    """The channels that were used."""
    time_s: float
    """Of the first front."""
    rise_s: float
    span_s: float
    is_steep: bool
    """Whether the first front is too steep to have come through a reactor."""
    echoes: list[Echo]
    """In the order of their delays."""
    seen_s: float
    """For how long after the first front no sample is missing."""
    follows_gap: bool
    """Whether an earlier front may have been lost."""

    @classmethod
    def of(cls, window: Window, span_s: float, round_trip_s: float) -> "End | None":
        """None if no channel has a front."""
        span = round(span_s * window.rate_hz)
        counts = np.isfinite(window.data).sum(axis=0)
        # A channel that has failed must not hide the others' samples.
        is_whole = counts == counts.max()
        missing = np.asarray(~np.isfinite(window.data[:, is_whole]).all(axis=1))
        if (~missing).sum() < 3 * LEAD_SPANS * span:
            return None
        data = _filled(np.where(is_whole, window.data, 0.0), missing)
        steps = _steps(data, span)
        noise = _noise(data, steps, span)
        steps /= noise
        peaks = np.abs(steps).max(axis=0)
        columns = np.flatnonzero(peaks > max(_FRONT_SIGMAS, _USABLE_SHARE * peaks.max()))
        level = np.linalg.norm(steps[:, columns], axis=1)
        start = int(np.argmax(level > max(_FRONT_SIGMAS, _FIRST_SHARE * level.max())))
        if start < LEAD_SPANS * span or start + RISE_SPANS * span > len(level) or _after(missing, span)[start]:
            return None
        top = _first_peak(level, start, span)
        onset, risen = (_crossing(level[: top + 1], share * level[top]) for share in (_ONSET_SHARE, 1 - _ONSET_SHARE))
        # The first front is in the fastest mode. Its own mix of the channels leaves the slow earth mode out.
        mix = steps[top, columns] / level[top]
        signal = (steps[:, columns] @ mix)[: top + round(round_trip_s * window.rate_hz) + RISE_SPANS * span]
        # A signal that comes back from a gap or a limit looks like a front. One that runs into a limit is a front.
        at_limit = clipped(window, _CLIPPED_SAMPLES)[:, columns].any(axis=1)
        after_limit = np.pad(at_limit, (2 * span, 0))[: len(missing)]
        unknown = _after(missing | after_limit, span)
        return cls(
            columns=columns.tolist(),
            time_s=window.start_s + (onset + 0.5 - _ONSET_SHARE * span) / window.rate_hz,
            rise_s=3 * (risen - onset) / window.rate_hz,
            span_s=span / window.rate_hz,
            is_steep=_is_steep(data[:, columns] @ (mix / noise[columns]), start, span, window.rate_hz),
            echoes=_echoes(signal, unknown, onset, top, span, window.rate_hz),
            seen_s=float(np.flatnonzero(missing[top:]).min(initial=len(missing) - top)) / window.rate_hz,
            follows_gap=bool(missing[np.argmin(missing) : start].any()),
        )

    def is_repeat(self, echo: Echo, slack_s: float) -> bool:
        """An echo comes again at twice and three times its delay, ever weaker, and may go on so without a break."""
        stronger_s = [each.delay_s for each in self.echoes if abs(each.height) > abs(echo.height)]
        for first_s in stronger_s:
            times = round(echo.delay_s / first_s)
            is_multiple = times >= 2 and abs(echo.delay_s - times * first_s) < slack_s
            if is_multiple and (times <= 3 or any(abs(each + first_s - echo.delay_s) < slack_s for each in stronger_s)):
                return True
        return False


def _filled(data: Floats, missing: np.ndarray) -> Floats:
    """With a straight line across each gap."""
    known = np.flatnonzero(~missing)
    filled: Floats = np.column_stack([np.interp(np.arange(len(data)), known, each[known]) for each in data.T])
    return filled


def _steps(data: Floats, span: int) -> Floats:
    means = uniform_filter1d(data, span, axis=0, origin=(span - 1) // 2, mode="nearest")
    steps = np.zeros_like(means)
    steps[2 * span :] = means[2 * span :] - means[span:-span]
    return np.asarray(steps)


def _noise(data: Floats, steps: Floats, span: int) -> Floats:
    """Each channel's, in its steps. A dead channel that only changes by one count has the noise of that count."""
    length = LEAD_SPANS * span
    stretches = steps[2 * span :][: (len(steps) - 2 * span) // length * length].reshape(-1, length, steps.shape[1])
    rms = np.sqrt(np.mean(stretches**2, axis=1))
    # On a short line the echoes may leave no stretch quiet but the first, whose few samples can be off by half.
    quiet = np.minimum(np.quantile(rms, _QUIET_QUANTILE, axis=0), 2 * rms[0])
    changes = np.abs(np.diff(data, axis=0))
    counts = np.where(changes > 0, changes, np.inf).min(axis=0)
    return np.asarray(np.max([quiet, _ROUNDING * counts, _CLEANEST * np.abs(steps).max(axis=0)], axis=0))


def _after(marks: np.ndarray, span: int) -> np.ndarray:
    """The samples whose steps include a marked one."""
    return np.asarray(maximum_filter1d(marks.astype(np.uint8), 2 * span + 1, origin=span) > 0)


def _first_peak(level: Floats, start: int, span: int) -> int:
    rising = level[start : start + RISE_SPANS * span]
    fallen = np.flatnonzero(rising < _PEAK_PASSED * np.maximum.accumulate(rising))
    return start + int(np.argmax(rising[: fallen.min(initial=len(rising))]))


def _crossing(rising: Floats, level: float) -> float:
    """Where a signal last comes up through a level, between samples. Its last sample is above that level."""
    below = np.flatnonzero(rising < level).max(initial=0)
    return float(below + (level - rising[below]) / (rising[below + 1] - rising[below]))


def _is_steep(signal: Floats, start: int, span: int, rate_hz: float) -> bool:
    """Whether the line's voltage stepped, and did not ramp. A sensor that passes the standing voltage shows that as it
    is. One that passes only changes turns a step into a pulse, and a ramp into a step."""
    settled = round(_SETTLED_S * rate_hz)
    standing = signal[start - LEAD_SPANS * span : start - RISE_SPANS * span].mean()
    change = signal[start : start + 2 * settled] - standing
    later = change[len(change) // 2 :].mean()
    if abs(standing) > _LASTING_SHARE * change.max():
        return bool(change[: RISE_SPANS * span].max() > _STEP_SHARE * later)
    return bool(later < _LASTING_SHARE * change.max())


def _echoes(signal: Floats, unknown: np.ndarray, onset: float, top: int, span: int, rate_hz: float) -> list[Echo]:
    """The clearest ones. `signal` is in units of its noise, and has the first front's onset and peak at these
    samples."""
    size, gap = np.abs(signal), 2 * span
    length = LEAD_SPANS * span - gap
    before = np.roll(maximum_filter1d(size, length, origin=(length - 1) // 2), gap)
    free_from = top + 2 * RISE_SPANS * span
    first_height = size[top:free_from].max()
    before = np.maximum(before, max(_ECHO_SIGMAS, _FAINTEST * first_height) / _ECHO_RATIO)
    found: list[Echo] = []
    for start in np.flatnonzero(size > _ECHO_RATIO * before).tolist():
        if start < free_from or start + RISE_SPANS * span > len(size):
            continue
        free_from = start + RISE_SPANS * span
        height = size[start:free_from].max()
        peak = _first_peak(size, start + int(np.argmax(size[start:free_from] > _ONSET_SHARE * height)), span)
        at = max(_crossing(size[: peak + 1], _ONSET_SHARE * size[peak]), float(start - gap))
        relative = float(np.sign(signal[peak]) * height / first_height)
        echo = Echo((at - onset) / rate_hz, relative, float(np.log(height / before[start])))
        # A slow echo is met twice, at its foot and in its body.
        if found and echo.delay_s - found[-1].delay_s < gap / rate_hz:
            found[-1] = max(found[-1], echo, key=lambda each: each.clarity)
        elif not unknown[int(at)]:
            found.append(echo)
    clearest = sorted(found, key=lambda echo: -echo.clarity)[:_MAX_ECHOES]
    return sorted(clearest, key=lambda echo: echo.delay_s)
