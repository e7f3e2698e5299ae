"""Lets an estimator compute while the devices work.

While probe t is on the devices, a thread takes in reading t − 1 and chooses probe t + 1. The lag is
always one reading, whatever the timing, so a seed still repeats a run.
"""

import sys
import time
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import numpy as np

from irsctl.devices import Reading
from irsctl.estimate.base import Estimate, Estimator, Probe, Problem
from irsctl.estimate.methods import Factory

_SWITCH_INTERVAL_S = 1e-4
"""The devices' thread waits up to this long for the interpreter after each system call. A probe
makes dozens, so Python's usual 5 ms would cost more than the overlap gains."""
_HEAD_START = 0.03
"""Of a probe's time: the write goes out undisturbed, and computing then fills the wait for it."""
_LONGEST_HEAD_START_S = 0.002


class Lookahead:
    """An estimator that is one reading behind. Only `best()` and `estimate()` make it catch up."""

    def __init__(self, estimator: Estimator, worker: ThreadPoolExecutor) -> None:
        self._estimator, self._worker = estimator, worker
        self._untold: list[tuple[Probe, Reading]] = []
        self._ahead: Future[tuple[Probe, bool]] | None = None
        self._asked_at, self._probe_s = time.monotonic(), 0.0

    def __getattr__(self, name: str) -> Any:
        return getattr(self._caught_up(), name)

    @property
    def finished(self) -> bool:
        return self._caught_up().finished if self._ahead is None else self._ahead.result()[1]

    def next_probe(self) -> Probe:
        probe, _ = (self._ahead or self._plan()).result()
        self._ahead = self._plan(min(_HEAD_START * self._probe_s, _LONGEST_HEAD_START_S))
        self._asked_at = time.monotonic()
        return probe

    def observe(self, probe: Probe, reading: Reading) -> None:
        self._probe_s = time.monotonic() - self._asked_at
        self._untold.append((probe, reading))

    def best(self) -> Probe:
        return self._caught_up().best()

    def estimate(self) -> Estimate:
        return self._caught_up().estimate()

    def _plan(self, pause_s: float = 0.0) -> Future[tuple[Probe, bool]]:
        untold, self._untold = self._untold, []

        def plan() -> tuple[Probe, bool]:
            time.sleep(pause_s)
            for probe, reading in untold:
                self._estimator.observe(probe, reading)
            finished = self._estimator.finished
            return self._estimator.next_probe(), finished

        return self._worker.submit(plan)

    def _caught_up(self) -> Estimator:
        if self._ahead is not None:
            self._ahead.result()
        while self._untold:
            self._estimator.observe(*self._untold.pop(0))
        return self._estimator


@contextmanager
def looking_ahead(method: Factory, rng: np.random.Generator) -> Iterator[Factory]:
    """The same method, one reading behind if its estimator has `tolerates_lag = True`.

    It draws from `rng` alone: a generator that two threads shared would not repeat.
    """

    def build(problem: Problem, _: np.random.Generator) -> Estimator:
        estimator = method(problem, rng)
        lags = getattr(estimator, "tolerates_lag", False)
        return Lookahead(estimator, worker) if lags else estimator

    build.is_checked = True  # type: ignore[attr-defined]
    with ThreadPoolExecutor(1, thread_name_prefix="irsctl-estimator") as worker:
        yield build


@contextmanager
def switching_often() -> Iterator[None]:
    """Keeps a thread that computes from holding up the devices."""
    usual_s = sys.getswitchinterval()
    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    try:
        yield
    finally:
        sys.setswitchinterval(usual_s)
