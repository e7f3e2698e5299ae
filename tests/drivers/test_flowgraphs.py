"""The shipped flowgraphs, as `irsctl copy` hands them out, in GNU Radio itself."""

import json
import os
import subprocess
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import numpy as np
import pytest

from commands import run, run_json, wait_for
from gnuradio_kit import Air, python_with
from irsctl.config.writing import toml_table
from irsctl.errors import DeviceError
from irsctl.estimate.base import Probe
from irsctl_drivers.flowgraphs import pilots
from irsctl_sim.emulators.bench import EmulatedBench
from wire_kit import opened

ANY_PORT = "tcp://127.0.0.1:*"
RATE_HZ = 250e3
SEEDS = range(int(os.environ.get("IRSCTL_FLOWGRAPH_BENCHES", 1)))


def received(gains, rng, *, delay=0.0, offset=0.0, noise_rms=0.0, frames=16):
    """Written from the signal's definition: a sum of subcarriers at the receiver's own times."""
    spectrum = gains @ pilots.spectra(len(gains))
    bins = np.fft.fftfreq(pilots.FRAME, 1 / pilots.FRAME)
    frame = np.fft.ifft(spectrum * np.exp(-2j * np.pi * bins * delay / pilots.FRAME))
    signal = np.tile(frame * pilots.FRAME + 3 * gains[0] * pilots.tone(), frames)
    signal *= np.exp(2j * np.pi * (offset * np.arange(signal.size) + rng.random()))
    return signal + 0.5 + rng.normal(0, noise_rms / 2**0.5, 2 * signal.size).view(complex)


@pytest.mark.parametrize("antennas", [1, 2, 4, 16])
def test_pilots_give_the_channel_at_any_delay_and_carrier_offset(antennas):
    rng = np.random.default_rng(antennas)
    for _ in range(6):
        gains = rng.normal(size=2 * antennas).view(complex)
        gains /= np.linalg.norm(gains)
        delay, offset = rng.uniform(0, pilots.FRAME), rng.uniform(-0.05, 0.05)
        samples = received(gains, rng, delay=delay, offset=offset, noise_rms=1)
        channel = pilots.estimate(samples, pilots.spectra(antennas), 0.05)
        common = np.exp(1j * np.angle(np.vdot(gains, channel.gains)))
        assert channel.detected
        assert channel.offset == pytest.approx(offset, abs=1e-5)
        assert np.linalg.norm(channel.gains - common * gains) < 0.06


def test_noise_and_another_number_of_antennas_are_not_taken_for_pilots():
    rng = np.random.default_rng(0)
    for gains in [np.zeros(4), np.ones(2), np.ones(3)] * 4:
        samples = received(gains.astype(complex), rng, noise_rms=0.1)
        assert not pilots.estimate(samples, pilots.spectra(4), 0.05).detected


def test_no_beam_makes_the_transmitter_clip():
    for antennas in range(1, pilots.MOST_ANTENNAS + 1):
        assert abs(pilots.waveforms(antennas)).max() < 3.5


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("flowgraphs")
    run("copy", "flowgraphs", folder)
    return folder


