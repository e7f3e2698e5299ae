"""Answers requests, whether they come by the control socket or from the web page."""

import logging
import threading
from dataclasses import asdict, replace
from functools import partial
from itertools import zip_longest
from typing import Any

from irsctl.control.levels import Levels
from irsctl.daemon.loop import Loop
from irsctl.daemon.requests import HoldRequest, OwnedRequest, Request, SetRequest
from irsctl.daemon.view import View
from irsctl.daemon.worker import Worker
from irsctl.errors import InputError, IrsctlError
from irsctl.estimate.figures import KEYS
from irsctl.jsonable import jsonable
from irsctl.messages import API_VERSION, DaemonError, HeldError, Hold, ReceiverStatus, State, Status

_log = logging.getLogger(__name__)

INSTANT_OPS = ("status", "get")
"""These wait for no device and no disk."""


def refusal(error: Exception) -> dict[str, Any]:
    codes = {InputError: "bad_request", HeldError: "held"}
    code = next((code for kind, code in codes.items() if isinstance(error, kind)), "unavailable")
    return {"version": API_VERSION, "error": str(error), "code": code}


class Service:
    """For any thread."""

    def __init__(self, loop: Loop, worker: Worker) -> None:
        self.loop, self._worker = loop, worker
        self.events_endpoint = ""
        self.http: str | None = None
        self.stop_requested = threading.Event()
        self.stopped = threading.Event()

    def answer(self, request: Request, arrived: float) -> dict[str, Any]:
        """The reply, in JSON's types. Waits count from `arrived` (monotonic). Never raises."""
        try:
            return {"version": API_VERSION, **self._carry_out(request, arrived)}
        except IrsctlError as error:
            return refusal(error)
        except Exception as error:
            # Not a refusal: this may have come after the request took effect.
            _log.exception("%s failed", request.op)
            unknown = f"{error!r} in the daemon. See its status for whether {request.op} was done."
            return {"version": API_VERSION, "error": unknown, "code": "unconfirmed"}

    def status(self) -> Status:
        loop, view, claim = self.loop, self.loop.view, self.loop.orders.claim
        devices = loop.rig.health()
        reasons = [f"{device.label}: {device.reason}" for device in devices if device.reason]
        silent_s = self._worker.silent_s
        if not reasons and silent_s > loop.config.daemon.stall_s:
            reasons.append(f"the loop has been busy with one reading for {silent_s:.0f} s.")
        faults = [*reasons, None if reasons else view.fault, loop.journal.fault]
        reason = " ".join(dict.fromkeys(filter(None, faults))) or None
        state: State = "held" if claim else "acquiring" if loop.orders.reacquiring else view.state
        now, latest = loop.clock.monotonic(), view.latest
        live = view.live_levels(now)
        statistics, receivers = self._receivers(view, live)
        tiles = view.layout.tiles if view.layout else ()
        return Status(
            state="degraded" if reason else state,
            reason=reason,
            states=view.standing.states.tolist() if view.standing else None,
            beam=view.standing.beam.astype(complex).tolist() if view.standing else None,
            probes=loop.feed.probes,
            power_dbm=live.served_dbm,
            start_power_dbm=view.start.served_dbm,
            goal=loop.config.control.goal,
            hold=Hold(claim.owner, loop.orders.remaining_s(claim)) if claim else None,
            devices=devices,
            tiles=[(tile.rows, tile.columns, len(tile.states)) for tile in tiles],
            uptime_s=loop.feed.uptime_s,
            events_endpoint=self.events_endpoint,
            http=self.http,
            score_db=live.score_db,
            receivers=receivers,
            statistics=statistics,
            last_power_dbm=latest.levels.served_dbm if latest else None,
            power_age_s=now - latest.taken if latest else None,
            gain_db=view.gains_db[0],
            gain_over_uniform_db=view.gains_db[1],
            advice=view.advice,
        )

    def plain_status(self) -> dict[str, Any]:
        status = self.status()
        # The pattern is plain already, and a wall's takes long to walk.
        return {**jsonable(asdict(replace(status, states=None))), "states": status.states}

    def _receivers(self, view: View, live: Levels) -> tuple[dict[str, Any], list[ReceiverStatus]]:
        """With the statistics of the whole. Those of a link that has no signal would mislead."""
        config, unknown = self.loop.config, dict.fromkeys(KEYS)
        model = None if view.state == "no_signal" else view.model
        statistics, each = model.figures if model else (unknown, [])
        columns = zip_longest(config.receivers, live.receivers_dbm, view.start.receivers_dbm, each)
        is_null = config.control.goal == "minimize"
        return statistics, [
            ReceiverStatus(
                own.short_name, "avoid" if is_null else own.keys.role, now, start, shown or unknown
            )
            for own, now, start, shown in columns
        ]

    def _statistics(self) -> dict[str, Any]:
        model, control = self.loop.view.model, self.loop.config.control
        if model is None or model.saved is None:
            raise DaemonError(
                "there are no statistics: no search has ended yet, or it found no model of the "
                f"link. The method is {control.method}."
            )
        return {"statistics": model.saved.to_json()}

    def _carry_out(self, request: Request, arrived: float) -> dict[str, Any]:
        loop, orders = self.loop, self.loop.orders
        if request.op in INSTANT_OPS:
            status = self.plain_status()
            if request.op == "status":
                return status
            if status["states"] is None:
                raise DaemonError(f"there is no pattern yet: {status['reason']}")
            return {key: status[key] for key in ("states", "beam", "tiles")}
        if self.stop_requested.is_set() and request.op != "stop":
            raise DaemonError("the daemon is stopping.")
        match request:
            case SetRequest(states=states, owner=owner, duration_s=duration_s, force=force):
                beam = None if request.beam is None else [complex(*w) for w in request.beam]
                orders.check_owner(owner, force)
                self._worker.call(
                    partial(loop.set, states, beam, owner, duration_s, force), arrived
                )
            case HoldRequest():
                orders.hold(request.owner, request.duration_s, request.force)
            case OwnedRequest(op="release"):
                orders.release(request.owner, request.force)
            case OwnedRequest(op="stop"):
                orders.check_owner(request.owner, request.force)
                loop.feed.event("stopping", f"{request.owner} asked the daemon to stop.")
                self.stop_requested.set()
                self.stopped.wait()
                return {}
            case Request(op="measure"):
                return dict(jsonable(asdict(self._worker.call(loop.measure, arrived))))
            case Request(op="statistics"):
                return self._statistics()
            case Request(op="reacquire"):
                orders.reacquire()
        self._worker.settle(arrived)
        return self.plain_status()
