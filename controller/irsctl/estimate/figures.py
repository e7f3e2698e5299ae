"""The statistics of a link as users see them: a few figures in dBm, and None where unknown."""

import math
from typing import Any

import numpy as np

from irsctl.core.statistics import Statistics
from irsctl.core.units import from_db, to_db
from irsctl.estimate.base import Estimate, Probe

KEYS = (
    "direct_dbm",
    "surface_dbm",
    "scatter_dbm",
    "phase_step_rad",
    "rician_k",
    "mean_snr_db",
    "capacity_bound_bps_hz",
    "expected_loss_db",
)
LEAST_EXCESS = 0.25
"""Scatter under this share of the receiver's noise is lost in the error of estimating their sum."""


def link_figures(
    estimate: Estimate, probe: Probe, noise_dbm: float | None = None
) -> dict[str, Any]:
    """One receiver's figures under `probe`, as JSON types. Powers are means over its band.

    An estimate of several receivers gives only what they share; ask each of its `receivers`.
    """
    figures: dict[str, Any] = dict.fromkeys(KEYS)
    figures["expected_loss_db"] = estimate.expected_loss_db
    if estimate.receivers:
        return figures
    matters = estimate.surface_matters is not False
    if matters and estimate.phase_step_rad is not None:
        figures["phase_step_rad"] = list(estimate.phase_step_rad)
    figures["rician_k"] = estimate.rician_k
    if estimate.board is None or not estimate.links:
        return figures

    reflections, beam = estimate.board.reflections(probe.states), probe.beam
    direct = np.array([link.direct @ beam for link in estimate.links])
    surface = np.array([reflections @ link.cascade @ beam for link in estimate.links])
    noise_mw = 0.0 if noise_dbm is None else from_db(noise_dbm)
    changing = [(beam @ link.covariance(reflections) @ beam.conj()).real for link in estimate.links]
    scatter_mw = max(float(np.mean(changing)) - noise_mw, 0.0)
    if not matters:
        direct = direct + surface
    if estimate.direct_is_seen and direct.any():
        figures["direct_dbm"] = to_db(float(np.mean(np.abs(direct) ** 2)))
    if matters:
        figures["surface_dbm"] = to_db(float(np.mean(np.abs(surface) ** 2)))
    if (estimate.scatter_mw or 0.0) > (1 + LEAST_EXCESS) * noise_mw:
        figures["scatter_dbm"] = to_db((estimate.scatter_mw or 0.0) - noise_mw)
    if noise_mw:
        snrs = (np.abs(direct + matters * surface) ** 2 + scatter_mw) / noise_mw
        figures["mean_snr_db"] = to_db(float(snrs.mean()))
        figures["capacity_bound_bps_hz"] = float(np.log1p(snrs).mean() / math.log(2))
    return figures


def without_noise(link: Statistics, noise_mw: float) -> Statistics:
    """An estimated link, with the receiver's noise moved out of its scatter into `noise_mw`."""
    powers, eigenvectors = np.linalg.eigh(link.scatter)
    scatter = (eigenvectors * np.maximum(powers - noise_mw, 0)) @ eigenvectors.conj().T
    return Statistics(link.cascade, link.direct, scatter, link.surface_scatter, noise_mw)
