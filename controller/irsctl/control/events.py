"""What the controller tells its user."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Event:
    kind: str
    """`acquired`, `no_effect`, `change`, `recalled` or `adjusted`."""
    message: str
    """One plain sentence."""
