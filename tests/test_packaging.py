import os
import pkgutil
import subprocess
import sys
import zipfile

import irsctl.cli.commands
from commands import ROOT, run
from irsctl.cli import TASKS

PACKAGES = ("controller/irsctl", "drivers/irsctl_drivers", "sim/irsctl_sim")


def test_the_wheel_holds_every_file_of_the_packages(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        shipped = {name for name in wheel.namelist() if ".dist-info/" not in name}
    assert shipped == {
        path.relative_to((ROOT / package).parent).as_posix()
        for package in PACKAGES
        for path in (ROOT / package).rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }
    assert shipped >= {
        "irsctl/client/matlab/IrsctlClient.m",
        "irsctl/daemon/web/static/index.html",
        "irsctl_drivers/flowgraphs/receiver.py",
        "irsctl_drivers/flowgraphs/transmitter.py",
        "irsctl_drivers/framed/irsctl_board/irsctl_board.ino",
    }


def test_help_shows_every_command_under_a_task():
    commands = [module.name for module in pkgutil.iter_modules(irsctl.cli.commands.__path__)]
    assert sorted(name for names in TASKS.values() for name in names) == sorted(commands)
    text = run("--help", env=os.environ | {"COLUMNS": "120"}).stdout
    assert (
        text.index("Run an experiment") < text.index(" optimize ") < text.index("Work with files")
    )
