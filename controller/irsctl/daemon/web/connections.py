"""Closes HTTP connections that ask for nothing. uvicorn does so only after a first request."""

import asyncio

import h11
from uvicorn.protocols.http.h11_impl import H11Protocol

IDLE_S = 5.0
"""How long a client has for sending a whole request."""
MOST_CONNECTIONS = 256
"""Beyond this uvicorn answers 503. It leaves most of the usual 1,024 open files to the rest."""
# From here on a new connection displaces the longest idle one, so idle ones never reach the limit.
_CROWDED = 128


class TimedConnection(H11Protocol):
    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._start_timer()
        others = [c for c in self.connections if isinstance(c, TimedConnection) and c is not self]
        if len(others := [c for c in others if not c.transport.is_closing()]) >= _CROWDED:
            idle = (connection for connection in others if not connection._is_being_answered)
            if oldest := min(idle, key=lambda connection: connection._idle_since, default=None):
                oldest.transport.abort()

    def connection_lost(self, exc: Exception | None) -> None:
        self._timer.cancel()
        super().connection_lost(exc)

    def on_response_complete(self) -> None:
        self._timer.cancel()
        self._start_timer()
        super().on_response_complete()

    @property
    def _is_being_answered(self) -> bool:
        has_asked = self.conn.their_state in (h11.DONE, h11.MUST_CLOSE)
        return has_asked and self.conn.our_state is h11.SEND_RESPONSE

    def _start_timer(self) -> None:
        self._idle_since = self.loop.time()
        self._timer = self.loop.call_later(IDLE_S, self._expire)

    def _expire(self) -> None:
        if self._is_being_answered:
            self._start_timer()
        else:
            self.transport.abort()
