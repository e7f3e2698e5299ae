"""What some readings of one probe show: the score, and each receiver's own level."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from irsctl.core.arrays import Floats
from irsctl.core.units import to_db
from irsctl.devices import Reading
from irsctl.estimate.base import Probe, Problem


@dataclass(frozen=True, eq=False)
class Levels:
    """Mean powers. A figure is None where a receiver that it needs gave no reading."""

    score_db: float | None
    """Higher is better, whatever the goal."""
    served_dbm: float | None
    """The served receivers' level; where nobody is served, the loudest avoided one's."""
    receivers_dbm: tuple[float | None, ...]
    spectra_dbm: tuple[Floats | None, ...]
    """For each receiver, a power for each of its frequencies."""


def is_complete(reading: Reading) -> bool:
    """False where a receiver failed, so that part of the score is an old reading."""
    return all(own is not None for own in reading.receivers or ())


def mean_levels(problem: Problem, probe: Probe, readings: Sequence[Reading]) -> Levels:
    objective = problem.scoring
    powers_mw = np.full(objective.links, np.nan)
    for number, links in enumerate(objective.slices):
        own = [r.receivers[number] if r.receivers else r for r in readings]
        if problem.receivers:
            spectra = [probe.spectrum_mw(reading) for reading in own if reading is not None]
        else:
            spectra = [np.array([probe.power_mw(reading)]) for reading in readings]
        if spectra:
            powers_mw[links] = np.mean(spectra, axis=0)
    failed = np.isnan(powers_mw)
    powers_mw[failed] = 1.0
    heard = [not failed[links].any() for links in objective.slices]
    served = ~objective.avoided | objective.avoided.all()
    levels_mw = objective.levels_mw(powers_mw).tolist()
    spectra_dbm = 10 * np.log10(np.maximum(powers_mw, 1e-30))
    return Levels(
        float(objective.score_db(powers_mw)) if all(heard) else None,
        None if failed[served].any() else float(objective.served_db(powers_mw)),
        tuple(to_db(mw) if ok else None for mw, ok in zip(levels_mw, heard, strict=True)),
        tuple(
            spectra_dbm[s] if ok else None for s, ok in zip(objective.slices, heard, strict=True)
        ),
    )
