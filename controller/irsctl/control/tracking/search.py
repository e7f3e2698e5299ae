"""A search under the controller, which gives way when the standing answer is back."""

import math
from collections import deque
from statistics import median
from typing import Literal

from irsctl.control.acquisition import Acquisition, Purpose
from irsctl.control.tracking.setback import Setback
from irsctl.devices import Reading
from irsctl.estimate.base import Probe

Ending = Literal["done", "restored", "silent"]

_PROBES_BETWEEN_VISITS = 12
"""Trades the length of a search (8% more) against how long it outlasts a blockage."""
_READINGS_TO_CONFIRM = 3
"""Their median, so that one outlier does not end a search."""
_READINGS_OF_SILENCE = 16
"""In a new room, so many probes never all read far under the old direct path."""
_MOST_AMPLITUDES = 4096


class Search:
    """Asked and told until it has an `ending`. `standing` is the acquisition's start.

    After a `setback` it reads the standing answer now and then. With `gives_up_in_silence`, it
    ends as soon as there is plainly no signal.
    """

    def __init__(
        self,
        acquisition: Acquisition,
        standing: Probe,
        setback: Setback | None = None,
        *,
        gives_up_in_silence: bool = False,
    ) -> None:
        self.acquisition, self._standing = acquisition, standing
        self._setback, self._gives_up = setback, gives_up_in_silence
        self._since_visit = 0
        self._visit: list[float] = []
        self.amplitudes: deque[float] = deque(maxlen=_MOST_AMPLITUDES)
        self.ending: Ending | None = None

    @property
    def purpose(self) -> Purpose:
        return "baseline" if self._is_visiting else self.acquisition.purpose

    def next_probe(self) -> Probe:
        return self._standing if self._is_visiting else self.acquisition.next_probe()

    def observe(self, probe: Probe, reading: Reading) -> None:
        amplitude = math.sqrt(probe.power_mw(reading))
        self.amplitudes.append(amplitude)
        if self._is_visiting:
            self.acquisition.lose_reading()
        else:
            self.acquisition.observe(probe, reading)
        self._since_visit += 1
        if self._setback is not None:
            if self._setback.is_distinct and probe.same_as(self._standing):
                self._judge_visit(self._setback, amplitude)
            due = self._gives_up and len(self.amplitudes) == _READINGS_OF_SILENCE
            if due and self._setback.is_plainly_silent(self.amplitudes):
                self.ending = self.ending or "silent"
        if self.acquisition.done:
            self.ending = self.ending or "done"

    @property
    def _is_visiting(self) -> bool:
        if self._setback is None or not self._setback.is_distinct:
            return False
        due = self._since_visit >= _PROBES_BETWEEN_VISITS and self.acquisition.purpose == "probe"
        return due or bool(self._visit)

    def _judge_visit(self, setback: Setback, amplitude: float) -> None:
        self._since_visit = 0
        if self._visit or setback.is_over(amplitude):
            self._visit.append(amplitude)
        if len(self._visit) == _READINGS_TO_CONFIRM:
            self.ending = "restored" if setback.is_over(median(self._visit)) else None
            self._visit = []
