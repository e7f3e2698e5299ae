"""What a reading, or an estimate, says of the link and of each receiver."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from irsctl.control.levels import Levels, mean_levels
from irsctl.core.units import to_db
from irsctl.daemon.history import StoredReceiver
from irsctl.devices import Reading
from irsctl.estimate.base import Estimate, Probe, Problem
from irsctl.experiments.statistics import figures
from irsctl.files.statistics import SavedStatistics
from irsctl.jsonable import jsonable
from irsctl.messages import Measurement, ReceiverReading

UNKNOWN = Levels(None, None, (), ())


def single_level(problem: Problem, power_dbm: float) -> Levels:
    """Of one receiver at one frequency."""
    score_db = power_dbm if problem.goal == "maximize" else -power_dbm
    return Levels(score_db, power_dbm, (power_dbm,), (np.array([power_dbm]),))


def levels_of(problem: Problem, probe: Probe, reading: Reading) -> Levels:
    if not problem.receivers:
        return single_level(problem, to_db(probe.power_mw(reading)))
    return mean_levels(problem, probe, [reading])


def measurement_of(
    names: Sequence[str], problem: Problem, probe: Probe, reading: Reading, probes: int
) -> Measurement:
    levels, receivers = levels_of(problem, probe, reading), []
    for number, one in enumerate(reading.receivers or (reading,)):
        band_hz = list(problem.receivers[number].frequencies_hz) if problem.receivers else []
        spectrum_dbm = jsonable(levels.spectra_dbm[number]) if band_hz else None
        channel = None if one is None or one.channel is None else one.channel.tolist()
        power_dbm = levels.receivers_dbm[number]
        receivers.append(
            ReceiverReading(names[number], power_dbm, band_hz or None, spectrum_dbm, channel)
        )
    return Measurement(
        math.nan if levels.served_dbm is None else levels.served_dbm,
        None if reading.channel is None else reading.channel.tolist(),
        probe.states.tolist(),
        probes,
        levels.score_db,
        receivers,
    )


def describe_receivers(problem: Problem) -> tuple[StoredReceiver, ...]:
    """Empty for one receiver at one frequency."""
    return tuple(
        StoredReceiver(
            spec.name, "avoid" if role.avoid else "serve", spec.observation, spec.frequencies_hz
        )
        for spec, role in zip(problem.receivers, problem.scoring.receivers, strict=False)
    )


@dataclass(frozen=True, eq=False)
class LinkModel:
    """An estimate, under the answer. What follows from it is worked out when someone asks."""

    problem: Problem
    estimate: Estimate
    answer: Probe

    @cached_property
    def figures(self) -> tuple[dict[str, Any], list[dict[str, Any]]]:
        """The status's `statistics`, and each receiver's."""
        shared, each = figures(self.problem, self.estimate, self.answer)
        return dict(shared), [dict(own) for own in each]

    @cached_property
    def saved(self) -> SavedStatistics | None:
        return SavedStatistics.of(self.problem, self.estimate, self.answer)

    @cached_property
    def phases_rad(self) -> list[list[float]]:
        """For each receiver, the phase of each element's path, at the middle of its band."""
        middles = [e.links[len(e.links) // 2] for e in (self.saved.estimates if self.saved else ())]
        return [np.angle(link.cascade @ self.answer.beam).round(2).tolist() for link in middles]
