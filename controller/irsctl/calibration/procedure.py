"""The order of a calibration's probes. It does no I/O: it yields a probe and is sent the reading.

Tiles are measured one after another, while the others hold still and count as direct path.
"""

from collections.abc import Generator, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from irsctl.calibration import probes
from irsctl.calibration.findings import TileFindings
from irsctl.calibration.inference import SURE_WAVE_SHARE, Inference
from irsctl.calibration.linearised import first_variances
from irsctl.calibration.model import PINNED_STATES, Readings, TileModel, Wired, whole_patch
from irsctl.calibration.selection import candidates_for
from irsctl.calibration.verdicts import findings_of, nothing_shown
from irsctl.calibration.wirings import Wiring
from irsctl.core.arrays import States
from irsctl.core.layout import Layout, Tile
from irsctl.core.units import to_db
from irsctl.devices import Reading
from irsctl.estimate.base import Estimate, Problem
from irsctl.estimate.methods import DEFAULT_METHOD, make_estimator

LEAST_PROBES = 128
"""For each tile."""
_PROBES_AN_ELEMENT, _PROBES_A_CODE, _MOST_DEFAULT_PROBES = 2.35, 3, 2400
"""By default: two real unknowns an element and a little more, which is 600 on a 16×16 board.
The fit's time grows as the cube of the readings, hence the cap."""
_SEARCH_SHARE, _LONGEST_SEARCH_SHARE = 0.18, 0.5
"""Of the probes, for finding a first cascade; the second, while the surface shows no effect."""
_FIRST_MIXED_SHARE = 0.35
"""Of the probes after the search: enough for the wiring, which the later probes lean on."""
_CODE_READINGS, _MOST_CODE_SHARE = 6, 0.75
"""Readings for each code, within a share of the probes that are then left."""
_USABLE_ERROR = 0.25
"""Mixed patterns keep to codes known this well, since a code's error would act as noise."""

Result = TypeVar("Result")


class Request(NamedTuple):
    states: States
    stage: str
    """What the probe is for, in a few words."""


Script = Generator[Request, complex, Result]
"""It is sent each reading in √mW: a complex gain if they are coherent, and else an amplitude."""


def default_probes(tile: Tile) -> int:
    for_codes = _PROBES_A_CODE * len(tile.states) * (len(tile.states) > 16)
    for_elements = max(round(_PROBES_AN_ELEMENT * tile.elements, -2), 300)
    return int(min(for_elements + for_codes, _MOST_DEFAULT_PROBES))


