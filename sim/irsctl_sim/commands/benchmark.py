"""`irsctl-sim benchmark NAME`."""

import sys

from irsctl.cli.launcher import build_app

command = build_app("irsctl_sim.benchmarks", "Compare irsctl with its peers.", sys.argv[2:])
