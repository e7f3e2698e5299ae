"""What every job shares: the bench that it is given, its voice, and the shape of its result."""

import logging
import operator
import os
import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from irsctl.config.bench import BenchConfig, load_bench
from irsctl.config.control import ControlConfig
from irsctl.config.reading import COMMAND_LINE, validate
from irsctl.control.bench import Bench
from irsctl.errors import InputError
from irsctl.files.atomic import check_writable
from irsctl.jsonable import jsonable

PathLike = str | os.PathLike[str]
BenchLike = PathLike | BenchConfig | Bench
Advance = Callable[[str], None]
"""Called once a step, with a note to show."""

_log = logging.getLogger("irsctl")


class Monitor:
    """Follows a job, and can end it early. This one logs warnings, and shows no progress."""

    stop_requested = False
    """Set it from any thread: the job then ends between two readings, and returns what it has."""

    def warn(self, message: str) -> None:
        _log.warning("%s", message)

    def retrying(self, error: Exception) -> None:
        self.warn(f"{error} Trying again.")

    @contextmanager
    def progress(self, description: str, total: int | None = None) -> Iterator[Advance]:
        yield lambda note: None


@dataclass(frozen=True, eq=False)
class Result:
    """Its fields are the keys that `--json` prints, and can be read either way."""

    def __getitem__(self, key: str) -> Any:
        if key not in self.keys():
            raise KeyError(key)
        return getattr(self, key)

    def keys(self) -> list[str]:
        return [field.name for field in fields(self) if field.repr]

    def to_json(self) -> dict[str, Any]:
        """As `--json` prints it."""
        return {key: _plain(getattr(self, key)) for key in self.keys()}


class Figures(dict[str, Any]):
    """A JSON object whose keys are attributes too."""

    def __getattr__(self, key: str) -> Any:
        try:
            return self[key]
        except KeyError:
            raise AttributeError(key) from None


def open_bench(bench: PathLike | BenchConfig) -> Bench:
    """A config's devices, open. Use it in a `with` statement, or call `close()`."""
    return Bench(config_of(bench)).__enter__()


def config_of(bench: BenchLike) -> BenchConfig:
    if isinstance(bench, Bench):
        return bench.config
    if not isinstance(bench, BenchConfig | str | os.PathLike):
        raise InputError(
            f"a bench is the path of a BENCH.toml or an open bench, not {bench!r:.60}."
        )
    return bench if isinstance(bench, BenchConfig) else load_bench(Path(bench))


@contextmanager
def opened(bench: BenchLike, *, surfaces_only: bool = False) -> Iterator[Bench]:
    """A bench that was open stays open afterwards; any other is closed."""
    if isinstance(bench, Bench) and bench.is_open:
        yield bench
        return
    own = (
        bench if isinstance(bench, Bench) else Bench(config_of(bench), surfaces_only=surfaces_only)
    )
    with own:
        yield own


def overridden(control: ControlConfig, **flags: Any) -> ControlConfig:
    """`[control]` under the flags that were given, and with a seed in any case."""
    given = {key: _native(value) for key, value in flags.items() if value is not None}
    keys = {"seed": secrets.randbelow(2**32)} | control.model_dump(exclude_none=True) | given
    return validate(ControlConfig, keys, COMMAND_LINE)


def count(value: Any, flag: str, least: int = 1) -> int:
    """A flag's value, as Python code may give it."""
    if type(number := _native(value)) is not int or number < least:
        raise InputError(f"{flag} takes a whole number from {least}, not {value!r:.40}.")
    return number


def outputs(monitor: Monitor, force: bool, **flags: PathLike | None) -> list[Path | None]:
    """The files that a job will write, refused now if they would be refused after the work."""
    paths = [None if path is None else Path(path) for path in flags.values()]
    given = [path for path in paths if path is not None]
    for path in given:
        check_writable(path, overwrite=force)
    names = [f"--{flag}" for flag in flags]
    if len({path.resolve() for path in given}) < len(given):
        raise InputError(f"{' and '.join(names)} each need a file of their own.")
    if force and not given:
        monitor.warn(f"--force does nothing without {' or '.join(names)}.")
    return paths


def _native(value: Any) -> Any:
    is_integer = hasattr(value, "__index__") and not isinstance(value, bool)
    return operator.index(value) if is_integer else value


def _plain(value: Any) -> Any:
    if isinstance(value, Result):
        return value.to_json()
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return jsonable(value)
