"""Level detectors and timers. All count samples, so they are exact to one."""

from streams.jit import Fields, Fixed, Measured, Measurement, Setting, inline


class Level(Fields):
    pickup: Fixed[float]
    dropout: Fixed[float]
    picked: bool


class Timer(Fields):
    delay: Fixed[int]
    hold: Fixed[int]
    count: int
    quiet: int


class Integrator(Fields):
    rise: Fixed[float]
    fall: Measured[float]
    progress: float


class Curve(Setting):
    a: float
    b: float
    p: float


class Counter(Measurement):
    """The state of `lasted` or of `held`. These supervise a measurement, so they go on while their element is disabled,
    whereas a Timer and an Integrator stay reset."""

    samples: int


_FULL = 1 - 1e-9
"""Rounding must not cost a sum of equal steps its last one."""


@inline
def above(level: Level, value: float) -> bool:
    """Picks up above one level and drops out below a lower one. To pick up below a level, negate all three."""
    level.picked = value > (level.dropout if level.picked else level.pickup)
    return level.picked


@inline
def definite(timer: Timer, picked: bool) -> bool:
    """Whether `delay` samples have passed since the pickup. A lapse of up to `hold` samples doesn't stop the count,
    but the timer runs out only while picked up."""
    timer.quiet = 0 if picked else timer.quiet + 1
    timer.count = timer.count + 1 if picked or (timer.count and timer.quiet <= timer.hold) else 0
    return picked and timer.count > timer.delay


@inline
def elapsed_share(timer: Timer) -> float:
    """How much of a definite time has passed, from 0 to 1."""
    return min(timer.count / (timer.delay + 1), 1.0)


@inline
def lasted(counter: Counter, condition: bool) -> int:
    """A pickup timer: the number of samples in a row, this one included, for which the condition has been true."""
    counter.samples = counter.samples + 1 if condition else 0
    return counter.samples


@inline
def held(counter: Counter, condition: bool, duration: int) -> bool:
    """A dropout timer: whether the condition was true at any of the last `duration` samples, this one included."""
    counter.samples = duration if condition else max(counter.samples - 1, 0)
    return counter.samples > 0


@inline
def running(counter: Counter) -> bool:
    """Whether the condition of `lasted` was true at its last sample, or whether `held` still holds."""
    return counter.samples > 0


@inline
def reset(counter: Counter) -> None:
    counter.samples = 0


@inline
def accumulate(integrator: Integrator, picked: bool, weight: float) -> bool:
    """Rise by `weight` steps a sample while picked up, and fall slowly otherwise, as an integrating timer does."""
    change = integrator.rise * weight if picked else -integrator.fall
    integrator.progress = min(max(integrator.progress + change, 0.0), 1.0)
    return picked and integrator.progress >= _FULL


@inline
def inverse_speed(curve: Curve, multiple: float) -> float:
    """One over the time A/(M^p − 1) + B."""
    excess = max(multiple, 1.0) ** curve.p - 1
    return float(excess / (curve.a + curve.b * excess))
