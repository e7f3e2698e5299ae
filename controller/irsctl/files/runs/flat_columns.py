"""A run's arrays as a CSV's columns of single numbers, and back.

`beam_2_im` is a part of the second antenna's number. A receiver's name, and a trace's frequency
in Hz, follow in brackets: `power_dbm[desk]`, `spectrum_dbm[desk@5530000000]`.
"""

import re
from dataclasses import replace

import numpy as np

from irsctl.core.arrays import Array, Floats
from irsctl.errors import InputError
from irsctl.files.cells import number
from irsctl.files.powers import is_cut, is_no_reading
from irsctl.files.runs.records import RunReceiver
from irsctl.files.table import Table

FLAT_NAME = re.compile(
    r"(?P<vector>beam|channel)_(?P<antenna>[1-9]\d{0,3})_(?P<part>re|im)(?:\[(?P<of>.+)\])?"
    r"|(?P<powers>power|spectrum)_dbm\[(?P<link>.+)\]",
    re.I,
)


def flat_columns(arrays: dict[str, Array], receivers: tuple[RunReceiver, ...]) -> dict[str, Array]:
    links = [
        f"{receiver.name}@{hz:.15g}" if hz else receiver.name
        for receiver in receivers
        for hz in receiver.frequencies_hz or (0,)
    ]
    flat: dict[str, Array] = {}
    for name, array in arrays.items():
        if name == "receiver_power_dbm":
            flat |= {f"power_dbm[{own.name}]": array[:, n] for n, own in enumerate(receivers)}
        elif name == "spectrum_dbm":
            traced = [bool(r.frequencies_hz) for r in receivers for _ in r.frequencies_hz or (0,)]
            flat |= {f"{name}[{link}]": array[:, n] for n, link in enumerate(links) if traced[n]}
        elif name == "channels":
            for place, link in enumerate(links):
                flat |= _parts("channel", array[:, place], f"[{link}]")
        else:
            flat |= _parts(name, array, "") if array.ndim == 2 else {name: array}
    return flat


def with_blocks(table: Table) -> Table:
    """An exported table, with the arrays that its columns were made from."""
    found = [(own, n) for n, name in enumerate(table.names) if (own := FLAT_NAME.fullmatch(name))]
    if not found:
        return table
    values = {_key(own): _numbers(table, column) for own, column in found}
    antennas = max(int(own["antenna"] or 0) for own, _ in found)
    antennas = min(antennas, len(found))
    missing = np.full(len(table.rows), np.nan)

    def vector(name: str, of: str) -> Array:
        """(rows, antennas)"""
        keys = [[(f"{name}_{n + 1}_{part}", of) for part in ("re", "im")] for n in range(antennas)]
        pairs = np.array([[values.get(key, missing) for key in pair] for pair in keys])
        return np.asarray((pairs[:, 0] + 1j * pairs[:, 1]).T)

    blocks = {
        name: vector(name, "") for name in ("beam", "channel") if (f"{name}_1_re", "") in values
    }
    names = [of for kind, of in values if kind == "power"]
    if not names:
        return replace(table, blocks=blocks)
    traces: dict[str, dict[float, str]] = {name: {} for name in names}
    for kind, of in values:
        name, _, text = of.rpartition("@")
        if kind == "spectrum" and name in traces and (hz := number(text)) is not None:
            traces[name][hz] = of
    links = [
        (hz, "spectrum" if traces[name] else "power", of)
        for name in names
        for hz, of in sorted(traces[name].items()) or [(np.nan, name)]
    ]
    blocks["receiver_power_dbm"] = np.column_stack([values["power", name] for name in names])
    blocks["spectrum_dbm"] = np.column_stack([values[kind, of] for _, kind, of in links])
    if any(("channel_1_re", of) in values for _, _, of in links):
        if len(links) * antennas > 8 * len(found):
            raise InputError(f"{table.path}: most of the channels' columns are missing.")
        blocks["channels"] = np.stack([vector("channel", of) for _, _, of in links], axis=1)
    constants = {
        "receiver_names": np.array(names),
        "receiver_links": np.array([len(traces[name]) or 1 for name in names]),
        "frequencies_hz": np.array([hz for hz, _, _ in links]),
    }
    return replace(table, blocks=blocks, constants=constants)


def _parts(name: str, array: Array, of: str) -> dict[str, Array]:
    return {
        f"{name}_{antenna + 1}_{part}{of}": values
        for antenna, own in enumerate(array.T)
        for part, values in (("re", own.real), ("im", own.imag))
    }


def _key(found: re.Match[str]) -> tuple[str, str]:
    if found["powers"]:
        return found["powers"].lower(), found["link"]
    return f"{found['vector']}_{found['antenna']}_{found['part']}".lower(), found["of"] or ""


def _numbers(table: Table, column: int) -> Floats:
    cells = table.cells(column)
    values = [number(cell) for cell in cells]
    unended = not table.ends_cleanly and len(table.rows[-1].cells) == column + 1
    if unended and (values[-1] is None or is_cut(cells[-1], [*filter(None, cells[-200:])], True)):
        values[-1] = np.nan
    for row, cell, value in zip(table.rows, cells, values, strict=True):
        if value is None and not is_no_reading(cell):
            raise InputError(f"{table.path}: line {row.line}: {cell!r:.40} is not a number.")
    numbers = np.array(values, dtype=np.float64)
    return np.where(np.isfinite(numbers), numbers, np.nan)
