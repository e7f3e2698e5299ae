"""The order of a calibration's probes. It does no I/O.

Tiles are measured one after another, while the others hold still and count as direct path.
"""

from collections.abc import Generator, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from irsctl.calibration import probes
from irsctl.calibration.findings import TileFindings
from irsctl.calibration.fitting import MOST_WAVES
from irsctl.calibration.inference import LEAST_WAVE_SHARE, SURE_WAVE_SHARE, Inference
from irsctl.calibration.linearised import first_variances
from irsctl.calibration.model import PINNED_STATES, Readings, TileModel, Wired, whole_patch
from irsctl.calibration.selection import candidates_for
from irsctl.calibration.verdicts import findings_of, nothing_shown
from irsctl.calibration.wirings import Wiring
from irsctl.core.arrays import Indices, States
from irsctl.core.layout import Layout, Tile
from irsctl.core.units import to_db
from irsctl.devices import Reading
from irsctl.estimate.base import Estimate, Probe, Problem
from irsctl.estimate.methods import DEFAULT_METHOD, make_estimator

LEAST_PROBES = 128
"""For each tile."""
_PROBES_AN_ELEMENT, _PROBES_A_CODE, _MOST_DEFAULT_PROBES = 2.35, 3, 2400
"""By default: two real unknowns an element and a little more, which is 600 on a 16×16 board.
The fit's time grows as the cube of the readings, hence the cap."""
_SEARCH_SHARE, _LONGEST_SEARCH_SHARE = 0.18, 0.5
"""Of the probes, for finding a first cascade; the second, while the surface shows no effect."""
_SEARCH_PROBES = (40, 160)
"""The search's first stretch, at least and at most. A larger tile needs hardly more."""
_MOST_WIRING_PROBES = 300
_WIRING_SHARES = (0.35, 0.25)
"""Of the probes after the search, with two states and with more: enough for a first wiring."""
_WAVELESS_BATCHES = 4
_CODE_READINGS, _MOST_CODE_SHARE = 9, 0.75
"""Readings for each code, within a share of the probes that are then left."""
_FIRST_CODE_READINGS = 48
"""At most, for a first sample of codes. They make a louder reference for measuring the rest."""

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


class Calibration:
    """Asked for a probe and told its reading, `problem.budget` times at most.

    It uses one link: the first receiver, at the frequency nearest the carrier, from the first
    transmit antenna. A beam of several antennas could have its null on the surface.
    """

    findings: list[TileFindings] | None = None
    """One for each tile, once it has finished."""

    def __init__(
        self, problem: Problem, rng: np.random.Generator, declared: Sequence[Wiring | None] = ()
    ) -> None:
        """`declared` is how each tile's wiring was described, if it was."""
        layout, first = problem.layout, next(iter(problem.receivers), None)
        self._coherent = (first or problem).observation == "coherent"
        band_hz = np.array((first and first.frequencies_hz) or [layout.carrier_hz])
        self._frequency = int(np.abs(band_hz - layout.carrier_hz).argmin())
        self._beam = np.eye(1, problem.antennas, dtype=np.complex128)[0]
        budget = problem.budget or sum(map(default_probes, layout.tiles))
        self._script = _tile_by_tile(layout, budget, rng, self._coherent, declared)
        self._request = next(self._script)

    @property
    def finished(self) -> bool:
        return self.findings is not None

    @property
    def stage(self) -> str:
        return self._request.stage

    def next_probe(self) -> Probe:
        return Probe(self._request.states, self._beam)

    def observe(self, probe: Probe, reading: Reading) -> None:
        """The reading of the probe last asked for. At the end of a stage, it takes a second."""
        own = reading.receivers[0] if reading.receivers else reading
        assert own is not None
        if self._coherent:
            channels = own.channels if own.channels is not None else [own.channel]
            value = complex(np.asarray(channels[self._frequency]) @ probe.beam)
        else:
            value = complex(probe.spectrum_mw(own)[self._frequency] ** 0.5)
        try:
            self._request = self._script.send(value)
        except StopIteration as end:
            self.findings = end.value


