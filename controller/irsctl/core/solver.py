"""The one solver: a board, the links' statistics and an objective in; a pattern and a beam out.

One served link is solved by the exact sweep, or by dynamic programming where elements interact.
Any other objective is not convex in the links' fields, and is searched from many starts.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from irsctl.core.arrays import Complexes, Floats, States
from irsctl.core.board import Board
from irsctl.core.design import Design
from irsctl.core.general import solve_statistics, with_best_beam
from irsctl.core.local_search import BeamedLinks, improve
from irsctl.core.objective import Objective
from irsctl.core.statistics import Statistics

_DIRECTIONS = 32
"""Of the received signal, in a sweep. The best is within cos(π/32), 0.04 dB, before refining."""
_BEAM_ROUNDS = 4
"""Pattern and beam take turns this often at most; a rank-one cascade needs two."""
_STARTS, _FINALISTS = 48, 4
_ASCENT_STEPS = 6
_SOFTNESS_DB = (1.0, 0.3, 0.05)
"""A minimum is first rounded widely, so that links can trade off, and then hardly at all."""
_NULL_FLOORS = (3e-3, 3e-4, 0.0)
"""With them, a null is filled to this share of its link's reach: a sharp one stops every change."""
_MOST_SEARCHED_LINKS = 24
"""Of a longer trace, this many evenly spaced points stand for it until the last step."""


def solve_links(
    board: Board,
    links: Sequence[Statistics],
    objective: Objective = Objective(),  # noqa: B008 (it is frozen)
    start: Design | None = None,
    beam: Complexes | None = None,
) -> Design:
    """The design with the best score. With `beam`, only the pattern is chosen.

    A search also ascends from `start`, and so ends no worse. The design's `mean_snr` is the served
    level over the first link's noise.
    """
    if len(links) != objective.links:
        raise ValueError(f"the objective has {objective.links} links, not {len(links)}")
    if any(link.elements != board.layout.elements for link in links):
        raise ValueError(f"every cascade must have the board's {board.layout.elements} elements")
    if links[0].antennas == 1:
        beam = np.ones(1, dtype=np.complex128)
    if len(links) == 1 and not objective.avoided.any():
        pattern, beam = _loudest(board, links[0], beam)
    else:
        pattern, beam = _searched(board, links, objective, start, beam)
    reflections = board.reflections(pattern)
    powers = np.array([link.mean_power_mw(reflections, beam) for link in links])
    level_mw = 10 ** (float(objective.served_db(powers)) / 10)
    return Design(reflections, beam, level_mw / links[0].noise_mw, pattern)


def loudest_pattern(
    board: Board, direct: complex, cascade: Complexes, directions: int = _DIRECTIONS
) -> States:
    """Maximize |direct + Σ cascade·reflection| over a sweep of the sum's direction.

    The best direction is then turned to the phase of its own sum.
    """
    phasors = np.exp(2j * np.pi * np.arange(directions) / directions)
    for _ in range(2):
        patterns = board.aligned(phasors[:, None] * cascade)
        sums = direct + board.reflections(patterns) @ cascade
        best = int(np.argmax(np.abs(sums)))
        near = np.linspace(-1, 1, 5) * np.pi / directions
        phasors = np.append(np.exp(1j * (near - np.angle(sums[best]))), phasors[best])
    pattern: States = patterns[best]
    return pattern


def beamed(
    board: Board, links: Sequence[Statistics], objective: Objective, beam: Complexes
) -> BeamedLinks:
    """The links under one beam. The surface's scatter is taken at its mean over the states."""
    typical = np.sqrt(np.mean(np.abs(board.layout.state_table) ** 2, axis=1)).astype(np.complex128)
    floors = [max((beam @ link.covariance(typical) @ beam.conj()).real, 0.0) for link in links]
    direct = np.array([link.direct @ beam for link in links])
    cascade = np.array([link.cascade @ beam for link in links])
    return BeamedLinks(board, objective, direct, cascade, np.array(floors))


