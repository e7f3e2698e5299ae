"""What a posterior says of the link, in the user's units."""

import numpy as np

from irsctl.core.arrays import States
from irsctl.estimate.base import Estimate
from irsctl.estimate.wavefront.hypothesis import Hypothesis
from irsctl.estimate.wavefront.patches import wrapped
from irsctl.estimate.wavefront.posterior import Posterior

_LUCKY_LOG_ODDS = 14.0
"""The best of a few thousand waves fits pure noise about this well."""


def surface_matters(leader: Hypothesis) -> bool:
    """Whether patterns predict the readings better than chance would let them."""
    unexplained = max(1 - leader.explained, 1e-12)
    return bool(-len(leader.history) / 2 * np.log(unexplained) > _LUCKY_LOG_ODDS)


def describe(leader: Hypothesis, posterior: Posterior, answer: States) -> Estimate:
    history, wave = posterior.history, leader.strongest
    centre, cascade, coupling = posterior.direct, posterior.cascade, posterior.coupling
    steps = None if wave is None else wrapped(wave.shape[:2])
    tiles = history.layout.tiles
    if wave is not None and wave.shape[2] < 0 and all(len(tile.states) == 2 for tile in tiles):
        # Two states cannot tell a link from its conjugate, but only one has a diverging wave.
        swing = np.diff(history.layout.state_table)[:, 0]
        cascade = cascade.conj() * np.exp(-2j * np.angle(swing))
        centre, coupling, steps = centre.conjugate(), coupling.conjugate(), wrapped(-wave.shape[:2])
    scatter = posterior.levels.scatter
    return Estimate(
        cascade=cascade * history.unit,
        direct=complex(centre - history.mean_state @ cascade) * history.unit,
        coupling=coupling,
        phase_step_rad=None if steps is None else (float(steps[0]), float(steps[1])),
        scatter_mw=scatter * history.unit**2,
        rician_k=float(abs(posterior.fields(*history.encode(answer))) ** 2 / scatter),
        structured=wave is not None,
        surface_matters=surface_matters(leader),
    )
