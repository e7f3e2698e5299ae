"""The true score of a bench with several receivers or a band, apart from the controller's own."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from irsctl.core.arrays import Floats


@dataclass(frozen=True)
class Scoring:
    """The served receivers' level in dB, less that of the loudest avoided one."""

    roles: tuple[Literal["serve", "avoid"], ...] = ("serve",)
    """One for each receiver."""
    across_receivers: Literal["worst", "mean"] = "worst"
    across_band: Literal["mean", "worst", "capacity"] = "mean"

    @property
    def served(self) -> np.ndarray:
        return np.array([role == "serve" for role in self.roles])

    @property
    def names(self) -> tuple[str, ...]:
        """For configs and tables: `user-1`, `eavesdropper-2`, ..."""
        words = {"serve": "user", "avoid": "eavesdropper"}
        return tuple(f"{words[role]}-{n}" for n, role in enumerate(self.roles, start=1))

    def score_db(self, powers_mw: Floats, order: float = np.inf) -> Floats:
        """Of powers (..., receivers, frequencies) that include the noise floor.

        A finite `order` puts a power mean of that order in place of each minimum and maximum,
        which gives a search a smooth stand-in.
        """
        served, avoided = powers_mw[..., self.served, :], powers_mw[..., ~self.served, :]
        # With the floor included, the geometric mean is the level of equal capacity.
        band = {"mean": 1.0, "capacity": 0.0, "worst": -order}[self.across_band]
        across = 1.0 if self.across_receivers == "mean" else -order
        ratio = np.ones(powers_mw.shape[:-2])
        if served.shape[-2]:
            ratio = _power_mean(_power_mean(served, band), across)
        if avoided.shape[-2]:
            levels = _power_mean(avoided, order if self.across_band == "worst" else band)
            ratio = ratio / _power_mean(levels, order)
        return np.asarray(10 * np.log10(ratio))


def _power_mean(values: Floats, order: float) -> Floats:
    """(mean of values^order)^(1/order) along the last axis, with its limits at 0 and ±∞."""
    if values.shape[-1] == 1:
        return values[..., 0]
    if order == 0:
        return np.asarray(np.exp(np.log(values).mean(axis=-1)))
    if order == 1:
        return np.asarray(values.mean(axis=-1))
    extreme = values.max(axis=-1) if order > 0 else values.min(axis=-1)
    if np.isinf(order):
        return np.asarray(extreme)
    return np.asarray(extreme * np.mean((values / extreme[..., None]) ** order, -1) ** (1 / order))
