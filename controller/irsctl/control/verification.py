"""The answer against the start: fresh readings of both, taken in turn, and what they prove."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import fmean, median
from typing import Literal

import numpy as np

from irsctl.control.significance import (
    agreement_p_value,
    lead_p_value,
    pooled_deviation,
    student_tail,
)
from irsctl.core.units import from_db, to_db
from irsctl.devices import Reading
from irsctl.estimate.base import Probe

Role = Literal["answer", "start", "uniform"]

FEWEST_READINGS = 3
"""Answer, start, answer: the fewest that no single step or steady drift of the link can fake."""
_ORDER = "ASAASSAASASSASAASSASA"
"""Answer or start. It has no period, so that neither a periodic disturbance nor readings that
come late can follow it."""
MOST_READINGS = len(_ORDER)
_UNIFORM_BEFORE = (2, 6, 8)
"""The uniform surface is read before these places in the order, each beside the answer."""
_FEWEST_BESIDE_UNIFORM = 7
"""Without a budget, enough to read the uniform surface twice, and to judge that too."""
_RESERVES = ((1024, 21), (512, 11), (192, 7), (40, 5))
"""From this budget on, so many readings verify. Each costs the search about 0.01 dB at 64."""

_FALSE_GAINS = 0.003
"""The share of runs on pure noise that may pass the test."""
_BY_METHODS_BELIEF = {True: 1.5, None: 1.0, False: 0.15}
"""Multiplies that, by the method's own `surface_matters`. One that lies stays under 1%."""
_LOOKS = 3
"""A test that is made again after each pair of readings is about this many independent ones."""
_SUGGESTIVE = 0.01
"""A p-value that proves no gain, and is too small to say that the surface has no effect."""
_BORNE_OUT = 0.1
"""A p-value that a pattern which is worth four times the noise nearly always reaches."""
_HOPELESS = 0.3
"""A p-value which, after five readings, more of them will hardly mend."""
_OUTLIER_DB, _OUTLIER_DEVIATIONS = 3.0, 6.0
"""A reading this far from its pattern's median, in dB and in median deviations, is left out."""


@dataclass(frozen=True, eq=False)
class Sample:
    probe: Probe
    reading: Reading
    power_dbm: float

    @property
    def amplitude(self) -> float:
        return from_db(self.power_dbm / 2)


def readings_to_reserve(budget: int) -> int:
    return next((count for least, count in _RESERVES if budget >= least), FEWEST_READINGS)


def mean_power_dbm(samples: Sequence[Sample]) -> float:
    return to_db(fmean(from_db(sample.power_dbm) for sample in samples))


