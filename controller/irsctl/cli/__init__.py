"""The `irsctl` command."""

from irsctl.cli.launcher import launch


def main() -> None:
    launch("irsctl", "irsctl.cli.commands", "Control an intelligent reflecting surface.")
