"""Runs a benchmark's independent jobs, in this process or in several."""

from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import TypeVar

from irsctl.cli.output import progress

Result = TypeVar("Result")


def run_jobs(
    description: str, jobs: Sequence[Callable[[], Result]], workers: int, *, fresh: bool = False
) -> list[Result]:
    """The jobs' results, in order. With `fresh`, each job has a new process to itself."""
    results = []
    with progress(description, len(jobs)) as advance:
        if workers == 1 and not fresh:
            for job in jobs:
                results.append(job())
                advance("")
            return results
        pool = ProcessPoolExecutor(
            workers, get_context("spawn"), max_tasks_per_child=1 if fresh else None
        )
        try:
            for future in [pool.submit(job) for job in jobs]:
                results.append(future.result())
                advance("")
        finally:
            pool.shutdown(cancel_futures=True)
    return results
