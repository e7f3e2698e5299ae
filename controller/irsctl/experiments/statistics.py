"""A job's statistics, as its result shows them and as `--statistics` saves them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from irsctl.core.arrays import Floats
from irsctl.estimate.base import Estimate, Probe, Problem
from irsctl.estimate.figures import link_figures
from irsctl.experiments.job import Figures, Result
from irsctl.files.statistics import SavedStatistics


@dataclass(frozen=True, eq=False)
class PredictedReceiver(Result):
    name: str
    role: str
    predicted_power_dbm: float
    statistics: Figures


def figures(problem: Problem, estimate: Estimate, probe: Probe) -> tuple[Figures, list[Figures]]:
    """The result's `statistics`, and each receiver's."""
    if (saved := SavedStatistics.of(problem, estimate, probe)) is not None:
        return saved_figures(saved, probe)
    # What a method has learned of the score as one power says nothing of any one link.
    shown = link_figures(Estimate() if problem.receivers else estimate, probe)
    return Figures(shown), [Figures(shown) for _ in problem.scoring.receivers]


def saved_figures(saved: SavedStatistics, probe: Probe) -> tuple[Figures, list[Figures]]:
    each = [
        Figures(link_figures(estimate, probe, spec.noise_dbm))
        for estimate, spec in zip(saved.estimates, saved.receivers, strict=True)
    ]
    shared = each[0] if len(each) == 1 else link_figures(Estimate(), probe)
    return Figures(shared, expected_loss_db=saved.expected_loss_db), each


def predicted_mw(saved: SavedStatistics, probe: Probe) -> Floats:
    """(links,): the mean powers that the statistics predict."""
    reflections = saved.board.reflections(probe.states)
    return np.array([link.mean_power_mw(reflections, probe.beam) for link in saved.links])


def predicted_receivers(saved: SavedStatistics, probe: Probe) -> Sequence[PredictedReceiver]:
    levels_dbm = 10 * np.log10(saved.objective.levels_mw(predicted_mw(saved, probe)))
    own = saved_figures(saved, probe)[1]
    return [
        PredictedReceiver(spec.name, "avoid" if role.avoid else "serve", float(level), shown)
        for spec, role, level, shown in zip(
            saved.receivers, saved.objective.receivers, levels_dbm, own, strict=True
        )
    ]
