"""The example configs, pointed at emulators, and the drivers' pages."""

import re
import tomllib
from importlib.metadata import entry_points

import numpy as np
import pytest

from commands import ROOT
from irsctl_sim.emulators.bench import EmulatedBench
from irsctl_sim.worlds.kinds import opensourceris_wall, random_bench
from scripted_devices import built

ADDRESS_KEYS = {"port", "host", "endpoint", "publish_port", "pull_port", "function"}
SURFACES = ["framed", "openris", "contris"]
RECEIVERS = ["tinysa", "nanovna", "gnuradio", "contris", "python"]


def example(name):
    return tomllib.loads((ROOT / "configs" / f"{name}.toml").read_text())


def readdressed(table, emulator):
    own = {key: value for key, value in table.items() if key != "origin_m"}
    return own | {key: emulator.table[key] for key in ADDRESS_KEYS & emulator.table.keys()}


@pytest.mark.parametrize("name", SURFACES)
def test_an_example_surface_takes_a_pattern(name):
    pattern = np.random.default_rng(0).integers(2, size=256, dtype=np.uint8)
    with EmulatedBench("wall", surface=name) as sim:
        for index, table in enumerate(example(name)["surface"]):
            emulator = sim.emulators[f"surface {index + 1}"]
            with built("surface", readdressed(table, emulator)) as surface:
                surface.open()
                surface.apply(pattern)
            assert np.array_equal(sim.rig.tile(index), pattern)


@pytest.mark.parametrize("name", RECEIVERS)
def test_an_example_receiver_reads_the_power(name):
    config = example(name)
    world = random_bench("direct", 0, opensourceris_wall(carrier_hz=config["carrier_hz"]))
    with EmulatedBench(receiver=name, world=world) as sim:
        table = readdressed(config["receiver"], sim.emulators["receiver"])
        with built("receiver", table, config["carrier_hz"]) as receiver:
            receiver.open()
            power_dbm = 10 * np.log10(sim.rig.probe.power_mw(receiver.measure()))
        assert power_dbm == pytest.approx(sim.truth()["power_dbm"], abs=1.5)


@pytest.mark.parametrize("role", ["surface", "receiver", "transmitter"])
def test_the_docs_have_every_driver_and_key(role):
    index = (ROOT / "docs" / "devices.md").read_text()
    for point in entry_points(group=f"irsctl.{role}s"):
        assert f"`{point.name}`" in index
        if point.name in SURFACES + RECEIVERS:
            page = (ROOT / "docs" / "devices" / f"{point.name}.md").read_text()
            listed = re.findall(r"`(\w+)`", "".join(re.findall(r"^\| `.*? \|", page, re.M)))
            assert set(point.load().Settings.model_fields) <= set(listed)
