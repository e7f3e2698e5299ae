"""The routes."""

import asyncio
import json
import math
from concurrent.futures import Future
from pathlib import Path
from typing import Any

import numpy as np
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from starlette.applications import Starlette
from starlette.requests import ClientDisconnect, Request
from starlette.responses import FileResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from irsctl.daemon.dispatcher import Dispatcher
from irsctl.daemon.requests import parse_object, parse_request
from irsctl.daemon.service import Service, refusal
from irsctl.daemon.web.metrics import build_registry
from irsctl.errors import InputError
from irsctl.jsonable import jsonable
from irsctl.messages import API_VERSION, LARGEST_REQUEST_BYTES

_STATIC = Path(__file__).with_name("static")
_HTTP_STATUS = {None: 200, "bad_request": 400, "held": 409, "unavailable": 503, "unconfirmed": 500}
# The operations that may be posted, each with its largest body. Only a pattern needs much.
_BODY_BYTES = dict.fromkeys(("hold", "release", "reacquire", "measure"), 4096)
_BODY_BYTES["set"] = LARGEST_REQUEST_BYTES


def build_app(service: Service, dispatcher: Dispatcher) -> Starlette:
    """What only reads runs on the event loop, so it never queues behind a waiting request."""
    registry = build_registry(service)

    async def page(_: Request) -> Response:
        return FileResponse(_STATIC / "index.html")

    async def status(_: Request) -> Response:
        return _json({"version": API_VERSION, **service.plain_status()})

    async def view(request: Request) -> Response:
        try:
            after_s = float(request.query_params.get("after", "-1"))
        except ValueError:
            return _json(refusal(InputError("`after` is an uptime in seconds.")))
        return _json(_view(service, after_s))

    async def order(request: Request) -> Response:
        op, body = request.url.path.rpartition("/")[2], bytearray()
        try:
            async for chunk in request.stream():
                body += chunk
                if len(body) > _BODY_BYTES[op]:
                    too_large = f"the request is over the limit of {_BODY_BYTES[op]:,} bytes."
                    return _json(refusal(InputError(too_large)), 413)
            plain = {"op": op} | parse_object(bytes(body) or b"{}")
            if plain["op"] != op:
                raise InputError(f"this route is for {op}, and the body names another op.")
            if request.query_params:
                raise InputError("the keys go in the JSON body, not in the URL.")
            parsed = parse_request(plain)
        except (InputError, ClientDisconnect) as error:
            return _json(refusal(error))
        reply: Future[dict[str, Any]] = Future()
        reply.set_running_or_notify_cancel()
        dispatcher.submit(parsed, reply.set_result)
        return _json(await asyncio.wrap_future(reply))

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
            *(Route(f"/api/{op}", order, methods=["POST"]) for op in _BODY_BYTES),
            Route("/healthz", health),
            Route("/metrics", metrics),
        ]
    )


def _json(reply: dict[str, Any], status: int | None = None) -> Response:
    status = status or _HTTP_STATUS[reply.get("code")]
    return Response(json.dumps(reply), status, media_type="application/json")


def _view(service: Service, after_s: float) -> dict[str, Any]:
    """All that the page draws. Times are uptimes, which a step of the clock cannot bend."""
    loop, view = service.loop, service.loop.view
    readings, events = loop.feed.recent()
    cascade = view.estimate.cascade
    return {
        "status": service.plain_status(),
        "started_s": loop.feed.started_s,
        "bench": loop.config.path.name,
        "carrier_hz": loop.config.carrier_hz,
        "tiles": [
            {"pitch_m": t.pitch_m, "origin_m": t.origin_m, "turn": math.radians(t.rotation_deg)}
            for t in (view.layout.tiles if view.layout else ())
        ],
        "phases_rad": None if cascade is None else jsonable(np.angle(cascade).round(2)),
        "readings": [
            (at, round(e.power_dbm or 0, 2), e.purpose) for at, e in readings if at > after_s
        ],
        "events": [(at, e.time_s, e.kind, e.message) for at, e in events if at > after_s],
    }
