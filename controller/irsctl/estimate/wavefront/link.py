"""All that is known of one link, and the probe that would teach most about it.

A wave is first sought on the most central patch, with the rest of the surface left as it is. Once
one is found, or none turns up, every probe is planned from the posterior.
"""

import copy
import math
from collections import deque

import numpy as np

from irsctl.core.arrays import Complexes, Floats, States
from irsctl.core.board import Board
from irsctl.estimate.base import Probe, Problem
from irsctl.estimate.wavefront.antennas import Channel, first_beam, whole_channel
from irsctl.estimate.wavefront.faint_search import FaintSearch
from irsctl.estimate.wavefront.history import History
from irsctl.estimate.wavefront.likelihood import likelihood_of
from irsctl.estimate.wavefront.patches import split
from irsctl.estimate.wavefront.planner import Plan, plan
from irsctl.estimate.wavefront.posterior import Posterior
from irsctl.estimate.wavefront.selection import ModelSelection

_FEWEST_TO_FIT, _FIRST_FIT, _FEWEST_TO_STOP = 3, 8, 24
_SEEKING = 40
"""A wave that is there has mostly shown by then. Later probes seek less and less often."""
_EXPLAINED, _FEWEST_TO_EXPLAIN = 0.75, 17
"""A model that predicts this share of so many readings plans better probes than seeking draws."""
_FAINT_ALONE, _PLANNED = 128, 0.1
"""After so many probes of a faint search, this share is planned, in case no flat front fits."""
_WAVES_A_PROBE = (3, 6, 12)
"""Many rule out more at once; a few rise further above the noise."""
_PATIENCE = {"coherent": 128, "phase_free": 256, "power": 256}
"""Readings without a sign of the surface, after which it has no measurable effect."""
_CLOSE_DB, _NEAR_DB, _ROUGH_DB, _WORTH_A_PROBE_DB = 0.3, 0.8, 1.5, 0.003
"""It stops at an expected shortfall under the first, or under the second if a probe gains less
than the last."""
_PLANS_IN_A_ROW = 4
"""That must agree on it, since one posterior can be sure by luck."""
_REPEATS, _FAINT_SPREAD = 3, 0.15
"""With several antennas, the first probe is read so often. If its amplitude varies by more than
this share, one antenna alone would hardly lift a wave out of the noise."""
_SAME_BEAM, _SIMILAR_BEAM = 0.9, 0.7
"""Readings are taken along another mode once its overlap with the present one is below the first;
while the mode is still a guess, below the second. Each change costs a fresh fit."""


