"""Keeps other sites in the user's browser, and strangers on the network, from the buttons."""

import ipaddress
import re
import secrets
import socket
from collections.abc import Iterable
from pathlib import Path

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from irsctl.errors import InputError
from irsctl.files.text import read_text
from irsctl.security import is_loopback

_HOST = re.compile(r"(\[[0-9a-f:.]+\]|[\w.-]+)(:\d+)?", re.ASCII)
_HEADERS = {
    "content-security-policy": "default-src 'self'; frame-ancestors 'none'; base-uri 'none'",
    "x-content-type-options": "nosniff",
    "x-frame-options": "DENY",
    "cache-control": "no-store",
}


def read_token(path: Path) -> str:
    token = read_text(path, 4096).strip()
    if not re.fullmatch(r"[!-~]{16,}", token):
        raise InputError(f"{path}: a token is 16 or more ASCII characters, without spaces.")
    return token


class Guard:
    """ASGI middleware. The page's own files hold no data, so they need no token."""

    def __init__(self, app: ASGIApp, host: str, names: Iterable[str], token: str | None) -> None:
        self._app, self._token = app, token
        self._on_network = not is_loopback(host)
        own = [host, socket.gethostname()] if self._on_network else []
        self._names = {name.lower() for name in (*names, *own)}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        app = self._app
        if objection := self._objection(scope, Headers(scope=scope)):
            status, reason = objection
            challenge = {"www-authenticate": "Bearer"} if status == 401 else None
            app = JSONResponse({"error": reason}, status, challenge)
        await app(scope, receive, send_with_headers)

    def _objection(self, scope: Scope, headers: Headers) -> tuple[int, str] | None:
        host = headers.get("host", "").lower()
        if not self._is_ours(host):
            return 403, "this daemon does not go by that name. Add it to http_hosts in [daemon]."
        origin = headers.get("origin")
        if origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}"):
            return 403, "requests from other sites are refused."
        if scope["method"] in ("GET", "HEAD"):
            if scope["path"] == "/" or scope["path"].startswith("/static/"):
                return None
        elif headers.get("sec-fetch-site", "same-origin") != "same-origin":
            return 403, "requests from other sites are refused."
        elif headers.get("content-type", "").split(";")[0].strip().lower() != "application/json":
            # No form can send this type, and no other site's script can without asking first.
            return 415, "send application/json."
        given = headers.get("authorization", "").encode()
        if self._token and not secrets.compare_digest(given, f"Bearer {self._token}".encode()):
            return 401, "this needs the daemon's token."
        return None

    def _is_ours(self, host: str) -> bool:
        """Any name could be pointed at this address by its owner. An address cannot."""
        if (match := _HOST.fullmatch(host)) is None:
            return False
        if is_loopback(match[1]) or match[1] in self._names:
            return True
        try:
            ipaddress.ip_address(match[1].strip("[]"))
        except ValueError:
            return False
        return self._on_network
