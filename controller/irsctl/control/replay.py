"""Searches a measured sweep as if it were a bench: a codeword's power is known only once read."""

from collections.abc import Iterator

import numpy as np

from irsctl.estimate.base import Goal
from irsctl.estimate.codebook_search import CodebookSearch, direction_cosines
from irsctl.files.sweeps import Sweep


def search_sweep(
    sweep: Sweep, rng: np.random.Generator, goal: Goal = "maximize", budget: int | None = None
) -> Iterator[int]:
    """The codewords in the order that they are read.

    With a budget, the search uses it. Without, it stops when more would not pay; where the labels
    hold no angles nothing can tell it so, and it reads them all.
    """
    count = len(sweep.labels)
    # With no angles to go by, neighbours in the file are the best guess at neighbours in space.
    in_order = np.column_stack([np.linspace(-1, 1, count), np.zeros(count)])
    points = in_order if sweep.angles_deg is None else direction_cosines(sweep.angles_deg)
    search = CodebookSearch(points, rng, goal, budget)
    for _ in range(min(budget or count, count)):
        codeword = search.next_probe()
        search.observe(codeword, float(sweep.power_dbm[codeword]))
        yield codeword
        if budget is None and sweep.angles_deg is not None and search.finished:
            return
