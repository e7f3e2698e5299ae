"""Where a log has its readings: columns of powers, a lab's traces, or an export's receivers."""

import math
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from irsctl.core.arrays import Array, Floats, States
from irsctl.errors import InputError
from irsctl.files.cells import number, unit_of
from irsctl.files.columns import power_column
from irsctl.files.powers import Unit, array_dbm, read_powers
from irsctl.files.runs.columns import beamed_dbm
from irsctl.files.table import POWER_NAME, Row, Table, listing, skipped

_HERTZ = {"": 1.0, "hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}


@dataclass(frozen=True, eq=False)
class LogReceiver:
    name: str
    power_dbm: Floats
    """(rows, frequencies)"""
    frequencies_hz: tuple[float, ...] = ()
    """Empty where it gives one power."""


@dataclass(frozen=True, eq=False)
class LogReadings:
    rows: list[Row]
    """Those where every receiver has a reading."""
    states: list[States]
    receivers: list[LogReceiver]
    columns: list[int]
    warnings: list[str]


def find_readings(
    table: Table,
    states_of: Callable[[Row], States],
    patterns: Collection[int],
    names: Sequence[str],
    unit: Unit | None,
    band: str | None,
    carrier_hz: float,
) -> LogReadings:
    """`patterns` are the columns that `states_of` reads, and `names` the user's for the powers."""
    traces = table.blocks.get("traces", {})
    exported = [str(name) for name in table.constants.get("receiver_names", ())]
    picked = [re.sub(r"(?i)^power_dbm\[(.*)\]$", r"\1", name) for name in names]
    notes: list[str] = []
    if (exported and all(name in exported for name in picked)) or (
        "beam" in table.blocks and not exported and not names
    ):
        if unit not in (None, Unit.DBM):
            raise InputError(f"{table.path}: irsctl wrote these powers in dBm. Leave --unit out.")
        receivers, other_beams = _exported(table)
        receivers = [receivers[exported.index(name)] for name in picked] or receivers
        receivers = [_within(receiver, band, table) for receiver in receivers]
        _refuse_a_band_without_traces(table, receivers, band)
        return _whole_rows(table, states_of, receivers, other_beams, notes)
    has_powers = any(POWER_NAME.search(name) for name in table.names) and band is None
    if traces and (all(name in traces for name in names) if names else not has_powers):
        if not names and len(traces) > 1:
            raise InputError(
                f"{table.path}: cannot tell which variable holds the readings. "
                f"Name it with --power-column: {listing(list(traces))}."
            )
        receivers = [_trace(table, name, unit, band, carrier_hz, notes) for name in names or traces]
        _refuse_a_band_without_traces(table, receivers, band)
        return _whole_rows(table, states_of, receivers, np.zeros(len(table.rows), bool), notes)
    _refuse_a_band_without_traces(table, [], band)
    columns = [power_column(table, name, patterns) for name in names]
    columns = columns or [power_column(table, None, patterns)]
    return _columns(table, states_of, list(dict.fromkeys(columns)), unit)


def _columns(
    table: Table, states_of: Callable[[Row], States], columns: list[int], unit: Unit | None
) -> LogReadings:
    powers, warnings = np.full((len(columns), len(table.rows)), math.nan), []
    states: dict[int, States] = {}
    for own, column in zip(powers, columns, strict=True):
        rows, keys, values, notes = read_powers(table, column, unit, states_of)
        places = [row.place for row in rows]
        own[places] = values
        states |= dict(zip(places, keys, strict=True))
        warnings += notes
    kept = np.flatnonzero(~np.isnan(powers).any(axis=0)).tolist()
    if not kept:
        raise InputError(f"{table.path}: no row has a reading in each of those columns.")
    receivers = [
        LogReceiver(table.names[column] if len(columns) > 1 else "receiver", own[kept, None])
        for own, column in zip(powers, columns, strict=True)
    ]
    rows = [table.rows[place] for place in kept]
    return LogReadings(
        rows, [states[n] for n in kept], receivers, columns, [*dict.fromkeys(warnings)]
    )


def _exported(table: Table) -> tuple[list[LogReceiver], Array]:
    """With several transmit antennas, the powers under the beam that the run ended on.

    Also gives a mask of the rows that cannot show those.
    """
    blocks, constants = table.blocks, table.constants
    if "receiver_names" in constants:
        powers = blocks.get("spectrum_dbm", blocks["receiver_power_dbm"]).real.astype(np.float64)
        channels = blocks.get("channels")
    else:
        cells = table.cells(table.column("power_dbm"))
        powers = np.array([[number(cell)] for cell in cells], dtype=np.float64)
        channels = blocks["channel"][:, None] if "channel" in blocks else None
    other_beams = np.zeros(len(powers), dtype=bool)
    if "beam" in blocks and len(whole := blocks["beam"][np.isfinite(blocks["beam"]).all(axis=1)]):
        differs = ~np.isclose(blocks["beam"], whole[-1], rtol=0, atol=1e-9).all(axis=1)
        differs &= ~np.isnan(powers).any(axis=1)
        with np.errstate(all="ignore"):
            powers[differs] = (
                math.nan if channels is None else beamed_dbm(channels[differs], whole[-1])
            )
        other_beams = differs & np.isnan(powers).any(axis=1)
    if "receiver_names" not in constants:
        return [LogReceiver("receiver", powers)], other_beams
    ends = np.cumsum(constants["receiver_links"])[:-1]
    parts = np.split(powers, ends, axis=1), np.split(constants["frequencies_hz"], ends)
    receivers = [
        LogReceiver(str(name), own, () if np.isnan(hz).any() else tuple(hz.tolist()))
        for name, own, hz in zip(constants["receiver_names"], *parts, strict=True)
    ]
    return receivers, other_beams


def _trace(
    table: Table,
    name: str,
    unit: Unit | None,
    band: str | None,
    carrier_hz: float,
    notes: list[str],
) -> LogReceiver:
    """A lab's trace may be far wider than its link, so without a band it gives one power."""
    power_dbm = array_dbm(table, name, table.blocks["traces"][name], unit)
    axis = table.constants.get("axes_hz", {}).get(name)
    own = name if len(table.blocks["traces"]) > 1 else "receiver"
    if axis is None:
        if (count := table.constants.get("averaged") or power_dbm.shape[1]) > 1:
            notes.append(
                f"{table.path}: {name!r} has no frequency axis, so each reading is the mean power "
                f"of its {count} points."
            )
        with np.errstate(divide="ignore"):
            return LogReceiver(
                own, 10 * np.log10(np.mean(10 ** (power_dbm / 10), 1, keepdims=True))
            )
    order = np.argsort(axis)
    frequencies_hz = np.asarray(axis, dtype=np.float64)[order]
    if not frequencies_hz[0] * 0.99 <= carrier_hz <= frequencies_hz[-1] * 1.01:
        raise InputError(
            f"{table.path}: the traces run from {frequencies_hz[0]:g} to {frequencies_hz[-1]:g} "
            f"Hz, and the bench's carrier_hz is {carrier_hz:g}."
        )
    if band is not None:
        whole = LogReceiver(own, power_dbm[:, order], tuple(frequencies_hz.tolist()))
        return _within(whole, band, table)
    nearest = int(np.abs(frequencies_hz - carrier_hz).argmin())
    notes.append(
        f"{table.path}: of each trace, the point at {frequencies_hz[nearest] / 1e9:g} GHz is "
        "used, which is nearest the carrier. For more, give --band FIRST:LAST."
    )
    return LogReceiver(own, power_dbm[:, order[nearest], None])


def _within(receiver: LogReceiver, band: str | None, table: Table) -> LogReceiver:
    if band is None or not receiver.frequencies_hz:
        return receiver
    ends = [
        (number(end.strip()), _HERTZ.get(unit_of(end.strip()).lower())) for end in band.split(":")
    ]
    ends_hz = [value * scale for value, scale in ends if value is not None and scale]
    if len(ends) != 2 or len(ends_hz) != 2:
        raise InputError(f"--band takes FIRST:LAST in hertz, such as 5.45e9:5.55e9, not {band!r}.")
    hz = np.array(receiver.frequencies_hz)
    inside = (hz >= min(ends_hz) * (1 - 1e-12)) & (hz <= max(ends_hz) * (1 + 1e-12))
    if not inside.any():
        raise InputError(
            f"{table.path}: no point lies in --band {band}. "
            f"The traces run from {hz[0]:g} to {hz[-1]:g} Hz."
        )
    return replace(
        receiver, power_dbm=receiver.power_dbm[:, inside], frequencies_hz=tuple(hz[inside].tolist())
    )


def _refuse_a_band_without_traces(
    table: Table, receivers: list[LogReceiver], band: str | None
) -> None:
    if band is not None and not any(receiver.frequencies_hz for receiver in receivers):
        raise InputError(
            f"{table.path}: --band needs traces with a frequency axis, and this has none. "
            "If a column holds the frequency, pick one with --where."
        )


def _whole_rows(
    table: Table,
    states_of: Callable[[Row], States],
    receivers: list[LogReceiver],
    other_beams: Array,
    notes: list[str],
) -> LogReadings:
    whole = np.all([(np.abs(own.power_dbm) <= 300).all(axis=1) for own in receivers], axis=0)
    rows = [row for row in table.rows if whole[row.place]]
    if not rows:
        raise InputError(f"{table.path}: no row has a whole reading of every receiver.")
    states = []
    for row in rows:
        try:
            states.append(states_of(row))
        except (InputError, IndexError) as error:
            reason = error if isinstance(error, InputError) else "a cell is missing."
            raise InputError(f"{table.path}: {table.noun} {row.line}: {reason}") from None
    lacking = [row.line for row in table.rows if not (whole[row.place] or other_beams[row.place])]
    warnings = table.warnings + notes + skipped(table.path, lacking, "no reading", table.noun)
    if others := int((other_beams & ~whole).sum()):
        warnings.append(
            f"{table.path}: skipped {others} readings that were taken under other beams."
        )
    kept = [replace(own, power_dbm=own.power_dbm[whole]) for own in receivers]
    return LogReadings(rows, states, kept, [], warnings)
