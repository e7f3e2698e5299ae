"""Input past a limit is refused before the memory that it asks for is taken."""

import io
import struct
import tracemalloc
import zipfile
import zlib

import numpy as np
import pytest
import scipy.io

from irsctl.config.bench import load_bench
from irsctl.errors import InputError
from irsctl.files.logs import read_log
from irsctl.files.patterns import read_patterns
from irsctl.files.runs import read_run
from irsctl.files.text import MIB, read_json
from lab_files import LAYOUT, cells, write


def mat(variables, **options):
    scipy.io.savemat(file := io.BytesIO(), variables, **options)
    return file.getvalue()


def resized(content, shape):
    return content.replace(struct.pack("<IIii", 5, 8, 1, 2), struct.pack("<IIii", 5, 8, *shape), 1)


def zeros_packed(size):
    packer = zlib.compressobj(1, wbits=-15)
    block = packer.compress(bytes(MIB)) + packer.flush(zlib.Z_FULL_FLUSH)
    data = b"\x78\x01" + block * (size // MIB)
    return mat({})[:128] + struct.pack("<II", 15, len(data)) + data


def nested_cells():
    inner = mat({"a": np.zeros(1)})[128:]
    head = mat({"a": cells([np.zeros(1)])})[136:176]
    for _ in range(2000):
        inner = struct.pack("<II", 14, len(head) + len(inner)) + head + inner
    return mat({})[:128] + inner


def npy(shape):
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(file := io.BytesIO(), header)
    return file.getvalue() + bytes(800)


def npz(content, claimed=None):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("states.npy", content)
        archive.infolist()[0].file_size = claimed or len(content)
    return file.getvalue()


def hdf5(**options):
    h5py = pytest.importorskip("h5py")
    with h5py.File(file := io.BytesIO(), "w") as root:
        root.create_dataset("csi", (10**6, 10**6), **options)
    return file.getvalue()


RUN = '{"format": "irsctl-run", "version": 2, "command": "", "config": "", "tiles": %s}\n'
CASES = {
    "a dotted key": (load_bench, lambda: "a." * 20_000 + "a=1", "line 1.*limit is 16"),
    "a quoted key": (load_bench, lambda: "#\n" + '"a" . ' * 9000 + "a=1", "line 2.*limit is 16"),
    "a table's name": (load_bench, lambda: "[" + "a." * 20_000 + "a]", "limit is 16"),
    "an inline table's key": (load_bench, lambda: "a = {" + "1." * 20_000 + "a=1}", "limit is 16"),
    "an integer": (load_bench, lambda: "carrier_hz = 0x" + "f" * 9000, "limit is 1,000"),
    "JSON's lists": (read_json, lambda: "[" + "[]," * 2_500_000, "too many lists"),
    "JSON's values": (read_patterns, lambda: "[" + "0," * 10_000_001, "too many values"),
    "JSON's depth": (read_json, lambda: "[" * 100_000, "nested too deeply"),
    "a codebook's lines": (read_patterns, lambda: "0xA\n" * 1_000_001, "too many lines"),
    "a run's line": (read_run, lambda: RUN % "[]" + " " * 9 * MIB, "line 2 is too long"),
    "a run's tiles": (read_run, lambda: RUN % "[[99999, 99999, 2]]" + "{}", "too large"),
    "NPY's shape": (read_patterns, lambda: npy((10**6, 10**6)), "shorter than its header"),
    "NPZ's shape": (read_patterns, lambda: npz(npy((10**6, 10**6))), "shorter than its header"),
    "NPZ's size": (read_patterns, lambda: npz(npy((100,)), 2**30), "once unpacked"),
    "MAT's packing": (read_patterns, lambda: zeros_packed(300 * MIB), "once unpacked"),
    "MAT's shape": (read_patterns, lambda: resized(mat({"a": [1, 2]}), (2**30, 9)), "larger than"),
    "MAT's cells": (
        read_patterns,
        lambda: resized(mat({"a": cells([1, 2])}), (2**28, 1)),
        "larger",
    ),
    "MAT's depth": (read_patterns, nested_cells, "nested too deeply"),
    "HDF5's shape": (read_patterns, lambda: hdf5(dtype="f8", chunks=True), "once unpacked"),
    "HDF5's trace": (read_patterns, lambda: hdf5(dtype="c16", chunks=True), "once unpacked"),
}


@pytest.mark.parametrize("case", CASES)
def test_input_past_a_limit_is_refused_in_little_memory(case, tmp_path):
    read, content, message = CASES[case]
    path = write(tmp_path / "input", content())
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            read(path)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 3 * path.stat().st_size + 16 * MIB


def test_data_that_an_hdf5_file_keeps_in_another_file_is_not_read(tmp_path):
    h5py = pytest.importorskip("h5py")
    other = write(tmp_path / "other", bytes(256))
    with h5py.File(tmp_path / "lab.mat", "w") as root:
        root.create_dataset("pattern", (16, 16), "u1", external=[(str(other), 0, 256)])
    with pytest.raises(InputError, match="no matrix"):
        read_patterns(tmp_path / "lab.mat")
    with pytest.raises(InputError, match="no variable"):
        read_log(tmp_path / "lab.mat", LAYOUT)