@contextmanager
def flowgraph(script, *options):
    words = [script, "--endpoint", ANY_PORT, "--rate-hz", RATE_HZ, "--json", *options]
    command = [python_with("gnuradio.zeromq"), *map(str, words)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield json.loads(next(line for line in process.stdout if line.startswith("{")))
            process.terminate()
            assert process.wait(30) == 0
        finally:
            process.kill()


def table(ready):
    return {"driver": "zmq", "endpoint": ready["endpoint"], "timeout_s": 20}


@contextmanager
def link(folder, rig, *transmitter_options):
    """At the best pattern, a sample's SNR is about 10 dB. The carriers are 7.3 kHz apart."""
    with ExitStack() as stack:
        options = ["--antennas", 4, "--stream", ANY_PORT, *transmitter_options]
        sender = stack.enter_context(flowgraph(folder / "transmitter.py", *options))
        air = stack.enter_context(closing(Air(rig, sender["stream"], 7.3e3 / RATE_HZ, 2.5e-4)))
        options = ["--antennas", 4, "--stream", air.endpoint, "--most-offset-hz", 10e3]
        receiver = stack.enter_context(flowgraph(folder / "receiver.py", *options, "--frames", 8))
        wait_for(lambda: len(air.last))
        yield table(sender), air, table(receiver)


@pytest.mark.parametrize("seed", SEEDS)
def test_four_antennas_end_within_1_db_of_the_best_pattern_and_beam(folder, tmp_path, seed):
    bench = EmulatedBench("multi-antenna", seed=seed)
    with bench, link(folder, bench.rig) as (transmitter, air, receiver):
        tables = {
            "surface": bench.emulators["surface 1"].table,
            "transmitter": transmitter,
            "receiver": receiver,
        }
        path = tmp_path / "bench.toml"
        path.write_text("carrier_hz = 5.53e9\n" + "".join(map(toml_table, tables, tables.values())))
        result = run_json("optimize", path, "--seed", seed)
        beam = np.array([complex(*pair) for pair in result["beam"]])
        wait_for(lambda: abs(np.vdot(air.beam(), beam)) > 0.9999)
        world = bench.rig.world
        on_the_air = world.mean_power_dbm(Probe(bench.rig.probe.states, air.beam()))
        loss_db = world.mean_power_dbm(world.best()) - on_the_air
    print(f"seed {seed}: {loss_db:.2f} dB from the best, after {result['probes']} readings")
    assert loss_db < 1


def test_a_bad_beam_and_missing_pilots_are_errors(folder):
    rig = EmulatedBench("multi-antenna").rig
    with link(folder, rig, "--no-pilots") as (transmitter, air, receiver):
        with opened("transmitter", transmitter) as device:
            for beam in (np.ones(4), np.ones(1)):
                with pytest.raises(DeviceError, match="4 pairs"):
                    device.apply(beam.astype(complex))
        assert abs(air.last) == pytest.approx(0.2, abs=1e-4)
        with opened("receiver", receiver) as device, pytest.raises(DeviceError, match="no pilots"):
            device.measure()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--usrp", "type=b200"], "--usrp needs --carrier-hz"),
        (["--stream", ANY_PORT, "--rate-hz", "nan"], "not a number from"),
        (["--stream", "nowhere"], "the transmitter cannot start"),
    ],
)
def test_bad_options(folder, options, message):
    script = [python_with("gnuradio.zeromq"), folder / "transmitter.py", "--antennas", "2"]
    done = subprocess.run(
        [*script, "--endpoint", ANY_PORT, *options], capture_output=True, text=True
    )
    assert done.returncode and message in done.stderr and "Traceback" not in done.stderr


def test_the_usrp_branches_call_only_what_gr_uhd_has(folder):
    script = Path(__file__).with_name("flowgraphs_without_usrp.py")
    subprocess.run([python_with("gnuradio.uhd"), script, folder], check=True)


def test_copy_keeps_a_file_that_was_edited(tmp_path):
    assert len(run_json("copy", "flowgraphs", tmp_path)["files"]) == 4
    run("copy", "flowgraphs", tmp_path)
    (tmp_path / "receiver.py").write_text("mine")
    (tmp_path / "pilots.py").unlink()
    assert "--force" in run("copy", "flowgraphs", tmp_path, status=2).stderr
    assert (tmp_path / "receiver.py").read_text() == "mine"
    assert not (tmp_path / "pilots.py").exists()
    run("copy", "flowgraphs", tmp_path, "--force")
    assert "class Receiver" in (tmp_path / "receiver.py").read_text()
    assert "Did you mean 'flowgraphs'" in run("copy", "flowgraph", status=2).stderr
