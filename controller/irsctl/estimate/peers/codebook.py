"""Sweep a codebook of steering patterns, then refine around the best of them."""

import math
from itertools import product

import numpy as np

from irsctl.core.arrays import Floats, States
from irsctl.core.board import Board
from irsctl.estimate.peers.peer import Peer, Search

_REFINEMENTS = 3
_REFINING_SHARE = 0.3


class CodebookSweep(Peer):
    """A codeword is a plane wave: two phase slopes in rad/m, then a phase for each tile."""

    def _search(self) -> Search:
        tiles = self._layout.tiles
        beamwidths = 2 * np.pi / (np.array([tiles[0].columns, tiles[0].rows]) * tiles[0].pitch_m)
        slopes = self._slopes(beamwidths)
        # Beside a direct path, the right slope shows only at some phases: a second sweep is in
        # quadrature, and the codeword that read worst may be the best one, inverted.
        codewords = np.array([[*s, *[p] * len(tiles)] for p in (0, np.pi / 2) for s in slopes])
        if self._budget is not None:
            codewords = codewords[: math.ceil((1 - _REFINING_SHARE) * self._budget)]
        scores = []
        for codeword in codewords:
            scores.append((yield self._pattern(codeword)))
        best, top = codewords[np.argmax(scores)], max(scores)
        inverted = codewords[np.argmin(scores)] + [0, 0, *[np.pi] * len(tiles)]
        if (score := (yield self._pattern(inverted))) > top:
            best, top = inverted, score

        steps = np.concatenate([beamwidths / 2, np.full(len(tiles), 2 * np.pi / 3)])
        for _ in range(_REFINEMENTS):
            for move in np.diag(steps):
                for codeword in (best + move, best - move):
                    if (score := (yield self._pattern(codeword))) > top:
                        best, top = codeword, score
            steps = steps / 2

    def _answer(self) -> States:
        return self._top_states

    def _slopes(self, beamwidths: Floats) -> Floats:
        """One a beamwidth. Level ones come first, since benches mostly lie in a level plane."""
        tile = self._layout.tiles[0]
        across = np.arange(tile.columns) - (tile.columns - 1) // 2
        if self._layout.state_table.shape[1] == 2:
            across = across[across >= 0]  # two states steer to both sides at once
        up = np.arange(tile.rows) - (tile.rows - 1) // 2
        grid = sorted(product(across, up), key=lambda step: (abs(step[1]), abs(step[0])))
        return np.asarray(np.array(grid) * beamwidths)

    def _pattern(self, codeword: Floats) -> States:
        layout = self._layout
        phases = layout.positions_m @ codeword[:2] + codeword[2:][layout.tile_index]
        pattern: States = Board(layout).aligned(np.exp(1j * phases)[None, :])[0]
        return pattern
