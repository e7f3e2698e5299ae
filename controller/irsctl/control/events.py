"""What the controller tells its user."""

from dataclasses import dataclass

from irsctl.control.acquisition import Outcome


@dataclass(frozen=True)
class Event:
    kind: str
    """`acquired`, `no_effect`, `change`, `recalled` or `adjusted`."""
    message: str
    """One plain sentence."""


def outcome_event(outcome: Outcome) -> Event:
    power = f"{outcome.power_dbm:.1f} dBm"
    readings = f"{outcome.probes} reading{'s' * (outcome.probes != 1)}"
    if outcome.improved:
        start = f"{outcome.start_power_dbm:.1f} dBm"
        return Event(
            "acquired", f"Gain {outcome.gain_db:+.1f} dB, from {start} to {power}, in {readings}."
        )
    if outcome.estimate.surface_matters is False:
        return Event(
            "no_effect",
            f"The surface had no measurable effect in {readings}, so the starting pattern is kept "
            f"({power}): check that it is powered, and that both antennas face it.",
        )
    return Event(
        "acquired",
        f"Nothing measured better in {readings}, so the starting pattern is kept ({power}).",
    )
