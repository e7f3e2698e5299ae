"""The variables of NumPy's and MATLAB's files, read within a limit on memory."""

import io
from pathlib import Path

from irsctl.files.arrays.matlab import mat_variables
from irsctl.files.arrays.numpy_files import NPY_MARK, holds_npy, npy_array, npz_variables
from irsctl.files.arrays.values import LargeTrace, Variables, flattened
from irsctl.files.text import content_of

__all__ = ["LargeTrace", "Variables", "is_matlab", "read_variables"]

_HDF5_MARK = b"\x89HDF\r\n\x1a\n"


def read_variables(file: io.BufferedReader, path: Path) -> Variables | None:
    """None, with nothing consumed, if the file is of another kind."""
    start, ending = file.peek(1024), path.suffix.lower()
    if start.startswith((b"MATLAB 7.3", _HDF5_MARK)) or start[512:].startswith(_HDF5_MARK):
        from irsctl.files.arrays.matlab_hdf5 import hdf5_variables

        return flattened(hdf5_variables(file, path))
    if start.startswith(NPY_MARK) or ending == ".npy":
        return {"array": npy_array(content_of(file, path), path)}
    if holds_npy(start) or ending == ".npz":
        return flattened(npz_variables(content_of(file, path), path))
    # `save -ascii` and Octave write text under the same ending.
    if start.startswith(b"MATLAB") or (ending == ".mat" and b"\0" in start):
        return flattened(mat_variables(content_of(file, path), path))
    return None


def is_matlab(file: io.BufferedReader, path: Path) -> bool:
    return file.peek(6).startswith(b"MATLAB") or path.suffix.lower() == ".mat"
