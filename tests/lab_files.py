"""Logs and configs as a lab would have them, made from a simulated bench."""

import numpy as np

from irsctl.estimate.base import Probe
from irsctl.files.patterns import format_hex
from irsctl_sim.worlds.kinds import opensourceris_wall

LAYOUT = opensourceris_wall()
TILES = [(16, 16, 2)]
OFFLINE_BENCH = 'carrier_hz = 5.53e9\n[[surface]]\ndriver = "opensourceris"\n'

SAVINGS = {
    "utf-8": lambda text: text.encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "windows-1252": lambda text: text.encode("cp1252"),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "blank rows": lambda text: text.replace("\n", "\n\n").encode(),
    "upper case": lambda text: text.upper().encode(),
    "lower case": lambda text: text.lower().encode(),
    "no last line end": lambda text: text.rstrip().encode(),
}


def write(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def random_patterns(count, seed=0):
    return np.random.default_rng(seed).integers(2, size=(count, 256), dtype=np.uint8)


def measure(world, patterns):
    return np.array([world.measure(Probe(states)).power_dbm for states in patterns])


def plain_log(patterns, powers):
    rows = (f"{format_hex(s, TILES)},{p:.2f}\n" for s, p in zip(patterns, powers, strict=True))
    return "pattern,power_dbm\n" + "".join(rows)


def cells(items):
    """A MATLAB cell array of one row."""
    array = np.empty((1, len(items)), dtype=object)
    for place, item in enumerate(items):
        array[0, place] = item
    return array


def save_mat_73(path, variables):
    """As MATLAB's -v7.3: HDF5 after a header, with axes reversed and cells as references."""
    import h5py

    def put(group, name, value):
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for key, item in value.items():
                put(node, key, item)
        elif isinstance(value, str):
            codes = np.array([list(map(ord, value))], dtype=np.uint16)
            node, kind = group.create_dataset(name, data=codes.T), "char"
        elif (array := np.atleast_2d(value)).dtype == object:
            own = [put(refs, str(len(refs)), item).ref for item in array.flat]
            data = np.array(own, dtype=h5py.ref_dtype).reshape(array.shape)
            node, kind = group.create_dataset(name, data=data.T), "cell"
        else:
            if array.dtype.kind == "c":
                array = np.rec.fromarrays([array.real, array.imag], names="real,imag")
            node, kind = group.create_dataset(name, data=array.T), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as root:
        refs = root.create_group("#refs#")
        for name, value in variables.items():
            put(root, name, value)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
