"""The methods that `--method` names."""

from importlib import import_module

import numpy as np

from irsctl.errors import InputError
from irsctl.estimate.base import Estimator, Problem

DEFAULT_METHOD = "wavefront"
METHODS = {
    "wavefront": "irsctl.estimate.wavefront:wavefront_estimator",
    "greedy": "irsctl.estimate.peers.greedy:GreedyElements",
    "greedy-lines": "irsctl.estimate.peers.greedy:GreedyLines",
    "sample-mean": "irsctl.estimate.peers.sample_mean:SampleMean",
    "sample-mean-grouped": "irsctl.estimate.peers.sample_mean:GroupedSampleMean",
    "codebook": "irsctl.estimate.peers.codebook:CodebookSweep",
    "random": "irsctl.estimate.peers.best_of_random:BestOfRandom",
}


def make_estimator(method: str, problem: Problem, rng: np.random.Generator) -> Estimator:
    if method not in METHODS:
        raise InputError(f"unknown method {method!r}. The methods are {', '.join(METHODS)}.")
    module, name = METHODS[method].split(":")
    estimator: Estimator = getattr(import_module(module), name)(problem, rng)
    return estimator
