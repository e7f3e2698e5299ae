"""`irsctl measure`."""

import math
from collections.abc import Sequence
from dataclasses import asdict, replace
from statistics import fmean
from typing import Annotated

import typer

from irsctl.cli.options import JsonOption
from irsctl.cli.output import print_json, progress
from irsctl.cli.remote import with_client
from irsctl.client import Client, DaemonError, ReceiverReading
from irsctl.core.units import from_db, to_db
from irsctl.files.text import printable


@with_client
def command(
    client: Client,
    count: Annotated[int, typer.Option(min=1, help="Average this many, as linear power.")] = 1,
    as_json: JsonOption = False,
) -> None:
    """Have the daemon take a fresh reading under its standing pattern."""
    taken = []
    with progress("readings", count) as advance:
        for _ in range(count):
            taken.append(last := client.measure())
            advance(f"{last.power_dbm:.2f} dBm")
    readings_dbm = [one.power_dbm for one in taken]
    power_dbm = _mean_db(readings_dbm)
    receivers = [_mean_of(each) for each in zip(*(one.receivers for one in taken), strict=False)]
    if as_json:
        score_db = _mean_db([one.score_db for one in taken])
        means = {"power_dbm": power_dbm, "score_db": score_db, "readings_dbm": readings_dbm}
        print_json(asdict(replace(last, receivers=receivers)) | means)
    else:
        if power_dbm is not None:
            spread = f" (from {min(readings_dbm):.2f} to {max(readings_dbm):.2f})"
            print(f"{power_dbm:.2f} dBm{spread * (count > 1)}")
        for receiver in receivers if len(receivers) > 1 else ():
            level = "no reading" if receiver.power_dbm is None else f"{receiver.power_dbm:.2f} dBm"
            print(printable(f"{receiver.name}: {level}"))
    if failed := [receiver.name for receiver in receivers if receiver.power_dbm is None]:
        raise DaemonError(printable(f"{', '.join(failed)} gave no reading; see `irsctl status`."))


def _mean_db(values: Sequence[float | None]) -> float | None:
    """As linear power. None if any is unknown."""
    known = [value for value in values if value is not None and math.isfinite(value)]
    return to_db(fmean(map(from_db, known))) if len(known) == len(values) else None


def _mean_of(readings: Sequence[ReceiverReading]) -> ReceiverReading:
    points = zip(*(one.spectrum_dbm or () for one in readings), strict=False)
    spectrum_dbm = [to_db(fmean(map(from_db, point))) for point in points] or None
    power_dbm = _mean_db([one.power_dbm for one in readings])
    return replace(readings[-1], power_dbm=power_dbm, spectrum_dbm=spectrum_dbm)