def calibration(
    layout: Layout,
    budget: int,
    rng: np.random.Generator,
    *,
    coherent: bool = False,
    declared: Sequence[Wiring | None] = (),
) -> Script[list[TileFindings]]:
    """Takes `budget` readings. `declared` is how each tile's wiring was described, if it was."""
    # A random pattern scatters, so the idle tiles add little to the readings or to their noise.
    idle = rng.integers(layout.state_counts).astype(np.uint8)
    needs = np.cumsum([0, *(default_probes(tile) for tile in layout.tiles)])
    spare = budget - LEAST_PROBES * len(layout.tiles)
    budgets = LEAST_PROBES + np.diff(spare * needs // needs[-1])
    findings = []
    for number, (tile, part) in enumerate(zip(layout.tiles, layout.slices, strict=True)):
        label = f"tile {number + 1}: " * (len(layout.tiles) > 1)
        run = _TileRun(tile, layout.carrier_hz, coherent, rng, (idle, part), label)
        wiring = declared[number] if declared else None
        findings.append((yield from run.script(int(budgets[number]), wiring)))
    return findings


class _TileRun:
    def __init__(
        self,
        tile: Tile,
        carrier_hz: float,
        coherent: bool,
        rng: np.random.Generator,
        place: tuple[States, slice],
        label: str,
    ) -> None:
        self._tile, self._carrier_hz, self._coherent, self._rng = tile, carrier_hz, coherent, rng
        self._idle, self._part = place
        self._label = label
        self._patch = whole_patch(tile, carrier_hz)
        self._patterns: list[States] = []
        self._values: list[complex] = []
        self._unit = 1.0

    def script(self, budget: int, declared: Wiring | None) -> Script[TileFindings]:
        tile, rng, codes = self._tile, self._rng, len(self._tile.states)
        pins = 0, (yield from self._unlike_code())
        contrast_readings = len(self._values)
        estimate = yield from self._search(pins, budget)
        if estimate.cascade is None or not estimate.surface_matters or not estimate.cascade.any():
            return nothing_shown(tile, 0.0)

        # Until the table is measured, only readings of the two pinned codes can be modelled.
        model = self._first_model(estimate, pins, contrast_readings)
        inference = Inference(model, candidates_for(tile, declared), pins)
        count = round(_FIRST_MIXED_SHARE * (budget - len(self._values)))
        yield from self._mixed(inference, np.array(pins), count, "wiring")
        with threadpool_limits(1):
            inference.take(self._readings(contrast_readings))
            inference.refit()
            inference.try_fresh_start()
            inference.choose_wiring()

        usable = np.array(pins)
        if codes > 2:
            left = budget - len(self._values)
            count = min(max(_CODE_READINGS * codes, left // 6), round(_MOST_CODE_SHARE * left))
            model = inference.model
            for pattern in probes.code_patterns(model.cascade, model.table, pins, count, rng):
                yield from self._read(pattern, "states")
            with threadpool_limits(1):
                inference.take(self._readings(contrast_readings))
                inference.fit_table()
                inference.refit(2)
            radius = np.abs(inference.model.table - inference.model.table.mean()).max()
            usable = np.flatnonzero(inference.fit.table_errors < _USABLE_ERROR * radius)

        yield from self._mixed(inference, usable, budget - len(self._values), "elements")
        with threadpool_limits(1):
            inference.take(self._readings(contrast_readings))
            inference.refit(seek_dead=True)
            if inference.model.wave_share < SURE_WAVE_SHARE:
                inference.try_fresh_start()
            inference.choose_wiring()
            if codes > 2:
                inference.fit_table()
            inference.refit(seek_dead=True)
            return findings_of(inference)

    def _read(self, pattern: States, stage: str) -> Script[complex]:
        states = self._idle.copy()
        states[self._part] = pattern
        value = yield Request(states, self._label + stage)
        self._patterns.append(pattern)
        self._values.append(value)
        return value

    def _readings(self, first: int) -> Readings:
        values = np.array(self._values[first:]) / self._unit
        values = values.astype(np.complex128) if self._coherent else np.abs(values)
        patterns = np.array(self._patterns[first:], dtype=np.uint8)
        return Readings(self._tile, self._carrier_hz, self._patch, patterns, values)

    def _unlike_code(self) -> Script[int]:
        """A code that reflects unlike code 0: readings vary most over random mixes of the two."""
        partners = probes.partners_of_code_zero(len(self._tile.states))
        if not len(partners):
            return 1
        masks = self._rng.integers(2, size=(probes.MASKS_A_PAIR, self._tile.elements))
        spreads = []
        for code in partners:
            values = []
            for mask in masks:
                values.append((yield from self._read((mask * code).astype(np.uint8), "contrast")))
            spreads.append(np.std(values))
        return int(partners[np.argmax(spreads)])

    def _search(self, pins: tuple[int, int], budget: int) -> Script[Estimate]:
        """The usual search, on two codes, for which no table is needed. Under a wrong wiring
        its cascade is poor, but good enough to make the next probes loud."""
        layout = Layout((replace(self._tile, states=PINNED_STATES),), self._carrier_hz)
        problem = Problem(layout, "coherent" if self._coherent else "power")
        estimator = make_estimator(DEFAULT_METHOD, problem, self._rng)
        codes, stride = np.array(pins, dtype=np.uint8), max(round(_SEARCH_SHARE * budget), 40)
        while True:
            for _ in range(stride):
                probe = estimator.next_probe()
                value = yield from self._read(codes[probe.states], "search")
                gain, power_dbm = np.array([value], dtype=np.complex128), to_db(abs(value) ** 2)
                reading = Reading(channel=gain) if self._coherent else Reading(power_dbm)
                estimator.observe(probe, reading)
            estimate, stride = estimator.estimate(), stride // 2 + 4
            enough = len(self._values) + stride > _LONGEST_SEARCH_SHARE * budget
            if estimate.surface_matters is not False or enough:
                return replace(estimate, surface_matters=estimate.surface_matters is not False)

    def _first_model(self, estimate: Estimate, pins: tuple[int, int], first: int) -> TileModel:
        assert estimate.cascade is not None
        tile = self._tile
        self._unit = float(np.sqrt(np.mean(np.abs(estimate.cascade) ** 2)))
        entries = np.arange(tile.elements) if tile.wiring is None else np.array(tile.wiring)
        wired = Wired(self._readings(first), entries)
        table = np.zeros(len(tile.states), dtype=np.complex128)
        table[list(pins)] = PINNED_STATES
        return TileModel(
            wired=wired,
            table=table,
            direct=(estimate.direct or 0j) / self._unit,
            remainder=wired.by_entry(estimate.cascade / self._unit),
            variances=first_variances(1.0, tile.elements),
            coupling=np.array([estimate.coupling, 0j])[: len(wired.coupling_terms)],
            dead=np.zeros(tile.elements, dtype=bool),
        )

    def _mixed(
        self, inference: Inference, usable: np.ndarray, count: int, stage: str
    ) -> Script[None]:
        model = inference.model
        for pattern in probes.mixed_patterns(model.cascade, model.table, usable, count, self._rng):
            yield from self._read(pattern, stage)
