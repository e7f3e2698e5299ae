"""Runs the web app in a thread, on a socket that is bound before anything else starts."""

import errno
import logging
import socket
import threading

import uvicorn

from irsctl.config.bench import BenchConfig
from irsctl.config.daemon import http_address
from irsctl.daemon.dispatcher import Dispatcher
from irsctl.daemon.service import Service
from irsctl.daemon.web.app import build_app
from irsctl.daemon.web.connections import MOST_CONNECTIONS, TimedConnection
from irsctl.daemon.web.guard import Guard, read_token
from irsctl.errors import InputError, IrsctlError
from irsctl.security import is_loopback

_log = logging.getLogger(__name__)


class WebServer:
    def __init__(self, config: BenchConfig, service: Service, dispatcher: Dispatcher) -> None:
        keys = config.daemon
        host, port = http_address(keys.http)
        token = read_token(config.resolve(keys.http_token_file)) if keys.http_token_file else None
        if not token and not is_loopback(host):
            raise InputError(
                f"{config.path}: http = {keys.http!r} would be open to the whole network. "
                "Set http_token_file in [daemon]; `irsctl keys token FILE` writes one."
            )
        self._socket = _listen(host, port, chosen="http" in keys.model_fields_set)
        self.url = f"http://{host}:{self._socket.getsockname()[1]}/"
        app = Guard(build_app(service, dispatcher), host, keys.http_hosts, token)
        self._server = uvicorn.Server(
            uvicorn.Config(
                app,
                log_config=None,
                log_level=logging.ERROR,
                access_log=False,
                lifespan="off",
                ws="none",
                proxy_headers=False,
                server_header=False,
                http=TimedConnection,
                limit_concurrency=MOST_CONNECTIONS,
                timeout_graceful_shutdown=1,
            )
        )
        self.thread = threading.Thread(
            target=self._server.run, args=([self._socket],), name="irsctl-web", daemon=True
        )

    def close(self) -> None:
        self._server.should_exit = True
        if self.thread.is_alive():
            self.thread.join(3)
        self._socket.close()


def _listen(host: str, port: int, chosen: bool) -> socket.socket:
    """A port that the user did not choose gives way to a free one if it is taken."""
    family = socket.AF_INET6 if host.startswith("[") else socket.AF_INET
    try:
        return socket.create_server((host.strip("[]"), port), family=family)
    except OSError as error:
        if error.errno != errno.EADDRINUSE:
            raise InputError(f"cannot serve the web page on {host}:{port}: {error}") from None
        if chosen:
            raise IrsctlError(
                f"cannot serve the web page on {host}:{port}: the address is already in use. "
                "Is another irsctl running there?"
            ) from None
    _log.warning("%s:%d is taken, so the web page gets another port", host, port)
    return _listen(host, 0, chosen=True)