class Verification:
    """Asked and told, until `done` or until the caller has no readings left.

    `others_dbm` are the search's readings, and `earlier` is the latest of the start. With
    `stop_early` it ends once the verdict is plain; otherwise every reading goes into one test.
    """

    def __init__(
        self,
        probes: dict[Role, Probe],
        sign: int,
        others_dbm: Sequence[float],
        earlier: Sample,
        surface_matters: bool | None,
        *,
        stop_early: bool,
    ) -> None:
        self.probes, self._sign, self._earlier = probes, sign, earlier
        self._others_dbm, self._stop_early = list(others_dbm), stop_early
        self._level = _FALSE_GAINS * _BY_METHODS_BELIEF[surface_matters]
        self._level /= _LOOKS if stop_early else 1
        self._roles = list(_roles(with_uniform="uniform" in probes))
        self.samples: list[Sample] = []
        self.done = False

    @property
    def role(self) -> Role:
        """Of the next reading."""
        return self._roles[len(self.samples)]

    def add(self, sample: Sample) -> None:
        self.samples.append(sample)
        count = len(self._of("answer")) + len(self._of("start"))
        if len(self.samples) == len(self._roles):
            self.done = True
        elif self._stop_early and count >= FEWEST_READINGS and count % 2:
            self.done = self._roles[len(self.samples) - 1] != "uniform" and self._is_plain(count)

    @property
    def answer_leads(self) -> bool:
        """Whether the answer read better than the start in most places where they adjoin."""
        pairs = pairwise(
            s for s in zip(self._roles, self.samples, strict=False) if s[0] != "uniform"
        )
        leads = [
            self._sign * (one.power_dbm - other.power_dbm) * (1 if role == "answer" else -1) > 0
            for (role, one), (next_role, other) in pairs
            if role != next_role
        ]
        return 2 * sum(leads) > len(leads) and self._sign * self._gain_db() > 0

    @property
    def proves_gain(self) -> bool:
        return self._is_testable and self.answer_leads and self._p_value() <= self._level

    @property
    def suggests_gain(self) -> bool:
        return self._is_testable and self.answer_leads and self._p_value() <= _SUGGESTIVE

    @property
    def proves_effect(self) -> bool:
        """Whether readings of one pattern agree better than those of different ones do."""
        groups = [self._dbm("answer"), [*self._dbm("start"), self._earlier.power_dbm]]
        return self._is_testable and agreement_p_value(groups, self._others_dbm) <= self._level

    def typical(self, role: Role) -> list[Sample]:
        """A role's readings, without outliers and those taken while the link was disturbed.

        Two readings that are far apart cannot say which is right, so the one counts that makes
        the smaller gain.
        """
        samples = self._of(role)
        if role != "answer" and len(samples) > 1:
            samples = self._beside_typical_answers(role) or samples
        if len(samples) < 2:
            return samples
        if len(samples) == 2:
            if abs(samples[0].power_dbm - samples[1].power_dbm) < 2 * _OUTLIER_DB:
                return samples
            sign = self._sign if role == "answer" else -self._sign
            return [min(samples, key=lambda sample: sign * sample.power_dbm)]
        centre_dbm = median(sample.power_dbm for sample in samples)
        apart_db = [abs(sample.power_dbm - centre_dbm) for sample in samples]
        reach_db = max(_OUTLIER_DB, _OUTLIER_DEVIATIONS * median(apart_db))
        return [sample for sample, db in zip(samples, apart_db, strict=True) if db <= reach_db]

    def beats_uniform(self, *, expected: bool) -> bool | None:
        """Whether the answer's pattern does, under the same beam. None where that was not read.

        Where the method `expected` it, the readings need only bear that out, and not prove it.
        """
        groups = [self.typical("answer"), self.typical("uniform"), self.typical("start")]
        if not all(groups):
            return None
        answer, uniform, start = (np.array([s.amplitude for s in group]) for group in groups)
        start = np.append(start, self._earlier.amplitude)
        # Noise may grow with the level, and then the start's readings understate it.
        deviation = max(pooled_deviation(answer, uniform, start), pooled_deviation(answer, uniform))
        error = float(deviation) * (1 / len(answer) + 1 / len(uniform)) ** 0.5
        freedom = len(answer) + len(uniform) + len(start) - 3
        lead = self._sign * float(answer.mean() - uniform.mean())
        return student_tail(lead, error, freedom) <= (_BORNE_OUT if expected else self._level)

    @property
    def _is_testable(self) -> bool:
        return len(self._of("answer")) >= 2

    def _is_plain(self, count: int) -> bool:
        if self.probes["answer"].same_as(self.probes["start"]):
            return True
        if not self.answer_leads:
            return count > FEWEST_READINGS
        p_value = self._p_value()
        if count < _FEWEST_BESIDE_UNIFORM and "uniform" in self.probes:
            return False
        if count == FEWEST_READINGS:
            return p_value <= self._level and len(self.typical("answer")) == 2
        return p_value <= self._level or p_value > _HOPELESS

    def _p_value(self) -> float:
        answer, start = self._dbm("answer"), self._dbm("start")
        return lead_p_value(answer, start, self._others_dbm, [self._earlier.power_dbm], self._sign)

    def _gain_db(self) -> float:
        return mean_power_dbm(self.typical("answer")) - mean_power_dbm(self.typical("start"))

    def _beside_typical_answers(self, role: Role) -> list[Sample]:
        """Those whose nearest readings of the answer, before and after, are both typical."""
        typical, roles = self.typical("answer"), self._roles[: len(self.samples)]
        answers = [n for n, own in enumerate(roles) if own == "answer"]
        kept = []
        for number in (n for n, own in enumerate(roles) if own == role):
            place = int(np.searchsorted(answers, number))
            if all(self.samples[n] in typical for n in answers[place - 1 : place + 1]):
                kept.append(self.samples[number])
        return kept

    def _of(self, role: Role) -> list[Sample]:
        return [s for own, s in zip(self._roles, self.samples, strict=False) if own == role]

    def _dbm(self, role: Role) -> list[float]:
        return [sample.power_dbm for sample in self._of(role)]


def _roles(*, with_uniform: bool) -> Iterator[Role]:
    for number, letter in enumerate(_ORDER):
        if with_uniform and number in _UNIFORM_BEFORE:
            yield "uniform"
        yield "answer" if letter == "A" else "start"
