"""The estimator for readings that keep their phase: a network analyser, or a channel sounder."""

from irsctl.estimate.coherent.estimator import CoherentEstimator

__all__ = ["CoherentEstimator"]
