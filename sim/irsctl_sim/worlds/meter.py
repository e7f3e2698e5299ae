"""How a simulated receiver turns the true channel into a reading."""

from dataclasses import dataclass

import numpy as np

from irsctl.core.arrays import Complexes, Floats
from irsctl.core.units import from_db

# Readings in one cycle of a drifting gain: a search sees a slope, and a watch stays bounded.
_DRIFT_PERIOD = 300
_OUTLIER_DB = (5.0, 15.0)


@dataclass
class Meter:
    rng: np.random.Generator
    floor_dbm: float
    jitter_db: float
    outlier_share: float = 0.0
    drift_db: float = 0.0
    """The gain swings this far either way."""
    resolution_db: float = 0.0
    """Powers are rounded to a multiple of this."""
    readings: int = 0

    def disturbed(self, channels: Complexes) -> Complexes:
        """Add noise to each value, and give them all one error of gain."""
        rng = self.rng
        noisy = channels + from_db(self.floor_dbm / 2) * gaussian(rng, channels.shape)
        error_db = rng.normal(0, self.jitter_db)
        if rng.random() < self.outlier_share:
            error_db += rng.choice([-1, 1]) * rng.uniform(*_OUTLIER_DB)
        error_db += self.drift_db * np.sin(2 * np.pi * self.readings / _DRIFT_PERIOD)
        self.readings += 1
        return noisy * from_db(error_db / 2)

    def shown_dbm(self, powers_mw: Floats) -> Floats:
        exact, step = 10 * np.log10(powers_mw), self.resolution_db
        return np.asarray(step * np.round(exact / step) if step else exact)


def phasors(rng: np.random.Generator, count: int) -> Complexes:
    return np.asarray(np.exp(2j * np.pi * rng.random(count)), dtype=np.complex128)


def gaussian(rng: np.random.Generator, shape: tuple[int, ...]) -> Complexes:
    return np.asarray((rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2))
