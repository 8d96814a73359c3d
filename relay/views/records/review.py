"""Reviewing many records at once: their events, their copies, and the two ends of each line."""

import re
import warnings
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import Executor
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, field
from pathlib import Path

from relay.analysis import grouping
from relay.service.workers import processes
from relay.views.page import write_script
from relay.views.records.account import Account, FarEnd, Request
from streams.errors import InputError, InputWarning

Progress = Callable[[int], AbstractContextManager[Callable[[], None]]]
"""Given a number of steps, it opens a progress bar, and yields what advances it."""

_WORTH_PROCESSES = 60
"""Starting the worker processes takes about as long as analysing this many records."""
_BATCH = 4
"""Records that are sent to a worker at a time."""
_SCRIPT = "plotly.js"
_NAME_LENGTH = 60
"""A page's file name takes at most this many characters of the record's name."""


@dataclass(frozen=True)
class _Task:
    request: Request
    name: str
    survey: bool = False
    far: FarEnd | None = None
    page: Path | None = None
    by_own_settings: bool = False


@dataclass
class _Match:
    event: int
    copies: list[str] = field(default_factory=list)
    far: FarEnd | None = None


@dataclass
class Review:
    accounts: list[Account] = field(default_factory=list)
    """In the order in which the records were given. A copy that was found in a folder has none of its own."""
    failures: dict[str, str] = field(default_factory=dict)
    """Why each of the other records could not be analysed."""


def review(
    request: Request, names: Sequence[str], from_folders: Collection[str], pages: Path | None, progress: Progress
) -> Review:
    """Analyse every record and match them. Then replay each, if that is asked or it carries its relay's settings, and
    write its page into `pages`."""
    has_second_pass = request.replays or pages is not None
    with ExitStack() as stack:
        advance = stack.enter_context(progress(len(names) * (2 if has_second_pass else 1)))
        pool = stack.enter_context(processes.on_cores(len(names)))[0] if len(names) > _WORTH_PROCESSES else None
        first = _run([_Task(request, name, survey=True) for name in names], pool, advance)
        matches = _match(first.accounts, from_folders, request.line["length_km"] if request.by_waves else None)
        done = Review([each for each in first.accounts if each.name in matches], first.failures)
        if has_second_pass or any(each.has_settings for each in done.accounts):
            if pages:
                pages.mkdir(exist_ok=True)
                write_script(pages / _SCRIPT)
            tasks = [
                _Task(
                    request,
                    each.name,
                    far=matches[each.name].far,
                    page=pages and pages / _page_name(k, each.name),
                    by_own_settings=each.has_settings and not request.replays,
                )
                for k, each in enumerate(done.accounts, 1)
            ]
            done = _run(tasks, pool, advance)
            done.failures |= first.failures
    for account in done.accounts:
        account.fields |= {"event": matches[account.name].event, "copies": matches[account.name].copies}
    return done


def _run(tasks: list[_Task], pool: Executor | None, advance: Callable[[], None]) -> Review:
    done = Review()
    with processes.shielded():
        results = pool.map(_attempt, tasks, chunksize=_BATCH) if pool else map(_attempt, tasks)
    try:
        for task, result in zip(tasks, results, strict=True):
            if isinstance(result, str):
                done.failures[task.name] = result
            else:
                done.accounts.append(result)
            advance()
    except BaseException:
        if pool:
            pool.shutdown(cancel_futures=True)
        raise
    return done


def _attempt(task: _Task) -> Account | str:
    """The record's account, or why there is none. Nothing that is wrong with one record may stop the rest."""
    with warnings.catch_warnings(record=True, action="ignore") as caught:
        warnings.simplefilter("always", InputWarning)
        try:
            if task.survey:
                account = task.request.survey(task.name)
            elif task.by_own_settings:
                account = task.request.by_own_settings(task.name, task.far, task.page, _SCRIPT)
            else:
                account = task.request.account(task.name, task.far, task.page, _SCRIPT)
        except (InputError, OSError) as error:
            return str(error)
        except Exception as error:
            return f"{type(error).__name__}: {error}"
    account.fields["doubts"] += dict.fromkeys(f"Warning: {each.message}." for each in caught)
    return account


def _match(accounts: list[Account], from_folders: Collection[str], waves_km: float | None) -> dict[str, _Match]:
    """Return the event, the copies and the far end of each record that is not itself a copy, by the record's name.

    With `waves_km`, the ends of a line that long are matched by their fronts. Two records that the user names are then
    taken as its ends, so that the locator can say why they are not.
    """
    matches: dict[str, _Match] = {}
    summaries = [each.summary for each in accounts]
    by_fronts = grouping.wave_ends(summaries, waves_km) if waves_km else []
    for number, positions in enumerate(grouping.events(summaries, by_fronts), 1):
        kept: list[Account] = []
        for account in sorted((accounts[k] for k in positions), key=lambda each: each.summary.quality, reverse=True):
            original = next((each for each in kept if grouping.is_copy(each.summary, account.summary)), None)
            # A record that the user named always gets a line of its own.
            if original and account.name in from_folders:
                matches[original.name].copies.append(account.name)
            else:
                kept.append(account)
                matches[account.name] = _Match(number)
        for first, second in [] if waves_km else grouping.line_ends([each.summary for each in kept]):
            for near, far in ((kept[first], kept[second]), (kept[second], kept[first])):
                matches[near.name].far = FarEnd(far.name, grouping.hours_apart(near.summary, far.summary))
    for first, second in [(0, 1)] if waves_km and len(accounts) == 2 and not from_folders else by_fronts:
        for near, far in ((accounts[first], accounts[second]), (accounts[second], accounts[first])):
            if near.name in matches:
                matches[near.name].far = FarEnd(far.name)
    return matches


def _page_name(number: int, record: str) -> str:
    plain = re.sub(r"[^A-Za-z0-9_-]+", "_", Path(record).stem)
    return f"{number}-{plain[:_NAME_LENGTH]}.html"