def _tile_by_tile(
    layout: Layout,
    budget: int,
    rng: np.random.Generator,
    coherent: bool,
    declared: Sequence[Wiring | None],
) -> Script[list[TileFindings]]:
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
        self._unit, self._budget = 1.0, 0

    def script(self, budget: int, declared: Wiring | None) -> Script[TileFindings]:
        tile, rng, codes = self._tile, self._rng, len(self._tile.states)
        self._budget = budget
        pins = 0, (yield from self._unlike_code())
        # Those readings hold codes that no model knows yet, and they are too few to be missed.
        self._budget -= len(self._values)
        self._patterns, self._values = [], []
        estimate = yield from self._search(pins, self._budget)
        if estimate.cascade is None or not estimate.surface_matters or not estimate.cascade.any():
            return nothing_shown(tile, 0.0)

        model = self._first_model(estimate, pins)
        inference = Inference(model, candidates_for(tile, declared), pins)
        count = min(round(_WIRING_SHARES[codes > 2] * self._left), _MOST_WIRING_PROBES)
        yield from self._mixed(inference, count, "wiring")
        with threadpool_limits(1):
            inference.refit()
            inference.try_fresh_start()
            inference.choose_wiring()

        if codes > 2:
            count = max(_CODE_READINGS * codes, self._left // 4)
            count = min(count, round(_MOST_CODE_SHARE * self._left))
            others, first = (
                np.setdiff1d(np.arange(codes), pins),
                min(count // 2, _FIRST_CODE_READINGS),
            )
            yield from self._codes(inference, probes.spread_over(others, first, rng), first)
            yield from self._codes(
                inference, probes.spread_over(others, count - first, rng), count - first
            )

        # With no wave to lean on, the cascade is learned by turns with the probes that it steers.
        batches = 1 if inference.model.wave_share > LEAST_WAVE_SHARE else _WAVELESS_BATCHES
        for later in reversed(range(batches)):
            yield from self._mixed(inference, self._left // (later + 1), "elements")
            with threadpool_limits(1):
                inference.refit(seek_dead=True)
        with threadpool_limits(1):
            if inference.model.wave_share < SURE_WAVE_SHARE:
                inference.try_fresh_start()
            if not inference.wiring_is_decided or len(inference.model.gains) == MOST_WAVES:
                inference.choose_wiring()
            if codes > 2:
                inference.fit_table(1)
            inference.refit(3, seek_dead=True)
            return findings_of(inference)

    @property
    def _left(self) -> int:
        return self._budget - len(self._values)

    def _read(self, pattern: States, stage: str) -> Script[complex]:
        states = self._idle.copy()
        states[self._part] = pattern
        value = yield Request(states, self._label + stage)
        self._patterns.append(pattern)
        self._values.append(value)
        return value

    def _readings(self) -> Readings:
        values = np.array(self._values) / self._unit
        values = values.astype(np.complex128) if self._coherent else np.abs(values)
        patterns = np.array(self._patterns, dtype=np.uint8)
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
        codes, stride = (
            np.array(pins, dtype=np.uint8),
            int(np.clip(_SEARCH_SHARE * budget, *_SEARCH_PROBES)),
        )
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

    def _first_model(self, estimate: Estimate, pins: tuple[int, int]) -> TileModel:
        assert estimate.cascade is not None
        tile = self._tile
        self._unit = float(np.sqrt(np.mean(np.abs(estimate.cascade) ** 2)))
        entries = np.arange(tile.elements) if tile.wiring is None else np.array(tile.wiring)
        wired = Wired(self._readings(), entries)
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

    def _mixed(self, inference: Inference, count: int, stage: str) -> Script[None]:
        model, usable = inference.model, inference.known_codes
        for pattern in probes.mixed_patterns(model.cascade, model.table, usable, count, self._rng):
            yield from self._read(pattern, stage)
        inference.take(self._readings())

    def _codes(self, inference: Inference, codes: Indices, count: int) -> Script[None]:
        cascade, table = inference.model.cascade, inference.model.table
        usable = inference.known_codes
        for pattern in probes.code_patterns(cascade, table, usable, codes, count, self._rng):
            yield from self._read(pattern, "states")
        inference.take(self._readings())
        with threadpool_limits(1):
            inference.fit_table()
            inference.refit(1)
