"""Joins what the config and the drivers say about the receivers into the links of a problem."""

from collections.abc import Sequence
from dataclasses import replace

from irsctl.config.bench import BenchConfig
from irsctl.config.control import ControlConfig
from irsctl.config.receivers import ReceiverKeys
from irsctl.core.objective import Objective, Role
from irsctl.core.units import from_db
from irsctl.devices import ReceiverInfo
from irsctl.estimate.base import Problem, ReceiverSpec


def with_receivers(
    problem: Problem,
    names: Sequence[str],
    tables: Sequence[ReceiverKeys],
    infos: Sequence[ReceiverInfo],
    control: ControlConfig,
) -> Problem:
    """`problem`, for these receivers under the config's goal."""
    problem = replace(problem, goal=control.goal)
    if len(names) == 1 and not infos[0].frequencies_hz:
        return replace(problem, observation=infos[0].observation, noise_dbm=tables[0].noise_dbm)
    specs, roles = [], []
    for name, keys, info in zip(names, tables, infos, strict=True):
        band_hz = tuple(info.frequencies_hz)
        specs.append(ReceiverSpec(name, info.observation, band_hz, keys.noise_dbm))
        avoid = keys.role == "avoid" or control.goal == "minimize"
        noise_mw = None if keys.noise_dbm is None else from_db(keys.noise_dbm)
        roles.append(Role(avoid, keys.weight, len(band_hz) or 1, noise_mw))
    return replace(
        problem,
        observation="power",
        noise_dbm=specs[0].noise_dbm if len(specs) == 1 else None,
        receivers=tuple(specs),
        objective=Objective(tuple(roles), control.across_receivers, control.across_band),
    )


def idle_keys(config: BenchConfig, problem: Problem) -> list[str]:
    """A warning for each key that asks for something which this bench cannot give."""
    control, roles, warnings = config.control, problem.scoring.receivers, []
    if control.across_band != "mean" and all(role.frequencies == 1 for role in roles):
        warnings.append(
            f'across_band = "{control.across_band}" does nothing: no receiver sends a trace.'
        )
    if control.across_receivers != "worst" and sum(not role.avoid for role in roles) < 2:
        warnings.append("across_receivers does nothing: fewer than two receivers are served.")
    for receiver, role in zip(config.receivers, roles, strict=True):
        if receiver.keys.weight != 1 and sum(other.avoid == role.avoid for other in roles) < 2:
            warnings.append(f"{receiver.name}: weight does nothing, as no other has its role.")
        if control.across_band == "capacity" and role.frequencies > 1 and role.noise_mw is None:
            warnings.append(
                f"{receiver.name}: without noise_dbm, the capacity is that of a signal far above "
                "the noise."
            )
    return warnings
