"""Measures how long a reading takes to reflect a new pattern.

It finds a loud and a quiet pattern, switches between the two, and looks for readings that still
lean toward the pattern before. The delay is unknown, so each pattern is first held briefly, and
then for longer if the readings do not bear the switches out.
"""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from irsctl.core.arrays import Floats, States

Verdict = Literal["fresh", "slow", "queued", "max-hold", "frozen", "unrelated", "unknown"]


@dataclass(frozen=True)
class Response:
    verdict: Verdict
    """`slow` readings come right with time, and `queued` ones only by being read."""
    contrast_db: float = 0.0
    scatter_db: float = 0.0
    stale_readings: int = 0
    delay_s: float = 0.0
    """From the pattern's being written to the end of the first reading that reflects it."""
    only_falls: bool = False
    """Rises show at once, as they do under a max-hold that decays."""


@dataclass(frozen=True)
class _Dwell:
    """How long a pattern is held. The last `tail` readings are taken for settled."""

    seconds: float
    readings: int
    tail: int


_DWELLS = (_Dwell(0.06, 4, 2), _Dwell(0.8, 16, 4), _Dwell(2.7, 45, 9))
"""For a quick meter, an ordinary sweep and a slow one."""
LONGEST_DELAY_S = 2.0

_LEAST_LEAN, _LEAN_ERRORS = 0.2, 4.0
"""A reading is stale if it leans back by this share of the contrast, and so many errors."""
_MOST_LIMIT = 0.5
"""Of the contrast: with a limit beyond it, a stale reading could not be told from a fresh one."""
_FEWEST_PATTERNS, _PLAIN_DB, _PLAIN_JITTERS = 4, 3.0, 12.0
"""The scan ends once so many patterns span this much, in dB and in the readings' jitter."""
_FLAT_JITTERS = 1.5
"""A scan that varies by less than this shows no effect, and a longer dwell would not help."""
_STEPPED = 15.0
"""Times the median step. Steps that large which do not follow the switches are older patterns'."""
_SLACK, _SLACK_JITTERS = 0.25, 4.0
"""The two levels must come back to within this share of their contrast, or so many jitters."""
_MOST_ROUNDS, _FEWEST_SETTLED = 6, 12
"""Switches to and fro, and the settled readings of each level that fix its scatter."""
_SURE_LAG = 3
"""Outliers can pass for a shorter lag once, but hardly twice."""
_WAIT_MARGIN = 1.5
"""Times the delay: readings that are stale even after such a wait are queued."""


@dataclass(frozen=True, eq=False)
class _Switches:
    readings_db: Floats
    """(round, 2, reading): after the switch to the loud pattern, and to the quiet one."""
    tail: int

    @cached_property
    def settled_db(self) -> Floats:
        return np.asarray(np.median(self.readings_db[..., -self.tail :], axis=(0, 2)))

    @property
    def contrast_db(self) -> float:
        return float(self.settled_db[0] - self.settled_db[1])

    @property
    def scatter_db(self) -> Floats:
        return np.asarray(self._lean_db(self.readings_db[..., -self.tail :]).std(axis=(0, 2)))

    @property
    def limit_db(self) -> Floats:
        """A mean lean beyond this is neither noise nor too small to matter."""
        noise_db = _LEAN_ERRORS * self.scatter_db / len(self.readings_db) ** 0.5
        return np.asarray(np.maximum(_LEAST_LEAN * self.contrast_db, noise_db))

    def stale(self, readings_db: Floats) -> NDArray[np.bool_]:
        """(2, reading): whether such readings lean toward the level before the switch."""
        return np.asarray(self._lean_db(readings_db).mean(axis=0) > self.limit_db[:, None])

    def _lean_db(self, readings_db: Floats) -> Floats:
        lean = (readings_db - self.settled_db[:, None]) * np.array([[-1], [1]])
        return np.asarray(np.clip(lean, -abs(self.contrast_db), abs(self.contrast_db)))


