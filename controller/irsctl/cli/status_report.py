"""A daemon's status, for people or as JSON."""

from dataclasses import asdict

from irsctl.cli.output import pattern_picture, print_json
from irsctl.cli.results import statistics_lines
from irsctl.files.text import printable
from irsctl.messages import Status

_NO_SIGNAL = "no pattern reads above the noise. Is the transmitter on? The last answer is kept."


def report(status: Status, as_json: bool, *, brief: bool = False) -> None:
    if as_json:
        print_json(asdict(status))
        return
    reason = status.reason or (_NO_SIGNAL if status.state == "no_signal" else None)
    rows = [("state", status.state + (f": {reason}" if reason else ""))]
    if status.hold is not None:
        left_s = status.hold.expires_in_s
        until = "until released" if left_s is None else f"for another {_span(left_s)}"
        rows.append(("held by", f"{status.hold.owner}, {until}"))
    if not brief:
        rows += _details(status)
    width = max(len(name) for name, _ in rows)
    for name, text in rows:
        print(printable(f"{name:<{width}}  {text}"))
    if not brief and (lines := _estimates(status)):
        print("", *lines, sep="\n")
    if not brief and status.states is not None:
        print(f"\n{pattern_picture(status.states, status.tiles)}")


def _details(status: Status) -> list[tuple[str, str]]:
    rows = [("power", _power(status))]
    if len(status.receivers) > 1:
        rows.append(("score", "-" if status.score_db is None else f"{status.score_db:.1f} dB"))
    if status.gain_db is not None:
        uniform_db = status.gain_over_uniform_db
        more = "" if uniform_db is None else f", {uniform_db:+.1f} dB over a uniform surface"
        rows.append(("last search", f"{status.gain_db:+.1f} dB over its start{more}"))
    rows += [("readings", f"{status.probes:,}"), ("up", _span(status.uptime_s))]
    for device in status.devices:
        faults = f", {device.faults} faults so far" if device.faults else ""
        address = device.label.removeprefix(device.name).strip()
        rows.append((device.name, f"{'ok' if device.ok else 'down'} {address}{faults}"))
    optional = [("web page", status.http), ("advice", status.advice)]
    return rows + [(name, text) for name, text in optional if text]


def _power(status: Status) -> str:
    if status.power_dbm is not None:
        return _level(status.power_dbm, status.start_power_dbm)
    if status.last_power_dbm is not None and status.power_age_s is not None:
        return f"unknown now; {status.last_power_dbm:.1f} dBm {_span(status.power_age_s)} ago"
    return "not measured under this pattern"


def _level(power_dbm: float | None, start_dbm: float | None) -> str:
    if power_dbm is None:
        return "unknown now"
    # One reading from long ago proves no gain, so no difference is shown.
    first = "" if start_dbm is None else f" (the first reading was {start_dbm:.1f} dBm)"
    return f"{power_dbm:.1f} dBm{first}"


def _estimates(status: Status) -> list[str]:
    lines = []
    for receiver in status.receivers if len(status.receivers) > 1 else ():
        level = _level(receiver.power_dbm, receiver.start_power_dbm)
        lines.append(printable(f"{receiver.name} ({receiver.role}): {level}"))
        lines += statistics_lines(receiver.statistics)
    if shared := statistics_lines(status.statistics):
        lines += ["Statistics, as estimated:", *shared]
    return lines


def _span(seconds: float) -> str:
    for unit, size in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.0f} {unit}"
    return f"{seconds:.0f} s"