def _loudest(board: Board, link: Statistics, beam: Complexes | None) -> tuple[States, Complexes]:
    layout = board.layout
    tables = {tile.states for tile in layout.tiles}
    if not board.is_coupled and len(tables) == 1:
        cascade, direct = layout.by_entry(link.cascade.T).T, link.direct
        scatters = link.scatter, link.surface_scatter
        if beam is None:
            by_entry = Statistics(cascade, direct, *scatters)
        else:
            one, other = (abs(beam @ scatter @ beam.conj()) for scatter in scatters)
            by_entry = Statistics(cascade @ beam, direct @ beam, one, other)
        design = solve_statistics(by_entry, np.array(tables.pop(), dtype=np.complex128))
        return design.pattern, design.beam if beam is None else beam
    if beam is not None:
        return loudest_pattern(board, complex(link.direct @ beam), link.cascade @ beam), beam

    def alternate(beam: Complexes) -> Design:
        design = None
        for _ in range(_BEAM_ROUNDS):
            pattern = _loudest(board, link, beam)[0]
            if design is not None and np.array_equal(pattern, design.pattern):
                break
            design = with_best_beam(link, board.reflections(pattern), pattern)
            beam = design.beam
        assert design is not None
        return design

    beams = [_strongest_mode([link]), *([link.direct.conj()] if link.direct.any() else [])]
    best = max(map(alternate, beams), key=lambda design: design.mean_snr)
    return best.pattern, best.beam


def _searched(
    board: Board,
    links: Sequence[Statistics],
    objective: Objective,
    start: Design | None,
    pinned: Complexes | None,
) -> tuple[States, Complexes]:
    beam = pinned if pinned is not None else start.beam if start else _strongest_mode(links)
    earlier = start.states if start else None
    pattern = best_pattern_for(beamed(board, links, objective, beam), earlier)
    for _ in range(_BEAM_ROUNDS if pinned is None else 0):
        beam = _best_beam(links, objective, board.reflections(pattern), beam)
        pattern = _polished(beamed(board, links, objective, beam), pattern)
    if pinned is None:
        beam = _best_beam(links, objective, board.reflections(pattern), beam)
    return pattern, beam


def best_pattern_for(
    links: BeamedLinks, start: States | None = None, finalists: int = _FINALISTS
) -> States:
    """The best of several ascents. The same links always give the same pattern."""
    sparse = _thinned(links)
    patterns = _starts(sparse)
    if links.objective.avoided.all():  # a pattern that aims at nothing is half a null already
        counts = links.board.layout.state_counts
        diffuse = np.random.default_rng(0).integers(counts, size=(_STARTS, len(counts)))
        patterns = np.vstack([patterns, diffuse.astype(np.uint8)])
    best = np.argsort(-_filled(sparse, _NULL_FLOORS[0]).score_db(patterns, _SOFTNESS_DB[0]))
    found = [_polished(sparse, pattern) for pattern in patterns[best[:finalists]]]
    if start is not None:
        found += [start, _polished(sparse, start)]
    winner = found[int(links.score_db(np.array(found)).argmax())]
    return improve(links, winner, pairs=sparse is links)


