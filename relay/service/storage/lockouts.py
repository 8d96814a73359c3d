"""The lockouts that an earlier run has left in the journal. A real lockout survives a loss of power."""

from collections.abc import Sequence
from pathlib import Path

from relay.engine.starting import EarlierLockout
from relay.service.storage import journal
from streams.errors import InputError

_TRIPS = "trip_a", "trip_b", "trip_c"
_SEARCHED = 20
"""One sequence's last trip, close or lockout is among this many of a breaker's latest commands."""


def earlier(folder: Path, breakers: Sequence[str]) -> dict[int, EarlierLockout]:
    """By each breaker's number. One that had tripped and not yet reclosed counts as locked out."""
    try:
        found = {number: _of_breaker(folder, name) for number, name in enumerate(breakers)}
    except InputError:
        return {}
    return {number: each for number, each in found.items() if each}


def _of_breaker(folder: Path, name: str) -> EarlierLockout | None:
    signals = [f"{name}.{command}" for command in (*_TRIPS, "close", "lockout")]
    events = [event for _, event in journal.read(folder, signals=signals, last=_SEARCHED)]
    resets = [event for _, event in journal.read(folder, ["reset"], last=1)]
    for event in reversed(events):
        command = event["signal"].rpartition(".")[2]
        if (command, event["state"]) in (("close", True), ("lockout", False)):
            return None
        if event["state"]:
            # Within its own run, a reset that clears the lockout makes that signal fall.
            was_reset_later = any(reset["run"] > event["run"] for reset in resets)
            return None if was_reset_later else EarlierLockout(event["start_ns"], event["sample"])
    return None
