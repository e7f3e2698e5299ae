"""Chooses the probes that teach most about a link's best pattern and beam.

An element matters where the posterior is unsure which of its states is best. Candidates mix the
posterior mean (which makes a probe loud, and fixes its phase) with a posterior sample (which
points where doubt is greatest). Each is scored by how far its reading would lower the expected
shortfall from the best.
"""

from dataclasses import dataclass

import numpy as np

from irsctl.core.arrays import Array, Complexes, Floats, States
from irsctl.core.board import Board
from irsctl.core.solver import loudest_pattern, solve_links
from irsctl.core.statistics import Statistics
from irsctl.estimate.wavefront.history import coupled
from irsctl.estimate.wavefront.posterior import Deviations, Posterior

_CANDIDATES = 24
"""More gain little, and each costs a forecast."""
_LOUDNESS = (0.15, 2.0)
"""The range of the posterior mean's weight in a candidate, against the sample's."""
_TURNED_EVERY = 6
"""So many candidates apart, one takes a random phase, which tests the direct path."""
_BEAM_TILT, _TILTED_SHARE = (0.05, 1.2), 0.7
"""The range of a candidate beam's step aside from the best one, and how many take a step."""
_COUPLING_LOSS = 0.13
"""The share of the amplitude lost for each unit of squared error in the coupling."""
_MARGIN_BLUR = 0.3
"""Weights as sharp as the posterior would stake everything on today's borders between states."""
_ROUGH_DIRECTIONS = 12
"""Of the solver's sweep: the margins need the best pattern only roughly."""
_DB_PER_NEPER = 20 / np.log(10)


@dataclass(frozen=True, eq=False)
class Plan:
    patterns: States
    beams: Complexes
    """The most telling first."""
    shortfall_db: float
    """How far the surface's own contribution is expected to be from its best."""
    gain_db: float
    """How much of that the first probe is expected to remove."""


def plan(
    posterior: Posterior, count: int, rng: np.random.Generator, beam: Complexes | None = None
) -> Plan:
    """With `beam`, every probe keeps that one."""
    layout, likelihood = posterior.history.layout, posterior.history.likelihood
    margins = DecisionMargins(posterior, beam)
    total = max(_CANDIDATES, 2 * count)
    samples = posterior.draw(total, rng)
    doubts = margins.effects(samples)
    shortfall, weights = margins.weigh(samples, doubts)

    loudness = _log_uniform(_LOUDNESS, total, rng)
    aims = loudness * _unit(margins.mean) + _unit(doubts * weights) * margins.borders.conj()
    aims[::_TURNED_EVERY] *= np.exp(2j * np.pi * rng.random((len(aims[::_TURNED_EVERY]), 1)))
    # Patterns that lean on a sample of the coupling show how strong it is.
    leaning = posterior.parameters.couplings[0] + 2 * samples.parameters.couplings[0, 0]
    halves = zip(
        (Board(layout, complex(leaning)), Board(layout)), np.array_split(aims, 2), strict=True
    )
    patterns = np.concatenate([board.aligned(half) for board, half in halves])
    beams = np.tile(margins.beam, (total, 1))
    if margins.beam_is_free:
        tilts = _log_uniform(_BEAM_TILT, total, rng) * (rng.random((total, 1)) < _TILTED_SHARE)
        beams = _unit(_unit(beams) + tilts * _unit(margins.beam_errors(samples)).conj())
        beams /= len(margins.beam) ** 0.5

    forecast = posterior.forecast(patterns, beams)
    moves, variances = forecast.covariances, forecast.variances + forecast.noise
    variances += likelihood.nonlinearity_margin * (variances / forecast.sizes) ** 2
    reduction = margins.effects(moves) ** 2 @ weights + margins.beam_losses(moves)
    reduction += _COUPLING_LOSS * margins.amplitude * np.abs(moves.parameters.couplings[:, 0]) ** 2
    variance_reduction = (reduction / variances).reshape(total, -1).sum(1)
    order = np.argsort(-variance_reduction)[:count]
    per_db = margins.amplitude / _DB_PER_NEPER
    gain = float(variance_reduction[order[0]])
    return Plan(patterns[order], beams[order], shortfall / per_db, gain / per_db)


def expected_loss_db(posterior: Posterior) -> float:
    """In the received power, the direct path's included."""
    margins = DecisionMargins(posterior, None)
    samples = posterior.draw(2 * _CANDIDATES, np.random.default_rng(0))
    shortfall = margins.weigh(samples, margins.effects(samples))[0]
    return float(_DB_PER_NEPER * np.log1p(shortfall / margins.size))


