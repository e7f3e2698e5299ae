"""`irsctl.fit`, able to read a daemon's store, which lies in a layer above the job itself."""

from functools import partial, update_wrapper
from pathlib import Path

from irsctl.cli.run_files import is_store, read_store
from irsctl.experiments import fit as job
from irsctl.files.runs import Run


def _stored_run(path: Path, number: int | None, last: int | None) -> Run | None:
    return read_store(path, number, last) if is_store(path) else None


fit = partial(job.fit, read_store=_stored_run)
update_wrapper(fit, job.fit)
