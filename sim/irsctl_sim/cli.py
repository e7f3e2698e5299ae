"""The `irsctl-sim` command."""

from irsctl.cli.launcher import launch


def main() -> None:
    launch("irsctl-sim", "irsctl_sim.commands", "Emulated benches, figures and benchmarks.")
