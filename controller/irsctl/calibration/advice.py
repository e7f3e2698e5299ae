"""Whether a finished search's readings contradict the declared board. It takes no probe.

A poor fit alone proves nothing, since a room may have no wave to find. So another board has to
fit clearly better: one of the commonest wirings, or a table that departs from the declared one.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from threadpoolctl import ThreadpoolController

from irsctl.calibration.fitting import likeliest_shape, step
from irsctl.calibration.linearised import Linearised, WithoutRemainder
from irsctl.calibration.model import Readings, TileModel, Variances, Wired, whole_patch
from irsctl.calibration.selection import candidates_for, single_wave
from irsctl.calibration.tables import TablePrior
from irsctl.core.arrays import Complexes
from irsctl.core.board import Board
from irsctl.core.layout import Layout
from irsctl.devices import Reading
from irsctl.estimate.base import Estimate, Probe, Problem

_FEWEST_READINGS, _MOST_READINGS = 32, 96
"""Fewer show nothing; more would cost more than a search's own step."""
_MOST_ELEMENTS = 1024
"""Beyond this, so few readings say too little of any one tile."""
_RAREST_WIRING = 3.0
"""Serpentine, columns, both, reversed bytes and square blocks; see `Wiring.rarity`."""
_WIRING_LOG_ODDS, _TABLE_LOG_ODDS = 12.0, 12.0
"""What the other board must win by. A false alarm costs the user a calibration."""
_HARMONIC_SPREAD, _TOLERATED_STATE_ERROR = 0.4, 0.3
"""Of a state's size. A table that is off by less costs under 0.3 dB."""
_GOOD_FIT = 0.22
"""The other table's mean error, over the readings' own. Any fit to rich scatter leaves more."""
_WAVE_SHARE = 0.6
"""Of the cascade, in one wave under the other wiring. A chance peak in rich scatter has less."""
_STEPS, _ROUNDS = 4, 3
"""Of a fit without and with a remainder: too few to converge, but enough to tell."""
_FIRST_VARIANCES = Variances(remainder=0.1, floor=8.0, jitter=3e-4)
"""Of a typical room, where an element's cascade has size 1."""
_BLAS = ThreadpoolController()


def calibration_advice(
    problem: Problem, readings: Sequence[tuple[Probe, Reading]], estimate: Estimate
) -> str | None:
    """A sentence for the user, or None if nothing speaks against `problem.layout`."""
    layout = problem.layout
    if problem.receivers:
        if problem.receivers[0].frequencies_hz or not estimate.receivers:
            return None
        estimate = estimate.receivers[0]
        readings = [(p, r.receivers[0]) for p, r in readings if r.receivers and r.receivers[0]]
    # The cascade is that of one beam, and a pattern that was read again tells nothing new.
    distinct = {probe.states.tobytes(): (probe, reading) for probe, reading in readings}
    if (
        len(distinct) < _FEWEST_READINGS
        or problem.antennas > 1
        or layout.elements > _MOST_ELEMENTS
        or estimate.surface_matters is False
        or estimate.cascade is None
    ):
        return None
    kept = list(distinct.values())[-_MOST_READINGS:]
    coherent = (problem.receivers[0] if problem.receivers else problem).observation == "coherent"
    patterns = np.array([probe.states for probe, _ in kept])
    values = np.array(
        [
            r.channel[0] if coherent and r.channel is not None else p.power_mw(r) ** 0.5
            for p, r in kept
        ]
    )
    for number in range(len(layout.tiles)):
        with _BLAS.limit(limits=1):
            model = _tile_model(layout, number, patterns, values, estimate)
            part = model and _contradicted(model)
        if part:
            name = f"surface {number + 1}" if len(layout.tiles) > 1 else "the board"
            return (
                f"The readings suggest that {name} {part} as declared. "
                "`irsctl calibrate BENCH.toml --out BOARD.toml` measures it."
            )
    return None


def _tile_model(
    layout: Layout, number: int, patterns: np.ndarray, values: np.ndarray, estimate: Estimate
) -> TileModel | None:
    """The estimate as a model of one tile. The other tiles' fields are taken as known."""
    assert estimate.cascade is not None
    tile, part = layout.tiles[number], layout.slices[number]
    states = np.array(tile.states)
    centred = states - states.mean()
    scale = centred[1] if len(states) == 2 else np.sqrt(np.mean(np.abs(centred) ** 2))
    cascade = estimate.cascade[part]
    if not (unit := float(np.sqrt(np.mean(np.abs(cascade * scale) ** 2)))) > 0:
        return None
    others = estimate.cascade.copy()
    others[part] = 0
    background = Board(layout, estimate.coupling).reflections(patterns) @ others
    patch = whole_patch(tile, layout.carrier_hz)
    readings = Readings(
        tile, layout.carrier_hz, patch, patterns[:, part], values / unit, background / unit
    )
    wired = Wired(readings, np.array(tile.wiring or range(tile.elements)))
    return TileModel(
        wired=wired,
        table=centred / scale,
        direct=complex((estimate.direct or 0) + layout.mean_reflections[part] @ cascade) / unit,
        remainder=wired.by_entry(cascade * scale / unit),
        variances=_FIRST_VARIANCES,
        coupling=np.array([estimate.coupling, 0j])[: len(wired.coupling_terms)],
        dead=np.zeros(tile.elements, dtype=bool),
    )


def _contradicted(model: TileModel) -> str | None:
    linear = Linearised(model)
    gradient = linear.gradient(step(model, linear).weighted)
    if len(model.table) > 2 and _other_states_fit(model, gradient):
        return "does not reflect"
    return "is not wired" if _other_wiring_fits(model, linear, gradient) else None


def _other_states_fit(model: TileModel, gradient: Complexes) -> bool:
    """A wrong table shows as harmonics of the declared one, which takes three numbers to test."""
    table, values = model.table, model.readings.values
    harmonics = np.column_stack([table.conj(), table**2, table**3][: len(table) - 2])
    prior = TablePrior(table, _HARMONIC_SPREAD * harmonics)
    declared = freed = single_wave(model, gradient, _STEPS)
    for _ in range(_STEPS):
        freed = step(freed, WithoutRemainder(freed), prior).model
    log_odds = len(values) * np.log(declared.mean_error / freed.mean_error)
    return bool(
        log_odds > _TABLE_LOG_ODDS
        and np.std(freed.table - table) > _TOLERATED_STATE_ERROR
        and freed.mean_error < _GOOD_FIT * np.abs(values - np.median(values)).mean()
    )


def _other_wiring_fits(model: TileModel, linear: Linearised, gradient: Complexes) -> bool:
    fits = []
    for entries in candidates_for(model.readings.tile, None, _RAREST_WIRING).entries:
        rewired = model.rewired(entries)
        shape = likeliest_shape(rewired, gradient)
        fits.append(step(rewired.with_wave(shape), linear))
    best = max(fits, key=lambda fit: fit.log_evidence)
    if best is fits[0]:
        return False
    (_, declared), (rival, evidence) = _refitted(fits[0].model), _refitted(best.model)
    return evidence > declared + _WIRING_LOG_ODDS and rival.wave_share > _WAVE_SHARE


def _refitted(model: TileModel) -> tuple[TileModel, float]:
    """With phases and variances of its own, and its log-evidence."""
    for _ in range(_ROUNDS):
        linear = Linearised(model)
        fit = step(model, linear)
        model = replace(linear.with_noise_learned(fit.model, fit.weighted), outliers={})
    return model, fit.log_evidence - linear.log_determinant / 2
