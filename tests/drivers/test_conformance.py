"""What every driver promises.

This runs on every emulated device. With IRSCTL_BENCH=path/to/BENCH.toml it runs on that bench's
devices instead, and puts back the pattern that it found.
"""

import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from importlib.metadata import entry_points

import numpy as np
import pytest

from commands import ROOT
from irsctl.config.bench import load_bench
from irsctl.control.bench import Bench
from irsctl.core.units import to_db
from irsctl.errors import DeviceError
from irsctl_sim.emulators.bench import EmulatedBench
from irsctl_sim.emulators.catalog import RECEIVERS, SURFACES, TRANSMITTERS
from wire_kit import random_pattern

REAL = os.environ.get("IRSCTL_BENCH")
EMULATED = {"surface": [*SURFACES], "receiver": [*RECEIVERS], "transmitter": [*TRANSMITTERS]}
SIM_BENCH = (
    (ROOT / "configs" / "sim-office.toml").read_text().replace('"office"', '"multi-antenna"')
)


def cases(*roles):
    if not REAL:
        return [f"{role}:{name}" for role in roles for name in [*EMULATED[role], "sim"]]
    return [name for name in Bench(load_bench(REAL)).devices if name.split()[0] in roles]


def on(*roles):
    return pytest.mark.parametrize("subject", cases(*roles), indirect=True)


any_device = on("surface", "receiver", "transmitter")


class Subject:
    """One driver, not yet open. `rig` is the truth behind it, or None for real hardware."""

    def __init__(self, bench, name, rig):
        self.device, self.config, self.rig = bench.devices[name], bench.configs[name], rig
        self.role = name.split()[0]

    def use(self):
        if self.role == "surface":
            self.device.apply(self.pattern(0))
        elif self.role == "receiver":
            self.device.measure()
        else:
            antennas = self.device.describe().antennas
            self.device.apply(np.full(antennas, antennas**-0.5, dtype=complex))

    def pattern(self, seed):
        info = self.device.describe()
        return random_pattern(seed, info.rows * info.columns, len(info.states))


@pytest.fixture
def subject(request, tmp_path):
    role, _, choice = request.param.partition(":")
    name, path, rig = {"surface": "surface 1"}.get(role, role), REAL, None
    with ExitStack() as stack:
        if choice == "sim":
            path = tmp_path / "bench.toml"
            path.write_text(f'{SIM_BENCH}\n[transmitter]\ndriver = "sim"\n')
        elif choice:
            scenario = "multi-antenna" if role == "transmitter" else "office"
            sim = stack.enter_context(EmulatedBench(scenario, **{role: choice}))
            path, rig = sim.path, sim.rig
        bench = stack.enter_context(closing(Bench(load_bench(path))))
        device = bench.devices[name]
        if REAL and name in bench.surfaces:
            device.open()
            if (found := device.read()) is not None:
                stack.callback(lambda: (device.close(), device.open(), device.apply(found)))
            device.close()
        yield Subject(bench, name, getattr(device, "rig", rig))


@pytest.mark.skipif(bool(REAL), reason="about this project's own drivers")
@pytest.mark.parametrize("role", EMULATED)
def test_no_driver_is_left_out(role):
    points = entry_points(group=f"irsctl.{role}s")
    ours = {point.name for point in points if point.module.startswith("irsctl")}
    on_makers_packages = {"xrifle", "pluto", "usrp"}  # these have tests of their own
    assert ours <= {*EMULATED[role], "sim", *on_makers_packages}


@any_device
def test_life_cycle(subject):
    device = subject.device
    device.close()
    with pytest.raises(DeviceError):
        subject.use()
    device.open()
    described = device.describe()
    subject.use()
    with ThreadPoolExecutor(1) as another_thread:
        another_thread.submit(subject.use).result()
    device.close()
    device.close()
    with pytest.raises(DeviceError):
        subject.use()
    device.open()
    assert device.describe() == described
    subject.use()


@on("surface")
def test_a_surface_holds_what_it_is_given(subject):
    surface = subject.device
    surface.open()
    info = surface.describe()
    assert min(info.rows, info.columns, *info.pitch_m) > 0
    assert 2 <= len(set(info.states)) <= len(info.states) <= 256
    blank = np.zeros(info.rows * info.columns, np.uint8)
    first_alone = np.eye(1, blank.size, dtype=np.uint8)[0]
    for pattern in (first_alone, blank + (len(info.states) - 1), blank, subject.pattern(1)):
        surface.apply(pattern)
        if subject.rig:
            np.testing.assert_array_equal(subject.rig.tile(0), pattern)
        if (held := surface.read()) is not None:
            np.testing.assert_array_equal(held, pattern, strict=True)

    for wrong in (blank[1:], blank.astype(int) + len(info.states)):
        with pytest.raises(DeviceError):
            surface.apply(wrong)
    held = subject.rig.tile(0) if subject.rig else surface.read()
    assert held is None or np.array_equal(held, pattern)


@on("receiver")
def test_a_reading_is_finite_and_of_the_kind_described(subject):
    subject.device.open()
    info, reading = subject.device.describe(), subject.device.measure()
    if info.observation == "power":
        assert reading.channel is None and -300 <= reading.power_dbm <= 100
    else:
        assert reading.channel.shape == (info.antennas,) and np.isfinite(reading.channel).all()


@on("receiver")
def test_the_first_reading_reflects_a_new_pattern(subject):
    if not (rig := subject.rig):
        pytest.skip("`irsctl check` tests this on real hardware")
    subject.device.open()
    best = rig.world.best()
    rig.set_beam(best.beam)
    for _ in range(2):
        for states, is_loud in ((best.states, True), (None, False)):
            rig.set_tile(0, states)
            power_dbm = to_db(best.power_mw(subject.device.measure()))
            below_db = rig.world.mean_power_dbm(best) - power_dbm
            assert abs(below_db) < 1.5 if is_loud else below_db > 6


@on("transmitter")
def test_a_transmitter_takes_a_beam(subject):
    subject.device.open()
    antennas = subject.device.describe().antennas
    beam = np.exp(1j * np.arange(antennas)) / antennas**0.5
    subject.device.apply(beam)
    if subject.rig:
        np.testing.assert_allclose(subject.rig.probe.beam, beam)