def _starts(links: BeamedLinks) -> States:
    """Each start aims at every link with a random phase, then follows the score's gradient."""
    board, objective, rng = links.board, links.objective, np.random.default_rng(0)
    sizes = np.linalg.norm(links.cascade, axis=1) + 1e-30
    centre = links.direct + links.cascade @ board.layout.mean_reflections
    shares = np.exp(2j * np.pi * rng.random((_STARTS, len(sizes))))
    # A band's neighbouring frequencies are aimed at alike, or each along its own direct path.
    for part in objective.slices:
        overlaps = links.cascade[part] @ links.cascade[(part.start + part.stop) // 2].conj()
        shares[::2, part] = shares[::2, part.start, None] * np.exp(-1j * np.angle(overlaps))
    shares[1] = np.exp(-1j * np.angle(centre))
    if not objective.avoided.all():
        shares[:, objective.avoided] = 0
    shares[0] = np.where(objective.avoided, -1, 1) * np.exp(-1j * np.angle(centre))
    shares /= sizes
    filled, found = _filled(links, _NULL_FLOORS[0]), []
    for step in range(_ASCENT_STEPS):
        found.append(board.aligned(shares @ links.cascade))
        fields = links.fields(found[-1])
        powers = np.abs(fields) ** 2 + filled.floor + 1e-60
        gradient = objective.slopes(powers, 3 * _SOFTNESS_DB[0]) * fields.conj() / powers
        # A whole step would overshoot to whichever link is worst now, so steps are averaged.
        size, length = (np.linalg.norm(x * sizes, axis=1)[:, None] for x in (shares, gradient))
        shares = shares / (size + 1e-60) + gradient / (length + 1e-60) / (2 + step)
    scores = filled.score_db(np.array(found), _SOFTNESS_DB[0])
    return np.asarray(np.array(found)[scores.argmax(0), np.arange(_STARTS)])


def _polished(links: BeamedLinks, pattern: States) -> States:
    for softness_db, floor in zip(_SOFTNESS_DB, _NULL_FLOORS, strict=True):
        pattern = improve(_filled(links, floor), pattern, softness_db, pairs=not floor)
    return pattern


def _filled(links: BeamedLinks, share: float) -> BeamedLinks:
    table = links.board.layout.state_table
    reach = np.abs(links.cascade) @ np.abs(table - table[:, :1]).max(1) / np.pi
    return replace(links, floor=links.floor + share * reach**2 * links.objective.avoided)


def _thinned(links: BeamedLinks) -> BeamedLinks:
    objective = links.objective
    if max(role.frequencies for role in objective.receivers) <= _MOST_SEARCHED_LINKS:
        return links
    kept = [
        np.unique(np.linspace(part.start, part.stop - 1, _MOST_SEARCHED_LINKS).round().astype(int))
        for part in objective.slices
    ]
    roles = (replace(r, frequencies=len(k)) for r, k in zip(objective.receivers, kept, strict=True))
    rows = np.concatenate(kept)
    return replace(
        links,
        objective=replace(objective, receivers=tuple(roles)),
        direct=links.direct[rows],
        cascade=links.cascade[rows],
        floor=links.floor[rows],
        variance=None if links.variance is None else links.variance[rows],
    )


def _strongest_mode(links: Sequence[Statistics]) -> Complexes:
    """The beam that lights the surface best."""
    grams = [link.cascade.conj().T @ link.cascade for link in links]
    total = sum(gram / (gram.trace().real + 1e-300) for gram in grams)
    return np.asarray(np.linalg.eigh(total)[1][:, -1])


def _best_beam(
    links: Sequence[Statistics], objective: Objective, reflections: Complexes, beam: Complexes
) -> Complexes:
    """Line searches toward the best beam of the score's tangent, and along its gradient."""
    means = np.array([link.mean_channel(reflections) for link in links])
    moments = means[:, :, None].conj() * means[:, None]
    moments += np.array([link.covariance(reflections) for link in links]).conj()

    def powers(beams: Complexes) -> Floats:
        values = np.einsum("bi,lij,bj->bl", beams.conj(), moments, beams)
        return np.asarray(np.maximum(values.real, 1e-300))

    lengths = 2.0 ** -np.arange(10)[:, None]
    for softness_db in np.repeat(_SOFTNESS_DB, 4):
        now = powers(beam[None])[0]
        tangent = np.tensordot(objective.slopes(now, softness_db) / now, moments, 1)
        top = np.linalg.eigh(tangent)[1][:, -1]
        gradient = tangent @ beam - np.vdot(beam, tangent @ beam) * beam
        ways = top * np.exp(1j * np.angle(np.vdot(top, beam))) - beam, gradient
        trials = np.vstack([beam, *(beam + lengths * way for way in ways)])
        trials /= np.linalg.norm(trials, axis=1, keepdims=True)
        beam = trials[objective.score_db(powers(trials), softness_db).argmax()]
    return beam
