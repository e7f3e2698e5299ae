"""Who may reach a ZMQ socket: anyone on this computer, or the holders of allowed CURVE keys."""

import errno
import ipaddress
import logging
import os
import re
import secrets
import socket
import sys
import tempfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import zmq

from irsctl.errors import InputError, IrsctlError

if TYPE_CHECKING:
    from zmq.auth.thread import ThreadAuthenticator

    from irsctl.relay import Address, Relay

Socket = zmq.Socket[bytes]

_log = logging.getLogger(__name__)
_TCP = re.compile(r"tcp://(\[[0-9A-Fa-f:.]+\]|[\w.*-]+):(\d{1,5}|\*)", re.ASCII)
_Z85_KEY = r"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}"
# A certificate is a few hundred bytes; a file given by mistake may be of any size.
_LARGEST_KEY_FILE = 65_536
# Whole messages that libzmq keeps for each peer. More wait in the network, which costs nothing.
_MOST_QUEUED_MESSAGES = 4
_DOMAIN = "irsctl"


def tcp_address(endpoint: str) -> tuple[str, str] | None:
    """The host and port of a tcp:// endpoint, or None for ipc://. Anything else is an error."""
    if endpoint.startswith("ipc://") and endpoint != "ipc://" and endpoint.isprintable():
        if sys.platform == "win32":
            raise InputError("ipc:// endpoints do not work on Windows. Write tcp://127.0.0.1:PORT.")
        return None
    match = _TCP.fullmatch(endpoint)
    if match is None or (match[2] != "*" and int(match[2]) > 65_535):
        raise InputError(f"{endpoint!r} is no endpoint. Write tcp://HOST:PORT or ipc://PATH.")
    return match[1], match[2]


def is_loopback(host: str) -> bool:
    """Whether only this computer can reach `host`. Of names, only `localhost` counts."""
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def is_local(endpoint: str) -> bool:
    address = tcp_address(endpoint)
    return address is None or is_loopback(address[0])


def write_secret(path: Path, text: str, mode: int = 0o600) -> None:
    """Create a file that only its owner can read. An existing file is never replaced."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    try:
        with open(descriptor, "w", encoding="ascii") as file:
            file.write(text)
    except OSError as error:
        path.unlink()
        raise InputError(f"{path}: {error.strerror}.") from None


def create_keys(stem: Path) -> tuple[Path, Path]:
    """Write `STEM.key` (public) and `STEM.key_secret`, as ZeroMQ certificates."""
    public_file, secret_file = Path(f"{stem}.key"), Path(f"{stem}.key_secret")
    public, secret = (key.decode() for key in zmq.curve_keypair())
    text = f'curve\n    public-key = "{public}"\n'
    write_secret(secret_file, f'# Keep this file to yourself.\n{text}    secret-key = "{secret}"\n')
    try:
        write_secret(public_file, f"# A public CURVE key. It may be shared.\n{text}", 0o644)
    except InputError:
        secret_file.unlink()
        raise
    return public_file, secret_file


def read_key(path: Path, kind: str = "public") -> bytes:
    """The `public` or `secret` key in a certificate."""
    try:
        with path.expanduser().open("rb") as file:
            data = file.read(_LARGEST_KEY_FILE)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    # Keys are ASCII, so without its zero bytes a file that an editor saved as UTF-16 reads too.
    match = re.search(rf'{kind}-key\s*=\s*"({_Z85_KEY})"'.encode(), data.replace(b"\0", b""))
    if match is None:
        suffix = ".key" if kind == "public" else ".key_secret"
        raise InputError(f"{path} holds no {kind} key. `irsctl keys new` writes a {suffix} file.")
    return match[1]


def secure_client(client: Socket, server_key: Path | None, secret_key: Path | None) -> None:
    """Before connecting: use CURVE, given the server's public key and the client's secret one."""
    if server_key is None and secret_key is None:
        return
    if server_key is None or secret_key is None:
        raise InputError("CURVE needs both the server's public key and your own secret key.")
    client.curve_serverkey = read_key(server_key)
    client.curve_publickey = read_key(secret_key)
    client.curve_secretkey = read_key(secret_key, "secret")


class AllowList:
    """Public key files, and folders of `*.key` files. They are read anew for each connection."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self._paths = [path.expanduser() for path in paths]
        if not [read_key(file) for file in self._files()]:
            raise InputError("the list of allowed keys holds no .key file: nobody could connect.")

    def callback(self, domain: str, key: bytes) -> bool:
        """What pyzmq's authenticator asks."""
        for file in self._files():
            try:
                if read_key(file) == key:
                    return True
            except InputError as error:
                _log.warning("%s", error)
        _log.warning("refused a client whose key is not allowed: %s", key.decode())
        return False

    def _files(self) -> list[Path]:
        return [f for p in self._paths for f in (sorted(p.glob("*.key")) if p.is_dir() else [p])]


