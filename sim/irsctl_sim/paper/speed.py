"""Times the exact solver beside its peers, on the same problems and in turn."""

import math
import time
import tracemalloc
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from irsctl.core import Design, Link, paper_link, solve, solve_alternating, uniform_states
from irsctl.core.baselines import random_design
from irsctl.core.units import to_db
from irsctl_sim.paper.peers import solve_manifold, solve_sdr

PEERS = ("alternating", "pymanopt", "sdr")
SDR_MOST_ELEMENTS = 128
GROWTH_SIZES = (65, 655, 6_553, 65_536)
_TABLE = uniform_states(2)
_SDR_PROBLEMS = 3
"""SDR takes up to a second a call, so it gets only the first few links."""
_ROUNDS, _REPEATS = 3, 5
"""Methods take turns in rounds, so that a burst of other load cannot fall on one alone."""
_LONG_S = 0.002
"""A longer call is likely to lose the processor on the way."""
_ENOUGH_S = 0.15
"""A slow method is not repeated once it has had this long on a problem."""

Row = dict[str, Any]
Call = Callable[[], Any]


def compare(elements: int, problems: int, peers: Sequence[str], seed: int) -> list[Row]:
    """One row a method: its median time, and its loss against the exact design of its kind."""
    rng = np.random.default_rng([seed, elements])
    times: dict[str, list[float]] = {}
    losses: dict[str, list[float]] = {}
    for number in range(problems):
        link = paper_link(rng, elements=elements)
        calls = _calls(
            link, [p for p in peers if p != "sdr" or number < _SDR_PROBLEMS], seed + number
        )
        seconds, results = _least_times(calls)
        for name, result in results.items():
            times.setdefault(name, []).append(seconds[name])
            if isinstance(result, Design):
                exact = results["exact" if result.states is None else "exact, 2 bits"]
                losses.setdefault(name, []).append(to_db(exact.mean_snr / result.mean_snr))
    rows = []
    for name, spent in times.items():
        exact_s = times["exact, 2 bits" if "2 bits" in name else "exact"]
        row = {
            "elements": elements,
            "method": name,
            "problems": len(spent),
            "time_s": np.median(spent),
            "times_exact": np.median(np.divide(spent, exact_s[: len(spent)])),
        }
        if name in losses:
            row["loss_db"] = {
                "least": min(losses[name]),
                "mean": np.mean(losses[name]),
                "most": max(losses[name]),
            }
        rows.append(row)
    return rows


def growth(sizes: Sequence[int], seed: int) -> list[Row]:
    """The exact solver's time and peak memory, from the angles on, at sizes tenfold apart."""
    rng = np.random.default_rng(seed)
    links = [[paper_link(rng, elements=size) for size in sizes] for _ in range(9)]
    rows: list[Row] = []
    for name, table in (("exact", None), ("exact, 2 bits", _TABLE)):
        rounds = [
            {str(link.elements): partial(_afresh, partial(solve, states=table), link) for link in r}
            for r in links
        ]
        seconds = [_least_times(calls)[0] for calls in rounds]
        for number, (size, call) in enumerate(rounds[0].items()):
            row: Row = {"elements": int(size), "method": name, "memory_bytes": _peak_bytes(call)}
            row["time_s"] = np.median([spent[size] for spent in seconds])
            if number:
                row["time_growth"] = row["time_s"] / rows[-1]["time_s"]
                row["memory_growth"] = row["memory_bytes"] / rows[-1]["memory_bytes"]
            rows.append(row)
    return rows


def _calls(link: Link, peers: Sequence[str], seed: int) -> dict[str, Call]:
    """Every method starts from the link's angles, and so builds its own steering vectors."""
    start = random_design(link, np.random.default_rng(seed))
    solvers: dict[str, Callable[[Link], Design]] = {"exact": solve}
    if "alternating" in peers:
        solvers["Algorithm 1"] = solve_alternating
        solvers["Algorithm 1, random start"] = partial(solve_alternating, start=start)
    if "pymanopt" in peers:
        solvers["pymanopt"] = lambda fresh: solve_manifold(fresh, np.random.default_rng(seed))
    if "sdr" in peers and link.elements <= SDR_MOST_ELEMENTS:
        solvers["SDR"] = lambda fresh: solve_sdr(fresh.statistics(), np.random.default_rng(seed))
    solvers["exact, 2 bits"] = partial(solve, states=_TABLE)
    if "alternating" in peers:
        solvers["Algorithm 1, rounded to 2 bits"] = lambda fresh: solve_alternating(fresh, _TABLE)
    calls: dict[str, Call] = {name: partial(_afresh, s, link) for name, s in solvers.items()}
    return calls | {"(building the link)": partial(_afresh, _built, link)}


def _built(link: Link) -> object:
    return link.steering, link.weights


def _afresh(work: Callable[[Link], Any], link: Link) -> Any:
    """A copy of the link has none of its cached vectors."""
    return work(replace(link))


def _least_times(calls: Mapping[str, Call]) -> tuple[dict[str, float], dict[str, Any]]:
    """Each call's least time over several rounds, which other load can only lengthen.

    A long call is likely to be interrupted every time, so its CPU time counts where that is less.
    """
    least, spent, results = dict.fromkeys(calls, math.inf), dict.fromkeys(calls, 0.0), {}
    for _ in range(_ROUNDS):
        for name, call in calls.items():
            for _ in range(_REPEATS):
                if spent[name] > _ENOUGH_S:
                    break
                cpu_began, began = time.process_time(), time.perf_counter()
                result = call()
                elapsed = time.perf_counter() - began
                if (cpu_s := time.process_time() - cpu_began) > _LONG_S:
                    elapsed = min(elapsed, cpu_s)
                least[name], spent[name], results[name] = (
                    min(least[name], elapsed),
                    spent[name] + elapsed,
                    result,
                )
    return least, results


def _peak_bytes(call: Call) -> int:
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
