"""Tables whose time is a clock's, such as 2024-03-01 10:00:00.125. Each becomes nanoseconds since the first."""

import re

from streams.formats.dates import day_seconds, zone_seconds

_CLOCK = (
    r"(?<![\d.:])(?:(\d{1,4}[-/.]\d\d?[-/.]\d{1,4})[ T_] *)?(\d\d?):(\d\d):(\d\d)(?:%s(\d+))?"
    r"(?: ?([AP]M))?(Z| UTC|[+-]\d\d(?::?\d\d)?)?(?![\d:])"
)
_DAY_NS = 86_400 * 10**9


class Clock:
    """Rewrites a table's lines. `start_ns` is the first time, and `utc` whether it had a zone."""

    def __init__(self, lines: list[str]) -> None:
        # A comma can be the fraction's mark only where it doesn't part the cells.
        commas_part = not any(mark in line for line in lines[-2:] for mark in ";\t|")
        self._pattern = re.compile(_CLOCK % (r"\." if commas_part else "[.,]"), re.ASCII)
        self._days: dict[str | None, int] = {None: 0}
        self._latest_ns = 0
        found = [self._pattern.search(line) if re.search(r"\d", line) else None for line in lines]
        # A title may hold a time too, so the rows are the run of timed lines at the end.
        run = next((k + 1 for k in reversed(range(len(lines) - 1)) if lines[k].strip(" ,;\t") and not found[k]), 0)
        timed = [match for match in found[run:] if match]
        self._skipped, self.start_ns = run, self._ns(timed[0]) if timed else 0
        self.utc = bool(timed and timed[0][1] and timed[0][7])
        self.runs = len({match[0] for match in timed}) > 1

    def rewrite(self, lines: list[str]) -> list[str]:
        kept, self._skipped = lines[: self._skipped], 0
        return kept + [self._pattern.sub(self._since_start, line, 1) for line in lines[len(kept) :]]

    def _ns(self, match: re.Match[str]) -> int:
        date, hours, minutes, seconds, fraction, half, zone = match.groups()
        if date not in self._days:
            self._days[date] = day_seconds(date, month_first=bool(half)) or 0
        hour = int(hours) % 12 if half else int(hours)
        if half == "PM":
            hour += 12
        whole = self._days[date] + hour * 3600 + int(minutes) * 60 + int(seconds) - (zone_seconds(zone or "") or 0)
        return whole * 10**9 + int((fraction or "")[:9].ljust(9, "0"))

    def _since_start(self, match: re.Match[str]) -> str:
        ns = self._ns(match) - self.start_ns
        if not match[1]:
            # With no date, midnight shows as a step back of a day.
            ns += round((self._latest_ns - ns) / _DAY_NS) * _DAY_NS
        self._latest_ns = ns
        return str(ns)