class Listener:
    """Binds sockets under the loopback rule, in a ZMQ context of its own. Close it when done."""

    def __init__(
        self,
        secret_key: Path | None = None,
        allowed_keys: Sequence[Path] = (),
        *,
        insecure: bool = False,
        advice: str = "Give a secret key and allowed keys (see `irsctl keys`).",
    ) -> None:
        """`advice` ends the refusals, in the words of the caller's own options."""
        if (secret_key is None) != (not allowed_keys):
            raise InputError(f"CURVE needs both a secret key and allowed keys. {advice}")
        self._insecure, self._advice = insecure, advice
        self._secret = None if secret_key is None else read_key(secret_key, "secret")
        allowed = AllowList(allowed_keys) if allowed_keys else None
        self.context: zmq.Context[Any] = zmq.Context()
        self._authenticator: ThreadAuthenticator | None = None
        self._relay: Relay | None = None
        self._folder: tempfile.TemporaryDirectory[str] | None = None
        if allowed is not None:
            from zmq.auth import thread

            self._authenticator = thread.ThreadAuthenticator(self.context)
            self._authenticator.configure_curve_callback(_DOMAIN, allowed)
            self._authenticator.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def bind(self, kind: int, endpoint: str, largest_frame: int = 16 << 20) -> tuple[Socket, str]:
        """A bound socket and its real endpoint. Port 0 or `*` takes a free port.

        A peer that sends a frame over `largest_frame` bytes is disconnected. A message of more
        bytes than that in all, or of many frames, is cut short and ends in an empty frame; for
        that, peers reach the socket through a relay.
        """
        from irsctl.frame_limit import FrameLimit
        from irsctl.relay import Relay, listen

        if not (is_local(endpoint) or self._secret or self._insecure):
            raise InputError(f"{endpoint} would be open to the whole network. {self._advice}")
        address = tcp_address(endpoint)
        if address is None and _ipc_is_taken(endpoint.removeprefix("ipc://")):
            raise IrsctlError(f"cannot listen on {endpoint}: the path is already in use.")
        server: Socket = self.context.socket(kind)
        server.linger = 0
        server.maxmsgsize = largest_frame
        server.rcvhwm = _MOST_QUEUED_MESSAGES
        # With a domain set, libzmq drops peers without its greeting, such as a web page's POST.
        server.zap_domain = _DOMAIN.encode()
        if self._secret is not None:
            server.curve_secretkey = self._secret
            server.curve_server = True
        try:
            server.bind(f"ipc://{self._private_path()}" if address is None else "tcp://127.0.0.1:*")
            public = listen(self._resolve(endpoint))
        except (zmq.ZMQError, OSError) as error:
            server.close()
            cause = zmq.strerror(error.errno) if error.errno else error
            if error.errno == errno.EADDRINUSE:
                raise IrsctlError(
                    f"cannot listen on {endpoint}: the address is already in use. "
                    "Is another irsctl running there?"
                ) from None
            raise InputError(f"cannot listen on {endpoint}: {cause}.") from None
        private = _socket_address(server.getsockopt_string(zmq.LAST_ENDPOINT))
        self._relay = self._relay or Relay()
        self._relay.add(public, private, partial(FrameLimit, largest_frame, bool(self._secret)))
        return server, _endpoint(public)

    def close(self) -> None:
        """Closes the sockets too, so no thread may still be using them."""
        if self._authenticator is not None:
            self._authenticator.stop()
            self._authenticator = None
        self.context.destroy()
        if self._relay is not None:
            self._relay.close()
            self._relay = None
        if self._folder is not None:
            self._folder.cleanup()

    def _private_path(self) -> str:
        """An ipc path may be closed to other users, so the socket behind its relay must be too."""
        self._folder = self._folder or tempfile.TemporaryDirectory(prefix="irsctl-")
        return os.path.join(self._folder.name, secrets.token_hex(4))

    def _resolve(self, endpoint: str) -> "Address":
        """libzmq knows names that the system does not: `*`, and those of network interfaces."""
        if endpoint == "ipc://*":
            return self._private_path()
        if (address := tcp_address(endpoint)) is None:
            return _socket_address(endpoint)
        host = re.sub("(?i)^localhost$", "127.0.0.1", address[0])
        with self.context.socket(zmq.PULL) as trial:
            trial.ipv6 = host.startswith("[")
            trial.bind(f"tcp://{host}:*")
            found = _socket_address(trial.getsockopt_string(zmq.LAST_ENDPOINT))
        return found[0], int(address[1].replace("*", "0"))


def _socket_address(endpoint: str) -> "Address":
    if (address := tcp_address(endpoint)) is None:
        return re.sub("^@", "\0", endpoint.removeprefix("ipc://"))
    return address[0].strip("[]"), int(address[1])


def _endpoint(bound: socket.socket) -> str:
    name = bound.getsockname()
    if isinstance(name, str | bytes):
        return f"ipc://{os.fsdecode(name).replace(chr(0), '@')}"
    return f"tcp://[{name[0]}]:{name[1]}" if ":" in name[0] else f"tcp://{name[0]}:{name[1]}"


def _ipc_is_taken(path: str) -> bool:
    """Binding unlinks whatever stands at an ipc path, even a file or a live server's socket."""
    if not Path(path).is_socket():
        return Path(path).exists()
    with socket.socket(socket.AF_UNIX) as probe:
        probe.settimeout(1)
        return probe.connect_ex(path) == 0
