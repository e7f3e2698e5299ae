"""The `irsctl` command."""

from irsctl.cli.launcher import launch

TASKS = {
    "Set up a bench": ("ports", "init", "check", "calibrate", "copy"),
    "Run an experiment": ("optimize", "sweep", "compare"),
    "Work with files": ("fit", "solve", "plot", "export", "pattern"),
    "Keep a link up with the daemon": ("serve", "status", "watch", "reacquire", "stop"),
    "Take over from the daemon": ("hold", "get", "set", "measure", "release"),
    "Reach other computers": ("share", "keys"),
}


def main() -> None:
    launch("irsctl", "irsctl.cli.commands", "Control an intelligent reflecting surface.", TASKS)
