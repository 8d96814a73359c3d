"""The contents of the status event, which gives the state of a live relay and of its streams."""

from typing import Any

import numpy as np

from relay.engine.engine import Engine
from relay.engine.intake.admission import STALE_S, Terminal
from relay.engine.intake.history import History
from relay.engine.settings import Settings
from relay.measurement.offline import CONSTANT_OFFSET, sinusoid_model
from streams.events import Event
from streams.jit import States

_MAX_SHOWN = 64
"""A status gives phasors for at most this many channels."""
_POINTS = 24
"""Each phasor is fitted to about this many samples of a cycle."""
_MIN_SAMPLES_A_CYCLE = 4
"""The fit has three unknowns, so a slower stream gets no phasors."""


class Silence:
    """Watches one end for a stream that stops without ending."""

    def __init__(self, terminal: Terminal) -> None:
        self.terminal, self.stale = terminal, False
        self._heard: tuple[History | None, int] = None, 0
        self._heard_at = 0.0

    def lasted_s(self, now: float) -> float:
        """Return the time since this end's stream last advanced."""
        if self.terminal.history is None or self._heard != self.terminal.progress:
            self._heard, self._heard_at, self.stale = self.terminal.progress, now, False
        return now - self._heard_at

    def begins(self, now: float, may_pause: bool) -> bool:
        """Whether the stream has gone stale since the last call. One that `may_pause` never does."""
        history = self.terminal.history
        begins = self.lasted_s(now) > STALE_S and not (may_pause or self.stale or history is None or history.ended)
        self.stale |= begins
        self.terminal.stale = self.stale
        return begins

    @property
    def state(self) -> str:
        history = self.terminal.history
        return "none" if history is None else "ended" if history.ended else "stale" if self.stale else "live"


def of_engine(engine: Engine) -> Event:
    history = engine.local.history
    return engine.reporter.event(
        "status",
        rate_hz=history.rate_hz if history else 0.0,
        samples=history.taken if history else 0,
        picked=engine.picked(),
        latched=list(engine.reporter.latched),
        failed=engine.panel.failed() if engine.panel else [],
        blocked=engine.panel.blocked() if engine.panel else [],
        doubted=engine.supervisors[-1].doubted() if engine.supervisors else [],
        unusable=[name for each in engine.panel.monitors for name in each.unusable()] if engine.panel else [],
        values=engine.values(),
        signals=engine.signals(),
    )


def of_channels(settings: Settings, history: History | None, span_s: float) -> dict[str, Any]:
    """Return the channels' units, and for each AC channel the range of its fundamental's RMS and its latest phasor."""
    names = history.channels[:_MAX_SHOWN] if history else ()
    units = {name: settings.unit(name) for name in names}
    found: dict[str, Any] = {"units": {name: unit for name, unit in units.items() if unit}, "rms": {}, "phasors": {}}
    cycle = history.rate_hz / settings.general.frequency_hz if history and settings.general.frequency_hz else 0.0
    if history is None or cycle < _MIN_SAMPLES_A_CYCLE:
        return found
    step = max(int(cycle / _POINTS), 1)
    points, cycles, stop = round(cycle / step), round(span_s * history.rate_hz / cycle), history.count
    rows = history.rows(stop - cycles * points * step, stop, step)[:, : len(names)].reshape(cycles, points, -1)
    solver = np.linalg.pinv(sinusoid_model(step / cycle * np.arange(points), CONSTANT_OFFSET))
    with np.errstate(all="ignore"):
        phasors, means = (solver[0] + 1j * solver[1]) @ rows, solver[2] @ rows
    phasors[:, np.isnan(phasors).all(axis=0)] = 0
    if (complete := np.isfinite(phasors).all(axis=1)).any():
        phasors, means = phasors[complete], means[complete]
        alternating = {name: k for k, name in enumerate(units) if abs(phasors[:, k]).sum() > abs(means[:, k]).sum()}
        # The angles are relative to the first AC voltage or, if there is none, to the first AC channel.
        reference = phasors[-1, min(alternating.items(), key=lambda each: units[each[0]] != "V", default=("", 0))[1]]
        for name, k in alternating.items():
            sizes = np.abs(phasors[:, k]).tolist()
            found["rms"][name] = [min(sizes), max(sizes)]
            found["phasors"][name] = [sizes[-1], float(np.angle(phasors[-1, k] * np.conj(reference), deg=True))]
    return found


def own_time(timings: States) -> dict[str, dict[str, float]]:
    """Return percentiles of the time from receiving a message to sending its events, per message and per sample."""
    ns, rows = timings["ns"].astype(float), timings["rows"].copy()
    spread = {"processing_us": ns[rows > 0] / 1e3, "sample_ns": ns[rows > 0] / rows[rows > 0]}
    shares = {"p50": 0.5, "p95": 0.95, "p99": 0.99, "p999": 0.999, "max": 1.0}
    ordered = {key: np.sort(values) if len(values) else np.zeros(1) for key, values in spread.items()}
    return {
        key: {name: float(values[int(share * (len(values) - 1))]) for name, share in shares.items()}
        for key, values in ordered.items()
    }
