"""Holds probing to its share of the readings."""

_MOST_SAVED = 256.0
"""Probes: enough for a spell of following, and too few to matter to a long-term share."""


class Allowance:
    """Every reading earns `share` of a probe, and a probe costs one.

    Tracking probes only from what is saved. A reacquisition cannot pause halfway, so it may run
    into debt; nothing probes again until that is repaid.
    """

    def __init__(self, share: float) -> None:
        self.share = share
        self._saved = 0.0

    def count(self, *, probing: bool) -> None:
        self._saved = min(self._saved + self.share - probing, _MOST_SAVED)

    def covers(self, probes: int) -> bool:
        return self.share > 0 and self._saved >= probes * (1 - self.share)
