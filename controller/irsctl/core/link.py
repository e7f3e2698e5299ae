"""The link model of Hu, Wang and Zhong (Sci. China Inf. Sci. 63:222303, 2020).

With M antennas and N elements, the channel is √P·(h2ᵀ Φ H1/√(d1^α1 d2^α2) + gᵀ/√(d0^α0)). Each of
g, H1 and h2 is a·(line of sight) + b·CN(0, 1), where a² = K/(K+1) and b² = 1/(K+1).
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from irsctl.core.arrays import Complexes
from irsctl.core.statistics import Statistics
from irsctl.core.units import from_db, to_db

Step = float | tuple[float, float]
"""A phase step between neighbours. On a planar surface: one to the right, and one down."""


@dataclass(frozen=True)
class Leg:
    """One of a link's three paths."""

    distance_m: float
    exponent: float
    rician_k: float
    """0 is Rayleigh fading, and `math.inf` no fading."""
    departure_step_rad: Step = 0.0
    arrival_step_rad: Step = 0.0
    """Only the incident leg arrives at an array."""

    def __post_init__(self) -> None:
        if not 0 < self.distance_m < math.inf:
            raise ValueError(f"distance_m must be positive, not {self.distance_m}")
        if not self.rician_k >= 0:
            raise ValueError(f"rician_k must be 0 or more, not {self.rician_k}")
        numbers = (self.exponent, *_pair(self.departure_step_rad), *_pair(self.arrival_step_rad))
        if not all(map(math.isfinite, numbers)):
            raise ValueError("the exponent and the phase steps must be finite")

    @property
    def gain(self) -> float:
        """d^−α"""
        return math.pow(self.distance_m, -self.exponent)

    @property
    def scattered_share(self) -> float:
        """b²"""
        return 1 / (self.rician_k + 1)

    @property
    def steady_share(self) -> float:
        """a²"""
        return 1.0 if self.rician_k == math.inf else self.rician_k / (self.rician_k + 1)


class Weights(NamedTuple):
    """With c, s and ḡ as in `Steering`, the mean power under a beam f and unit reflections φ is

    |(element·Σ cφ·s + direct·ḡ)ᵀf|² + beamed_mw·|sᵀf|² + surface_mw + direct_mw.
    """

    element: float
    direct: float
    beamed_mw: float
    surface_mw: float
    direct_mw: float


class Steering(NamedTuple):
    """The lines of sight, each of the form [1, e^jθ, e^2jθ, …]."""

    departing: Complexes
    """(2, antennas): s, toward the surface, and ḡ, toward the receiver."""
    cascade: Complexes
    """c, (elements,): the wave that arrives at the surface times the one that leaves it."""

    @property
    def to_surface(self) -> Complexes:
        return np.asarray(self.departing[0])

    @property
    def to_receiver(self) -> Complexes:
        return np.asarray(self.departing[1])


