"""The kinds of bench that the emulators and the benchmarks draw from."""

from dataclasses import replace

import numpy as np

from irsctl.core.layout import Layout, Tile
from irsctl_drivers.opensourceris_board import board_info
from irsctl_sim.worlds.board import TrueBoard
from irsctl_sim.worlds.geometric import Conditions, GeometricWorld
from irsctl_sim.worlds.room import Band
from irsctl_sim.worlds.scoring import Scoring

CARRIER_HZ = 5.53e9

_OFFICE = Conditions(
    direct_db=-15,
    paths_db=(-10, -12, -14),
    diffuse_db=-13,
    floor_db=-35,
    jitter_db=0.2,
    coupled=True,
    dead_share=0.03,
    state_error_deg=15,
)
STANDARD_KINDS = {
    "chamber": Conditions(diffuse_db=-25, floor_db=-40, jitter_db=0.1, coupled=True),
    "office": _OFFICE,
    "direct": replace(_OFFICE, direct_db=0),
    "dominant": replace(_OFFICE, direct_db=15, jitter_db=0.02),
    "fading": Conditions(direct_db=-15, diffuse_db=-20, floor_db=-30, jitter_db=0.2, rician_k=4),
    "rich": Conditions(direct_db=-10, main_db=None, diffuse_db=0, floor_db=-35, jitter_db=0.1),
}
HARDER_KINDS = {
    "outliers": replace(_OFFICE, outlier_share=0.05),
    "close": replace(_OFFICE, transmitter_m=(0.4, 0.8), receiver_m=(0.6, 1.5)),
    "echoes": replace(_OFFICE, paths_db=(-1, -3, -4, -6, -8), diffuse_db=-6),
    "worn": replace(_OFFICE, dead_share=0.2, state_error_deg=40),
    "noisy": replace(_OFFICE, direct_db=None, floor_db=-22, jitter_db=0.5),
    "slow-fading": replace(_OFFICE, rician_k=4, fading_readings=20),
}
UNMODELLED_KINDS = {
    "steep": replace(_OFFICE, elevation_deg=60),
    "multiport": replace(_OFFICE, multiport=True),
    "horizontal": replace(_OFFICE, column_coupling=(0.17, 0.09, 0.07)),
    "coarse": replace(_OFFICE, resolution_db=1),
    "drifting": replace(_OFFICE, drift_db=1.5),
    "skewed": replace(_OFFICE, states_apart_deg=92, state_error_deg=0),
}
"""Each departs from the office in one way that the controller is not told of."""
KINDS = STANDARD_KINDS | HARDER_KINDS | UNMODELLED_KINDS
GROUPS = {"standard": STANDARD_KINDS, "harder": HARDER_KINDS, "unmodelled": UNMODELLED_KINDS}

UNCALIBRATED = replace(_OFFICE, antennas=4, antenna_offsets=True)
"""Four transmit antennas that are no uniform line."""
WIDEBAND = replace(_OFFICE, direct_db=-3, direct_lead_ns=40, dispersive=True)
"""For use with a band. The geometry adds up to 20 ns to the direct path's lead."""
BANDWIDTH_HZ = 100e6


def opensourceris_wall(across: int = 1, down: int = 1, carrier_hz: float = CARRIER_HZ) -> Layout:
    """Boards edge to edge, every other one upside down, as labs mount them."""
    board = board_info(carrier_hz)
    width, height = board.columns * board.pitch_m[0], board.rows * board.pitch_m[1]
    tile = Tile(board.rows, board.columns, board.pitch_m, board.states)
    tiles = (
        replace(
            tile,
            origin_m=((column - (across - 1) / 2) * width, ((down - 1) / 2 - row) * height),
            rotation_deg=180.0 * ((row + column) % 2),
        )
        for row in range(down)
        for column in range(across)
    )
    return Layout(tuple(tiles), carrier_hz)


def random_bench(
    kind: str | Conditions,
    seed: int,
    layout: Layout | None = None,
    *,
    board: TrueBoard | None = None,
    scoring: Scoring | None = None,
    band: Band | None = None,
) -> GeometricWorld:
    """One bench of a kind; by default, with one OpenSourceRIS board and one receiver."""
    conditions = KINDS[kind] if isinstance(kind, str) else kind
    layout = board.layout if board else layout or opensourceris_wall()
    # The world's stream must differ from that of a controller which is given the same seed.
    rng = np.random.default_rng([seed, 1])
    return GeometricWorld(layout, conditions, rng, board=board, scoring=scoring, band=band)


def wideband_bench(
    seed: int,
    layout: Layout | None = None,
    *,
    points: int = 21,
    summed: bool = False,
    scoring: Scoring | None = None,
) -> GeometricWorld:
    """A band of 100 MHz, read as a trace or, if `summed`, as one channel power."""
    layout = layout or opensourceris_wall()
    band = Band.around(layout.carrier_hz, BANDWIDTH_HZ, points, summed)
    return random_bench(WIDEBAND, seed, layout, scoring=scoring, band=band)
