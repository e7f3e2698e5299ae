"""The routes."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect, Request
from starlette.responses import FileResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from irsctl.daemon.requests import parse_object, parse_request
from irsctl.daemon.service import Service, refusal
from irsctl.daemon.web.metrics import build_registry
from irsctl.errors import InputError
from irsctl.jsonable import jsonable

_STATIC = Path(__file__).with_name("static")
_BUTTONS = ("hold", "release", "reacquire")
_HTTP_STATUS = {None: 200, "bad_request": 400, "held": 409, "unavailable": 503}
_LARGEST_BODY_BYTES = 4096


def build_app(service: Service) -> Starlette:
    """What only reads runs on the event loop, so it never queues behind a waiting button."""
    registry = build_registry(service)

    async def page(_: Request) -> Response:
        return FileResponse(_STATIC / "index.html")

    async def status(_: Request) -> Response:
        return _json(service.answer(parse_request({"op": "status"})))

    async def view(request: Request) -> Response:
        try:
            after_s = float(request.query_params.get("after", "-1"))
        except ValueError:
            return _json(refusal(InputError("`after` is an uptime in seconds.")))
        return _json(_view(service, after_s))

    async def button(request: Request) -> Response:
        body = b""
        try:
            async for chunk in request.stream():
                if len(body := body + chunk) > _LARGEST_BODY_BYTES:
                    return _json(refusal(InputError("the request is too large.")), 413)
            op = request.url.path.rpartition("/")[2]
            order = parse_request(parse_object(body or b"{}") | {"op": op})
        except (InputError, ClientDisconnect) as error:
            return _json(refusal(error))
        return _json(await run_in_threadpool(service.answer, order))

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
            *(Route(f"/api/{op}", button, methods=["POST"]) for op in _BUTTONS),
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
