"""A daemon's status, for people or as JSON."""

from dataclasses import asdict

from irsctl.cli.output import pattern_picture, print_json
from irsctl.files.text import printable
from irsctl.messages import Status


def report(status: Status, as_json: bool, *, brief: bool = False) -> None:
    if as_json:
        print_json(asdict(status))
        return
    rows = [("state", status.state + (f": {status.reason}" if status.reason else ""))]
    if status.hold is not None:
        left_s = status.hold.expires_in_s
        until = "until released" if left_s is None else f"for another {_span(left_s)}"
        rows.append(("held by", f"{status.hold.owner}, {until}"))
    if not brief:
        rows += _details(status)
    width = max(len(name) for name, _ in rows)
    for name, text in rows:
        print(printable(f"{name:<{width}}  {text}"))
    if not brief and status.states is not None:
        print(f"\n{pattern_picture(status.states, status.tiles)}")


def _details(status: Status) -> list[tuple[str, str]]:
    power = "not measured under this pattern"
    if status.power_dbm is not None:
        power = f"{status.power_dbm:.1f} dBm"
        if status.start_power_dbm is not None:
            power += f" ({status.power_dbm - status.start_power_dbm:+.1f} dB on the first reading)"
    rows = [("power", power), ("readings", f"{status.probes:,}"), ("up", _span(status.uptime_s))]
    for device in status.devices:
        faults = f", {device.faults} faults so far" if device.faults else ""
        address = device.label.removeprefix(device.name).strip()
        rows.append((device.name, f"{'ok' if device.ok else 'down'} {address}{faults}"))
    return rows + ([("web page", status.http)] if status.http else [])


def _span(seconds: float) -> str:
    for unit, size in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.0f} {unit}"
    return f"{seconds:.0f} s"
