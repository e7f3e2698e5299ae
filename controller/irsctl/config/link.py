"""LINK.toml."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, ValidatorFunctionWrapHandler, WrapValidator

from irsctl.config.reading import Section, read_toml, validate
from irsctl.core.link import Leg, Link
from irsctl.errors import InputError

MOST_ANTENNAS = 1_024
MOST_ELEMENTS = 1_048_576
MOST_PATHS = 16_777_216
"""Of elements × antennas, and of elements × states in a table that the file gives."""


def _one_or_two(value: Any, check: ValidatorFunctionWrapHandler) -> Any:
    try:
        return check(value)
    except ValueError:
        raise ValueError("give a phase step in radians, or [horizontal, vertical]") from None


_Radians = Annotated[float, Field(ge=-1e6, le=1e6)]
_SurfaceStep = Annotated[_Radians | tuple[_Radians, _Radians], WrapValidator(_one_or_two)]
_Dbm = Annotated[float, Field(ge=-300, le=300)]
_Part = Annotated[float, Field(ge=-1e3, le=1e3)]


class _Leg(Section):
    distance_m: Annotated[float, Field(ge=1e-3, le=1e9)]
    exponent: Annotated[float, Field(ge=0, le=10)]
    rician_k: Annotated[float, Field(ge=0, allow_inf_nan=True)]


class _Direct(_Leg):
    departure_step_rad: _Radians


class _Incident(_Direct):
    arrival_step_rad: _SurfaceStep


class _Reflected(_Leg):
    departure_step_rad: _SurfaceStep


class _LinkFile(Section):
    antennas: Annotated[int, Field(ge=1, le=MOST_ANTENNAS)]
    elements: Annotated[int, Field(ge=1, le=MOST_ELEMENTS)]
    rows: Annotated[int, Field(ge=1)] = 1
    power_dbm: _Dbm
    noise_dbm: _Dbm
    states: Annotated[list[tuple[_Part, _Part]], Field(min_length=2, max_length=256)] | None = None
    direct: _Direct | None = None
    incident: _Incident
    reflected: _Reflected


@dataclass(frozen=True)
class LinkConfig:
    link: Link
    states: tuple[complex, ...] | None
    """The surface's own state table, if the file gives one."""


def load_link(path: str | Path) -> LinkConfig:
    """Read and check a LINK.toml."""
    file = validate(_LinkFile, read_toml(Path(path)), str(path))
    for name, count in (("antennas", file.antennas), ("states", len(file.states or ()))):
        if file.elements * count > MOST_PATHS:
            raise InputError(f"{path}: elements × {name} may be at most {MOST_PATHS:,}.")
    try:
        link = Link(
            antennas=file.antennas,
            elements=file.elements,
            rows=file.rows,
            power_dbm=file.power_dbm,
            noise_dbm=file.noise_dbm,
            direct=Leg(**file.direct.model_dump()) if file.direct else None,
            incident=Leg(**file.incident.model_dump()),
            reflected=Leg(**file.reflected.model_dump()),
        )
    except ValueError as error:
        raise InputError(f"{path}: {error}.") from None
    return LinkConfig(link, tuple(complex(*s) for s in file.states) if file.states else None)
