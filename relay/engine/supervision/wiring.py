"""Showing a stream to the elements' checks of their wiring, at samples that don't depend on how it is cut."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from relay.elements.base import Wiring
from relay.elements.checks import SOUND, Check, Finding
from relay.engine.intake.channels import inputs
from relay.engine.intake.history import History
from relay.measurement.inputs import scaled
from relay.measurement.window import Window
from relay.schemes.gates import NEVER

_LONGEST_WAIT_S = 0.5
_MAX_ROWS = 128
_MINIMUM_VALID_SHARE = 0.8
"""A window with fewer of its samples than this is not judged."""


@dataclass
class _Watch:
    element: str
    check: Check
    span: int
    due: int
    """The last sample of the next window."""
    wait: int
    findings: int = 0
    last: Finding = None
    unsteady_start: bool = False
    doubt: str = ""
    since: int = NEVER
    until: int = NEVER


class Supervisor:
    def __init__(self, history: History, wirings: Mapping[str, Wiring]) -> None:
        self.history, self._watches = history, []
        for name, wiring in wirings.items():
            for check in wiring.checks:
                span = max(round(check.span_s * history.rate_hz), 1)
                self._watches.append(_Watch(name, check, span=span, due=history.first + span - 1, wait=span))
        self.due = min((each.due for each in self._watches), default=NEVER)

    def look(self) -> Iterator[tuple[int, str, str]]:
        """The sample, the element and the text of each new doubt."""
        count, longest = self.history.count, round(_LONGEST_WAIT_S * self.history.rate_hz)
        if count <= self.due:
            return
        for watch in self._watches:
            while watch.due < count:
                finding = self._judge(watch)
                watch.findings = watch.findings + 1 if finding else 0
                # A stream that began unsteadily may still be starting up, so its finding must stay the same.
                watch.unsteady_start |= finding is None
                repeated, watch.last = finding == watch.last, finding
                confirmed = watch.findings >= watch.check.findings and (repeated or not watch.unsteady_start)
                if finding and confirmed and not watch.doubt:
                    watch.doubt, watch.since = finding, watch.due
                    yield watch.due, watch.element, finding
                if finding == SOUND:
                    watch.until = watch.due
                watch.due = watch.due + watch.wait if finding != SOUND and watch.check.channels else NEVER
                watch.wait = max(min(2 * watch.wait, longest), 1)
        self.due = min(each.due for each in self._watches)

    def doubt(self, element: str, start: int, stop: int) -> str | None:
        """What stood against an element's wiring at any time between two samples."""
        standing = (each for each in self._watches if each.since <= stop and each.until > start)
        return next((each.doubt for each in standing if each.element == element), None)

    def doubted(self) -> list[str]:
        return list(dict.fromkeys(each.element for each in self._watches if each.doubt and each.until == NEVER))

    def _judge(self, watch: _Watch) -> Finding:
        history, step = self.history, -(-watch.span // _MAX_ROWS)
        wired = inputs(scaled(watch.check.channels), history)
        rows = history.rows(watch.due + 1 - watch.span, watch.due + 1, step)
        data = rows[:, [history.channels.index(name) for name, _ in wired]] * np.array([sign for _, sign in wired])
        if np.isfinite(data).all(axis=1).mean() < _MINIMUM_VALID_SHARE:
            return None
        with np.errstate(all="ignore"):
            return watch.check.judge(Window(data, history.rate_hz / step, 0.0))
