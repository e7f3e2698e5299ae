"""Loads a researcher's own method, and keeps its mistakes away from the devices."""

import copy
import hashlib
import importlib
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from difflib import get_close_matches
from functools import reduce
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from irsctl.devices import Reading
from irsctl.errors import InputError, MethodError
from irsctl.estimate.base import Estimate, Probe, Problem
from irsctl.estimate.methods import METHODS, Method, method_name
from irsctl.estimate.probes import as_probe

ENTRY_POINTS = "irsctl.methods"
_REQUIRED = ("next_probe", "observe", "best")


def split_reference(method: str) -> tuple[str, str]:
    """The file or module that holds a plug-in, and its name there. Nothing is imported."""
    known = {point.name: point for point in entry_points(group=ENTRY_POINTS)}
    if method in known:
        return known[method].module, known[method].attr or ""
    source, _, name = method.rpartition(":")
    if source and all(part.isidentifier() for part in name.split(".")):
        return source, name
    if method.endswith((".py", ".py:")):
        raise MethodError(f"name the class as well: {method.rstrip(':')}:Name.")
    names = [*METHODS, *known]
    for near in get_close_matches(method.lower(), names, n=1):
        raise MethodError(f"there is no such method. Did you mean {near!r}?")
    raise MethodError(
        f"there is no such method. Valid here: {', '.join(sorted(names))}, "
        "FILE.py:Name and module:Name."
    )


class PlugIn:
    """Stands in for a method's class."""

    is_checked = True

    def __init__(self, method: Method) -> None:
        self.__name__ = method_name(method)
        with _blaming(self.__name__, "loading it"):
            self._build = _find(*split_reference(method)) if isinstance(method, str) else method
            if not callable(self._build):
                raise InputError("it is no class. A method is built as Name(problem, rng).")

    def __call__(self, problem: Problem, rng: np.random.Generator) -> "CheckedEstimator":
        with _blaming(self.__name__, "Name(problem, rng)"):
            own = self._build(replace(problem, start=copy.deepcopy(problem.start)), rng)
            for name in _REQUIRED:
                if not callable(getattr(own, name, None)):
                    raise InputError(f"it has no {name}(). A method needs {', '.join(_REQUIRED)}.")
            if problem.budget is None and not hasattr(own, "finished"):
                raise InputError("it has no `finished`, so it would never stop. Give --probes.")
        return CheckedEstimator(own, problem, self.__name__)


class CheckedEstimator:
    """Any failure of the plug-in is a MethodError. It is given copies, so it may change them."""

    def __init__(self, own: Any, problem: Problem, name: str) -> None:
        self._own, self._layout, self._name = own, problem.layout, name
        self._beam = problem.first_probe.beam
        self.tolerates_lag = getattr(own, "tolerates_lag", False) is True

    @property
    def finished(self) -> bool:
        with _blaming(self._name, "finished"):
            finished = getattr(self._own, "finished", False)
            return bool(finished() if callable(finished) else finished)

    def next_probe(self) -> Probe:
        return self._probe("next_probe")

    def observe(self, probe: Probe, reading: Reading) -> None:
        with _blaming(self._name, "observe()"):
            self._own.observe(*copy.deepcopy((probe, reading)))

    def best(self) -> Probe:
        return self._probe("best")

    def estimate(self) -> Estimate:
        with _blaming(self._name, "estimate()"):
            estimate = getattr(self._own, "estimate", Estimate)() or Estimate()
            if not isinstance(estimate, Estimate):
                raise InputError(f"estimate() gave {estimate!r:.60}, which is no Estimate.")
            cascade, elements = estimate.cascade, self._layout.elements
            if cascade is None:
                return estimate
            cascade = np.asarray(cascade, dtype=np.complex128)
            if cascade.shape != (elements,) or not np.isfinite(cascade).all():
                raise InputError(f"the cascade of its estimate must be {elements} finite numbers.")
            return replace(estimate, cascade=cascade)

    def _probe(self, call: str) -> Probe:
        with _blaming(self._name, f"{call}()"):
            given = getattr(self._own, call)()
            try:
                return as_probe(given, self._layout, self._beam)
            except InputError as error:
                raise InputError(f"{call}() gave a bad probe: {error}") from None


@contextmanager
def _blaming(method: str, call: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise MethodError(f"method {method!r}: {error}") from None
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        # The first frames are ours, and the last may be a library's: the user's file lies between.
        theirs = [f for f in frames[1:] if f.filename != __file__ and "importlib" not in f.filename]
        own = [frame for frame in theirs if frame.filename == theirs[0].filename]
        place = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
        raise MethodError(
            f"method {method!r}: {call} raised {type(error).__name__}: {error}{place}"
        ) from error


def _find(source: str, name: str) -> Any:
    module = _import_file(Path(source)) if source.endswith(".py") else _import_module(source)
    try:
        return reduce(getattr, name.split("."), module)
    except AttributeError:
        found = [key for key, value in vars(module).items() if hasattr(value, "next_probe")]
        hint = f" It has {', '.join(found)}." if found else ""
        raise InputError(f"{source} has no {name!r}.{hint}") from None


def _import_module(name: str) -> ModuleType:
    _search_last(Path.cwd())
    return importlib.import_module(name)


def _import_file(path: Path) -> ModuleType:
    """Afresh each time, so that a notebook sees the latest edit."""
    path = path.expanduser().resolve()
    if not path.is_file():
        raise InputError(f"there is no file {path}.")
    _search_last(path.parent)
    # Under its own name, a file called random.py would replace the standard library's.
    name = f"irsctl_method_{hashlib.sha256(bytes(path)).hexdigest()[:12]}"
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path)
    exec(compile(path.read_bytes(), path, "exec"), vars(module))
    return module


def _search_last(folder: Path) -> None:
    """A plug-in may import the files beside it, but they shadow nothing that is installed."""
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
