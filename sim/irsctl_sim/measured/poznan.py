"""An OpenSourceRIS board on a turntable, at Poznań University of Technology.

The files are from github.com/RISurfaces/Python_RIS.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from irsctl.errors import InputError
from irsctl.experiments.log_fit import Readings
from irsctl.experiments.log_staleness import rebounds
from irsctl.files.logs import LogOptions, parse_log
from irsctl.files.patterns import read_patterns
from irsctl.files.table import parse_table
from irsctl.files.text import read_text
from irsctl_sim.worlds.kinds import opensourceris_wall

CHAMBER = "13_08_3D_5_5Ghz_1_5m_chamber.csv"
ROOM = "9_04_5_5GHz_2m_ch_ka.csv"
PATTERNS = "RIS_patterns.json"
LAYOUT = opensourceris_wall(carrier_hz=5.5e9)
AZIMUTHS_DEG = np.round(1.8 * np.arange(33, 69), 1)
"""The turntable's stops from 59° to 124°, where the board faces the antennas."""

FACING_DEG = 92.0
SPREAD = 1.78
"""2·cos(half the angle between the two antennas, as the board sees them)."""
_TOLERANCE_RAD = 0.15
"""Under half the board's beamwidth, which is 0.35 rad of phase step."""


@dataclass(frozen=True, eq=False)
class Turntable:
    patterns: np.ndarray
    """(patterns, elements)"""
    power_dbm: np.ndarray
    """(azimuths, patterns), at elevation 0."""


def read_turntable(folder: Path) -> Turntable:
    codebook = read_patterns(folder / PATTERNS)
    table = parse_table(read_text(folder / CHAMBER), folder / CHAMBER)
    rows = np.array([row.cells for row in table.rows], dtype=float)
    rows = rows[(rows[:, 1] == 0) & np.isin(rows[:, 0].round(1), AZIMUTHS_DEG)]
    if len(rows) != len(AZIMUTHS_DEG) * len(codebook):
        raise InputError(f"{folder / CHAMBER}: this is not the published file; rows are missing.")
    power_dbm = rows[np.lexsort((rows[:, 2], rows[:, 0])), 4]
    return Turntable(codebook.states, power_dbm.reshape(len(AZIMUTHS_DEG), -1))


def expected_step_rad(azimuth_deg: Any) -> Any:
    step = SPREAD * LAYOUT.wavenumber_rad_m * LAYOUT.tiles[0].pitch_m[0]
    return np.abs(step * np.sin(np.deg2rad(azimuth_deg - FACING_DEG)))


def turntable_angles(
    data: Turntable, held_out: bool = True, on_step: Callable[[], None] = lambda: None
) -> dict[str, Any]:
    """Fits each azimuth alone. Those near the mirror direction are left out of the score."""
    steps, scores = [], []
    for power_dbm in data.power_dbm:
        readings = Readings(LAYOUT, data.patterns, np.arange(len(power_dbm)), power_dbm)
        across, _ = readings.fit().phase_step_rad or (None, None)
        steps.append(np.nan if across is None else across)
        scores.append(readings.heldout_r2() if held_out else np.nan)
        on_step()
    scored = (AZIMUTHS_DEG <= 82) | ((AZIMUTHS_DEG >= 102) & (AZIMUTHS_DEG <= 119))
    errors = np.abs(np.array(steps) - expected_step_rad(AZIMUTHS_DEG))[scored]
    within = int((errors <= _TOLERANCE_RAD).sum())
    return {
        "azimuths": len(errors),
        "within_0_15_rad": within,
        "median_error_rad": float(np.median(errors)),
        "worst_error_rad": float(errors.max()),
        "heldout_r2_quartiles": np.percentile(np.array(scores)[scored], [25, 50, 75]),
        "azimuth_deg": AZIMUTHS_DEG,
        "phase_step_rad": steps,
    }


def stale_readings(folder: Path) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for place, name in (("room", ROOM), ("chamber", CHAMBER)):
        options = LogOptions(patterns=folder / PATTERNS)
        log = parse_log(read_text(folder / name), folder / name, LAYOUT, options)
        seen = rebounds(log.patterns, log.pattern_of, log.power_dbm)
        found[place] = {"rises": seen.rises, "falls": seen.falls, "warns": seen.stale}
    return found
