"""All that the page draws. Times are uptimes, which a step of the clock cannot bend."""

import math
from collections.abc import Sequence
from itertools import zip_longest
from typing import Any

from irsctl.daemon.history import History
from irsctl.daemon.service import Service
from irsctl.daemon.view import View

# About one for each pixel of the chart.
_HISTORY_POINTS = 800


def live_view(service: Service, after_s: float) -> dict[str, Any]:
    """Readings and events are those since the uptime `after_s`."""
    loop, view, status = service.loop, service.loop.view, service.plain_status()
    readings, events = loop.feed.recent()
    return {
        "status": status,
        "started_s": loop.feed.started_s,
        "bench": loop.config.path.name,
        "carrier_hz": loop.config.carrier_hz,
        "tiles": [
            {
                "pitch_m": tile.pitch_m,
                "origin_m": tile.origin_m,
                "turn": math.radians(tile.rotation_deg),
                "wiring": tile.wiring,
            }
            for tile in (view.layout.tiles if view.layout else ())
        ],
        "phases_rad": view.model.phases_rad if view.model else [],
        "spectra": _spectra(view, loop.clock.monotonic()),
        "readings": [
            (at, _rounded(event.receivers_dbm or [event.power_dbm]), event.purpose)
            for at, event in readings
            if at > after_s
        ],
        "events": [(at, e.time_s, e.kind, e.message) for at, e in events if at > after_s],
    }


def longer_history(service: Service, span_s: float) -> dict[str, Any]:
    """From the store, so it reaches back over restarts, to uptimes below zero."""
    loop = service.loop
    now_s, uptime_s = loop.clock.wall(), loop.feed.uptime_s
    with History(loop.journal.path) as history:
        samples = list(history.overview(now_s - span_s, _HISTORY_POINTS))
    return {"readings": [(t - now_s + uptime_s, _rounded(each), "watch") for t, each in samples]}


def _spectra(view: View, now: float) -> list[dict[str, Any]]:
    specs = view.model.problem.receivers if view.model else ()
    columns = zip_longest(specs, view.start.spectra_dbm, view.live_levels(now).spectra_dbm)
    return [
        {
            "receiver": number,
            "frequencies_hz": spec.frequencies_hz,
            "before": None if before is None else _rounded(before.tolist()),
            "after": None if after is None else _rounded(after.tolist()),
        }
        for number, (spec, before, after) in enumerate(columns)
        if spec and spec.frequencies_hz
    ]


def _rounded(powers_dbm: Sequence[float | None]) -> list[float | None]:
    return [None if power is None else round(power, 2) for power in powers_dbm]
