"""A run as named arrays with an item a reading. Exports write these, and `fit` reads them."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from irsctl.core.arrays import Array
from irsctl.errors import InputError
from irsctl.files.angles import label_angles
from irsctl.files.runs.records import Row, Run, RunHeader, RunReceiver

EXPORT_VERSION = 2
"""Version 2 adds columns and changes none."""
ANGLE_COLUMNS = ("codeword_azimuth_deg", "codeword_elevation_deg")
POSITION = "position_"
_MOST_TEXT = 1000
"""NumPy gives every text of an array the room of the longest."""


@dataclass(frozen=True, eq=False)
class RunColumns:
    """Which columns a run has. What a reading lacks is NaN."""

    header: RunHeader
    labelled: bool
    angles: int
    """How many a codeword has."""
    label_angles: dict[str, tuple[float, ...]]
    axes: list[str]
    tuned: bool
    """Whether the frequency was set for each reading."""
    antennas: dict[str, int]
    """The length of `beam`, `channel` and the receivers' `channels`, where there are any."""

    @classmethod
    def of(cls, run: Run) -> Self:
        rows = run.rows
        labels = list(dict.fromkeys(row.label for row in rows if row.label))
        found = label_angles(labels)
        by_label = {} if found is None else dict(zip(labels, map(tuple, found), strict=True))
        angles = max(
            (len(row.angles_deg or by_label.get(row.label, ())) for row in rows), default=0
        )
        own = [reading for row in rows for reading in row.receivers if reading]
        vectors = {
            "beam": [row.beam for row in rows],
            "channel": [row.channel for row in rows],
            "channels": [r.channel if r.channels is None else r.channels for r in own],
        }
        antennas = {}
        for name, arrays in vectors.items():
            if len(lengths := {array.shape[-1] for array in arrays if array is not None}) > 1:
                raise InputError(f"{run.path}: the {name} changes its length within the run.")
            if lengths:
                antennas[name] = lengths.pop()
        # A daemon keeps few traces, so its first readings may show none.
        if any(receiver.observation != "power" for receiver in run.header.receivers):
            antennas.setdefault("channels", antennas.get("beam", 1))
        axes = list(dict.fromkeys(axis for row in rows for axis in row.position))
        tuned = any(row.frequency_hz is not None for row in rows)
        return cls(run.header, bool(labels), angles, by_label, axes, tuned, antennas)

    @property
    def has_traces(self) -> bool:
        return any(receiver.frequencies_hz for receiver in self.header.receivers)

    @property
    def links(self) -> int:
        return sum(map(points, self.header.receivers))

    def constants(self) -> dict[str, Array]:
        """What tells the receivers' columns apart. A link is one receiver at one frequency."""
        receivers = self.header.receivers
        if not receivers:
            return {}
        return {
            "receiver_names": np.array([receiver.name for receiver in receivers]),
            "receiver_roles": np.array([receiver.role for receiver in receivers]),
            "receiver_links": np.array([points(receiver) for receiver in receivers]),
            "frequencies_hz": np.concatenate([r.frequencies_hz or [math.nan] for r in receivers]),
        }

    def arrays(self, rows: Sequence[Row], traces: bool = True) -> dict[str, Array]:
        """Every column but the patterns, for some of the run's rows."""
        arrays: dict[str, Array] = {
            "power_dbm": _floats(row.power_dbm for row in rows),
            "time_s": _floats(row.time_s for row in rows),
            "purpose": np.array([row.purpose[:_MOST_TEXT] for row in rows]),
            "label": np.array([row.label[:_MOST_TEXT] for row in rows]),
        }
        for place, name in enumerate(ANGLE_COLUMNS[: self.angles]):
            own = (row.angles_deg or self.label_angles.get(row.label, ()) for row in rows)
            arrays[name] = _floats(angles[place] if place < len(angles) else None for angles in own)
        for axis in self.axes:
            name = POSITION + re.sub(r"\W", "_", axis, flags=re.ASCII)[:50]
            arrays[name] = _floats(row.position.get(axis) for row in rows)
        if self.tuned:
            arrays["frequency_hz"] = _floats(row.frequency_hz for row in rows)
        for name in ("beam", "channel"):
            if name in self.antennas:
                none = np.full(self.antennas[name], complex(math.nan, math.nan))
                own = (getattr(row, name) for row in rows)
                arrays[name] = np.array([none if v is None else v for v in own], dtype=complex)
        if receivers := self.header.receivers:
            each = (row.receivers or (None,) * len(receivers) for row in rows)
            arrays["score_db"] = _floats(row.score_db for row in rows)
            arrays["receiver_power_dbm"] = _floats([r and r.power_dbm for r in own] for own in each)
        detailed = traces and (self.has_traces or "channels" in self.antennas)
        return arrays | self._links(rows) if detailed else arrays

    def _links(self, rows: Sequence[Row]) -> dict[str, Array]:
        receivers, antennas = self.header.receivers, self.antennas.get("channels", 0)
        spectrum = np.full((len(rows), self.links), math.nan)
        channels = np.full((*spectrum.shape, antennas), complex(math.nan, math.nan))
        ends = np.cumsum([points(receiver) for receiver in receivers]).tolist()
        for place, row in enumerate(rows):
            for number, reading in enumerate(row.receivers):
                if reading is None:
                    continue
                own = slice(ends[number] - points(receivers[number]), ends[number])
                gains = reading.channel if reading.channels is None else reading.channels
                if gains is not None and antennas:
                    channels[place, own] = gains
                if reading.channels is not None:
                    spectrum[place, own] = beamed_dbm(reading.channels, row.beam)
                elif reading.spectrum_dbm is not None:
                    spectrum[place, own] = reading.spectrum_dbm
                elif not receivers[number].frequencies_hz:
                    spectrum[place, own] = reading.power_dbm
        arrays: dict[str, Array] = {"spectrum_dbm": spectrum} if self.has_traces else {}
        return arrays | {"channels": channels} if antennas else arrays


def points(receiver: RunReceiver) -> int:
    return len(receiver.frequencies_hz) or 1


def beamed_dbm(channels: Array, beam: Array | None) -> Array:
    """(...) from (..., antennas): 10·log10 |Σ channel·beam|², floored as `to_db` is."""
    field = channels.sum(axis=-1) if beam is None else channels @ beam
    return np.asarray(10 * np.log10(np.maximum(np.abs(field) ** 2, 1e-30)))


def _floats(values: Iterable[Any]) -> Array:
    return np.array(list(values), dtype=np.float64)
