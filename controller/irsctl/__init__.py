"""A hardware-in-the-loop controller for intelligent reflecting surfaces.

import irsctl

result = irsctl.optimize("bench.toml", probes=64, seed=1)
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from irsctl.client import Client
    from irsctl.experiments.calibrate import calibrate
    from irsctl.experiments.compare import compare
    from irsctl.experiments.job import Monitor, open_bench
    from irsctl.experiments.optimize import optimize
    from irsctl.experiments.solve import solve
    from irsctl.experiments.sweep import sweep
    from irsctl.fitting import fit

    __version__: str

_HOMES = {
    "Client": "irsctl.client",
    "Monitor": "irsctl.experiments.job",
    "calibrate": "irsctl.experiments.calibrate",
    "compare": "irsctl.experiments.compare",
    "fit": "irsctl.fitting",
    "open_bench": "irsctl.experiments.job",
    "optimize": "irsctl.experiments.optimize",
    "solve": "irsctl.experiments.solve",
    "sweep": "irsctl.experiments.sweep",
}
__all__ = [
    "Client",
    "Monitor",
    "__version__",
    "calibrate",
    "compare",
    "fit",
    "open_bench",
    "optimize",
    "solve",
    "sweep",
]

if not TYPE_CHECKING:
    # Loaded on first use: every command imports this package, and most need little of it.
    def __getattr__(name):
        if name == "__version__":
            return import_module("importlib.metadata").version("irsctl")
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = getattr(import_module(_HOMES[name]), name)
        return globals()[name]

    def __dir__():
        return __all__
