"""What a fitted model says of its link, in the user's units."""

from dataclasses import replace

import numpy as np

from irsctl.core.arrays import Complexes
from irsctl.core.board import Board
from irsctl.core.statistics import Statistics
from irsctl.core.units import from_db
from irsctl.estimate.base import Estimate, Probe
from irsctl.estimate.figures import LEAST_EXCESS
from irsctl.estimate.wavefront.hypothesis import mirror_phasors
from irsctl.estimate.wavefront.link import LinkModel
from irsctl.estimate.wavefront.planner import expected_loss_db
from irsctl.estimate.wavefront.variances import WHITE

_PLAIN_WAVE = 14.0
"""The significance from which a wave's steps are reported."""
_SEEN_DIRECT = 4.0
"""A direct path is reported if its power is this many times its estimate's variance."""
_SEEN_SCATTER = 1.0
"""Scatter is reported if the logarithm of its power is known this well: to a factor of e."""
_SAMPLES = 24


def describe(model: LinkModel, like: Board | None = None) -> Estimate:
    """All but what depends on the probe; see `under`.

    Amplitudes on a two-state surface cannot tell a link from its mirror image. The one reported
    has a coupling that agrees with that of `like`, or else a wave that diverges.
    """
    posterior, history, selection = model.posterior, model.history, model.selection
    assert posterior is not None
    layout, leader, channel = history.layout, selection.leader, model.channel()
    board, cascade, direct, mirrored = posterior.board, channel.cascade, channel.direct, False
    if channel.mirrored:
        mirrored = True
    elif model.cannot_tell_mirror:
        if like is not None:
            mirrored = bool(np.imag(like.couplings) @ np.imag(board.couplings) < 0)
        else:
            mirrored = sum(abs(wave.gain) ** 2 * wave.shape[2] for wave in leader.waves) < 0
        if mirrored:
            direct = np.conj(direct @ model.beam) * model.beam.conj()
            cascade = np.outer(cascade @ model.beam, model.beam)
    if mirrored:
        cascade = cascade.conj() * mirror_phasors(history)[:, None]
        vertical, *columns = np.conj(board.couplings).tolist()
        board = Board(layout, vertical, tuple(columns))
    direct = direct - layout.mean_reflections @ cascade

    samples = posterior.draw(_SAMPLES, np.random.default_rng(0))
    errors = samples.parameters.direct - np.outer(
        samples.cascade @ layout.mean_reflections, posterior.parameters.mode
    )
    variance = np.mean(np.abs(errors) ** 2)
    matters, unit = selection.surface_matters, history.unit
    steps = _plain_steps(model, mirrored) if matters else None
    scatter, log_error = posterior.components.scatter(
        float(np.linalg.norm(posterior.parameters.mode))
    )
    return Estimate(
        coupling=board.coupling,
        phase_step_rad=steps,
        scatter_mw=scatter * unit**2 if log_error < _SEEN_SCATTER else None,
        structured=steps is not None,
        surface_matters=matters,
        board=board,
        links=(Statistics(cascade * unit, direct * unit, channel.scatter * unit**2),),
        expected_loss_db=expected_loss_db(posterior) if matters else None,
        direct_is_seen=bool(np.vdot(direct, direct).real > _SEEN_DIRECT * variance)
        and not leader.wideband,
    )


def under(estimate: Estimate, probe: Probe, noise_dbm: float | None) -> Estimate:
    """`describe`'s estimate of one receiver, with its figures under a probe. A band's cascade is
    that of its middle."""
    assert estimate.board is not None
    beam, reflections = probe.beam, estimate.board.reflections(probe.states)
    middle = estimate.links[len(estimate.links) // 2]
    cascade: Complexes = middle.cascade @ beam
    noise_mw, rician_k = 0.0 if noise_dbm is None else from_db(noise_dbm), None
    if (estimate.scatter_mw or 0.0) > (1 + LEAST_EXCESS) * noise_mw and estimate.surface_matters:
        paths = [
            abs(link.direct @ beam) ** 2 + np.sum(np.abs(reflections * (link.cascade @ beam)) ** 2)
            for link in estimate.links
        ]
        rician_k = float(np.mean(paths)) / ((estimate.scatter_mw or 0.0) - noise_mw)
    return replace(
        estimate, cascade=cascade, direct=complex(middle.direct @ beam), rician_k=rician_k
    )


def _plain_steps(model: LinkModel, mirrored: bool) -> tuple[float, float] | None:
    """The strongest wave's, if it stands out both from noise and from the remainder."""
    leader, posterior = model.selection.leader, model.posterior
    wave = leader.strongest
    if wave is None or posterior is None or leader.significance().max() < _PLAIN_WAVE:
        return None
    patch = leader.patches[wave.patch]
    power = np.mean(np.abs(posterior.cascade[patch.elements]) ** 2)
    power += leader.components.values[WHITE]
    # The highest peak of a spectrum with no structure holds about log(size)/size of it.
    if abs(wave.gain) ** 2 < min(3 * np.log(patch.size) / patch.size, 0.5) * power:
        return None
    return patch.in_room_axes(-wave.shape[:2] if mirrored else wave.shape[:2])
