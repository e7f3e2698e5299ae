"""Fits every receiver and frequency of a log, and says what its rows cannot show."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from irsctl.config.bench import BenchConfig
from irsctl.config.receivers import ReceiverKeys
from irsctl.control.receivers import with_receivers
from irsctl.core.arrays import Floats, States
from irsctl.core.layout import Layout
from irsctl.devices import ReceiverInfo
from irsctl.errors import InputError
from irsctl.estimate.base import Estimate, Problem
from irsctl.experiments.job import Monitor
from irsctl.experiments.log_fit import FEWEST_PATTERNS, Readings
from irsctl.experiments.log_staleness import rebounds
from irsctl.files.logs import Log

_HOPELESS_R2, _CLEARLY_BETTER_R2, _FEWEST_TO_SHIFT = 0.2, 0.3, 40
"""A fit this poor is tried one row late, which must beat it by more than chance does with so many
patterns."""
_CURE = "Turn max-hold off, and trigger a fresh sweep after each pattern."


@dataclass(frozen=True, eq=False)
class LogModel:
    problem: Problem
    states: States
    estimate: Estimate
    phase_step_rad: tuple[float | None, float | None] | None
    """None with several receivers."""
    amplitudes: Callable[[States], Floats]
    """(patterns, links), in √mW, for patterns of shape (patterns, elements)."""
    patterns: int
    heldout_r2s: list[float | None]
    """One for each receiver; of a trace, at its middle frequency."""
    doubts: list[str]

    @property
    def predicted_mw(self) -> Floats:
        """(links,), under `states`."""
        return np.asarray(self.amplitudes(self.states[None])[0] ** 2)

    def r2(self, log: Log) -> list[float | None]:
        """For each receiver, 1 − (squared error)/(variance) of the amplitudes of `log`."""
        predicted, r2s = self.amplitudes(log.patterns)[log.pattern_of[log.chosen]], []
        for receiver, links in zip(log.receivers, self.problem.scoring.slices, strict=True):
            measured = 10 ** (receiver.power_dbm[log.chosen] / 20)
            error, variance = np.mean((measured - predicted[:, links]) ** 2), measured.var(0).mean()
            r2s.append(float(1 - error / variance) if np.ptp(measured, axis=0).any() else None)
        return r2s


def log_problem(layout: Layout, config: BenchConfig, log: Log) -> tuple[Problem, list[str]]:
    """The log's receivers take their roles from the bench's, by name or else by order."""
    names, doubts = [receiver.name for receiver in log.receivers], []
    known = {receiver.short_name.casefold(): receiver.keys for receiver in config.receivers}
    if all(name.casefold() in known for name in names):
        keys = [known[name.casefold()] for name in names]
    elif len(names) == len(known) and not any(name.casefold() in known for name in names):
        keys, names = (
            list(known.values()),
            [own.name or n for own, n in zip(known.values(), names, strict=True)],
        )
    else:
        keys = [ReceiverKeys()] * len(names)
        if len(known) > 1:
            theirs = ", ".join(receiver.short_name for receiver in config.receivers)
            doubts.append(
                f"its receivers ({', '.join(names)}) are not the bench's ({theirs}), so the "
                "bench's roles, weights and noise_dbm are not used."
            )
    control = config.control
    if all(own.role == "avoid" for own in keys):
        control = control.model_copy(update={"goal": "minimize"})
    infos = [ReceiverInfo(frequencies_hz=receiver.frequencies_hz) for receiver in log.receivers]
    return with_receivers(Problem(layout), names, keys, infos, control), doubts


def fit_log(problem: Problem, log: Log, name: str, monitor: Monitor) -> LogModel:
    """The same rows give the same fit, whatever the `seed`."""
    layout, specs = problem.layout, problem.receivers
    middles = [own.power_dbm[:, own.power_dbm.shape[1] // 2] for own in log.receivers]
    each = [_readings(layout, log, power_dbm) for power_dbm in middles]
    if len(each[0]) < FEWEST_PATTERNS:
        raise InputError(
            f"{name}: a fit needs at least {FEWEST_PATTERNS} different patterns, "
            f"and these rows have {len(each[0])}."
        )
    every_link = _readings(layout, log, np.hstack([own.power_dbm for own in log.receivers]))
    with monitor.progress("Fitting", sum(len(own.folds) for own in each) + 1) as advance:
        found = every_link.fit(problem)
        advance("")
        r2s = [readings.heldout_r2(lambda: advance("")) for readings in each]
    doubts = []
    for number, (readings, power_dbm, r2) in enumerate(zip(each, middles, r2s, strict=True)):
        stale = _staleness(layout, log, power_dbm, r2) if log.in_time_order else []
        whose = f"{specs[number].name}: " if len(specs) > 1 else ""
        doubts += [whose + doubt for doubt in stale + readings.doubts(r2)]
    return LogModel(
        problem,
        found.states,
        found.estimate,
        found.phase_step_rad,
        found.amplitudes,
        len(every_link),
        r2s,
        doubts + every_link.limits(),
    )


def _readings(layout: Layout, log: Log, power_dbm: Floats, late_by: int = 0) -> Readings:
    rows = log.chosen
    pattern_of = log.pattern_of[rows[: len(rows) - late_by]]
    return Readings(layout, log.patterns, pattern_of, power_dbm[rows[late_by:]])


def _staleness(layout: Layout, log: Log, power_dbm: Floats, r2: float | None) -> list[str]:
    """The instrument's habits show in the whole file, so rows that were not chosen count too."""
    seen = rebounds(log.patterns, log.pattern_of, power_dbm)
    if seen.never_falls:
        return [f"the readings look stale: they never fall, as under max-hold. {_CURE}"]
    if seen.stale:
        return [
            f"the readings look stale: after a rise of {seen.rise_db:.2g} dB the next reading fell "
            f"{seen.falls} times in {seen.rises}, where fresh readings mostly do. {_CURE}"
        ]
    if r2 is not None and r2 < _HOPELESS_R2 and log.distinct >= _FEWEST_TO_SHIFT:
        shifted = _readings(layout, log, power_dbm, late_by=1).heldout_r2() or 0.0
        if shifted > max(r2, 0) + _CLEARLY_BETTER_R2:
            return [
                "the readings look stale: each fits the pattern of the row above "
                f"(held-out R² {shifted:.2f}) better than its own ({r2:.2f}). {_CURE}"
            ]
    return []
