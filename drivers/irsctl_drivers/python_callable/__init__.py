"""A receiver, a surface and a transmitter that are the user's own Python functions."""

from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from irsctl.config.bench import Side
from irsctl.config.reading import Positive
from irsctl.core.arrays import Complexes, States
from irsctl.core.state_tables import uniform_states
from irsctl.devices import (
    DriverContext,
    Observation,
    Reading,
    ReceiverInfo,
    SurfaceInfo,
    TransmitterInfo,
)
from irsctl.errors import DeviceError
from irsctl.plausibility import ReadingCheck
from irsctl_drivers.bands import Points, evenly_spaced, require_band
from irsctl_drivers.checks import channel_reading, power_reading, require_beam, require_pattern
from irsctl_drivers.limits import MOST_ANTENNAS
from irsctl_drivers.python_callable.process import FunctionProcess, FunctionSettings
from irsctl_drivers.units import UNIT_ADVICE, Unit, to_dbm

_HERE = Path(__file__).parent

Antennas = Annotated[int, Field(ge=1, le=MOST_ANTENNAS)]


class _CallableDevice:
    def __init__(self, settings: FunctionSettings, context: DriverContext) -> None:
        self._process = FunctionProcess(settings, context.base_dir)

    def open(self) -> None:
        self._process.open()

    def close(self) -> None:
        self._process.close()


class CallableReceiver(_CallableDevice):
    class Settings(FunctionSettings):
        observation: Observation = "power"
        antennas: Antennas = 1
        unit: Unit | None = None
        frequencies_hz: tuple[Positive, ...] = ()
        span_hz: Positive | None = None
        points: Points | None = None

        @model_validator(mode="after")
        def _fits_together(self) -> Self:
            if (self.span_hz is None) != (self.points is None):
                raise ValueError("a band about the carrier needs both 'span_hz' and 'points'.")
            if self.frequencies_hz and self.span_hz:
                raise ValueError("give 'frequencies_hz', or 'span_hz' and 'points', not both.")
            if self.frequencies_hz:
                require_band(self.frequencies_hz, "'frequencies_hz'")
            if self.unit and self.observation != "power":
                raise ValueError("'unit' is for powers. Complex gains are in √mW.")
            return self

    starter_files = (("meter.py", _HERE / "meter.py"),)

    def __init__(self, settings: Settings, context: DriverContext) -> None:
        super().__init__(settings, context)
        self._settings, band = settings, settings.frequencies_hz
        if settings.span_hz and settings.points:
            band = evenly_spaced(context.carrier_hz, settings.span_hz, settings.points)
        self._info = ReceiverInfo(settings.observation, settings.antennas, band)
        self.reading_check = ReadingCheck(UNIT_ADVICE, unit_known=settings.unit is not None)

    def describe(self) -> ReceiverInfo:
        return self._info

    def measure(self) -> Reading:
        values = _numbers(self._process.call(), self._settings.function)
        is_power = self._info.observation == "power"
        return self.reading_check(
            self._power(values) if is_power else self._gains(values), self._info
        )

    def _power(self, values: Any) -> Reading:
        settings, is_band = self._settings, bool(self._info.frequencies_hz)
        if np.iscomplexobj(values) or values.ndim != is_band:
            wanted = "a real number for each frequency" if is_band else "one real number"
            raise DeviceError(
                f"{settings.function} must return {wanted}, in dBm. For complex gains, set "
                "'observation' to 'coherent' or 'phase_free'. For a trace, set 'frequencies_hz'."
            )
        levels_dbm = to_dbm(np.atleast_1d(values), settings.unit or "dbm")
        if is_band:
            return Reading(spectrum_dbm=levels_dbm)
        return power_reading(levels_dbm, self.reading_check)

    def _gains(self, values: Any) -> Reading:
        settings = self._settings
        # One real number is a power, from a function that was meant for observation = "power".
        count = values.size if values.ndim or np.iscomplexobj(values) else 0
        if self._info.frequencies_hz and values.ndim:
            gains = values[:, None] if values.ndim == 1 else values
        elif count == settings.antennas and values.ndim < 2:
            gains = np.atleast_1d(values)
        else:
            raise DeviceError(
                f"{settings.function} returned {count} complex gains, and 'antennas' is "
                f"{settings.antennas}."
            )
        return channel_reading(gains.astype(np.complex128))


class CallableSurface(_CallableDevice):
    class Settings(FunctionSettings):
        rows: Side
        columns: Side
        pitch_m: tuple[Positive, Positive]
        bits: Annotated[int, Field(ge=1, le=8)] = 1
        states: list[tuple[float, float]] | None = None
        read: Annotated[str, Field(pattern=r"^\w+$")] | None = None

        @model_validator(mode="after")
        def _has_one_table(self) -> Self:
            if self.states and "bits" in self.model_fields_set and len(self.states) > 2**self.bits:
                raise ValueError(f"{len(self.states)} 'states' do not fit in {self.bits} 'bits'.")
            return self

    starter_files = (("board.py", _HERE / "board.py"),)

    def __init__(self, settings: Settings, context: DriverContext) -> None:
        super().__init__(settings, context)
        self._read = settings.read
        given = [complex(*pair) for pair in settings.states or ()]
        states = tuple(given or uniform_states(settings.bits).tolist())
        self._board = SurfaceInfo(settings.rows, settings.columns, settings.pitch_m, states)

    def open(self) -> None:
        self._process.open(*filter(None, [self._read]))

    def describe(self) -> SurfaceInfo:
        return self._board

    def apply(self, states: States) -> None:
        require_pattern(states, self._board)
        self._process.call(states.tolist())

    def read(self) -> States | None:
        if self._read is None:
            return None
        held = _numbers(self._process.call_other(self._read), self._read)
        board = self._board
        if held.shape == (board.rows, board.columns):
            held = held.ravel()
        elements, levels = board.rows * board.columns, len(board.states)
        if held.shape != (elements,) or not np.isin(held, range(levels)).all():
            raise DeviceError(
                f"{self._read} must return {elements} whole numbers from 0 to {levels - 1}."
            )
        pattern: States = held.real.astype(np.uint8)
        return pattern


class CallableTransmitter(_CallableDevice):
    class Settings(FunctionSettings):
        antennas: Antennas

    def __init__(self, settings: Settings, context: DriverContext) -> None:
        super().__init__(settings, context)
        self._antennas = settings.antennas

    def describe(self) -> TransmitterInfo:
        return TransmitterInfo(self._antennas)

    def apply(self, beam: Complexes) -> None:
        require_beam(beam, self._antennas)
        self._process.call(beam.astype(np.complex128).tolist())


def _numbers(result: Any, function: str) -> Any:
    """A function's result as an array of real or complex floats."""
    try:
        values = np.asarray(result)
        if values.dtype.kind in "iufc":
            return values * 1.0
        if isinstance(result, int) and not isinstance(result, bool):
            return np.asarray(float(result))
    except OverflowError as error:
        raise DeviceError(f"{function}: OverflowError: {error}") from None
    except ValueError:
        pass
    raise DeviceError(f"{function}: it returned {result!r:.60}, which is not a number")
