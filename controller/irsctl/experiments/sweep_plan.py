"""What a sweep measures, in which order: positions, frequencies and a codebook."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from irsctl.core.arrays import States
from irsctl.core.layout import Layout
from irsctl.core.steering import steer, toward
from irsctl.errors import InputError
from irsctl.experiments.job import Monitor
from irsctl.files.patterns import Codebook, read_patterns, tiles_of
from irsctl.files.patterns.codebook import check_size
from irsctl.files.places import numbers, place
from irsctl.files.sweeps import MOST_CODEWORDS
from irsctl.positioning import parse_positions

_LEAST_STEP_DEG = 0.01
"""Labels show an angle to six digits, and must differ."""
_FREQUENCIES_HZ = (1e6, 1e15)
"""A number outside was written in another unit."""
_ROUNDING = 1e-9
"""Of a step, so that 0:0.3:0.1 ends on 0.3."""


class Point(NamedTuple):
    position: dict[str, float]
    frequency_hz: float | None
    codeword: int


@dataclass(frozen=True, eq=False)
class SweepPlan:
    """The slowest change is outermost: each repeat, each position, each frequency, each pattern."""

    positions: Sequence[dict[str, float]]
    frequencies_hz: Sequence[float | None]
    codebook: Codebook
    repeats: int

    @property
    def points(self) -> int:
        return len(self.positions) * len(self.frequencies_hz) * len(self.codebook)

    def __len__(self) -> int:
        return self.points * self.repeats

    def __getitem__(self, reading: int) -> Point:
        setting, codeword = divmod(reading % self.points, len(self.codebook))
        position, frequency = divmod(setting, len(self.frequencies_hz))
        return Point(self.positions[position], self.frequencies_hz[frequency], codeword)


def positions_of(options: dict[str, Any]) -> list[dict[str, float]]:
    for text in options.get("position", ()):
        _check_order(text.partition("=")[2], f"--position {text:.80}")
    return parse_positions(options.get("position", ())) or [{}]


def frequencies_of(options: dict[str, Any]) -> Sequence[float | None]:
    if (text := options.get("frequency")) is None:
        return [None]
    _check_order(text, f"--frequency {text:.80}")
    is_range, (low, high) = ":" in text, _FREQUENCIES_HZ
    try:
        values = [float(part) for part in text.split(":" if is_range else ",")]
    except ValueError:
        values = [math.nan]
    ends = values[:2] if is_range else values
    if (is_range and len(values) != 3) or not all(low <= end <= high for end in ends):
        raise InputError(
            "--frequency takes FIRST:LAST:STEP or a list, in hertz, such as 5.4e9:5.6e9:10e6, "
            f"not {text!r:.60}."
        )
    if is_range and not abs(values[1] - values[0]) < MOST_CODEWORDS * abs(values[2]) < math.inf:
        raise InputError(f"--frequency {text:.80}: give the step in hertz, such as 10e6.")
    return _steps(*values) if is_range else values


def make_plan(
    layout: Layout, options: dict[str, Any], seed: int | None, found: States, monitor: Monitor
) -> SweepPlan:
    """Without a codebook, the pattern that was `found` on the surface is swept."""
    tiles, positions, band_hz = tiles_of(layout), positions_of(options), frequencies_of(options)
    each = options["repeats"] * len(positions) * len(band_hz)

    def check(codewords: int) -> None:
        if codewords * each > MOST_CODEWORDS:
            raise InputError(f"too many readings for one sweep; the limit is {MOST_CODEWORDS:,}.")
        # The run must stay small enough to be read back.
        check_size(2 * codewords * each * layout.elements, "the sweep")

    if "patterns" in options:
        codebook = read_patterns(Path(options["patterns"]), tiles)
    elif "random" in options:
        check(options["random"])
        shape, rng = (options["random"], layout.elements), np.random.default_rng(seed)
        codebook = Codebook.of(rng.integers(layout.state_counts, size=shape, dtype=np.uint8), tiles)
    elif "from" in options:
        azimuths = _angles(options.get("azimuth", "0"), "--azimuth")
        elevations = _angles(options.get("elevation", "0"), "--elevation")
        check(len(azimuths) * len(elevations))
        directions = [(azimuth, elevation) for azimuth in azimuths for elevation in elevations]
        codebook = _steering(layout, options["from"], directions, monitor)
    else:
        codebook = Codebook(tiles, found[None], ["as found"], [""])
    check(len(codebook))
    return SweepPlan(positions, band_hz, codebook, options["repeats"])


def _steering(
    layout: Layout, source: str, directions: Sequence[tuple[float, float]], monitor: Monitor
) -> Codebook:
    source_m, states = place(source, "--from"), []
    with monitor.progress("Steering", len(directions)) as advance:
        for direction in directions:
            states.append(steer(layout, source_m, toward(*direction)))
            advance("")
    labels = [f"{azimuth:g}° ; {elevation:g}°" for azimuth, elevation in directions]
    return Codebook(tiles_of(layout), np.array(states), labels, [""] * len(directions))


def _angles(text: str, flag: str) -> list[float]:
    values = numbers(text, flag, ":")
    _check_order(text.replace("°", ""), f"{flag} {text:.80}")
    if len(values) not in (1, 3) or max(map(abs, values[:2])) > 90:
        raise InputError(f"{flag} takes an angle or FIRST:LAST:STEP, from -90 to 90 degrees.")
    if len(values) == 3 and abs(values[2]) < _LEAST_STEP_DEG:
        raise InputError(f"{flag}: the step must be at least {_LEAST_STEP_DEG} degrees.")
    return _steps(*values) if len(values) == 3 else [values[0] + 0.0]


def _steps(first: float, last: float, step: float) -> list[float]:
    indices = np.arange(int(abs((last - first) / step) + _ROUNDING) + 1)
    return list((np.round(first + np.copysign(step, last - first) * indices, 6) + 0.0).tolist())


def _check_order(text: str, where: str) -> None:
    """Refuses a range that makes sense only in MATLAB's order, FIRST:STEP:LAST."""
    parts = [part.strip() for part in text.split(":")]
    try:
        first, second, third = map(float, parts)
        ours = abs((second - first) / third) if third else math.inf
        theirs = (third - first) / second
    except (ValueError, ZeroDivisionError):
        return
    if not 1 <= theirs < math.inf:
        return
    # With 5.4e9:1e6:5.6e9, our reading of it is one point. With -60:2:60 it misses its end.
    too_few = ours < 2 and not _is_whole(ours)
    if too_few or (_is_whole(theirs) and not _is_whole(ours) and (theirs > ours or not third)):
        raise InputError(
            f"{where}: the order is FIRST:LAST:STEP, and this looks like MATLAB's FIRST:STEP:LAST. "
            f"Did you mean {parts[0]}:{parts[2]}:{parts[1]}?"
        )


def _is_whole(steps: float) -> bool:
    return math.isfinite(steps) and abs(steps - round(steps)) < 1e-6 and round(steps) > 0
