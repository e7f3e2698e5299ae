"""The routes."""

import asyncio
import json
import math
from concurrent.futures import Future
from pathlib import Path
from typing import Any

from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect, Request
from starlette.responses import FileResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from irsctl.daemon.dispatcher import Dispatcher
from irsctl.daemon.requests import parse_object, parse_request
from irsctl.daemon.service import Service, refusal
from irsctl.daemon.web.metrics import build_registry
from irsctl.daemon.web.pattern_files import pattern_csv, read_upload
from irsctl.daemon.web.view import live_view, longer_history
from irsctl.errors import InputError, IrsctlError
from irsctl.messages import API_VERSION, LARGEST_REQUEST_BYTES

_STATIC = Path(__file__).with_name("static")
_HTTP_STATUS = {None: 200, "bad_request": 400, "held": 409, "unavailable": 503, "unconfirmed": 500}
# The operations that may be posted, each with its largest body. Only a pattern needs much.
_BODY_BYTES = dict.fromkeys(("hold", "release", "reacquire", "measure"), 4096)
_BODY_BYTES["set"] = LARGEST_REQUEST_BYTES


class _TooLarge(InputError):
    """HTTP has a status of its own for this."""


def build_app(service: Service, dispatcher: Dispatcher) -> Starlette:
    """What needs no disk runs on the event loop, so it never queues behind anything."""
    registry = build_registry(service)

    async def page(_: Request) -> Response:
        return FileResponse(_STATIC / "index.html")

    async def status(_: Request) -> Response:
        return _json({"version": API_VERSION, **service.plain_status()})

    async def view(request: Request) -> Response:
        return _json(live_view(service, _number(request, "after", -1)))

    def history(request: Request) -> Response:
        return _json(longer_history(service, _number(request, "span", math.inf)))

    def download(_: Request) -> Response:
        return Response(pattern_csv(service.status()), media_type="text/csv")

    async def upload(request: Request) -> Response:
        file = await _body(request, LARGEST_REQUEST_BYTES)
        return _json({"states": await run_in_threadpool(read_upload, file, service.status())})

    async def order(request: Request) -> Response:
        op = request.url.path.rpartition("/")[2]
        plain = {"op": op} | await _body(request, _BODY_BYTES[op])
        if plain["op"] != op:
            raise InputError(f"this route is for {op}, and the body names another op.")
        reply: Future[dict[str, Any]] = Future()
        reply.set_running_or_notify_cancel()
        dispatcher.submit(parse_request(plain), reply.set_result)
        return _json(await asyncio.wrap_future(reply))

    async def refuse(_: Request, error: Exception) -> Response:
        return _json(refusal(error), 413 if isinstance(error, _TooLarge) else None)

    async def health(_: Request) -> Response:
        now = service.status()
        return _json({"state": now.state, "reason": now.reason}, 503 if now.reason else 200)

    async def metrics(_: Request) -> Response:
        return Response(generate_latest(registry), headers={"content-type": CONTENT_TYPE_LATEST})

    return Starlette(
        routes=[
            Route("/", page),
            Mount("/static", StaticFiles(directory=_STATIC)),
            Route("/api/status", status),
            Route("/view", view),
            Route("/view/history", history),
            Route("/view/pattern.csv", download),
            Route("/view/pattern", upload, methods=["POST"]),
            *(Route(f"/api/{op}", order, methods=["POST"]) for op in _BODY_BYTES),
            Route("/healthz", health),
            Route("/metrics", metrics),
        ],
        exception_handlers={IrsctlError: refuse, ClientDisconnect: refuse},
    )


async def _body(request: Request, most_bytes: int) -> dict[str, Any]:
    if request.query_params:
        raise InputError("the keys go in the JSON body, not in the URL.")
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > most_bytes:
            raise _TooLarge(f"the request is over the limit of {most_bytes:,} bytes.")
    return parse_object(bytes(body) or b"{}")


def _number(request: Request, key: str, default: float) -> float:
    try:
        return float(request.query_params.get(key, default))
    except ValueError:
        raise InputError(f"`{key}` is a number of seconds.") from None


def _json(reply: dict[str, Any], status: int | None = None) -> Response:
    status = status or _HTTP_STATUS[reply.get("code")]
    return Response(json.dumps(reply), status, media_type="application/json")
