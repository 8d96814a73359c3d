"""What a sweep returns in Python: an iterator that also gives tables and a figure."""

from collections.abc import Generator
from typing import Any

from relay.studies.runner import Row
from relay.studies.sweep import Sweep
from relay.views.studies.sweeps import draw_sweep
from streams import notebook
from streams.results import Results


class SweepResults(Results[Row]):
    """A sweep's rows. They are computed as they are read, or all at once for a table or a figure."""

    def __init__(self, sweep: Sweep, rows: Generator[Row, None, None]) -> None:
        super().__init__(rows)
        self.sweep = sweep

    def __repr__(self) -> str:
        return f"<Sweep over {', '.join(self.sweep.grid.keys)}: {self._progress('rows')}, of {len(self.sweep.grid):,}>"

    def everything(self) -> list[Row]:
        rows = super().everything()
        self.sweep.refuse_if_all_failed()
        return rows

    def to_pandas(self) -> Any:
        """A row for each point."""
        return notebook.optional("pandas").DataFrame(self.everything())

    def comparison(self) -> Any:
        """A table of the misses, the false trips and the times, with their 95 % confidence intervals."""
        self.everything()
        return notebook.optional("pandas").DataFrame(self.sweep.comparison.rows())

    def plot(self) -> Any:
        """A Matplotlib figure of the comparison, or for a grid of the results against the first varied key."""
        self.everything()
        return draw_sweep(self.sweep)
