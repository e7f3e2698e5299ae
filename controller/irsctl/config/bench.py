"""BENCH.toml."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from irsctl.config.control import ControlConfig
from irsctl.config.daemon import DaemonConfig
from irsctl.config.drivers import DeviceConfig, Role, device_config
from irsctl.config.reading import Model, Positive, Section, read_toml, validate
from irsctl.config.replay import ReplayConfig
from irsctl.devices import DriverContext
from irsctl.errors import InputError

MOST_ELEMENTS = 1 << 20
"""On one tile."""

Side = Annotated[int, Field(ge=1, le=65_536)]


class TileConfig(Section):
    """The keys that every `[[surface]]` takes. The first four override what the driver says."""

    rows: Side | None = None
    columns: Side | None = None
    pitch_m: tuple[Positive, Positive] | None = None
    states: Annotated[list[tuple[float, float]], Field(min_length=2, max_length=256)] | None = None
    origin_m: tuple[float, float] | None = None
    rotation_deg: float = 0.0

    @model_validator(mode="after")
    def _is_a_board(self) -> Self:
        if (self.rows or 1) * (self.columns or 1) > MOST_ELEMENTS:
            raise ValueError(f"'rows' times 'columns' is over {MOST_ELEMENTS:,} elements.")
        if self.states is not None and len(set(self.states)) < 2:
            raise ValueError("at least two of the 'states' must differ.")
        return self


class SettlingConfig(Section):
    """The keys that every `[receiver]` takes, for one whose readings trail the pattern."""

    settle_s: Annotated[float, Field(ge=0, le=60)] = 0.0
    discard: Annotated[int, Field(ge=0, le=100)] = 0


class _BenchFile(Section):
    carrier_hz: Annotated[float, Field(ge=1e6)] | None = None
    surface: list[dict[str, Any]] = Field(default_factory=list)
    receiver: dict[str, Any] | None = None
    transmitter: dict[str, Any] | None = None
    control: ControlConfig = ControlConfig()
    daemon: DaemonConfig = DaemonConfig()
    replay: ReplayConfig | None = None


@dataclass(frozen=True)
class BenchConfig:
    path: Path
    carrier_hz: float | None
    """None only with `replay`."""
    surfaces: tuple[DeviceConfig, ...]
    tiles: tuple[TileConfig, ...]
    """One for each of `surfaces`."""
    receiver: DeviceConfig | None
    transmitter: DeviceConfig | None
    control: ControlConfig
    daemon: DaemonConfig
    replay: ReplayConfig | None
    settling: SettlingConfig = field(default_factory=SettlingConfig)

    def resolve(self, path: Path) -> Path:
        """Paths in the file are relative to the file."""
        return self.path.resolve().parent / path.expanduser()

    @property
    def context(self) -> DriverContext:
        if self.carrier_hz is None or (self.replay is not None and not self.surfaces):
            raise InputError(f"{self.path}: this needs a [[surface]], and [replay] has none.")
        return DriverContext(self.carrier_hz, self.resolve(Path()))


def load_bench(path: str | Path, *, needs_surface: bool = True) -> BenchConfig:
    """Read and check a BENCH.toml. No device is opened."""
    path = Path(path)
    tables = read_toml(path)
    if isinstance(tables.get("surface"), dict):
        tables["surface"] = [tables["surface"]]
    file = validate(_BenchFile, tables, str(path))
    if file.replay is None and file.carrier_hz is None:
        raise InputError(f"{path}: 'carrier_hz' is missing.")
    if file.replay is None and not file.surface and needs_surface:
        raise InputError(f"{path}: there is no [[surface]] table.")

    surfaces: list[DeviceConfig] = []
    tiles = []
    for number, table in enumerate(file.surface, start=1):
        where = f"{path}: [[surface]] {number}"
        surface, tile = _split("surface", f"surface {number}", table, where, TileConfig)
        for other in surfaces:
            if surface.address and surface.settings == other.settings:
                raise InputError(f"{where}: this is the same board as {other.label}.")
        surfaces.append(surface)
        tiles.append(tile)
    receiver, transmitter, settling = None, None, SettlingConfig()
    if file.receiver is not None:
        where = f"{path}: [receiver]"
        receiver, settling = _split("receiver", "receiver", file.receiver, where, SettlingConfig)
    if file.transmitter is not None:
        where = f"{path}: [transmitter]"
        transmitter, _ = _split("transmitter", "transmitter", file.transmitter, where, Section)

    return BenchConfig(
        path=path,
        carrier_hz=file.carrier_hz,
        surfaces=tuple(surfaces),
        tiles=tuple(tiles),
        receiver=receiver,
        transmitter=transmitter,
        control=file.control,
        daemon=file.daemon,
        replay=file.replay,
        settling=settling,
    )


def _split(
    role: Role, name: str, table: dict[str, Any], where: str, shared: type[Model]
) -> tuple[DeviceConfig, Model]:
    """A device's table holds its driver's keys, and the keys that its role has with any driver."""
    keys = frozenset(shared.model_fields)
    device = device_config(role, name, table, where, keys)
    return device, validate(shared, {key: table[key] for key in table.keys() & keys}, where)
