"""Surface and receiver nodes of a ContRIS network (Poznań), with irsctl as its centre."""

from typing import Annotated, Any

from pydantic import Field

from irsctl.config.reading import Positive, Section, Timeout
from irsctl.core.arrays import States
from irsctl.devices import DriverContext, Reading, ReceiverInfo, SurfaceInfo
from irsctl.errors import DeviceError
from irsctl.security import is_loopback
from irsctl_drivers.checks import power_reading, require_pattern
from irsctl_drivers.contris import codec
from irsctl_drivers.contris.centre import Centre, Node
from irsctl_drivers.contris.codec import Address
from irsctl_drivers.opensourceris_board import board_info
from irsctl_drivers.pool import Pool

Port = Annotated[int, Field(ge=1, le=65_535)]

_CENTRES = Pool(Centre)


class _NodeSettings(Section):
    node: Annotated[str, Field(min_length=1, coerce_numbers_to_str=True)] = "0"
    bind: Annotated[str, Field(pattern=r"^[\w.*-]+$")] = "127.0.0.1"
    publish_port: Port = 5558
    pull_port: Port = 5559
    timeout_s: Timeout = 3.0
    start_s: Timeout = 15.0


class _NodeDriver:
    def __init__(self, settings: _NodeSettings, setups: dict[Address, dict[str, Any]]) -> None:
        """The first of `setups` is the node that this device drives."""
        host = "127.0.0.1" if settings.bind == "localhost" else settings.bind
        self._address = (host, settings.publish_port, settings.pull_port)
        limits = (settings.timeout_s, settings.start_s)
        self._nodes = [Node(address, setup, *limits) for address, setup in setups.items()]
        self._centre: Centre | None = None

    def open(self) -> None:
        self.close()
        self._centre = _CENTRES.join(self._address, str(self._nodes[0].address), self)
        try:
            for node in self._nodes:
                self._centre.register(node)
        except DeviceError:
            self.close()
            raise

    def close(self) -> None:
        """Sends no `done`, so the nodes stay up for the next command."""
        self._centre = None
        _CENTRES.leave(self)

    def advice(self) -> list[str]:
        if is_loopback(self._address[0]):
            return []
        return ["ContRIS has no authentication: anyone on this network can pose as a node."]

    def _request(self, action: str, data: Any) -> Any:
        if self._centre is None:
            raise DeviceError("the node is not open.")
        return self._centre.request(self._nodes[0], action, data)


class ContrisSurface(_NodeDriver):
    class Settings(_NodeSettings):
        # A node whose board is silent acknowledges all the same, after 10 s.
        timeout_s: Annotated[float, Field(gt=0, lt=10)] = 3.0

    def __init__(self, settings: Settings, context: DriverContext) -> None:
        super().__init__(settings, {Address("ris", settings.node): {}})
        self._board = board_info(context.carrier_hz)
        self._written = 0

    def describe(self) -> SurfaceInfo:
        return self._board

    def apply(self, states: States) -> None:
        require_pattern(states, self._board)
        self._written += 1
        self._request("configure", codec.pattern_data(self._written, states))

    def read(self) -> None:
        return None


class ContrisReceiver(_NodeDriver):
    class Settings(_NodeSettings):
        sample_rate_hz: Positive = 500e3
        gain_db: float = 40.0
        samples: Annotated[int, Field(ge=1, le=10**9)] = 40_000
        repeats: Annotated[int, Field(ge=1, le=10_000)] = 1
        offset_db: Annotated[float, Field(ge=-300, le=300)] = 0.0
        generator_dbm: float | None = None

    def __init__(self, settings: Settings, context: DriverContext) -> None:
        setups: dict[Address, dict[str, Any]] = {}
        setups[Address("rx", settings.node)] = {
            "frequency_hz": context.carrier_hz,
            "samp_rate": settings.sample_rate_hz,
            "gain_db": settings.gain_db,
            "buffer_size": settings.samples,
            "repeats": settings.repeats,
        }
        if settings.generator_dbm is not None:
            setups[Address("generator", "0")] = {
                "frequency_hz": context.carrier_hz,
                "transmit_power_dbm": settings.generator_dbm,
                "transmission_enabled": True,
            }
        capture_s = settings.samples * settings.repeats / settings.sample_rate_hz
        patient = settings.model_copy(update={"timeout_s": settings.timeout_s + capture_s})
        super().__init__(patient, setups)
        self._offset_db = settings.offset_db

    def describe(self) -> ReceiverInfo:
        return ReceiverInfo("power")

    def measure(self) -> Reading:
        return power_reading(codec.powers_db(self._request("measure", {})) + self._offset_db)
