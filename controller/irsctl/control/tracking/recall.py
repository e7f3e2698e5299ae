"""Tries remembered answers, which costs a few readings where a search costs dozens."""

from collections.abc import Sequence
from statistics import median

import numpy as np

from irsctl.control.tracking.memory import RememberedPattern
from irsctl.control.tracking.script import Script
from irsctl.estimate.base import Probe, Problem

AUDIT_PROBES = 4
"""Random patterns. One that matched by chance outdoes them all once in five times at most."""
EXTRA_PROBES = 2 + AUDIT_PROBES
"""The most that `recall` takes beyond one for each pattern."""

_TOLERANCE = 0.4
"""Of what the surface adds to the amplitude. A receiver is never put back to a fraction of a
wavelength, so the direct path's phase is off."""
_SHARED_TOLERANCE = 0.1
"""A pattern that serves several receivers cannot be trimmed for one, so it must fit as it is."""
_MOST_WORSE = 0.1
"""Of the same, against the present answer: about the noise of three readings."""
_NULL_TOLERANCE, _NULL_LEAD = 2.5, 2.0
"""A null may be 8 dB shallower than it was, and must be 6 dB under the present answer."""


def recall(
    problem: Problem,
    patterns: Sequence[RememberedPattern],
    present: float,
    rng: np.random.Generator,
) -> Script[tuple[RememberedPattern, float] | None]:
    """The pattern that reads as it used to, and its amplitude; `present` is the answer's."""
    sign = 1 if problem.goal == "maximize" else -1
    matches = []
    for pattern in patterns:
        amplitude = yield pattern.probe
        if _fits(problem, pattern, amplitude, present):
            matches.append((amplitude, pattern))
    if not matches:
        return None
    first, pattern = max(matches, key=lambda match: sign * match[0])
    amplitude = median([first, (yield pattern.probe), (yield pattern.probe)])
    if not _fits(problem, pattern, amplitude, present):
        return None
    if sign > 0 and not (yield from audit(problem, pattern, amplitude, rng)):
        return None
    return pattern, amplitude


def audit(
    problem: Problem, pattern: RememberedPattern, amplitude: float, rng: np.random.Generator
) -> Script[bool]:
    """Whether a pattern still stands well above random ones, rather than matching by chance."""
    for _ in range(AUDIT_PROBES):
        probe = random_probe(problem, pattern.probe, rng)
        if (yield probe) > (1 - pattern.surface_share / 2) * amplitude:
            return False
    return True


def random_probe(problem: Problem, answer: Probe, rng: np.random.Generator) -> Probe:
    """Under the answer's beam."""
    return Probe(rng.integers(problem.layout.state_counts).astype(np.uint8), answer.beam)


def _fits(problem: Problem, pattern: RememberedPattern, amplitude: float, present: float) -> bool:
    if problem.goal == "minimize":
        return amplitude < min(_NULL_TOLERANCE * pattern.amplitude, present / _NULL_LEAD)
    share = pattern.surface_share
    tolerance = _SHARED_TOLERANCE if len(problem.receivers) > 1 else _TOLERANCE
    near = abs(amplitude / pattern.amplitude - 1) < tolerance * share
    return near and amplitude > (1 - _MOST_WORSE * share) * present
