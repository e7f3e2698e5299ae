"""The body of `irsctl serve`: signals, logs, and the picture of each new pattern."""

import json
import os
import signal
import sys
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from irsctl.cli.output import pattern_picture
from irsctl.config.bench import load_bench
from irsctl.config.reading import Section, validate
from irsctl.daemon.process import Daemon
from irsctl.daemon.systemd import set_up_logging
from irsctl.files.patterns import tiles_of
from irsctl.messages import Event
from irsctl.stopping import ending_signals

Keys = TypeVar("Keys", bound=Section)


def serve(
    bench: Path,
    daemon_keys: dict[str, Any],
    control_keys: dict[str, Any],
    verbose: bool,
    as_json: bool,
) -> None:
    """Keys that are not None replace the config's."""
    config = load_bench(bench)
    config = replace(
        config,
        daemon=_overridden(config.daemon, daemon_keys),
        control=_overridden(config.control, control_keys).beside(Path.cwd()),
    )
    set_up_logging(verbose)
    # What a plug-in prints belongs in the log, and not in the way of --json.
    stdout, sys.stdout = sys.stdout, sys.stderr
    daemon = Daemon(config)

    def stop(*_: object) -> None:
        daemon.signalled = True

    def draw(event: Event) -> None:
        answer, layout = daemon.loop.supervisor.answer, daemon.loop.rig.layout
        if event.kind == "acquired" and answer is not None and layout is not None:
            with suppress(OSError):
                print(pattern_picture(answer.states.tolist(), tiles_of(layout)), file=sys.stderr)

    endings = ending_signals()
    for number in endings:
        signal.signal(number, stop)
    if sys.stderr.isatty():
        daemon.loop.feed.listeners.append(draw)
    with daemon:
        if as_json:
            print(json.dumps(daemon.addresses), file=stdout, flush=True)
        daemon.run()
    for number in endings:
        signal.signal(number, signal.SIG_IGN)
    if daemon.worker.thread.is_alive():
        # Python would wait for the driver's threads, and one of them is stuck.
        os._exit(0)


def _overridden(keys: Keys, given: dict[str, Any]) -> Keys:
    flags = {key: value for key, value in given.items() if value is not None}
    return validate(type(keys), keys.model_dump(exclude_unset=True) | flags, "the command line")
