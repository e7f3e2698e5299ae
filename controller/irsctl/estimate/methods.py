"""The methods that `--method` names: the built-in ones, and a researcher's own."""

from collections.abc import Callable
from pkgutil import resolve_name

import numpy as np

from irsctl.estimate.base import Estimator, Problem

Factory = Callable[[Problem, np.random.Generator], Estimator]
Method = str | Factory
"""A built-in name, an entry point's name, `FILE.py:Name`, `module:Name`, or the class itself."""

DEFAULT_METHOD = "wavefront"
METHODS = {
    "wavefront": "irsctl.estimate.wavefront.estimator:WavefrontEstimator",
    "greedy": "irsctl.estimate.peers.greedy:GreedyElements",
    "greedy-lines": "irsctl.estimate.peers.greedy:GreedyLines",
    "sample-mean": "irsctl.estimate.peers.sample_mean:SampleMean",
    "sample-mean-grouped": "irsctl.estimate.peers.sample_mean:GroupedSampleMean",
    "codebook": "irsctl.estimate.peers.codebook:CodebookSweep",
    "random": "irsctl.estimate.peers.best_of_random:BestOfRandom",
}


def load_method(method: Method) -> Factory:
    """What builds the method. A plug-in is imported now, so that a broken one is refused early."""
    if isinstance(method, str) and method in METHODS:
        factory: Factory = resolve_name(METHODS[method])
        return factory
    if getattr(method, "is_checked", False) and callable(method):
        return method
    from irsctl.estimate.plugins import PlugIn

    return PlugIn(method)


def make_estimator(method: Method, problem: Problem, rng: np.random.Generator) -> Estimator:
    return load_method(method)(problem, rng)


def method_name(method: Method) -> str:
    """As results and messages show it."""
    return method if isinstance(method, str) else getattr(method, "__name__", repr(method))
