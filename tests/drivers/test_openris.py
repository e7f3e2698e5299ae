import socket
from contextlib import ExitStack

import numpy as np
import pytest

import irsctl
from irsctl.config.bench import load_bench
from irsctl.control.bench import Bench
from irsctl.errors import DeviceError, InputError
from irsctl_sim.emulators.bench import EmulatedBench
from irsctl_sim.emulators.streams import TcpEmulator
from scripted_devices import Script, built, playing

PING = (b"01" + b" " * 1023, b"b")
ZEROS = b" ".join([b"0"] * 32)
FIRST_ELEMENT = np.eye(1, 256, dtype=np.uint8)[0]


def server(*steps):
    def table(port):
        return {"driver": "openris", "host": "127.0.0.1", "port": port, "timeout_s": 10}

    return playing(TcpEmulator(Script(*steps), table, one_client=True))


def command(tile=b"01", last_cell=b"1 1"):
    return tile + b";".join([ZEROS] * 16)[:-3] + last_cell


@pytest.mark.parametrize(
    ("polarisation", "cell"), [("both", b"1 1"), ("first", b"1 0"), ("second", b"0 1")]
)
def test_the_first_element_is_sent_last(polarisation, cell):
    assert len(command(b"03", cell)) == 1025
    with (
        server(PING, (command(b"03", cell), b"a")) as table,
        built("surface", table, tile=3, polarisation=polarisation) as surface,
    ):
        surface.open()
        surface.apply(FIRST_ELEMENT)
        assert surface.read() is None


def test_a_steered_pattern_goes_out_as_in_the_designers_example():
    grid = (np.arange(16) // 3 % 2 * np.ones((16, 1)) * (np.arange(16) < 11)[:, None]).astype(
        np.uint8
    )
    # sendset.m mirrors; mapbits_singletile.m transposes, gives state 1 the bits 1 0, and turns.
    bits = np.kron(np.fliplr(grid).T, [1, 0])[::-1, ::-1]
    theirs = b"01" + ";".join(" ".join(map(str, row)) for row in bits).encode()
    keys = {"cell_order": "example", "polarisation": "second"}
    with server(PING, (theirs, b"a")) as table, built("surface", table, **keys) as surface:
        surface.open()
        surface.apply(grid.ravel())
        assert not surface.advice()
    with built("surface", table) as surface:
        assert "cell_order" in surface.advice()[0]


def test_when_the_server_stops_the_last_error_is_the_cause():
    with EmulatedBench(surface="openris") as sim, Bench(load_bench(sim.path)) as bench:
        sim.fault("unplug")
        with pytest.raises(DeviceError, match="Is the server running"):
            irsctl.optimize(bench, probes=8)


@pytest.mark.parametrize(("reply", "message"), [(b"b", "refused"), (b"aa", "answered b'aa'")])
def test_only_one_a_is_success_and_the_next_pattern_connects_again(reply, message):
    with (
        server(PING, (command(), reply), PING, (command(), b"a")) as table,
        built("surface", table) as surface,
    ):
        surface.open()
        with pytest.raises(DeviceError, match=message):
            surface.apply(FIRST_ELEMENT)
        surface.apply(FIRST_ELEMENT)


def test_tiles_share_a_server_that_takes_one_client():
    with EmulatedBench("wall", surface="openris") as sim, Bench(load_bench(sim.path)) as bench:
        assert [sim.emulators[f"surface {n}"].table["tile"] for n in (1, 2, 3, 4)] == [1, 2, 3, 1]
        patterns = np.random.default_rng(0).integers(2, size=(2, 1024), dtype=np.uint8)
        bench.apply_pattern(patterns[0])
        assert np.array_equal(sim.rig.probe.states, patterns[0])
        bench.surfaces["surface 1"].close()
        bench.surfaces["surface 2"].apply(patterns[1, 256:512])
        assert np.array_equal(sim.rig.tile(1), patterns[1, 256:512])


def test_no_pattern_is_left_waiting_behind_another_client():
    with EmulatedBench(surface="openris") as sim:
        table = sim.emulators["surface 1"].table
        with (
            socket.create_connection((table["host"], table["port"])),
            built("surface", table, timeout_s=0.1) as surface,
        ):
            with pytest.raises(DeviceError, match="one client at a time"):
                surface.open()
            with pytest.raises(DeviceError, match="not open"):
                surface.apply(FIRST_ELEMENT)
        with built("surface", table, timeout_s=10) as surface:
            surface.open()
        assert not sim.rig.tile(0).any()


def test_two_tables_cannot_name_one_tile():
    with EmulatedBench(surface="openris") as sim, ExitStack() as stack:
        table = sim.emulators["surface 1"].table
        stack.enter_context(built("surface", table)).open()
        with pytest.raises(DeviceError, match="tile 1 is listed twice"):
            stack.enter_context(built("surface", table)).open()


def test_a_tile_number_that_would_crash_the_server_is_a_config_error():
    with pytest.raises(InputError, match="'tile' is 4"):
        built("surface", {"driver": "openris", "host": "127.0.0.1", "tile": 4})
