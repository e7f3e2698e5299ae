"""The OpenSourceRIS board (TH Köln): its size and its measured state table."""

import numpy as np

from irsctl.devices import SurfaceInfo

# GHz, then dB and degrees for bit 0 and for bit 1. Read off the plots published with the design
# (github.com/mheinri/OpenSourceRIS), so good to a few degrees.
_MEASURED = (
    (5.15, -1.8, -58, -4.8, 47),
    (5.2, -1.9, -63, -3.8, 39),
    (5.25, -2.0, -71, -3.1, 33),
    (5.3, -2.4, -82, -2.7, 27),
    (5.35, -2.9, -95, -2.4, 23),
    (5.4, -3.6, -111, -2.1, 19),
    (5.45, -4.3, -131, -2.0, 15),
    (5.5, -4.9, -155, -1.9, 12),
    (5.53, -5.1, -170, -1.8, 9),
    (5.56, -5.2, 174, -1.8, 7),
    (5.6, -5.0, 154, -1.9, 5),
    (5.65, -4.6, 133, -1.9, 1),
    (5.7, -3.9, 115, -2.1, -2),
    (5.75, -3.2, 101, -2.2, -6),
    (5.8, -2.6, 90, -2.5, -10),
    (5.85, -2.1, 80, -2.9, -14),
    (5.875, -1.9, 75, -3.2, -17),
)
BAND_HZ = (_MEASURED[0][0] * 1e9, _MEASURED[-1][0] * 1e9)


def board_info(carrier_hz: float) -> SurfaceInfo:
    """The board at a carrier. Outside `BAND_HZ`, the table is that of the band's edge."""
    ghz, *columns = np.array(_MEASURED).T
    states = tuple(
        complex(
            10 ** (np.interp(carrier_hz / 1e9, ghz, decibels) / 20)
            * np.exp(1j * np.interp(carrier_hz / 1e9, ghz, np.unwrap(np.deg2rad(degrees))))
        )
        for decibels, degrees in (columns[:2], columns[2:])
    )
    return SurfaceInfo(rows=16, columns=16, pitch_m=(0.020, 0.013), states=states)
