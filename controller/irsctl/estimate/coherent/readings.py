"""The probes and readings so far."""

from dataclasses import dataclass

import numpy as np

from irsctl.core.arrays import Array, Complexes, Floats, Indices, States
from irsctl.core.coupling import coupling_term
from irsctl.core.layout import Layout

_MOST_READINGS = 1024
_MOST_VALUES = 2**22


@dataclass(frozen=True, eq=False)
class Readings:
    """Channel t is `direct + (reflections[t] + coupling·contacts[t]) @ cascade`, plus noise."""

    states: States
    reflections: Array
    contacts: Array
    channels: Complexes
    """(readings, antennas), in the log's unit."""
    repeats: Floats
    """How many readings each channel is the mean of."""
    times: Indices
    """Each reading's number since the first."""

    def __len__(self) -> int:
        return len(self.channels)


@dataclass
class _Entry:
    states: States
    total: Complexes
    time: int
    repeats: int = 1


class Log:
    """Holds a bounded number of readings. Once it is full, a reading is averaged into an earlier
    one of the same pattern, or else it pushes out the oldest."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._entries: list[_Entry] = []
        self.capacity = int(np.clip(_MOST_VALUES // layout.elements, 128, _MOST_READINGS))
        self.count = 0
        self.unit = 0.0
        """√mW. The first reading's size, which keeps single precision far from its limits."""

    def add(self, states: States, channel: Complexes) -> None:
        self.unit = self.unit or float(np.linalg.norm(channel))
        entry = _Entry(states.astype(np.uint8), channel / (self.unit or 1.0), self.count)
        self.count += 1
        if len(self._entries) == self.capacity:
            for earlier in self._entries:
                if earlier.states.tobytes() == entry.states.tobytes():
                    earlier.total = earlier.total + entry.total
                    earlier.repeats += 1
                    return
            del self._entries[0]
        self._entries.append(entry)

    def pattern(self, number: int) -> States:
        return self._entries[number % len(self._entries)].states.copy()

    def readings(self) -> Readings:
        states = np.array([entry.states for entry in self._entries])
        return Readings(
            states,
            *encode(self._layout, states),
            channels=np.array([entry.total / entry.repeats for entry in self._entries]),
            repeats=np.array([entry.repeats for entry in self._entries], dtype=np.float64),
            times=np.array([entry.time for entry in self._entries]),
        )


def encode(layout: Layout, states: Array) -> tuple[Array, Array]:
    """The reflections and the contacts (see `irsctl.core.coupling`) of (..., elements) patterns."""
    reflections, contacts = layout.reflections(states), coupling_term(layout, states)
    return reflections.astype(np.complex64), contacts.astype(np.complex64)
