"""Searches a measured sweep as if it were a bench: a codeword's power is known only once read."""

import numpy as np

from irsctl.control.run_loop import run_loop
from irsctl.estimate.base import Goal
from irsctl.estimate.codebook_search import CodebookSearch, direction_cosines
from irsctl.files.sweeps import Sweep


class _Replay:
    """With a budget, the search uses it. Without, it stops when more would not pay; where the
    labels hold no angles nothing can tell it so, and it reads them all."""

    def __init__(
        self, sweep: Sweep, rng: np.random.Generator, goal: Goal, budget: int | None
    ) -> None:
        count = len(sweep.labels)
        # With no angles to go by, neighbours in the file are the best guess at neighbours in space.
        in_order = np.column_stack([np.linspace(-1, 1, count), np.zeros(count)])
        points = in_order if sweep.angles_deg is None else direction_cosines(sweep.angles_deg)
        self._search = CodebookSearch(points, rng, goal, budget)
        self._most = min(budget or count, count)
        self._may_stop = budget is None and sweep.angles_deg is not None
        self.read: list[int] = []

    @property
    def done(self) -> bool:
        finished = self._may_stop and bool(self.read) and self._search.finished
        return finished or len(self.read) >= self._most

    def next_probe(self) -> int:
        return self._search.next_probe()

    def observe(self, codeword: int, power_dbm: float) -> None:
        self._search.observe(codeword, power_dbm)
        self.read.append(codeword)


def search_sweep(
    sweep: Sweep, rng: np.random.Generator, goal: Goal = "maximize", budget: int | None = None
) -> list[int]:
    """The codewords in the order that they are read."""
    replay = _Replay(sweep, rng, goal, budget)
    run_loop(replay, lambda codeword: float(sweep.power_dbm[codeword]))
    return replay.read
