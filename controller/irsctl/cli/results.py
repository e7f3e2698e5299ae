"""Statistics and receivers, as text."""

from collections.abc import Mapping, Sequence
from typing import Any

from irsctl.files.text import printable

_LINES = {
    "surface_dbm": ("via surface", "{:.1f} dBm"),
    "direct_dbm": ("direct path", "{:.1f} dBm"),
    "scatter_dbm": ("scatter", "{:.1f} dBm"),
    "rician_k": ("Rician K", "{:.3g}"),
    "phase_step_rad": ("phase step", "{}"),
    "mean_snr_db": ("mean SNR", "{:.1f} dB"),
    "capacity_bound_bps_hz": ("capacity bound", "{:.2f} bit/s/Hz"),
    "expected_loss_db": ("expected loss", "{:.2f} dB against the best pattern"),
}


def statistics_lines(statistics: Mapping[str, Any]) -> list[str]:
    """A line for each figure that the readings show."""
    if steps := statistics.get("phase_step_rad"):
        statistics = {**statistics, "phase_step_rad": _phase_steps(steps)}
    return [
        f"  {label:16}{layout.format(statistics[key])}"
        for key, (label, layout) in _LINES.items()
        if statistics.get(key) is not None
    ]


def print_statistics(statistics: Mapping[str, Any], receivers: Sequence[Any] = ()) -> None:
    """`receivers` are those of a result, measured or predicted."""
    for receiver in receivers if len(receivers) > 1 else ():
        print(f"{printable(receiver.name)} ({receiver.role}): {_level(receiver)}")
        for line in statistics_lines(receiver.statistics):
            print(line)
    if lines := statistics_lines(statistics):
        print("Statistics, as estimated:", *lines, sep="\n")


def _phase_steps(steps: Sequence[float | None]) -> str:
    shown = ("unknown" if step is None else f"{step:.2f} rad" for step in steps)
    return "{} across, {} down".format(*shown)


def _level(receiver: Any) -> str:
    if hasattr(receiver, "predicted_power_dbm"):
        return f"{receiver.predicted_power_dbm:.1f} dBm, predicted"
    if receiver.power_dbm is None or receiver.start_power_dbm is None:
        return "no reading"
    return f"from {receiver.start_power_dbm:.1f} to {receiver.power_dbm:.1f} dBm"
