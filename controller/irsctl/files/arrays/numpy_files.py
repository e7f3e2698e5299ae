"""NumPy's .npy and .npz. Pickled objects are never loaded."""

import io
import math
import warnings
import zipfile
from pathlib import Path

import numpy as np

from irsctl.core.arrays import Array
from irsctl.errors import InputError
from irsctl.files.arrays.values import Allowance

NPY_MARK = b"\x93NUMPY"
MOST_ARRAYS = 10_000
"""In one archive: each has a header that Python's own parser reads."""


def holds_npy(start: bytes) -> bool:
    return start.startswith(b"PK\x03\x04") and b".npy" in start[:512]


def npy_array(content: bytes, path: Path) -> Array:
    file, npy = io.BytesIO(content), np.lib.format
    try:
        with warnings.catch_warnings(action="ignore"):
            old = npy.read_magic(file) == (1, 0)
            shape, _, kind = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
            # The header alone would have NumPy set aside any amount of memory.
            if math.prod(max(size, 1) for size in shape) * max(kind.itemsize, 1) > len(content):
                if 0 in shape:
                    return np.zeros(0)
                raise ValueError("it is shorter than its header says")
            return np.asarray(np.load(io.BytesIO(content), allow_pickle=False))
    except Exception as error:  # a damaged header fails in Python's own parser, in many ways
        raise InputError(f"{path}: not a NumPy array of numbers: {error!s:.200}") from None


def npz_variables(content: bytes, path: Path) -> dict[str, Array]:
    if content.count(b"PK\x01\x02") > MOST_ARRAYS:
        raise InputError(f"{path}: too many arrays; the limit is {MOST_ARRAYS:,}.")
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        members = archive.infolist()
        if not all(member.filename.endswith(".npy") for member in members):
            raise ValueError("it holds more than arrays")
        Allowance(path).take(sum(member.file_size for member in members))
        return {m.filename[:-4]: npy_array(_unpacked(archive, m), path) for m in members}
    except InputError:
        raise
    except Exception as error:  # zipfile has no one error for a damaged file
        raise InputError(f"{path}: not a readable NPZ file: {error!s:.200}") from None


def _unpacked(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    # zipfile unpacks the other methods whole, whatever size the archive declares.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError("it is not packed as NumPy packs it")
    with archive.open(member) as file:
        return file.read(member.file_size)