class LinkModel:
    """`problem` is that of this one link. With `fixed_beam`, only the start's beam is studied."""

    posterior: Posterior | None
    _queue: list[Probe]
    _first: Probe | None
    _ahead: "LinkModel | None"

    def __init__(self, problem: Problem, rng: np.random.Generator, fixed_beam: bool) -> None:
        self.problem, self._rng, self._start = problem, rng, problem.first_probe
        self._patches = split(problem.layout)
        several = problem.antennas > 1 and not fixed_beam
        self._tries_beams = several and problem.observation == "power"
        self._reads_antennas = several and not self._tries_beams
        self.beam = self._start.beam
        """The one that the search for a wave is under."""
        if self._tries_beams and problem.prior is None:
            # Any other beam might have a null on the surface.
            self.beam = np.eye(problem.antennas, dtype=np.complex128)[problem.antennas // 2]
        self.count = 0
        self._repeated: list[float] = []
        self._last: Probe | None = None
        self._faint = False
        self._next_look = _FIRST_FIT
        self._start_afresh(problem.prior.cascade if problem.prior else None)
        self._channels: deque[tuple[States, Complexes]] = deque(maxlen=self.history.capacity)

    @property
    def finished(self) -> bool:
        count, elements = self.count, self.problem.layout.elements
        if count >= min(4 * elements + 64, 2 * self.history.capacity):
            return True
        if self.posterior is not None and not self.selection.surface_matters:
            patience = _PATIENCE[self.problem.observation] * (1 + self._tries_beams)
            return count >= patience * math.sqrt(len(self._patches))
        if self.selection.wave_in_doubt and count < 2 * elements:
            return False  # it may be a chance peak in rich scatter, and the rest taken for noise
        gains_little = all(plan.gain_db < _WORTH_A_PROBE_DB for plan in self._plans)
        return self._within(_NEAR_DB if gains_little else _CLOSE_DB)

    @property
    def roughly_right(self) -> bool:
        """Whether the best pattern is expected to be known within a decibel or so."""
        return self._within(_ROUGH_DB) and self.selection.surface_matters

    @property
    def cannot_tell_mirror(self) -> bool:
        """Whether the link's conjugate would give the same readings."""
        one_beam = not (self._tries_beams or self._reads_antennas)
        two_state = all(patch.two_state for patch in self._patches)
        return one_beam and two_state and not self.history.likelihood.shows_phase

    def add(self, probe: Probe, value: Complexes | float) -> None:
        """`value` is a power in mW, or a gain for each antenna."""
        self.count += 1
        self._ahead = None
        if isinstance(value, float):
            beam = probe.beam if self._tries_beams else np.ones(1, dtype=np.complex128)
            self.history.add(probe.states, value**0.5, beam)
            if self._checks_noise:
                again = self._last is not None and probe.same_as(self._last)
                self._repeated, self._last = [*self._repeated * again, value**0.5], probe
                if len(self._repeated) == _REPEATS:
                    spread = np.std(self._repeated, ddof=1)
                    self._faint = bool(spread > _FAINT_SPREAD * np.mean(self._repeated))
        else:
            self._add_channel(probe.states, value)
            if self._reads_antennas:
                self._channels.append((probe.states, value))

    def next_probe(self) -> Probe:
        if self._checks_noise:
            self._first = self._first or self._seeking_probe()
            return self._first
        batch = self.refresh()
        if self.posterior is None or self._should_seek():
            return self._seeking_probe()
        if not self._queue:
            held = None if self._tries_beams and self._may_turn_beam() else self._search_beam
            self._plans.append(found := plan(self.posterior, batch + 2, self._rng, held))
            beams = found.beams if self._tries_beams else [self._start.beam] * len(found.beams)
            self._queue = list(map(Probe, found.patterns, beams))
        return self._queue.pop(0)

    def refresh(self) -> int:
        """Fit the new readings if they are enough to pay for it, and say how many that takes."""
        count, patches = self.count, len(self._patches)
        # A fit's cost grows with observations and elements, and so does the batch that it serves.
        observations = count * self.history.likelihood.parts
        batch = 1 + min(observations * patches // (40 + 8 * patches), count // 12)
        if self._reads_antennas and count >= self._next_look:
            self._next_look = count + max(count // 3, 4)
            self._reconsider_beam()
        if (faint := self._faint_search()) is not None and not faint.sure:
            batch = max(count // 2, _FEWEST_TO_STOP)  # a fit would find even less than that search
            if count < _SEEKING:
                return batch
        if count >= _FIRST_FIT and (self.posterior is None or count >= self._fitted + batch):
            self._fit()
        return batch

    def caught_up(self) -> "LinkModel":
        """A copy that has fitted every reading, so that asking leaves later probes as they were."""
        if self._fitted == self.count or self.count < _FEWEST_TO_FIT:
            return self
        if self._ahead is None:
            # These are replaced and never changed in place, and some are as large as the history.
            history = self.history
            shared: list[object] = [self.problem, self.problem.layout, *self._patches, self._rng]
            shared += [self.posterior, history.centred_reflections, history.coupling_terms]
            shared += [self._channels, self._plans, self._queue]
            if self.posterior is not None:
                shared.append(self.selection.leader.linear)
            self._ahead = copy.deepcopy(self, {id(item): item for item in shared})
            if self._reads_antennas and self.posterior is None:
                self._ahead._reconsider_beam()
            self._ahead._fit()
        return self._ahead

    def channel(self) -> Channel:
        """For every antenna. Only after a fit to every reading."""
        assert self.posterior is not None
        now, components = self.posterior.parameters, self.posterior.components
        if self._reads_antennas:
            channels = np.array([channel for _, channel in self._channels]) / self.history.unit
            return whole_channel(self.posterior, channels, self.beam)
        everywhere = 2 * float(components.noise(0.0)) + max(float(now.pedestal), 0.0)
        mode, direct = now.mode, now.direct
        if not self._tries_beams:
            mode, direct = self.beam.conj(), direct * self.beam.conj()
        beamed = 2 * float(components.noise(0.0, 1.0) - components.noise(0.0))
        scatter = everywhere * np.eye(len(mode)) + beamed * np.outer(mode, mode.conj())
        return Channel(np.outer(self.posterior.cascade, mode), direct, scatter, mode)

    @property
    def _search_beam(self) -> Complexes:
        """`beam`, as the history has it."""
        return self.beam if self._tries_beams else np.ones(1, dtype=np.complex128)

    @property
    def _checks_noise(self) -> bool:
        several = self._tries_beams and self.count < _FIRST_FIT
        return several and len(self._repeated) < _REPEATS

    def _start_afresh(self, hint: Complexes | None) -> None:
        layout, likelihood = self.problem.layout, likelihood_of(self.problem.observation)
        if hint is not None and hint.shape != (layout.elements,):
            hint = None
        self._priors: list[Floats] = [patch.step_prior_after(hint) for patch in self._patches]
        self.history = History(layout, likelihood, len(self._search_beam))
        self.selection = ModelSelection(
            self.history, self._patches, self._priors, self._search_beam
        )
        self.posterior = None
        self._fitted, self._found = 0, False
        self._queue = []
        self._plans: deque[Plan] = deque(maxlen=_PLANS_IN_A_ROW)
        self._first = self._ahead = None

    def _add_channel(self, states: States, channel: Complexes) -> None:
        value = complex(channel @ self.beam)
        coherent = self.history.likelihood.shows_phase
        self.history.add(states, value if coherent else abs(value), self._search_beam)

    def _fit(self) -> None:
        self.posterior = None
        self.history.absorb()
        self.posterior = self.selection.update(self._faint)
        self._fitted, self._queue = self.count, []
        self._found |= self.selection.settled

    def _reconsider_beam(self) -> None:
        """Take the readings along the surface's mode, as far as that is known."""
        hint = self.problem.prior.cascade if self.problem.prior else None
        if self.posterior is not None and self.selection.surface_matters:
            self._fit()
            mode, hint, same = self.channel().mode, self.posterior.cascade, _SAME_BEAM
            beam = mode.conj() / np.linalg.norm(mode)
        else:
            channels = np.array([channel for _, channel in self._channels])
            beam = first_beam(channels, self.history.likelihood.shows_phase)
            same = _SAME_BEAM if self._faint or self.posterior is None else _SIMILAR_BEAM
            self._faint = _noise_rivals_signal(channels) and not self.history.likelihood.shows_phase
        if abs(np.vdot(beam, self.beam)) ** 2 < same:
            self.beam = beam
            self._start_afresh(hint)
            for states, channel in self._channels:
                self._add_channel(states, channel)

    def _faint_search(self) -> FaintSearch | None:
        """Up to date, while a wave may be hiding in the noise."""
        fitted = self.posterior is not None
        if fitted and (self.selection.settled or self.selection.surface_matters):
            if not self._faint:
                self.selection.faint_search = None
            return None
        lost = fitted and self.count >= _SEEKING * 0.75 and not self.history.likelihood.shows_phase
        if not (self._faint or lost):
            return None
        if self.selection.faint_search is None:
            self.selection.faint_search = FaintSearch(
                self.history, self._patches[0], self._priors[0]
            )
        if not len(self.history):
            self.history.absorb()  # which fixes the unit
        self.selection.faint_search.update()
        return self.selection.faint_search if self._faint or self._tries_beams else None

    def _within(self, shortfall_db: float) -> bool:
        """Whether the last few plans all expected no more than this shortfall."""
        # The posterior leaves out the error of a mode that is taken from phase-free readings.
        unsure = self._reads_antennas and not self.history.likelihood.shows_phase
        enough = len(self._plans) == _PLANS_IN_A_ROW and self.count >= _FEWEST_TO_STOP * (
            1 + 2 * unsure
        )
        return enough and max(plan.shortfall_db for plan in self._plans) < shortfall_db

    def _may_turn_beam(self) -> bool:
        """Other beams before that would hide the wave from the grid search."""
        return self._found or self.count >= _SEEKING

    def _should_seek(self) -> bool:
        if self.selection.settled:
            return False
        if (faint := self._faint_search()) is not None:
            return (self.count < _FAINT_ALONE and not faint.sure) or self._rng.random() > _PLANNED
        if self.count >= _FEWEST_TO_EXPLAIN and self.selection.explained > _EXPLAINED:
            return False
        if self.count < min(_SEEKING, _FIRST_FIT + self._patches[0].size // 2):
            return not self._found
        lost = float(np.clip(2 * (_EXPLAINED - self.selection.explained), 0, 1))
        return len(self._patches) == 1 and self._rng.random() < 0.7 * lost * _SEEKING / self.count

    def _seeking_probe(self) -> Probe:
        """Steers the first patch toward several likely waves at once, at random phases."""
        layout, patch, rng = self.problem.layout, self._patches[0], self._rng
        beam = self.beam if self._tries_beams else self._start.beam
        if not self._checks_noise and (faint := self._faint_search()) is not None:
            shapes, aimed = faint.draw(rng)
            beam = aimed if self._tries_beams else beam
        else:
            shapes = self.selection.search.draw(int(rng.choice(_WAVES_A_PROBE)), rng)
            if (peaks := self.selection.peaks) is not None and self.count > 1.5 * _FIRST_FIT:
                odds, third = np.exp((peaks.log_odds - peaks.log_odds[0]) / 2), len(shapes) // 3
                shapes[:third] = peaks.shapes[rng.choice(len(odds), third, p=odds / odds.sum())]
        aim = np.zeros((1, layout.elements), dtype=np.complex128)
        aim[0, patch.elements] = np.exp(2j * np.pi * rng.random(len(shapes))) @ patch.wave(shapes)
        entries = layout.wiring[patch.elements]
        entries, states = entries[entries >= 0], self._start.states.copy()
        states[entries] = Board(layout).aligned(aim)[0, entries]
        return Probe(states, beam)


def _noise_rivals_signal(channels: Complexes) -> bool:
    """Noise fills every direction over the antennas, and the two paths only two."""
    sizes = np.linalg.svd(channels, compute_uv=False)
    return bool(len(sizes) > 2 and sizes[2] > 0.35 * sizes[0])
