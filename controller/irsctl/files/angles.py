"""Angles in codewords' labels and in columns' names."""

import re
from collections.abc import Sequence

import numpy as np

from irsctl.core.arrays import Floats
from irsctl.files.cells import number

ANGLE_NAME = re.compile(r"°|deg|angle|(?<![a-z])az|(?<![a-z])el($|ev|[^a-z])|theta|phi|[θφϕ]", re.I)
SIGNED = re.compile(r"[-+]?\d+(?:\.\d+)?")
_ELEVATION = re.compile(r"(?<![a-z])el($|ev|[^a-z])", re.I)
_NOT_THE_CODEWORD = re.compile(r"position|(?<![a-z])[rt]x|receiver|turntable", re.I)
_ELEVATION_FIRST = re.compile(r"(?<![a-z])el(?:ev|[^a-z]).*(?<![a-z])az", re.I)


def label_angles(labels: Sequence[str], heading: str = "") -> Floats | None:
    """(labels, 1 or 2): the azimuth and elevation in labels such as `-30° ; 15°` or `az=-30 el=15`.

    None if they are only names.
    """
    rows = [_numbers(label) for label in labels]
    if {len(row) for row in rows} not in ({1}, {2}):
        return None
    angles = np.array(rows)
    marked = ANGLE_NAME.search(heading) or ANGLE_NAME.search(labels[0])
    signed = angles.min() < 0 < angles.max()
    if not np.abs(angles).max() <= 360 or not (marked or signed or len(rows[0]) > 1):
        return None
    swapped = _ELEVATION_FIRST.search(labels[0]) or _ELEVATION_FIRST.search(heading[:100])
    return angles[:, ::-1] if swapped else angles


def angle_columns(names: Sequence[str], columns: Sequence[int]) -> list[int]:
    """Of these, the columns of a codeword's azimuth and elevation, in that order.

    `azimuth` holds angles; `azimuth=30` holds the powers that were read there.
    """
    found = [c for c in columns if ANGLE_NAME.search(names[c]) and not SIGNED.search(names[c])]
    found = [column for column in found if not _NOT_THE_CODEWORD.search(names[column])] or found
    found = sorted(found[:2], key=lambda column: bool(_ELEVATION.search(names[column])))
    return [] if len(found) == 1 and _ELEVATION.search(names[found[0]]) else found


def _numbers(label: str) -> list[float]:
    if label[:2].lower() == "0x" or len(label) > 100:
        return []
    parts = [number(part.strip()) for part in label.split(";")]
    if None not in parts:
        return [part for part in parts if part is not None]
    label = label.replace("−", "-")
    if re.search(r"[;/|]|, ", label):
        label = re.sub(r"(?<=\d),(?=\d)", ".", label)
    return [float(found) for found in SIGNED.findall(label)]
