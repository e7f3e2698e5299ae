"""Home-made boards that speak the framed serial protocol, such as an Arduino with our sketch."""

import cmath
import secrets
import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated

from pydantic import Field

from irsctl.config.bench import Side
from irsctl.config.reading import Positive, Timeout
from irsctl.core.arrays import States
from irsctl.devices import DriverContext, SurfaceInfo
from irsctl.errors import DeviceError
from irsctl_drivers.checks import require_pattern
from irsctl_drivers.framed import codec
from irsctl_drivers.framed.codec import Board, Frame, Kind, Refusal
from irsctl_drivers.serial_link import NoReply, SerialLink, SerialSettings

SKETCH = Path(__file__).parent / "irsctl_board" / "irsctl_board.ino"

_ATTEMPTS = 3
"""Line noise seldom spoils three frames in a row, and a dead board costs three timeouts."""
_REFUSALS: dict[int, str] = {
    Refusal.UNKNOWN_COMMAND: "its firmware does not have that command",
    Refusal.WRONG_LENGTH: "the length is wrong for its size",
}


class _Restarted(DeviceError):
    """The board said that it has just started."""


class FramedSurface:
    class Settings(SerialSettings):
        start_s: Timeout = 3.0
        bits: Annotated[int, Field(ge=1, le=8)] | None = None
        rows: Side | None = None
        columns: Side | None = None
        pitch_m: tuple[Positive, Positive] | None = None

    starter_files = (("irsctl_board/irsctl_board.ino", SKETCH),)

    def __init__(self, settings: Settings, context: DriverContext) -> None:
        self._settings = settings
        self._link = _ArduinoLink(settings, context.base_dir)
        # A late reply to an earlier process must not match this one's first request.
        self._sequence = secrets.randbelow(0xFFFF)
        self._healthy = False
        self._board: Board | None = None
        if settings.rows and settings.columns and settings.bits and settings.pitch_m:
            self._board = Board(settings.rows, settings.columns, settings.bits, settings.pitch_m)

    def open(self) -> None:
        self._link.open()
        try:
            # Opening may have reset the board. One request, then silence, lets its bootloader
            # time out, and a board that did not reset answers at once.
            with suppress(NoReply, _Restarted):
                self._exchange(Kind.DESCRIBE, b"", self._settings.start_s)
            board = codec.unpack_board(self._ask(Kind.DESCRIBE))
            if self._settings.bits not in (None, board.bits):
                raise DeviceError(f"the board has {board.bits} bits, not {self._settings.bits}.")
        except DeviceError:
            self.close()
            raise
        self._board = board

    def close(self) -> None:
        self._link.reset_on_next_open(not self._healthy)
        self._link.close()

    def describe(self) -> SurfaceInfo:
        board = self._known_board()
        count = 2**board.bits
        states = tuple(cmath.rect(1, cmath.tau * state / count) for state in range(count))
        return SurfaceInfo(board.rows, board.columns, board.pitch_m, states)

    def apply(self, states: States) -> None:
        require_pattern(states, self.describe())
        self._ask(Kind.APPLY, codec.pack_states(states, self._known_board().bits))

    def read(self) -> States:
        return codec.unpack_states(self._ask(Kind.READ), self._known_board())

    def _known_board(self) -> Board:
        if self._board is None:
            raise DeviceError("the board tells its size only once it is open.")
        return self._board

    def _ask(self, kind: Kind, payload: bytes = b"") -> bytes:
        """Every command is safe to repeat, and each try has a sequence number of its own."""
        self._healthy = False
        # At worst every byte is escaped, and each takes ten bits on the wire.
        wire_s = 20 * (self._board.pattern_bytes if self._board else 0) / self._settings.baud
        timeout_s = self._settings.timeout_s + wire_s
        for _ in range(_ATTEMPTS - 1):
            with suppress(NoReply):
                reply = self._exchange(kind, payload, timeout_s)
                break
        else:
            reply = self._exchange(kind, payload, timeout_s)
        self._healthy = True
        return reply

    def _exchange(self, kind: Kind, payload: bytes, timeout_s: float) -> bytes:
        self._sequence = self._sequence % 0xFFFF + 1
        self._link.write(codec.encode(Frame(self._sequence, kind, payload)))
        deadline, damaged = time.monotonic() + 2 * timeout_s, False
        while time.monotonic() < deadline:
            try:
                wire = self._link.read_until(codec.END, kind.name, timeout_s)[:-1]
            except NoReply:
                if damaged:
                    break
                raise
            if (reply := codec.decode(wire)) is None:
                damaged |= bool(wire)
            elif (answer := self._answer_in(reply, kind)) is not None:
                return answer
        raise NoReply(f"the reply to {kind.name} is damaged. Check the cable and 'baud'.")

    def _answer_in(self, reply: Frame, kind: Kind) -> bytes | None:
        """None for a frame that answers something else."""
        if reply.version != codec.VERSION:
            raise DeviceError(
                f"the board speaks version {reply.version} of the protocol, and this irsctl "
                f"speaks version {codec.VERSION}. Update irsctl, or flash the sketch that it has."
            )
        if reply.kind == Kind.STARTED:
            raise _Restarted("the board restarted and lost its pattern. Check its power supply.")
        if reply.kind == Kind.REFUSED and reply.payload == bytes([Refusal.DAMAGED]):
            raise NoReply(f"{kind.name} reaches the board damaged. Check the cable and 'baud'.")
        if reply.sequence != self._sequence:
            return None
        if reply.kind == Kind.REFUSED:
            code = int.from_bytes(reply.payload[:1])
            raise DeviceError(f"the board refused {kind.name}: {_REFUSALS.get(code, code)}.")
        return reply.payload if reply.kind == kind | codec.REPLY else None


class _ArduinoLink(SerialLink):
    def reset_on_next_open(self, wanted: bool) -> None:
        """An Arduino resets, and loses its pattern, when DTR rises. HUPCL drops DTR on close."""
        if self._descriptor is None:
            return
        with suppress(Exception):  # not on Windows or a socket, and termios.error is no OSError
            import termios

            modes = termios.tcgetattr(self._descriptor)
            modes[2] = modes[2] | termios.HUPCL if wanted else modes[2] & ~termios.HUPCL
            termios.tcsetattr(self._descriptor, termios.TCSANOW, modes)
