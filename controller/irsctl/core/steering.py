"""Patterns that steer a wave from one place to another, from geometry alone.

A place is (right, up, in front of the surface), as seen from the front, with the origin where
the tiles' `origin_m` is zero.
"""

import numpy as np

from irsctl.core.arrays import Complexes, Floats, States
from irsctl.core.board import Board
from irsctl.core.layout import Layout
from irsctl.core.solver import solve_links
from irsctl.core.statistics import Statistics

_FAR_M = 1e6


def toward(azimuth_deg: float, elevation_deg: float = 0.0) -> Floats:
    """A place in the far field. Azimuth is positive to the right, and elevation upward."""
    azimuth, elevation = np.deg2rad([azimuth_deg, elevation_deg])
    level = np.cos(elevation)
    way = np.array([level * np.sin(azimuth), np.sin(elevation), level * np.cos(azimuth)])
    return np.asarray(_FAR_M * way)


def path_phasors(layout: Layout, source_m: Floats, target_m: Floats) -> Complexes:
    """exp(−jk·(‖p − source‖ + ‖p − target‖)) at each element p, against the path by the origin."""
    elements_m = np.column_stack([layout.positions_m, np.zeros(layout.elements)])
    detour_m = sum(
        np.linalg.norm(elements_m - place, axis=1) - np.linalg.norm(place)
        for place in (source_m, target_m)
    )
    return np.asarray(np.exp(-1j * layout.wavenumber_rad_m * detour_m))


def steer(layout: Layout, source_m: Floats, target_m: Floats) -> States:
    """The pattern that sends the most power from the source to the target."""
    return solve_links(
        Board(layout), [Statistics(path_phasors(layout, source_m, target_m))]
    ).pattern
