"""A link's parameters other than its cascade, with their priors and derivatives."""

from dataclasses import dataclass, replace

import numpy as np

from irsctl.core.arrays import Array, Complexes, Floats
from irsctl.estimate.wavefront.history import History
from irsctl.estimate.wavefront.waves import nearest_plane_wave

_COUPLING_VARIANCE = 0.2
"""Of each part of the vertical coupling: published chamber data give a size of 0.6."""
_CALIBRATED_COUPLING_VARIANCE, _SIGN_SHOWN = 0.01, 0.6
"""A measured coupling is a tight prior, once amplitudes show this share of its imaginary part.
Sooner, it would choose between the link and its mirror image by chance."""
_COLUMN_COUPLING_VARIANCE = 0.002
"""At first. Where the readings ask for more it is learned: a measured board has about 0.01."""
_LINE_SHARE = 0.7
"""Antennas whose gains are this much a plane wave are taken for a uniform line."""
_LINE_VARIANCE = (0.003, 0.05)
"""Of each gain's departure from that wave, against its power: at least, and at first."""


@dataclass(frozen=True, eq=False)
class Parameters:
    """Values, or a batch of deviations from them."""

    direct: Complexes
    """(..., antennas)"""
    couplings: Complexes
    """(..., couplings): as in `Board.couplings`."""
    mode: Complexes
    """(..., antennas): each antenna's gain toward the surface."""
    pedestal: Floats
    """Power that adds with no fixed phase, as an echo's does in a reading over a wide band."""

    def __add__(self, other: "Parameters") -> "Parameters":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Parameters(*(own + more for own, more in pairs))


@dataclass(frozen=True)
class LearnedVariances:
    """Prior variances that the readings revise, by MacKay's update."""

    direct: float | None = None
    column_coupling: float = _COLUMN_COUPLING_VARIANCE
    line: float = _LINE_VARIANCE[1]


class ParameterPrior:
    """Independent Gaussians on real coordinates: the direct path's parts, the couplings' parts,
    the pedestal, and the mode's moves at right angles to itself."""

    def __init__(
        self,
        history: History,
        now: Parameters,
        learned: LearnedVariances,
        coupling_share: float,
        wideband: bool,
    ) -> None:
        antennas, self._learned = history.antennas, learned
        self._couplings = slice(2 * antennas, 2 * antennas + 2 * history.couplings)
        self._pedestal = self._couplings.stop
        couplings = now.couplings.copy()
        coupling_variances = np.full(history.couplings, learned.column_coupling * coupling_share)
        coupling_variances[0] = _COUPLING_VARIANCE * coupling_share
        known = [tile.coupling for tile in history.layout.tiles if tile.coupling is not None]
        centre = complex(np.mean(known or [0]))
        shown = abs(couplings[0].imag) >= _SIGN_SHOWN * abs(centre.imag)
        if known and (shown or history.likelihood.shows_phase):
            # Amplitudes may have led to the link's mirror image, which has the conjugate.
            mirrored = not history.likelihood.shows_phase and centre.imag * couplings[0].imag < 0
            couplings[0] -= centre.conjugate() if mirrored else centre
            coupling_variances[0] = _CALIBRATED_COUPLING_VARIANCE
        self._mode_moves, mode_offsets, mode_variances = self._mode_prior(now.mode)
        self.offsets: Floats = np.concatenate(
            [now.direct.view(float), couplings.view(float), [now.pedestal], mode_offsets]
        )
        """The present values less their prior means."""
        self.variances: Floats = np.concatenate(
            [
                np.full(2 * antennas, learned.direct or history.opening_power),
                coupling_variances.repeat(2),
                [wideband * history.opening_power**2],
                mode_variances,
            ]
        )

    def __len__(self) -> int:
        return len(self.offsets)

    def jacobian(
        self, beams: Complexes, surface: Array, coupled: Array, phasors: Complexes, lifts: Floats
    ) -> Floats:
        """(observations, coordinates). `surface` is rows @ cascade, and `coupled` the field's
        derivative by each coupling, both by reading; `phasors` and `lifts` are by observation."""
        parts = len(phasors) // len(surface)
        paired = phasors[:, None] * np.column_stack([beams, coupled.T]).repeat(parts, 0)
        columns = [np.ascontiguousarray(paired.conj()).view(float), lifts[:, None]]
        if len(self._mode_moves):
            moved = (beams @ self._mode_moves.T * surface[:, None]).repeat(parts, 0)
            columns.append((phasors[:, None] * moved).real)
        return np.hstack(columns)

    def deviations(self, moves: Floats) -> Parameters:
        """What (..., coordinates) moves do to the parameters."""
        paired = np.ascontiguousarray(moves[..., : self._pedestal]).view(np.complex128)
        antennas = self._couplings.start // 2
        mode = moves[..., self._pedestal + 1 : len(self)] @ self._mode_moves
        pedestal = moves[..., self._pedestal]
        return Parameters(paired[..., :antennas], paired[..., antennas:], mode, pedestal)

    def relearned(self, means: Floats, determined: Floats) -> LearnedVariances:
        """`determined` is the share of each coordinate's prior variance that the readings remove.

        The old variance counts as one coordinate more, so it stands where they say nothing.
        """

        def revised(part: slice) -> float:
            scatter = (means[part] ** 2).sum() + self.variances[part][0]
            return float(scatter / (determined[part].sum() + 1) / self.variances[part][0])

        learned, columns = self._learned, slice(self._couplings.start + 2, self._couplings.stop)
        if columns.stop > columns.start:
            variance = learned.column_coupling * revised(columns)
            variance = np.clip(variance, _COLUMN_COUPLING_VARIANCE / 4, _COUPLING_VARIANCE / 4)
            learned = replace(learned, column_coupling=float(variance))
        if self._couplings.start > 2:
            direct = slice(0, self._couplings.start)
            learned = replace(learned, direct=self.variances[0] * revised(direct))
        if self._on_a_line:
            variance = learned.line * revised(slice(self._pedestal + 1, len(self) - 1))
            learned = replace(learned, line=float(np.clip(variance, _LINE_VARIANCE[0], 1)))
        return learned

    def _mode_prior(self, mode: Complexes) -> tuple[Complexes, Floats, Floats]:
        """Round the nearest plane wave where there is one. Otherwise the prior only damps the fit,
        and any antenna may be as strong as the strongest."""
        self._on_a_line = False
        if len(mode) == 1 or not mode.any():
            return np.empty((0, len(mode)), dtype=np.complex128), np.empty(0), np.empty(0)
        aside = np.linalg.svd(mode[None])[2][1:]
        moves = np.vstack([aside, 1j * aside])
        plane, powers = nearest_plane_wave(mode)[0], np.abs(mode) ** 2
        self._on_a_line = bool(np.vdot(plane, plane).real > _LINE_SHARE * powers.sum())
        if not self._on_a_line:
            return moves, np.zeros(len(moves)), np.full(len(moves), powers.max() / 2)
        tilt = 1j * (np.arange(len(mode)) - (len(mode) - 1) / 2) * mode
        offsets = np.append((moves.conj() @ (mode - plane)).real, 0)
        variances = np.full(len(moves), self._learned.line * powers.mean() / 2)
        return np.vstack([moves, tilt]), offsets, np.append(variances, len(mode) ** -2.0)
