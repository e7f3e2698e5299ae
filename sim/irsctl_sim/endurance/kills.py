"""Kills a real daemon at random moments, in a stream of commands, and checks each restart."""

import json
import subprocess
import sys
import threading
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from time import monotonic, sleep
from typing import Any

import numpy as np

from irsctl.client import Client, DaemonError, Status
from irsctl.daemon.history import History
from irsctl.errors import IrsctlError
from irsctl_sim import children
from irsctl_sim.emulators.bench import EmulatedBench

_SERVE = [sys.executable, "-P", "-m", children.__name__, "irsctl", "serve", "--json"]
_SEARCH_ENDS = ("acquired", "no_effect")
# Long enough for several commands, and short enough for a hundred restarts in minutes.
_LONGEST_LIFE_S = 0.6
# Of the kills. These come while the store is being opened.
_START_UP_SHARE = 0.15


@dataclass(frozen=True)
class _Orders:
    """What the daemon should be obeying."""

    owner: str | None = None
    states: list[int] | None = None

    def shown_by(self, status: Status) -> bool:
        owner = status.hold.owner if status.hold else None
        return owner == self.owner and self.states in (None, status.states)


class Kills:
    def __init__(self, sim: EmulatedBench, folder: Path, seed: int) -> None:
        self._sim, self._state = sim, folder / "state"
        self._rng = np.random.default_rng([seed, 4])
        daemon = {"endpoint": "tcp://127.0.0.1:0", "http": "", "watch_interval_s": 0.005}
        control = {"seed": seed, "probes": 32}
        self._bench = sim.write_config(folder / "bench.toml", daemon=daemon, control=control)
        self._possible = [_Orders()]
        """The last acknowledged orders, and those that were on their way at the kill."""
        self._acknowledged: list[str] = []
        self._counts: Counter[str] = Counter()
        self._start_up_s = 0.0

    def run(self, kills: int, on_kill: Callable[[str], None]) -> dict[str, Any]:
        draws = self._rng.random(kills)  # now: how many the commands take depends on timing
        for number in range(kills + 1):
            early = 0 < number < kills and draws[number] < _START_UP_SHARE
            with subprocess.Popen(
                [*_SERVE, self._bench],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
            ) as daemon:
                try:
                    if early:
                        # The store is opened near the end of the start-up, after the imports.
                        sleep(self._start_up_s * self._rng.uniform(0.7, 1.0))
                        self._counts["kills_during_start_up"] += 1
                    else:
                        self._live(daemon, first=number == 0, last=number == kills)
                finally:
                    daemon.kill()
            if number < kills:
                on_kill(f"{len(self._acknowledged):,} commands")
        recorded = Counter(
            kind if kind == "reacquire" else message.split()[0] for kind, message in self._events()
        )
        keys = ("kills_during_start_up", "kills_during_a_command", "restarts_checked")
        failures = ("failed_restarts", "lost_commands", "wrong_patterns", "needless_acquisitions")
        return {
            "kills": kills,
            "acknowledged_commands": len(self._acknowledged),
            **{key: self._counts[key] for key in (*keys, *failures)},
            "commands_missing_from_history": (Counter(self._acknowledged) - recorded).total(),
            "stores_set_aside": len(list(self._state.glob("damaged-*.sqlite3"))),
        }

    def _live(self, daemon: subprocess.Popen[bytes], *, first: bool, last: bool) -> None:
        began = monotonic()
        if daemon.stdout is None or not (line := daemon.stdout.readline()):
            if first:
                raise IrsctlError("`irsctl serve` did not start.")
            self._counts["failed_restarts"] += 1
            return
        self._start_up_s = monotonic() - began
        with Client(json.loads(line)["endpoint"], timeout_s=2) as client:
            if first:
                client.wait_for("tracking", 120)
            else:
                self._check(client)
            if last:
                return
            killer = threading.Timer(self._rng.uniform(0, _LONGEST_LIFE_S), daemon.kill)
            killer.start()
            with suppress(DaemonError):
                while daemon.poll() is None:
                    self._command(client)
                    sleep(self._rng.exponential(0.01))
            killer.join()
        self._counts["kills_during_a_command"] += len(self._possible) > 1

    def _command(self, client: Client) -> None:
        """Each has an owner of its own, by which its effect and its record can be told."""
        now, draw = self._possible[0], self._rng.random()
        name = client.owner = f"owner{self._rng.integers(1 << 62)}"
        if draw < 0.35:
            states = self._rng.integers(0, 2, self._sim.rig.layout.elements).tolist()
            self._possible.append(_Orders(name, states))
            client.set(states, force=True)
        elif draw < 0.6 or (now.owner is None and draw < 0.97):
            self._possible.append(_Orders(name, now.states))
            client.hold(3600, force=True)
        elif now.owner is not None:
            self._possible.append(_Orders())
            client.release(force=True)
        else:
            self._possible.append(now)
            client.reacquire()
            name = "reacquire"
        self._possible = self._possible[-1:]
        self._acknowledged.append(name)

    def _check(self, client: Client) -> None:
        deadline = monotonic() + 60
        while (status := client.status()).state == "degraded" and monotonic() < deadline:
            sleep(0.05)
        counts, kinds = self._counts, [kind for kind, _ in self._events()]
        counts["restarts_checked"] += 1
        counts["failed_restarts"] += status.state == "degraded"
        matching = [orders for orders in self._possible if orders.shown_by(status)]
        searches = [kind for kind in kinds if kind == "reacquire" or kind in _SEARCH_ENDS]
        forgot_search = searches[-1] == "reacquire" and status.state == "tracking"
        counts["lost_commands"] += not matching or forgot_search
        counts["needless_acquisitions"] = kinds.count("acquiring") - 1
        if status.hold is not None:
            counts["wrong_patterns"] += status.states != self._sim.rig.probe.states.tolist()
        self._possible = matching[:1] or [_Orders(status.hold.owner if status.hold else None)]

    def _events(self) -> list[tuple[str, str]]:
        with History(self._state) as history:
            return [(e.kind, e.message) for run in history.runs() for e in history.events(run.id)]
