"""BOARD.toml: what `irsctl calibrate` measured, in a form that a person can read and edit."""

import cmath
import json
import math
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from irsctl.calibration.findings import Confidence
from irsctl.config.board import BoardKeys, Count, CouplingPart, Place, WiringConfig, without
from irsctl.config.reading import Positive, Section, read_toml, validate
from irsctl.errors import InputError

FORMAT, VERSION = "irsctl-board", 1
_CARRIER_TOLERANCE = 1e-4
"""Only for rounding: a resonant element turns by degrees within a thousandth of its carrier."""
_PREAMBLE = """\
# A board, as `irsctl calibrate` measured it. Name this file in a [[surface]] table:
#     calibration = "{name}"
# You may edit it. A part that is left out is taken from the config and the driver.
"""

Part = Literal["states", "wiring", "coupling", "dead"]
StatePart = Annotated[float, Field(ge=-1e6, le=1e6)]


class CalibratedTile(Section):
    rows: Count
    columns: Count
    codes: Annotated[int, Field(ge=2, le=256)]
    """How many states an element has."""
    states: list[tuple[StatePart, StatePart]] | None = None
    wiring: WiringConfig | None = None
    coupling: tuple[CouplingPart, CouplingPart] | None = None
    dead: list[Place] = Field(default_factory=list)
    confidence: dict[Part, Confidence] = Field(default_factory=dict)
    """For the reader; nothing depends on it."""

    @model_validator(mode="after")
    def _is_a_board(self) -> Self:
        if self.states is not None and len(self.states) != self.codes:
            raise ValueError(f"there are {len(self.states)} 'states' for {self.codes} 'codes'.")
        if self.states is not None and len(set(self.states)) < 2:
            raise ValueError("at least two of the 'states' must differ.")
        if self.rows * self.columns > 1 << 20:
            raise ValueError("'rows' times 'columns' is too many elements.")
        without((self.wiring or WiringConfig()).entries(self.rows, self.columns), self.dead, "dead")
        return self


class CalibrationFile(Section):
    format: Literal["irsctl-board"]
    version: Literal[1]
    carrier_hz: Positive
    tile: Annotated[list[CalibratedTile], Field(min_length=1)]


def read_calibration(path: Path, carrier_hz: float) -> list[CalibratedTile]:
    """The file's tiles. One that was made at another carrier is refused."""
    tables = read_toml(path)
    if str(tables.get("format")).lower() != FORMAT:
        raise InputError(f'{path}: this is no calibration: it lacks format = "{FORMAT}".')
    if isinstance(version := tables.get("version"), int) and version > VERSION:
        raise InputError(
            f"{path}: the file has version {version}, and this irsctl reads up to {VERSION}. "
            "Upgrade irsctl, or calibrate again."
        )
    if isinstance(tables.get("tile"), dict):
        tables["tile"] = [tables["tile"]]
    file = validate(CalibrationFile, tables, str(path))
    if not math.isclose(file.carrier_hz, carrier_hz, rel_tol=_CARRIER_TOLERANCE):
        raise InputError(
            f"{path}: it was made at {file.carrier_hz / 1e9:g} GHz, and the bench's carrier is "
            f"{carrier_hz / 1e9:g} GHz. States change with frequency: calibrate again."
        )
    return file.tile


def calibrations_of(
    tiles: Sequence[BoardKeys], folder: Path, carrier_hz: float
) -> tuple[CalibratedTile | None, ...]:
    """What each `[[surface]]` takes from the file that it names.

    Unless it says which of the file's tiles it is, that is the only one, or the one in its place.
    """
    found: list[CalibratedTile | None] = [None] * len(tiles)
    files: dict[Path, list[CalibratedTile]] = {}
    for place, keys in enumerate(tiles):
        if keys.calibration is None:
            continue
        if (path := folder / keys.calibration.expanduser()) not in files:
            files[path] = read_calibration(path, carrier_hz)
        held = files[path]
        own = 1 if len(held) == 1 else place + 1 if len(held) == len(tiles) else None
        number = keys.calibration_tile or own
        if number is None or number > len(held):
            raise InputError(
                f"{path}: it holds {len(held)} tile{'s' * (len(held) > 1)}. Say which one "
                f"[[surface]] {place + 1} is, with calibration_tile = 1 to {len(held)}."
            )
        found[place] = held[number - 1]
    return tuple(found)


def calibration_text(
    name: str,
    carrier_hz: float,
    tiles: Sequence[CalibratedTile],
    notes: Sequence[Mapping[Part, str]],
) -> str:
    """The file, with each tile's `notes` as comments on its parts."""
    lines = [_PREAMBLE.format(name=json.dumps(name)[1:-1])]
    lines += [f'format = "{FORMAT}"', f"version = {VERSION}", f"carrier_hz = {carrier_hz!r}"]
    for tile, note in zip(tiles, notes, strict=True):
        lines += ["", "[[tile]]", f"rows = {tile.rows}", f"columns = {tile.columns}"]
        lines += [f"codes = {tile.codes}", *_comment("States", note["states"])]
        if tile.states is not None:
            lines += ["states = [", *map(_state_line, range(tile.codes), tile.states), "]"]
        lines += _comment("Coupling", note["coupling"])
        if tile.coupling is not None:
            lines.append(_key("coupling", tile.coupling))
        lines += _comment("Dead or stuck elements, as [row, column] from 0", note["dead"])
        lines += [_key("dead", tile.dead), *_comment("Wiring", note["wiring"])]
        if tile.wiring is not None:
            lines += ["[tile.wiring]", *(_key(*item) for item in tile.wiring.keys().items())]
        lines += ["", "[tile.confidence]", *(_key(*item) for item in tile.confidence.items())]
    return "\n".join(lines) + "\n"


def _comment(part: str, note: str) -> list[str]:
    return ["", *textwrap.wrap(f"{part}: {note}", 98, initial_indent="# ", subsequent_indent="# ")]


def _state_line(code: int, pair: tuple[float, float]) -> str:
    size, phase = cmath.polar(complex(*pair))
    level_db = 20 * math.log10(max(size, 1e-5))
    numbers = f"    {json.dumps(pair)},"
    return f"{numbers:28}  # code {code}: {level_db:5.1f} dB at {math.degrees(phase):4.0f} deg"


def _key(name: str, value: Any) -> str:
    if name == "map":
        return "map = [\n" + "".join(f"    {json.dumps(row)},\n" for row in value) + "]"
    return f"{name} = {json.dumps(value)}"
