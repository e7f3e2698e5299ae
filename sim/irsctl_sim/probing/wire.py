"""The real `irsctl optimize`, in a process of its own, against emulators on a pty and a socket."""

import json
import subprocess
import sys

from irsctl.errors import DeviceError
from irsctl_sim.emulators.bench import EmulatedBench
from irsctl_sim.probing.runs import Score
from irsctl_sim.worlds.kinds import random_bench

_IRSCTL = (sys.executable, "-c", "from irsctl.cli import main; main()")


def run_over_the_wire(kind: str, method: str, seed: int, budget: int | None) -> list[Score]:
    """Scores the pattern that is left on the board, and counts readings at the instrument."""
    options = ["--json", "--method", method, "--seed", str(seed)]
    if budget is not None:
        options += ["--probes", str(budget)]
    with EmulatedBench(world=random_bench(kind, seed)) as bench:
        command = [*_IRSCTL, "optimize", str(bench.path), *options]
        done = subprocess.run(command, capture_output=True, text=True)
        truth = bench.truth()
    if done.returncode != 0:
        raise DeviceError(f"optimize failed on {kind} bench {seed}: {done.stderr.strip()}")
    if json.loads(done.stdout)["states"] != truth["states"]:
        raise DeviceError(f"optimize left another pattern than it printed, on {kind} bench {seed}.")
    return [Score(kind, method, seed, budget, truth["readings"], truth["loss_db"])]
