"""One score from the mean powers of several links. A link is one receiver at one frequency."""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Literal

import numpy as np

from irsctl.core.arrays import Array, Floats

AcrossReceivers = Literal["worst", "mean"]
AcrossBand = Literal["mean", "worst", "capacity"]

_LEAST_MW = 1e-30
"""Keeps a perfect null a number, as `to_db` does."""


@dataclass(frozen=True)
class Role:
    """One receiver's part in the score."""

    avoid: bool = False
    weight: float = 1.0
    """Its share of a mean. As the worst or the loudest, a weight of 2 asks for 3 dB more."""
    frequencies: int = 1
    noise_mw: float | None = None
    """For the band's capacity. Without it, the signal is taken to be far above the noise."""


@dataclass(frozen=True)
class Objective:
    """The served receivers' level in dB, less that of the loudest avoided one. Higher is better.

    Powers have the shape (..., links): receiver by receiver, and then by frequency. `softness_db`
    rounds the corners of each minimum and maximum, which a search needs and a result does not.
    """

    receivers: tuple[Role, ...] = (Role(),)
    across_receivers: AcrossReceivers = "worst"
    across_band: AcrossBand = "mean"

    @classmethod
    def for_goal(cls, goal: str) -> "Objective":
        """A peak or a null, on one link."""
        return cls((Role(avoid=goal == "minimize"),))

    @property
    def links(self) -> int:
        return self.slices[-1].stop or 0

    @cached_property
    def slices(self) -> tuple[slice, ...]:
        """Each receiver's links."""
        ends = accumulate(role.frequencies for role in self.receivers)
        return tuple(slice(e - r.frequencies, e) for r, e in zip(self.receivers, ends, strict=True))

    @cached_property
    def avoided(self) -> Array:
        """(links,): a mask."""
        return np.repeat([r.avoid for r in self.receivers], [r.frequencies for r in self.receivers])

    def levels_mw(self, powers_mw: Floats, softness_db: float = 0.0) -> Floats:
        """(..., receivers): each receiver's band as one power.

        For the capacity, that is the power of a flat band that would carry as much.
        """
        powers_mw = np.maximum(powers_mw, _LEAST_MW)
        if self.links == len(self.receivers):
            return powers_mw
        levels = []
        for role, part in zip(self.receivers, self.slices, strict=True):
            band = powers_mw[..., part]
            if self.across_band == "mean":
                levels.append(band.mean(-1))
            elif self.across_band == "worst":
                levels.append(_extreme(band, 1 if role.avoid else -1, softness_db))
            elif role.noise_mw:
                levels.append(role.noise_mw * np.expm1(np.log1p(band / role.noise_mw).mean(-1)))
            else:
                levels.append(np.exp(np.log(band).mean(-1)))
        return np.asarray(np.maximum(np.stack(levels, axis=-1), _LEAST_MW))

    def served_db(self, powers_mw: Floats) -> Floats:
        """The served receivers' level in dBm; where nobody is served, the loudest avoided one's."""
        served, avoided = self._sides(self.levels_mw(powers_mw), 0.0)
        return np.asarray(10 * np.log10(avoided if self.avoided.all() else served))

    def score_db(self, powers_mw: Floats, softness_db: float = 0.0) -> Floats:
        served, avoided = self._sides(self.levels_mw(powers_mw, softness_db), softness_db)
        return np.asarray(10 * np.log10(served / avoided))

    def slopes(self, powers_mw: Floats, softness_db: float) -> Floats:
        """(..., links): the score's change for each link's own, both in dB."""
        step = 1e-4
        moved = powers_mw[..., None, :] * (1 + step * np.eye(self.links))
        rise = self.score_db(moved, softness_db) - self.score_db(powers_mw, softness_db)[..., None]
        return np.asarray(rise / (10 * np.log10(1 + step)))

    @cached_property
    def _roles(self) -> tuple[Array, Floats]:
        avoid = np.array([role.avoid for role in self.receivers])
        weights = np.array([role.weight for role in self.receivers], dtype=np.float64)
        for side in (avoid, ~avoid):  # only their ratios count, so that levels stay in dBm
            weights[side] /= weights[side].min(initial=np.inf)
        return avoid, weights

    def _sides(
        self, levels_mw: Floats, softness_db: float
    ) -> tuple[Floats | float, Floats | float]:
        avoid, weights = self._roles
        served: Floats | float = 1.0
        avoided: Floats | float = 1.0
        if avoid.any():
            avoided = _extreme(levels_mw[..., avoid] * weights[avoid], 1, softness_db)
        if not avoid.all():
            levels_mw, weights = levels_mw[..., ~avoid], weights[~avoid]
            if self.across_receivers == "mean":
                served = levels_mw @ (weights / weights.sum())
            else:
                served = _extreme(levels_mw / weights, -1, softness_db)
        return served, avoided


def _extreme(powers: Floats, sign: int, softness_db: float) -> Floats:
    """The greatest (sign 1) or least (−1) along the last axis, or a power mean that is near it."""
    if powers.shape[-1] == 1:
        return powers[..., 0]
    extreme: Floats = powers.max(-1) if sign > 0 else powers.min(-1)
    if not softness_db:
        return extreme
    order = sign * 10 / np.log(10) / softness_db
    return np.asarray(extreme * ((powers / extreme[..., None]) ** order).mean(-1) ** (1 / order))
