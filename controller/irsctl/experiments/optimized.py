"""What `irsctl.optimize` returns."""

from dataclasses import dataclass, field

import numpy as np

from irsctl.control.acquisition import Outcome
from irsctl.control.events import outcome_event
from irsctl.control.single_run import SingleRun
from irsctl.core.arrays import Complexes, Floats, States
from irsctl.estimate.base import Probe, Problem
from irsctl.experiments.job import Figures, Result
from irsctl.experiments.statistics import figures
from irsctl.files.patterns import tiles_of


@dataclass(frozen=True, eq=False)
class MeasuredReceiver(Result):
    name: str
    role: str
    power_dbm: float | None
    start_power_dbm: float | None
    statistics: Figures
    frequencies_hz: tuple[float, ...] | None
    spectrum_dbm: Floats | None
    start_spectrum_dbm: Floats | None
    """These three are None unless it sends a trace."""


@dataclass(frozen=True, eq=False)
class Optimized(Result):
    states: States
    probes: int
    power_dbm: float
    beam: Complexes
    start_power_dbm: float
    gain_db: float | None
    """Of the score. None where it is unverified."""
    uniform_power_dbm: float | None
    gain_over_uniform_db: float | None
    score_db: float
    start_score_db: float
    improved: bool
    verdict: str
    cause: str | None
    surface_matters: bool | None
    phase_step_rad: tuple[float, float] | None
    rician_k: float | None
    statistics: Figures
    receivers: list[MeasuredReceiver]
    failed_readings: int
    method: str
    seed: int | None
    interrupted: bool
    message: str
    advice: str | None
    """Set where the readings contradict the declared board."""
    tiles: list[tuple[int, int, int]] = field(repr=False)

    @property
    def probe(self) -> Probe:
        """The pattern with its beam, as `Bench.take` takes them."""
        return Probe(self.states, self.beam)


def optimized(
    steps: SingleRun,
    problem: Problem,
    outcome: Outcome,
    *,
    method: str,
    seed: int | None,
    interrupted: bool,
    advice: str | None,
) -> Optimized:
    now, start = outcome.levels, outcome.start_levels
    assert now is not None and now.served_dbm is not None and now.score_db is not None
    assert start is not None and start.served_dbm is not None and start.score_db is not None
    statistics, own_statistics = figures(problem, outcome.estimate, outcome.probe)
    receivers = []
    for number, receiver in enumerate(steps.bench.config.receivers):
        band_hz = problem.receivers[number].frequencies_hz if problem.receivers else ()
        receivers.append(
            MeasuredReceiver(
                receiver.short_name,
                "avoid" if problem.scoring.receivers[number].avoid else "serve",
                now.receivers_dbm[number],
                start.receivers_dbm[number],
                own_statistics[number],
                band_hz or None,
                now.spectra_dbm[number] if band_hz else None,
                start.spectra_dbm[number] if band_hz else None,
            )
        )
    # Beside an avoided receiver, the uniform surface's figure is a score and no power.
    is_a_power = len(set(problem.scoring.avoided)) == 1
    return Optimized(
        states=outcome.probe.states,
        probes=outcome.probes,
        power_dbm=now.served_dbm,
        beam=outcome.probe.beam.astype(np.complex128),
        start_power_dbm=start.served_dbm,
        gain_db=outcome.gain_db,
        uniform_power_dbm=outcome.uniform_power_dbm if is_a_power else None,
        gain_over_uniform_db=outcome.gain_over_uniform_db,
        score_db=now.score_db,
        start_score_db=start.score_db,
        improved=outcome.improved,
        verdict=outcome.verdict,
        cause=outcome.cause,
        surface_matters=outcome.estimate.surface_matters,
        phase_step_rad=statistics.phase_step_rad,
        rician_k=statistics.rician_k,
        statistics=statistics,
        receivers=receivers,
        failed_readings=steps.failed_readings,
        method=method,
        seed=seed,
        interrupted=interrupted,
        message=outcome_event(outcome).message,
        advice=advice,
        tiles=tiles_of(problem.layout),
    )