class ResponseTest:
    def __init__(
        self,
        apply: Callable[[States], None],
        measure_dbm: Callable[[], float],
        now: Callable[[], float] = time.monotonic,
        sleep: Callable[[float], None] = time.sleep,
    ) -> None:
        self._apply, self._measure_dbm, self._now, self._sleep = apply, measure_dbm, now, sleep
        self._history: list[float] = []
        self._ends_s: list[float] = []
        """When each reading of the last hold ended."""

    def run(self, patterns: Sequence[States]) -> Response:
        for dwell in _DWELLS:
            scan = self._scan(patterns, dwell)
            if self._ever_fell():
                levels = np.median(scan[:, -dwell.tail :], axis=1)
                pair = patterns[int(levels.argmax())], patterns[int(levels.argmin())]
                switches = self._switch(pair, scan, dwell)
                if switches and (response := self._time(pair, switches, dwell)):
                    return response
            if dwell is _DWELLS[0]:
                continue  # a slow sweep may not have ended even once in so short a time
            if not self._ever_fell():
                return Response("max-hold" if np.ptp(self._history) else "frozen")
            if scan.std() < _FLAT_JITTERS * _jitter(scan):
                break
        stepped = scan.std() > _STEPPED * np.median(abs(np.diff(scan)))
        return Response("unrelated" if stepped else "unknown", 0.0, _jitter(scan))

    def _scan(self, patterns: Sequence[States], dwell: _Dwell) -> Floats:
        """Tries patterns until two differ plainly."""
        holds: list[Floats] = []
        for pattern in patterns:
            holds.append(self._hold(pattern, dwell))
            tails = np.array(holds)[:, -dwell.tail :]
            plain = np.ptp(np.median(tails, axis=1)) > max(
                _PLAIN_DB, _PLAIN_JITTERS * _jitter(tails)
            )
            if len(holds) >= _FEWEST_PATTERNS and plain and self._ever_fell():
                break
        return np.array(holds)

    def _switch(self, pair: Sequence[States], scan: Floats, dwell: _Dwell) -> _Switches | None:
        """None where the two levels do not come back as the scan had them."""
        levels = np.median(scan[:, -dwell.tail :], axis=1)
        slack_db = max(_SLACK * np.ptp(levels), _SLACK_JITTERS * _jitter(scan[:, -dwell.tail :]))
        rounds = []
        self._hold(pair[1], dwell)
        for number in range(1, _MOST_ROUNDS + 1):
            rounds.append([self._hold(pattern, dwell) for pattern in pair])
            switches = _Switches(np.array(rounds), dwell.tail)
            if (
                number >= 2
                and abs(switches.settled_db - [levels.max(), levels.min()]).max() > slack_db
            ):
                return None
            sharp = switches.limit_db.max() <= _LEAST_LEAN * switches.contrast_db
            if number * dwell.tail >= _FEWEST_SETTLED and sharp:
                break
        # A delay of whole rounds looks like none, until the rhythm is broken.
        if np.median(self._hold(pair[1], dwell)[-dwell.tail :]) > switches.settled_db.mean():
            return None
        return switches if switches.limit_db.min() < _MOST_LIMIT * switches.contrast_db else None

    def _time(self, pair: Sequence[States], switches: _Switches, dwell: _Dwell) -> Response | None:
        stale, ends_s = switches.stale(switches.readings_db), self._ends_s
        lag = int(np.append(stale.any(axis=0), False).argmin())
        if lag >= dwell.readings - dwell.tail:
            return None

        def stale_after(wait_s: float) -> bool:
            count = min(3 * lag // 2 + 2, dwell.readings)
            again = [
                [self._hold(p, dwell, count, wait_s) for p in pair] for _ in switches.readings_db
            ]
            return bool(switches.stale(np.array(again))[:, 0].any())

        levels = switches.contrast_db, float(switches.scatter_db.max())
        if lag == 0 or (lag < _SURE_LAG and not stale_after(0.0)):
            return Response("fresh", *levels, 0, ends_s[0])
        verdict: Verdict = "queued" if stale_after(_WAIT_MARGIN * ends_s[lag]) else "slow"
        return Response(verdict, *levels, lag, ends_s[lag], not stale[0, 0])

    def _hold(
        self, pattern: States, dwell: _Dwell, count: int | None = None, wait_s: float = 0.0
    ) -> Floats:
        """Readings spread over the dwell: the first `count` of them, none sooner than `wait_s`."""
        self._apply(pattern)
        applied, self._ends_s = self._now(), []
        for number in range(count or dwell.readings):
            due_s = max(wait_s, number * dwell.seconds / dwell.readings)
            self._sleep(max(applied + due_s - self._now(), 0))
            self._history.append(self._measure_dbm())
            self._ends_s.append(self._now() - applied)
        return np.array(self._history[-len(self._ends_s) :])

    def _ever_fell(self) -> bool:
        return bool((np.diff(self._history) < 0).any())


def _jitter(holds: Floats) -> float:
    """The readings' standard deviation, judged from one to the next within a hold."""
    return float(np.sqrt(np.mean(np.diff(holds) ** 2) / 2))
