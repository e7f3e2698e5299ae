"""Stands between the network and libzmq, so that each peer's messages can be limited."""

import asyncio
import os
import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from irsctl.frame_limit import FrameLimit, FrameTooLarge

Address = tuple[str, int] | str
"""A host and a port, or the path of a Unix socket."""

# Small enough that a flood of tiny frames from one peer does not hold up the others.
_CHUNK_BYTES = 16_384
# How long a peer that is past its limit may wait for an answer, before it is disconnected.
_ANSWER_WAIT_S = 1.0
# How long a server's last replies have to get out.
_CLOSING_S = 0.5


def listen(address: Address) -> socket.socket:
    """Raises OSError."""
    if isinstance(address, str):
        if not address.startswith("\0"):
            with suppress(FileNotFoundError):
                os.unlink(address)  # left by a server that was killed
        return socket.create_server(address, family=socket.AF_UNIX)
    if ":" not in address[0]:
        return socket.create_server(address)
    both = address[0] == "::" and socket.has_dualstack_ipv6()
    return socket.create_server(address, family=socket.AF_INET6, dualstack_ipv6=both)


class Relay:
    """One thread, for any number of listening sockets. Close it when done."""

    def __init__(self) -> None:
        self._loop = asyncio.new_event_loop()
        self._servers: list[asyncio.Server] = []
        self._peers: set[asyncio.Task[None]] = set()
        self._paths: list[str] = []
        self._thread = threading.Thread(target=self._loop.run_forever, name="irsctl-relay")
        self._thread.daemon = True
        self._thread.start()

    def add(self, public: socket.socket, private: Address, limit: Callable[[], FrameLimit]) -> None:
        """Pass each peer of `public` on to `private`, under a limit of its own."""
        if isinstance(path := public.getsockname(), str):
            self._paths.append(path)
        serve = partial(self._accept, private, limit)
        starting = asyncio.start_server(serve, sock=public, limit=_CHUNK_BYTES)
        self._servers.append(asyncio.run_coroutine_threadsafe(starting, self._loop).result())

    def close(self) -> None:
        asyncio.run_coroutine_threadsafe(self._wind_up(), self._loop).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()
        for path in self._paths:
            with suppress(OSError):
                os.unlink(path)

    async def _wind_up(self) -> None:
        for server in self._servers:
            server.close()
        if self._peers:
            await asyncio.wait(self._peers, timeout=_CLOSING_S)
        for peer in self._peers:
            peer.cancel()
        await asyncio.gather(*self._peers, return_exceptions=True)
        await asyncio.sleep(0)  # Transports let go of their sockets in the next round.

    def _accept(
        self,
        private: Address,
        limit: Callable[[], FrameLimit],
        from_peer: asyncio.StreamReader,
        to_peer: asyncio.StreamWriter,
    ) -> None:
        task = self._loop.create_task(_relay(from_peer, to_peer, private, limit()))
        self._peers.add(task)
        task.add_done_callback(self._peers.discard)


async def _relay(
    from_peer: asyncio.StreamReader,
    to_peer: asyncio.StreamWriter,
    private: Address,
    limit: FrameLimit,
) -> None:
    """Until the server hangs up, which it does as soon as it hears that the peer has."""
    answered = asyncio.Event()

    async def pass_requests() -> None:
        with suppress(OSError, FrameTooLarge):  # The wait's TimeoutError is an OSError too.
            while data := await from_peer.read(_CHUNK_BYTES):
                to_server.write(limit.admit(data))
                await to_server.drain()
                await asyncio.sleep(0)
                if limit.must_wait:
                    answered.clear()
                    await asyncio.wait_for(answered.wait(), _ANSWER_WAIT_S)
        to_server.close()

    try:
        if to_peer.get_extra_info("peername") and not isinstance(private, str):
            # asyncio sets this only on sockets that name their protocol.
            to_peer.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        from_server, to_server = await (
            asyncio.open_unix_connection(private)
            if isinstance(private, str)
            else asyncio.open_connection(*private)
        )
    except OSError:
        to_peer.close()
        return
    requests = asyncio.create_task(pass_requests())
    try:
        with suppress(OSError):
            while data := await from_server.read(_CHUNK_BYTES):
                limit.answered()
                answered.set()
                to_peer.write(data)
                await to_peer.drain()
    finally:
        requests.cancel()
        to_server.close()
        to_peer.close()