@dataclass(frozen=True, kw_only=True)
class Link:
    """A transmitter with a linear array, a linear or planar surface, and a one-antenna receiver."""

    antennas: int
    elements: int
    power_dbm: float
    noise_dbm: float
    incident: Leg
    reflected: Leg
    direct: Leg | None = None
    """None where the path is blocked."""
    rows: int = 1
    """Of the surface, whose elements are numbered row by row."""

    def __post_init__(self) -> None:
        if min(self.antennas, self.elements, self.rows) < 1:
            raise ValueError("antennas, elements and rows must each be at least 1")
        if self.elements % self.rows:
            raise ValueError(f"{self.elements} elements do not make {self.rows} equal rows")
        if not math.isfinite(self.power_dbm + self.noise_dbm):
            raise ValueError("power_dbm and noise_dbm must be finite")
        if any(leg and _pair(leg.departure_step_rad)[1] for leg in (self.direct, self.incident)):
            raise ValueError("the transmitter's array is linear: its phase step is one number")
        on_surface = (self.incident.arrival_step_rad, self.reflected.departure_step_rad)
        if self.rows == 1 and any(_pair(step)[1] for step in on_surface):
            raise ValueError("a vertical phase step needs a planar surface: give its rows")

    @cached_property
    def noise_mw(self) -> float:
        return from_db(self.noise_dbm)

    @cached_property
    def weights(self) -> Weights:
        first, second = self.incident, self.reflected
        by_surface = from_db(self.power_dbm) * first.gain * second.gain
        straight = from_db(self.power_dbm) * self.direct.gain if self.direct else 0.0
        direct = self.direct or first
        return Weights(
            element=math.sqrt(by_surface * first.steady_share * second.steady_share),
            direct=math.sqrt(straight * direct.steady_share),
            beamed_mw=by_surface * first.steady_share * second.scattered_share * self.elements,
            surface_mw=by_surface * first.scattered_share * self.elements,
            direct_mw=straight * direct.scattered_share,
        )

    @cached_property
    def steering(self) -> Steering:
        arrival = _pair(self.incident.arrival_step_rad)
        departure = _pair(self.reflected.departure_step_rad)
        cascade = self._on_surface((arrival[0] + departure[0], arrival[1] + departure[1]))
        steps = [
            _pair(leg.departure_step_rad)[0] if leg else 0.0 for leg in (self.incident, self.direct)
        ]
        departing = np.exp(1j * np.multiply.outer(steps, np.arange(self.antennas)))
        return Steering(departing, cascade)

    @cached_property
    def surface_waves(self) -> tuple[Complexes, Complexes]:
        """(elements,) each: the lines of sight that arrive at the surface and leave it."""
        arriving = self._on_surface(self.incident.arrival_step_rad)
        return arriving, self.steering.cascade * arriving.conj()

    def statistics(self) -> Statistics:
        weights, steering = self.weights, self.steering
        beamed = weights.beamed_mw * np.outer(steering.to_surface, steering.to_surface.conj())
        return Statistics(
            cascade=np.outer(steering.cascade, weights.element * steering.to_surface),
            direct=weights.direct * steering.to_receiver,
            scatter=weights.direct_mw,
            surface_scatter=beamed + weights.surface_mw * np.eye(self.antennas),
            noise_mw=self.noise_mw,
        )

    def draw(self, rng: np.random.Generator) -> tuple[Complexes, Complexes]:
        """One fade, in √mW: the direct channel (antennas,) and the cascade (elements, antennas)."""
        amplitude, steering = from_db(self.power_dbm / 2), self.steering
        arriving, leaving = self.surface_waves
        incident = fade(self.incident, np.outer(arriving, steering.to_surface), rng)
        cascade = (amplitude * fade(self.reflected, leaving, rng))[:, None] * incident
        if self.direct is None:
            return np.zeros(self.antennas, dtype=np.complex128), cascade
        return amplitude * fade(self.direct, steering.to_receiver, rng), cascade

    def _on_surface(self, step: Step) -> Complexes:
        right, down = _pair(step)
        along = np.arange(self.elements // self.rows, dtype=np.complex128)
        along *= 1j * right
        np.exp(along, out=along)
        if self.rows == 1:
            return along
        return np.outer(np.exp(1j * down * np.arange(self.rows)), along).ravel()


def paper_link(
    rng: np.random.Generator,
    *,
    antennas: int = 8,
    elements: int = 128,
    rician_k: float = 1.0,
    direct_k: float | None = None,
) -> Link:
    """The paper's setting, with random phase steps. `direct_k` is `rician_k` unless given."""
    steps = rng.uniform(0, 2 * np.pi, 4).tolist()
    return Link(
        antennas=antennas,
        elements=elements,
        power_dbm=-40.0,
        noise_dbm=-170 + to_db(180e3),
        direct=Leg(200, 3.5, rician_k if direct_k is None else direct_k, steps[0]),
        incident=Leg(250, 2.5, rician_k, steps[1], steps[2]),
        reflected=Leg(50, 2.2, rician_k, steps[3]),
    )


def fade(leg: Leg, line_of_sight: Complexes, rng: np.random.Generator) -> Complexes:
    """√(d^−α)·(a·line_of_sight + b·CN(0, 1))"""
    faded = complex_normal(rng, line_of_sight.shape, leg.gain * leg.scattered_share)
    faded += math.sqrt(leg.gain * leg.steady_share) * line_of_sight
    return faded


def complex_normal(
    rng: np.random.Generator, shape: tuple[int, ...], power: float = 1.0
) -> Complexes:
    parts = rng.normal(0, math.sqrt(power / 2), (*shape, 2))
    return parts.view(np.complex128).reshape(shape)


def _pair(step: Step) -> tuple[float, float]:
    right, down = step if isinstance(step, tuple | list | np.ndarray) else (step, 0.0)
    return right, down
