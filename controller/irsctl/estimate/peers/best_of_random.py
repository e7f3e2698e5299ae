"""Try random patterns, and keep the one that read best."""

import heapq
from statistics import fmean

from irsctl.core.arrays import States
from irsctl.estimate.peers.peer import Peer, Search

_DEFAULT_READINGS = 512


class BestOfRandom(Peer):
    """The last few readings go to the finalists again, since the best reading is often luck."""

    def _search(self) -> Search:
        readings = self._budget or _DEFAULT_READINGS
        places = min(readings // 16, 8)
        finalists: list[tuple[float, States]] = []
        for _ in range(readings - places):
            states = self._random_states()
            score = yield states
            self._states = self._top_states
            finalists = heapq.nlargest(places, [*finalists, (score, states)], key=lambda f: f[0])
        means = []
        for score, states in finalists:
            means.append(fmean([score, (yield states)]))
            self._states = finalists[means.index(max(means))][1]
