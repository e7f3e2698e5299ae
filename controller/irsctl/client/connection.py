"""One connection to a daemon's request socket, which notices when it breaks."""

import sys
import uuid
from pathlib import Path

import zmq

from irsctl.errors import InputError
from irsctl.messages import DaemonError
from irsctl.security import Socket, secure_client

Keys = tuple[Path | None, Path | None]
"""The daemon's public key, and the client's secret one."""

# The last reply may arrive this long after the news that the daemon hung up.
_LAST_REPLY_MS = 100
_NEWS = (
    zmq.EVENT_HANDSHAKE_SUCCEEDED
    | zmq.EVENT_DISCONNECTED
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)


def client_socket(kind: int, endpoint: str, keys: Keys) -> Socket:
    made: Socket = zmq.Context.instance().socket(kind)
    made.linger = 0
    made.ipv6 = "://[" in endpoint
    try:
        secure_client(made, *keys)
    except InputError:
        made.close()
        raise
    return made


class Connection:
    """After any error, close it and make another, so that no command waits for the next daemon.

    ZMQ's IMMEDIATE would do that too, but it drops a reply that comes just before a hang-up.
    """

    def __init__(self, endpoint: str, keys: Keys) -> None:
        self._endpoint = endpoint
        self._socket = client_socket(zmq.REQ, endpoint, keys)
        self._news = self._socket.get_monitor_socket(_NEWS, f"inproc://{uuid.uuid4()}")

    @property
    def is_broken(self) -> bool:
        return bool(self._news.poll(0))

    def open(self, timeout_s: float) -> None:
        try:
            self._socket.connect(self._endpoint)
        except zmq.ZMQError as error:
            raise InputError(f"cannot connect to {self._endpoint}: {error.strerror}.") from None
        if not self._news.poll(int(1000 * timeout_s)):
            raise DaemonError(f"no daemon answers at {self._endpoint}. Is `irsctl serve` running?")
        event = int.from_bytes(self._news.recv_multipart()[0][:2], sys.byteorder)
        if event != zmq.EVENT_HANDSHAKE_SUCCEEDED:
            raise DaemonError(
                f"{self._endpoint} refused the connection. If the daemon uses CURVE, give its "
                "public key, and a secret key whose public half it allows."
            )

    def exchange(self, request: bytes, wait_s: float) -> bytes:
        self._socket.send(request)
        ready, _, _ = zmq.select([self._socket, self._news], [], [], wait_s)
        # A daemon that stops sends its last reply just before it hangs up.
        if ready and self._socket.poll(_LAST_REPLY_MS):
            return self._socket.recv()
        what = "went away before it answered" if ready else f"did not answer in {wait_s:g} s"
        raise DaemonError(f"the daemon at {self._endpoint} {what}.")

    def close(self) -> None:
        self._socket.disable_monitor()
        self._news.close()
        self._socket.close()
