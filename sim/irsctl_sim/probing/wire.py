"""The real `irsctl optimize`, in a process of its own, against emulators on a pty and a socket."""

import json
import subprocess
import sys

from irsctl.errors import DeviceError
from irsctl.estimate.base import Probe
from irsctl_sim.emulators.bench import EmulatedBench
from irsctl_sim.probing.runs import Score
from irsctl_sim.worlds.base import World
from irsctl_sim.worlds.kinds import random_bench

_IRSCTL = (sys.executable, "-c", "from irsctl.cli import main; main()")


def optimize_over_the_wire(
    world: World, method: str, seed: int, budget: int | None, receiver: str | None = None
) -> tuple[Probe, int]:
    """What is left on the devices, and the readings that instruments took."""
    options = ["--json", "--method", method, "--seed", str(seed)]
    if budget is not None:
        options += ["--probes", str(budget)]
    with EmulatedBench(world=world, receiver=receiver) as bench:
        command = [*_IRSCTL, "optimize", str(bench.path), *options]
        done = subprocess.run(command, capture_output=True, text=True)
        left, readings = bench.rig.probe, bench.rig.readings
    if done.returncode != 0:
        raise DeviceError(f"optimize failed on bench {seed}: {done.stderr.strip()}")
    if json.loads(done.stdout)["states"] != left.states.tolist():
        raise DeviceError(f"optimize left another pattern than it printed, on bench {seed}.")
    return left, readings


def run_over_the_wire(kind: str, method: str, seed: int, budget: int | None) -> list[Score]:
    world = random_bench(kind, seed)
    left, readings = optimize_over_the_wire(world, method, seed, budget)
    return [Score(kind, method, seed, budget, readings, world.loss_db(left))]