class DecisionMargins:
    """How the best probe's amplitude depends on each element's choice between two states."""

    def __init__(self, posterior: Posterior, beam: Complexes | None) -> None:
        history, now, self._cascade = posterior.history, posterior.parameters, posterior.cascade
        layout, board = history.layout, Board(history.layout, complex(now.couplings[0]))
        direct = now.direct - (layout.mean_reflections @ self._cascade) * now.mode
        self.beam_is_free = beam is None and history.antennas > 1
        if self.beam_is_free:
            design = solve_links(board, [Statistics(np.outer(self._cascade, now.mode), direct)])
            best, self.beam = design.pattern, design.beam
        else:
            self.beam = np.ones(1, dtype=np.complex128) if beam is None else beam
            cascade = self._cascade * (self.beam @ now.mode)
            best = loudest_pattern(board, complex(direct @ self.beam), cascade, _ROUGH_DIRECTIONS)
        centred, terms = history.encode(best)
        self._row = coupled(centred, terms, now.couplings)
        self._contacts, self._surface = terms @ self._cascade, complex(self._row @ self._cascade)
        self._mode, self._illumination = now.mode, complex(self.beam @ now.mode)
        field = complex(self.beam @ now.direct) + self._illumination * self._surface
        self.size = abs(field) + 1e-30
        self._phasor = complex(np.exp(-1j * np.angle(field)))
        self.amplitude = abs(self._illumination * self._surface) + 1e-30
        """The surface's own."""
        self.mean = self._phasor * self._illumination * self._cascade

        table = layout.state_table
        order = np.argsort((self.mean[:, None] * table).real, axis=1)[:, -2:]
        second, first = np.take_along_axis(table, order, axis=1).T
        self.borders = ((first - second) * (layout.wiring >= 0)).astype(np.complex64)
        """Each element's best state less its runner-up."""
        self._margins = self.mean * self.borders

    def effects(self, deviations: Deviations) -> Array:
        """(count, elements): how each deviation moves each margin, the field's turning included."""
        turning = (self._phasor * (self._channels(deviations) @ self.beam)).imag / self.size
        cascade = deviations.cascade * self._illumination
        if len(self.beam) > 1:
            cascade = cascade + np.outer(deviations.parameters.mode @ self.beam, self._cascade)
        moved = (cascade * (self._phasor * self.borders)).real
        return np.asarray(moved + turning[:, None] * self._margins.imag)

    def beam_errors(self, deviations: Deviations) -> Complexes:
        """(count, antennas): each deviation's change to the channel, aside from the beam."""
        channels = self._channels(deviations)
        return np.asarray(channels - np.outer(channels @ self.beam, self.beam.conj()))

    def beam_losses(self, deviations: Deviations) -> Floats | float:
        if not self.beam_is_free:
            return 0.0
        return np.asarray((np.abs(self.beam_errors(deviations)) ** 2).sum(1) / (2 * self.size))

    def weigh(self, samples: Deviations, doubts: Array) -> tuple[float, Floats]:
        """The expected amplitude lost, and its derivative by each margin's variance."""
        margins = self._margins.real
        spread = np.sqrt(np.mean(doubts**2, axis=0)) + 1e-30
        distance = np.abs(margins) / spread
        # The normal loss function, φ(x) − x·Q(x), to within 2% of its peak.
        lost = spread * np.exp(-1.2 * distance - 0.37 * distance**2) / np.sqrt(2 * np.pi)
        wide = np.hypot(spread, _MARGIN_BLUR * np.abs(self._margins))
        weights = np.exp(-((margins / wide) ** 2) / 2) / (2 * np.sqrt(2 * np.pi) * wide)
        return float(lost.sum() + np.mean(self.beam_losses(samples))), weights * (self.borders != 0)

    def _channels(self, deviations: Deviations) -> Complexes:
        moved = deviations.parameters
        surface = deviations.cascade @ self._row + moved.couplings @ self._contacts
        return np.asarray(moved.direct + self._surface * moved.mode + np.outer(surface, self._mode))


def _unit(values: Array) -> Array:
    """Scaled to an rms of 1 along the last axis."""
    return np.asarray(values / np.sqrt(np.mean(np.abs(values) ** 2, -1, keepdims=True) + 1e-60))


def _log_uniform(limits: tuple[float, float], count: int, rng: np.random.Generator) -> Floats:
    return np.asarray(limits[0] * (limits[1] / limits[0]) ** rng.random((count, 1)))
