"""Runs of every kind, written as the loop writes them, with the powers that went in."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from irsctl.core.objective import Objective, Role
from irsctl.core.steering import path_phasors, steer, toward
from irsctl.devices import Reading
from irsctl.estimate.base import Probe, Problem, ReceiverSpec
from irsctl.files.runs import RunHeader, RunWriter
from lab_files import LAYOUT, OFFLINE_BENCH, TILES, random_patterns

BAND_HZ = (5.52e9, 5.53e9, 5.54e9)
KINDS = {
    "one meter": (1, ()),
    "a meter and a beam": (2, ()),
    "a trace": (1, (ReceiverSpec("sa", "power", BAND_HZ),)),
    "two meters": (1, (ReceiverSpec("desk"), ReceiverSpec("=hall, 2 [east]"))),
    "traces and a beam": (
        2,
        (ReceiverSpec("vna", "coherent", BAND_HZ), ReceiverSpec("sdr", "phase_free")),
    ),
}
STATISTICS = {"direct_dbm": -61.5, "surface_dbm": None, "phase_step_rad": [0.5, -0.25]}


@dataclass
class Sample:
    states: np.ndarray
    power_dbm: np.ndarray
    """(readings, links), under the last beam."""


def write_run(path, kind, count=12, failed=()):
    """The second of two receivers is avoided, and fails in the readings that `failed` numbers."""
    (antennas, specs), rng = KINDS[kind], np.random.default_rng(0)
    roles = [Role(n == 1, frequencies=len(s.frequencies_hz) or 1) for n, s in enumerate(specs)]
    objective = Objective(tuple(roles)) if specs else None
    problem = Problem(LAYOUT, antennas=antennas, receivers=specs, objective=objective)
    beams = np.exp(1j * rng.uniform(0, 6, (count, antennas)) * (antennas > 1)) / antennas**0.5
    gains = rng.normal(size=(count, problem.scoring.links, antennas, 2)) @ [1e-3, 1e-3j]
    states, last = random_patterns(count), None
    with RunWriter(path, RunHeader("optimize", OFFLINE_BENCH, TILES, 1), problem=problem) as run:
        for n in range(count):
            own = zip(specs or [None], problem.scoring.slices, strict=True)
            readings = [_reading(spec, gains[n, links], beams[n]) for spec, links in own]
            told = [readings[0], None] if n in failed else readings
            run.add(states[n], problem.combine(Probe(states[n], beams[n]), told, last), beams[n])
            last = readings
        each = [{"name": spec.name, "statistics": STATISTICS} for spec in specs]
        run.finish({"states": states[-2], "statistics": STATISTICS, "receivers": each})
    return Sample(states, 20 * np.log10(np.abs(gains @ beams[-1])))


def _reading(spec, gains, beam):
    power_dbm = 20 * np.log10(np.abs(gains @ beam))
    if spec and spec.frequencies_hz:
        return (
            Reading(spectrum_dbm=power_dbm)
            if spec.observation == "power"
            else Reading(channels=gains)
        )
    return Reading(channel=gains[0]) if len(beam) > 1 else Reading(float(power_dbm[0]))


def write_turntable_sweep(path, steered_deg, azimuths_deg, elevations_deg=(), frequencies_hz=()):
    """A receiver goes around an ideal surface."""
    patterns = {angle: steer(LAYOUT, toward(-40), toward(angle)) for angle in steered_deg}
    plan = product(azimuths_deg, elevations_deg or [None], frequencies_hz or [None], steered_deg)
    with RunWriter(path, RunHeader("sweep", OFFLINE_BENCH, TILES)) as run:
        for azimuth, elevation, hz, angle in plan:
            weights = path_phasors(LAYOUT, toward(-40), toward(azimuth, elevation or 0))
            field = LAYOUT.reflections(patterns[angle]) @ weights * (hz or 5.53e9) / 5.53e9
            position = {"azimuth_deg": azimuth, "elevation_deg": elevation}
            run.add(
                patterns[angle],
                Reading(20 * np.log10(abs(field)) - 90),
                label=f"{angle}° ; 0°",
                position={axis: value for axis, value in position.items() if value is not None},
                frequency_hz=hz,
            )
    return path
