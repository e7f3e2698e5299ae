"""OpenRIS tiles (University of Glasgow), through the socket server on their Raspberry Pi."""

from typing import Annotated

from pydantic import Field

from irsctl.config.reading import Section, Timeout
from irsctl.core.arrays import States
from irsctl.devices import DriverContext, SurfaceInfo
from irsctl.errors import DeviceError
from irsctl_drivers.checks import require_pattern
from irsctl_drivers.openris.codec import TILE, CellOrder, Polarisation, pattern_command
from irsctl_drivers.openris.server import Server
from irsctl_drivers.pool import Pool

_SERVERS = Pool(Server)


class OpenRis:
    class Settings(Section):
        host: Annotated[str, Field(min_length=1)]
        port: Annotated[int, Field(ge=1, le=65_535)] = 13_591
        # Any other number would crash the server.
        tile: Annotated[int, Field(ge=1, le=3)] = 1
        polarisation: Polarisation = "both"
        cell_order: CellOrder | None = None
        """Without it "reversed", so that stored patterns keep their meaning."""
        timeout_s: Timeout = 2.0

    def __init__(self, settings: Settings, context: DriverContext) -> None:
        self._settings = settings
        self._server: Server | None = None
        self._why_not_open = ""

    def open(self) -> None:
        self.close()
        settings = self._settings
        address = (settings.host, settings.port)
        self._server = _SERVERS.join(address, f"tile {settings.tile}", self)
        try:
            self._server.connect(settings.timeout_s)
        except DeviceError as error:
            self.close()
            self._why_not_open = f" Opening it failed: {error}"
            raise

    def close(self) -> None:
        self._server, self._why_not_open = None, ""
        _SERVERS.leave(self)

    def describe(self) -> SurfaceInfo:
        return TILE

    def advice(self) -> list[str]:
        if self._settings.cell_order is not None:
            return []
        return [
            "patterns go out a quarter turn from the designers' own example, which turns steering "
            'angles too. Set cell_order = "example", or "reversed" to keep stored patterns.'
        ]

    def apply(self, states: States) -> None:
        if self._server is None:
            raise DeviceError(f"the tile is not open.{self._why_not_open}")
        require_pattern(states, TILE)
        settings = self._settings
        order = settings.cell_order or "reversed"
        command = pattern_command(settings.tile, states, settings.polarisation, order)
        self._server.send(command, settings.timeout_s)

    def read(self) -> None:
        return None
