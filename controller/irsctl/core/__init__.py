"""Link statistics, capacity, solvers and quantizers: arrays in, arrays out."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from irsctl.core.baselines import round_design, solve_alternating, solve_rayleigh
    from irsctl.core.board import Board
    from irsctl.core.capacity import capacity_bound, ergodic_capacity
    from irsctl.core.design import Design
    from irsctl.core.exact import solve
    from irsctl.core.link import Leg, Link, paper_link
    from irsctl.core.objective import Objective, Role
    from irsctl.core.solver import solve_links
    from irsctl.core.state_tables import uniform_states
    from irsctl.core.statistics import Statistics

__all__ = [
    "Board",
    "Design",
    "Leg",
    "Link",
    "Objective",
    "Role",
    "Statistics",
    "capacity_bound",
    "ergodic_capacity",
    "paper_link",
    "round_design",
    "solve",
    "solve_alternating",
    "solve_links",
    "solve_rayleigh",
    "uniform_states",
]

_MODULES = ("link", "exact", "baselines", "capacity", "state_tables", "solver", "objective")

if not TYPE_CHECKING:
    # Loaded on first use: client commands import `core.units`, and must not wait for numpy.
    def __getattr__(name):
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        modules = (import_module(f"{__name__}.{module}") for module in _MODULES)
        globals()[name] = next(getattr(m, name) for m in modules if hasattr(m, name))
        return globals()[name]

    def __dir__():
        return __all__
