"""Turns a pattern that came from users' code into a probe that the devices can take."""

from typing import Any

import numpy as np

from irsctl.core.arrays import Complexes, States
from irsctl.core.layout import Layout
from irsctl.errors import InputError
from irsctl.estimate.base import Probe

_NORM_TOLERANCE = 1e-3
"""Lets a beam through that was rounded on its way, as in a JSON file."""


def as_probe(given: Any, layout: Layout, beam: Complexes) -> Probe:
    """A checked copy of a Probe, a flat array or a grid. `beam` serves where it names none."""
    if not isinstance(given, Probe):
        return Probe(_states(given, layout), beam)
    weights = _array(given.beam)
    if len(beam) > 1 and weights.tolist() == [1]:  # the default of `Probe(states)`
        weights = beam
    if weights.dtype.kind not in "iufc" or weights.shape != beam.shape:
        raise InputError(f"a beam is {len(beam)} complex weights, not {given.beam!r:.60}.")
    if not abs((norm := np.linalg.norm(weights)) - 1) <= _NORM_TOLERANCE:
        raise InputError(f"a beam must have unit norm, not {norm:.4g}.")
    return Probe(_states(given.states, layout), weights.astype(np.complex128))


def _states(given: Any, layout: Layout) -> States:
    array = _array(given)
    if array.dtype.kind not in "biuf" or array.ndim == 0:
        raise InputError(f"a pattern is an array of state indices, not {given!r:.60}.")
    if array.size != layout.elements:
        raise InputError(f"the surface has {layout.elements} elements, not {array.size}.")
    rows, columns = layout.tiles[0].rows, layout.tiles[0].columns
    # Any other grid would be read in an order that its author did not mean.
    if np.squeeze(array).ndim > 1 and array.shape[-1] != columns:
        raise InputError(
            f"a grid has {rows} rows of {columns} a tile, not the shape {array.shape}."
        )
    flat = array.ravel()
    valid = (flat >= 0) & (flat < layout.state_counts)
    if array.dtype.kind == "f":
        valid &= flat == np.floor(flat)
    for index in np.flatnonzero(~valid):
        most = layout.state_counts[index] - 1
        raise InputError(f"element {index + 1} has states 0 to {most}, not {flat[index]}.")
    return flat.astype(np.uint8)


def _array(given: Any) -> np.ndarray:
    try:
        return np.asarray(given)
    except (ValueError, TypeError):
        return np.asarray(None)
