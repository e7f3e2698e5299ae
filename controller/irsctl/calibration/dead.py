"""Which entries change nothing: their elements are dead, or stuck in one state."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from irsctl.calibration.fitting import Fit
from irsctl.calibration.linearised import Linearised
from irsctl.core.arrays import Array, Floats

_PRIOR_DEAD, _PRIOR_ENTRIES = 0.5, 50.0
"""A beta prior over the share that is dead: about 1%, and soon overruled."""
_SHARE_STEPS = 5
"""Of expectation-maximization, for that share."""
_VISIBLE_LOG_FACTOR = 5.0
"""An entry counts as tested if being dead would typically give this much evidence."""


@dataclass(frozen=True, eq=False)
class DeadEntries:
    chances: Floats
    """(entries,)"""
    tested: Array
    """(entries,): a mask of those that the room lights well enough to tell."""


def dead_entries(fit: Fit, linear: Linearised) -> DeadEntries:
    """Weighs a cascade of zero against the waves' value plus a remainder, for each entry.

    An element in a fade of the room looks like a dead one, but there the waves predict little
    and the evidence is weak.
    """
    model = fit.model
    wired, variance = model.wired, model.variances.remainder
    waves = wired.by_entry(model.gains @ model.readings.patch.wave(model.shapes))
    expected = np.column_stack([waves.real, waves.imag])
    precision, slope = linear.cascade_likelihoods(fit.weighted)
    # Both are taken about the waves' value; for an entry now held dead, they came about zero.
    pushed = np.einsum("nab,nb->na", precision, expected)
    slope = slope - pushed * model.dead[:, None]
    widened = np.eye(2) + variance * precision
    shrunk = np.linalg.inv(widened)
    log_volume = np.log(np.linalg.det(widened)) / 2
    alive = variance * np.einsum("na,nab,nb->n", slope, shrunk, slope) / 2 - log_volume
    dead = -np.einsum("na,na->n", slope + pushed / 2, expected)
    chances = model.dead * 1.0
    for _ in range(_SHARE_STEPS):
        share = (chances.sum() + _PRIOR_DEAD) / (wired.used.sum() + _PRIOR_ENTRIES)
        chances = expit(dead - alive + logit(share)) * wired.used
    typical = np.einsum("na,nab,nb->n", expected, shrunk, pushed) / 2 + log_volume
    return DeadEntries(chances, (typical > _VISIBLE_LOG_FACTOR) & wired.used)
