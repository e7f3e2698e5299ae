"""A board as a multiport network: every element's reflection is scattered on to all the others.

With the states Γ on a diagonal, the scattering matrix S between elements and the incident wave a,
the elements send out (Γ⁻¹ − S)⁻¹·a. This is not linear in any function of pairs of states.
"""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from irsctl.core.arrays import Complexes, Floats, States
from irsctl_sim.worlds.board import Response, TrueBoard

# Between elements side by side, as a share of that between elements equally far apart in a column.
_SIDEWAYS_SHARE = 0.4


@dataclass(frozen=True, eq=False, kw_only=True)
class MultiportBoard(TrueBoard):
    """Plainly wired, with two states that do not change with frequency."""

    incident: Complexes
    """(places,)"""

    @classmethod
    def like(cls, board: TrueBoard, incident: Complexes) -> "MultiportBoard":
        """To first order, its vertical neighbours interact as `board`'s do."""
        values = {f.name: getattr(board, f.name) for f in fields(board) if f.init}
        return cls(**values, incident=incident)

    @property
    def separates_by_column(self) -> bool:
        return False

    @cached_property
    def scattering(self) -> Complexes:
        """(places, places). It falls with the square of the distance."""
        offsets = self.places_m[:, None] - self.places_m
        apart = np.linalg.norm(offsets, axis=2) + np.eye(len(offsets))
        nearest = self.layout.tiles[0].pitch_m[1]
        upright = (offsets[:, :, 1] / apart) ** 2
        shape = (_SIDEWAYS_SHARE + (1 - _SIDEWAYS_SHARE) * upright) * (nearest / apart) ** 2
        phase = np.exp(-1j * self.layout.wavenumber_rad_m * (apart - nearest))
        half_step = (self.tables[0][1] - self.tables[0][0]) / 2
        return np.asarray(
            -self.coupling / (4 * half_step) * shape * phase * (1 - np.eye(len(apart)))
        )

    @cached_property
    def inverse_states(self) -> Complexes:
        """(places, 2)"""
        return np.asarray(1 / np.array(self.tables)[self.tile_of])

    def network(self, states: np.ndarray) -> Complexes:
        """Γ⁻¹ − S"""
        own = self.inverse_states[np.arange(len(states)), states]
        return np.asarray(np.diag(own) - self.scattering)

    def reflections(self, states: np.ndarray, frequencies_hz: Floats | None = None) -> Complexes:
        sent = self.alive * np.linalg.solve(self.network(states), self.incident) / self.incident
        return np.asarray(sent if frequencies_hz is None else [sent] * len(frequencies_hz))

    def response(self, direct: Complexes, cascade: Complexes, frequencies_hz: Floats) -> Response:
        return _MultiportResponse(self, direct, cascade)


class _MultiportResponse:
    """Changing one state changes the network's inverse by rank one (Sherman and Morrison)."""

    def __init__(self, board: MultiportBoard, direct: Complexes, cascade: Complexes) -> None:
        self._board, self._direct = board, direct
        self._outgoing = cascade * board.alive / board.incident
        self._held: tuple[States, Complexes] | None = None

    def amplitudes(self, states: States) -> Complexes:
        sent = self._inverse(states) @ self._board.incident
        return np.asarray(self._direct + self._outgoing @ sent)

    def changes(self, states: States) -> Complexes:
        inverse, table = self._inverse(states), self._board.inverse_states
        steps = table - table[np.arange(len(states)), states][:, None]
        factors = -steps / (1 + steps * np.diag(inverse)[:, None])
        through = (self._outgoing @ inverse) * (inverse @ self._board.incident)
        return np.asarray(factors[:, :, None] * through.T[:, None, :])

    def _inverse(self, states: States) -> Complexes:
        if self._held is None or np.count_nonzero(self._held[0] != states) > 1:
            self._held = (states.copy(), np.asarray(np.linalg.inv(self._board.network(states))))
        before, inverse = self._held
        for n in np.flatnonzero(before != states):
            step = np.diff(self._board.inverse_states[n, [before[n], states[n]]])[0]
            inverse -= np.outer(inverse[:, n], inverse[n] * (step / (1 + step * inverse[n, n])))
            before[n] = states[n]
        return inverse
