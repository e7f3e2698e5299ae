"""Every fault, on a bench without noise, where a stale or false reading stands out."""

from contextlib import closing, suppress
from itertools import count

import pytest

from commands import wait_for
from irsctl.config.bench import load_bench
from irsctl.control.bench import Bench
from irsctl.core.units import to_db
from irsctl.errors import DeviceError
from irsctl.estimate.base import Probe
from irsctl_sim.emulators.bench import EmulatedBench
from irsctl_sim.emulators.boards import RECEIVERS, SURFACES
from irsctl_sim.worlds.geometric import Conditions
from irsctl_sim.worlds.kinds import random_bench
from wire_kit import random_pattern

TIMEOUT_S = 0.1
# A user's function has no wire. Its own tests make it fail.
DEVICES = [("surface", name) for name in SURFACES]
DEVICES += [("receiver", name) for name in RECEIVERS if name != "python"]


@pytest.fixture(params=DEVICES, ids=":".join)
def rehearsal(request, tmp_path):
    """The emulators, the role under test, a reading that must be true, and a recovery."""
    role, name = request.param
    board = SURFACES[name].layout if role == "surface" else None
    world = random_bench(Conditions(floor_db=-100, jitter_db=0), 0, board and board())
    quick = {"timeout_s": TIMEOUT_S} | ({"start_s": 0.5} if name in ("framed", "contris") else {})
    seeds = count()
    with (
        EmulatedBench(world=world, **{role: name}) as sim,
        closing(Bench(load_bench(sim.write_config(tmp_path / "b.toml", **{role: quick})))) as bench,
    ):

        def take():
            probe = Probe(random_pattern(next(seeds)))
            power_dbm = to_db(probe.power_mw(bench.take(probe)))
            assert power_dbm == pytest.approx(world.mean_power_dbm(probe), abs=0.1)

        def recovered():
            bench.close()
            with suppress(DeviceError):
                bench.open()
                take()
                return True

        wait_for(recovered)
        yield sim, role, take, recovered


def test_a_passing_fault_gives_the_truth_or_a_device_error(rehearsal):
    sim, role, take, recovered = rehearsal
    for kind in ("damaged", "late", "partial", "timeout", "garbled", "invalid", "restart"):
        sim.fault(kind, role, **({"seconds": 2.5 * TIMEOUT_S} if kind == "late" else {}))
        for _ in range(3):
            with suppress(DeviceError):
                take()
        sim.fault("clear")
    wait_for(recovered)


def test_a_lasting_fault_is_an_error_and_reopening_recovers(rehearsal):
    sim, role, take, recovered = rehearsal
    for kind in ["damaged", "timeout", "unplug"] + ["invalid"] * (role == "receiver"):
        sim.fault(kind, role, **({} if kind == "unplug" else {"count": 0}))
        with pytest.raises(DeviceError) as caught:
            take()
        assert caught.value.device.startswith(role), kind
        sim.fault("clear")
        wait_for(recovered)
