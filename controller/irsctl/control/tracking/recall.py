"""Tries remembered answers, which costs a few readings where a search costs dozens."""

from collections.abc import Sequence
from statistics import median

import numpy as np

from irsctl.control.tracking.memory import Place
from irsctl.control.tracking.script import Script
from irsctl.estimate.base import Probe, Problem

AUDIT_PROBES = 4
EXTRA_PROBES = 2 + AUDIT_PROBES
"""The most that `recall` takes beyond one for each place."""


def recall(
    problem: Problem, places: Sequence[Place], present: float, rng: np.random.Generator
) -> Script[tuple[Place, float] | None]:
    """The place that reads as it used to, and its amplitude; `present` is the answer's."""
    sign = 1 if problem.goal == "maximize" else -1
    matches = []
    for place in places:
        amplitude = yield place.probe
        if _fits(problem, place, amplitude, present):
            matches.append((amplitude, place))
    if not matches:
        return None
    first, place = max(matches, key=lambda match: sign * match[0])
    amplitude = median([first, (yield place.probe), (yield place.probe)])
    if not _fits(problem, place, amplitude, present):
        return None
    if sign > 0 and not (yield from audit(problem, place, amplitude, rng)):
        return None
    return place, amplitude


def audit(
    problem: Problem, place: Place, amplitude: float, rng: np.random.Generator
) -> Script[bool]:
    """Whether a pattern still stands well above random ones, rather than matching by chance."""
    for _ in range(AUDIT_PROBES):
        states = rng.integers(problem.layout.state_counts).astype(np.uint8)
        if (yield Probe(states, place.probe.beam)) > (1 - place.surface_share / 2) * amplitude:
            return False
    return True


def _fits(problem: Problem, place: Place, amplitude: float, present: float) -> bool:
    if problem.goal == "minimize":
        return amplitude < min(2.5 * place.amplitude, present / 2)
    # A receiver is never put back to a fraction of a wavelength, so the direct path's phase is off.
    near = abs(amplitude / place.amplitude - 1) < 0.4 * place.surface_share
    return near and amplitude > (1 - 0.1 * place.surface_share) * present
