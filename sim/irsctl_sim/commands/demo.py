"""`irsctl-sim demo`."""

import signal
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from irsctl.cli.options import JsonOption
from irsctl.cli.output import pattern_picture, print_json, progress
from irsctl.errors import DeviceError

if TYPE_CHECKING:
    from irsctl.client import Client

_DEGRADED_S = 20.0
"""Emulated devices never fail, so a daemon that stays degraded this long will not recover."""


def command(
    scenario: Annotated[str, typer.Argument(help="See `irsctl-sim bench --list`.")] = "office",
    seed: Annotated[int, typer.Option(min=0, help="Which random bench of that kind.")] = 0,
    paced: Annotated[bool, typer.Option(help="Be as slow as real devices.")] = True,
    as_json: JsonOption = False,
) -> None:
    """Run the real daemon against emulated devices in another process, and score its result."""
    from irsctl.cli.results import print_statistics
    from irsctl.client import Client
    from irsctl_sim.children import running
    from irsctl_sim.emulators.side_channel import send_fault

    # Being stopped must unwind as Ctrl-C does, so that nothing is left behind.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    started = time.monotonic()
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="irsctl-demo-"))
        path = Path(folder, "bench.toml")
        options = ["--out", path, "--seed", seed, *["--paced"] * paced]
        stack.enter_context(running("irsctl-sim", "bench", scenario, *options))
        _tell(f"Emulating the {scenario} bench:", *_devices(path))
        options = ["--endpoint", "tcp://127.0.0.1:0", "--http", "", "--seed", seed]
        daemon = stack.enter_context(running("irsctl", "serve", path, *options))
        _tell(f"`irsctl serve` is searching, from the readings alone ({daemon['endpoint']}).")
        client = stack.enter_context(Client(daemon["endpoint"], timeout_s=20))
        _follow_search(client)
        status = client.hold()  # so that the truth is taken under the answer, not under a probe
        truth = send_fault(path, "truth")

    assert status.power_dbm is not None and status.start_power_dbm is not None
    result: dict[str, Any] = {
        "scenario": scenario,
        "seed": seed,
        "probes": status.probes,
        "start_power_dbm": status.start_power_dbm,
        "power_dbm": status.power_dbm,
        "gain_db": status.power_dbm - status.start_power_dbm,
        "best_power_dbm": truth["best_power_dbm"],
        "loss_db": truth["loss_db"],
        "statistics": status.statistics,
        "states": truth["states"],
        "elapsed_s": time.monotonic() - started,
    }
    if as_json:
        print_json(result)
        return
    print(f"\n{pattern_picture(truth['states'], status.tiles)}\n")
    print(
        "Measured gain: {gain_db:+.1f} dB, from {start_power_dbm:.1f} to {power_dbm:.1f} dBm\n"
        "Distance from the best possible: {loss_db:.2f} dB, by the simulator's truth\n"
        "{probes} readings, {elapsed_s:.1f} s".format_map(result)
    )
    print_statistics(status.statistics, status.receivers)


def _devices(path: Path) -> list[str]:
    from irsctl.config.bench import load_bench

    return [f"  {d.name}: {d.driver} on {d.address}" for d in load_bench(path).devices]


def _follow_search(client: "Client") -> None:
    shown, last_progress = 0, time.monotonic()
    with progress("Probing") as advance:
        while (status := client.status()).state != "tracking":
            for _ in range(status.probes - shown):
                advance("readings")
                last_progress = time.monotonic()
            shown = status.probes
            if status.state == "degraded" and time.monotonic() - last_progress > _DEGRADED_S:
                raise DeviceError(f"the daemon is degraded: {status.reason}")
            time.sleep(0.05)


def _tell(*lines: str) -> None:
    print(*lines, sep="\n", file=sys.stderr)
