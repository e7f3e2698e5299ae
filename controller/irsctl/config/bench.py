"""BENCH.toml."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from irsctl.config.board import BoardKeys
from irsctl.config.calibration import CalibratedTile, calibrations_of
from irsctl.config.control import ControlConfig
from irsctl.config.daemon import DaemonConfig
from irsctl.config.drivers import DeviceConfig, split_table
from irsctl.config.reading import Positive, Section, read_toml, validate
from irsctl.config.receivers import ReceiverConfig, ReceiverKeys, check_roles, receiver_configs
from irsctl.config.replay import ReplayConfig
from irsctl.devices import DriverContext
from irsctl.errors import InputError
from irsctl.positioning import PositionerConfig

MOST_ELEMENTS = 1 << 20
"""On one tile."""

Side = Annotated[int, Field(ge=1, le=65_536)]


class TileConfig(BoardKeys):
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


class _BenchFile(Section):
    carrier_hz: Annotated[float, Field(ge=1e6)] | None = None
    surface: list[dict[str, Any]] = Field(default_factory=list)
    receiver: list[dict[str, Any]] = Field(default_factory=list)
    transmitter: dict[str, Any] | None = None
    positioner: dict[str, Any] | None = None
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
    receiver: ReceiverConfig | None
    """The first of `receivers`."""
    transmitter: DeviceConfig | None
    control: ControlConfig
    daemon: DaemonConfig
    replay: ReplayConfig | None
    further_receivers: tuple[ReceiverConfig, ...] = ()
    positioner: DeviceConfig | None = None
    positioning: PositionerConfig = field(default_factory=PositionerConfig)

    @property
    def receivers(self) -> tuple[ReceiverConfig, ...]:
        return () if self.receiver is None else (self.receiver, *self.further_receivers)

    @property
    def settling(self) -> ReceiverKeys:
        """The first receiver's keys."""
        return ReceiverKeys() if self.receiver is None else self.receiver.keys

    @property
    def devices(self) -> tuple[DeviceConfig, ...]:
        """Those that a probe uses, which is all but the positioner."""
        transmitters = () if self.transmitter is None else (self.transmitter,)
        return (*self.surfaces, *self.receivers, *transmitters)

    @cached_property
    def calibrations(self) -> tuple[CalibratedTile | None, ...]:
        """One for each of `surfaces`. The files are read once, when they are first needed."""
        return calibrations_of(self.tiles, self.context.base_dir, self.context.carrier_hz)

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
    for role in ("surface", "receiver"):
        if isinstance(tables.get(role), dict):
            tables[role] = [tables[role]]
    file = validate(_BenchFile, tables, str(path))
    if file.replay is None and file.carrier_hz is None:
        raise InputError(f"{path}: 'carrier_hz' is missing.")
    if file.replay is None and not file.surface and needs_surface:
        raise InputError(f"{path}: there is no [[surface]] table.")

    surfaces: list[DeviceConfig] = []
    tiles = []
    for number, table in enumerate(file.surface, start=1):
        where = f"{path}: [[surface]] {number}"
        surface, tile = split_table("surface", f"surface {number}", table, where, TileConfig)
        for other in filter(surface.is_same_device, surfaces):
            raise InputError(f"{where}: this is the same board as {other.label}.")
        surfaces.append(surface)
        tiles.append(tile)
    receivers = receiver_configs(file.receiver, path)
    if file.surface:  # a config that only shares receivers scores nothing
        check_roles(receivers, file.control.goal, path)
    transmitter, positioner, positioning = None, None, PositionerConfig()
    if file.transmitter is not None:
        where = f"{path}: [transmitter]"
        transmitter, _ = split_table("transmitter", "transmitter", file.transmitter, where, Section)
    if file.positioner is not None:
        positioner, positioning = split_table(
            "positioner", "positioner", file.positioner, f"{path}: [positioner]", PositionerConfig
        )

    return BenchConfig(
        path=path,
        carrier_hz=file.carrier_hz,
        surfaces=tuple(surfaces),
        tiles=tuple(tiles),
        receiver=receivers[0] if receivers else None,
        transmitter=transmitter,
        control=file.control.beside(path.resolve().parent),
        daemon=file.daemon,
        replay=file.replay,
        further_receivers=tuple(receivers[1:]),
        positioner=positioner,
        positioning=positioning,
    )
