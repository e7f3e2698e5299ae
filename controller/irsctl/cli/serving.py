"""The body of `irsctl serve`: signals, logs, and the picture of each new pattern."""

import os
import signal
import sys
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from irsctl.cli.output import pattern_picture, print_json
from irsctl.config.bench import load_bench
from irsctl.config.daemon import DaemonConfig
from irsctl.config.reading import validate
from irsctl.daemon.process import Daemon
from irsctl.daemon.systemd import set_up_logging
from irsctl.files.patterns import tiles_of
from irsctl.messages import Event


def serve(
    bench: Path, overrides: dict[str, Any], seed: int | None, verbose: bool, as_json: bool
) -> None:
    config = load_bench(bench)
    keys = config.daemon.model_dump(exclude_unset=True) | overrides
    config = replace(config, daemon=validate(DaemonConfig, keys, "the command line"))
    if seed is not None:
        config = replace(config, control=config.control.model_copy(update={"seed": seed}))
    set_up_logging(verbose)
    daemon = Daemon(config)

    def stop(*_: object) -> None:
        daemon.signalled = True

    def draw(event: Event) -> None:
        answer, layout = daemon.loop.supervisor.answer, daemon.loop.rig.layout
        if event.kind == "acquired" and answer is not None and layout is not None:
            with suppress(OSError):
                print(pattern_picture(answer.states.tolist(), tiles_of(layout)), file=sys.stderr)

    endings = [signal.SIGTERM, signal.SIGINT]
    # Under nohup, a hang-up stays ignored.
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        endings.append(signal.SIGHUP)
    if hasattr(signal, "SIGBREAK"):  # Ctrl-Break on Windows, and closing its console
        endings.append(signal.SIGBREAK)
    for number in endings:
        signal.signal(number, stop)
    if sys.stderr.isatty():
        daemon.loop.feed.listeners.append(draw)
    with daemon:
        if as_json:
            print_json(daemon.addresses)
            sys.stdout.flush()
        daemon.run()
    for number in endings:
        signal.signal(number, signal.SIG_IGN)
    if daemon.worker.thread.is_alive():
        # Python would wait for the driver's threads, and one of them is stuck.
        os._exit(0)
