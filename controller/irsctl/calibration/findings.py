"""What a calibration found, and how sure it is of each part."""

from dataclasses import dataclass
from typing import Literal

from irsctl.calibration.wirings import Wiring

Confidence = Literal["sure", "likely", "unknown"]
"""With "unknown", the readings could not show the part, and the declared value stands."""


@dataclass(frozen=True)
class Verdict:
    confidence: Confidence
    changed: bool
    """Whether the part differs from what was declared."""
    note: str


@dataclass(frozen=True)
class TileFindings:
    states: tuple[complex, ...]
    """The declared ones, unless their verdict says that they changed."""
    state_errors: tuple[float, ...]
    """Standard errors; empty where the states were not measured."""
    wiring: Wiring | None
    """None where the declared wiring stands."""
    entries: tuple[int, ...]
    """For each element, row by row, the entry that controls it; −1 where it is declared absent."""
    coupling: complex | None
    dead: tuple[int, ...]
    """Elements, numbered row by row, that are dead or stuck."""
    verdicts: dict[str, Verdict]
    """For "states", "wiring", "coupling" and "dead"."""
    heldout_r2: float
    """How well the model predicts each reading from the others."""
