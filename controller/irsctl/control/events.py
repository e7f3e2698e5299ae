"""What the controller tells its user."""

from dataclasses import dataclass

from irsctl.control.outcome import Outcome

_CHECK = "Run `irsctl check`."
_CAUSES = {
    "frozen": f"Every reading was the same number: the instrument may not be measuring. {_CHECK}",
    "max-hold": f"The readings never fell: the instrument is probably in max-hold. {_CHECK}",
    "stale": f"The readings seem to be stale: they follow earlier patterns. {_CHECK}",
    "random-phase": "The receiver is declared coherent, but its phase changes at random between "
    "readings: declare it `phase_free`.",
}
_NO_CAUSE = (
    ": check that it is powered, and that both antennas face it. `irsctl check` tests for stale "
    "readings and max-hold."
)
_NO_CAUSE_COHERENT = " If the receiver's phase is not locked, declare it `phase_free`."


@dataclass(frozen=True)
class Event:
    kind: str
    """`acquired`, `no_effect`, `change`, `blocked`, `no_signal`, `restored`, `retrying`,
    `recalled`, `drift`, `adjusted` or `advice`."""
    message: str
    """A plain sentence or two."""


def outcome_event(outcome: Outcome) -> Event:
    failed = outcome.verdict in ("no_effect", "direct_only")
    message = _verdict(outcome)
    if outcome.cause is not None:
        message += f". {_CAUSES[outcome.cause]}"
    elif outcome.verdict == "no_effect":
        has_phase = any(reading.channel is not None for reading in outcome.start_readings)
        message += _NO_CAUSE + _NO_CAUSE_COHERENT * has_phase
    else:
        message += "."
    return Event("no_effect" if failed else "acquired", message)


def _verdict(outcome: Outcome) -> str:
    power, start = (f"{dbm:.1f} dBm" for dbm in (outcome.power_dbm, outcome.start_power_dbm))
    if outcome.levels and outcome.start_levels and len(outcome.levels.receivers_dbm) > 1:
        power, start = f"a score of {outcome.power_dbm:.1f} dB", f"{outcome.start_power_dbm:.1f} dB"
        start = f"a score of {start}"
    readings = f"{outcome.probes} reading{'s' * (outcome.probes != 1)}"
    gain = f"{outcome.power_dbm - outcome.start_power_dbm:+.1f} dB, from {start} to {power}"
    match outcome.verdict:
        case "gain":
            over_db, uniform = outcome.gain_over_uniform_db, ""
            if over_db is not None and over_db != outcome.gain_db:
                uniform = f". Against a uniform surface it is {over_db:+.1f} dB"
            return f"Gain {gain}, in {readings}{uniform}"
        case "unverified":
            return (
                f"The best pattern of {readings} is in place ({power}), but too few readings were "
                "left to verify a gain"
            )
        case "direct_only":
            return (
                f"Only the direct path was found in {readings}: the beam gives {gain}, and the "
                "surface had no measurable effect. Allow more probes, and check that it is powered"
            )
        case "no_effect":
            return (
                f"The surface had no measurable effect in {readings}, so the starting pattern is "
                f"kept ({power})"
            )
    return f"Nothing measured better in {readings}, so the starting pattern is kept ({power})"
