"""`irsctl.core.board`, as free functions."""

import numpy as np

from irsctl.core.arrays import Complexes, States
from irsctl.core.board import Board
from irsctl.core.layout import Layout
from irsctl.core.solver import loudest_pattern


def coupling_term(layout: Layout, states: np.ndarray) -> Complexes:
    return np.asarray(Board(layout).coupling_terms(states)[0])


def coupled_reflections(layout: Layout, states: np.ndarray, coupling: complex) -> Complexes:
    return Board(layout, coupling).reflections(states)


def aligned_patterns(layout: Layout, weights: Complexes, coupling: complex) -> States:
    return Board(layout, coupling).aligned(weights)


def best_coupled_pattern(
    layout: Layout, direct: complex, cascade: Complexes, coupling: complex, directions: int = 32
) -> States:
    return loudest_pattern(Board(layout, coupling), direct, cascade, directions)


def single_changes(
    layout: Layout, cascade: Complexes, coupling: complex, pattern: States
) -> Complexes:
    return Board(layout, coupling).single_changes(cascade, pattern)
