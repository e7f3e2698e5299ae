from dataclasses import replace

import numpy as np
import pytest

import irsctl
from commands import run
from irsctl.errors import InputError
from irsctl.files.runs import read_run
from irsctl_sim.emulators.bench import EmulatedBench
from plug_ins import Heard, holds, meddled, sim_config, with_surface

TURNTABLE = '[positioner]\ndriver = "sim"\nlimits = { azimuth_deg = [-70, 70] }\n'


class StopsAfter(Heard):
    def __init__(self, path, lines):
        super().__init__()
        self.path, self.lines = path, lines

    @property
    def stop_requested(self):
        return len(self.path.read_text().splitlines()) > self.lines


@pytest.mark.parametrize(
    ("flags", "meant"),
    [
        ({"azimuth": "-60:2:60"}, "-60:60:2"),
        ({"azimuth": "0:10:60"}, "0:60:10"),
        ({"azimuth": "-60:30:60"}, "-60:60:30"),
        ({"azimuth": "60:-5:-60"}, "60:-60:-5"),
        ({"elevation": "-90:2:0"}, "-90:0:2"),
        ({"position": "azimuth_deg=-60:5:60"}, "-60:60:5"),
        ({"frequency": "5.4e9:1e7:5.6e9"}, "5.4e9:5.6e9:1e7"),
    ],
)
def test_a_range_in_matlabs_order_shows_the_order(flags, meant, tmp_path):
    with pytest.raises(InputError, match=rf"--{next(iter(flags))} .*FIRST:LAST:STEP.*mean {meant}"):
        irsctl.sweep(sim_config(tmp_path, tail=TURNTABLE), tmp_path / "s.jsonl", **flags)
    assert not (tmp_path / "s.jsonl").exists()


@pytest.mark.parametrize(
    ("azimuth", "count"), [("-60:60:120", 2), ("-60:60:50", 3), ("0:0.3:0.1", 4), ("20:-20:20", 3)]
)
def test_ordinary_ranges_pass(azimuth, count, tmp_path):
    assert irsctl.sweep(sim_config(tmp_path), tmp_path / "s.jsonl", azimuth=azimuth).probes == count


def test_a_finished_sweep_says_that_nothing_was_measured(tmp_path):
    path, out = sim_config(tmp_path), tmp_path / "s.jsonl"
    irsctl.sweep(path, out, random=3)
    before, done = out.read_bytes(), run("sweep", path, "--random", 3, "--out", out)
    assert "Nothing was measured" in done.stdout and "--force" in done.stderr
    assert out.read_bytes() == before


def test_positions_and_patterns_resume_and_find_the_main_lobe(tmp_path):
    path, out = sim_config(tmp_path, "chamber", tail=TURNTABLE), tmp_path / "s.jsonl"
    flags = {"azimuth": "-30:30:60", "position": "azimuth_deg=-60:60:10", "repeats": 2}
    first = irsctl.sweep(path, out, **flags, monitor=StopsAfter(out, 7))
    assert (first.interrupted, first.probes, first.planned) == (True, 7, 52)
    with pytest.raises(InputError, match="other patterns or options"):
        irsctl.sweep(path, out, **flags | {"position": "azimuth_deg=-60:60:20"})
    with irsctl.open_bench(path) as bench:
        result = irsctl.sweep(bench, out, **flags, apply=True)
        assert holds(bench, result.states)
    rows = read_run(out).rows
    assert (result.resumed, len(rows)) == (7, 52)
    assert [r.position["azimuth_deg"] for r in rows] == 2 * [*np.repeat(range(-60, 61, 10), 2)]
    means = np.reshape([10 ** (row.power_dbm / 10) for row in rows], (2, 26)).mean(0)
    best = rows[means.argmax()]
    assert (result.position, result.codeword) == (best.position, best.label)
    assert 10 * np.log10(means.max() / np.median(means)) > 6


def test_positions_alone_sweep_the_pattern_on_the_surface(tmp_path):
    out = tmp_path / "s.jsonl"
    with EmulatedBench("two-users", positioner="zmq") as sim:
        sim.rig.set_tile(0, np.arange(256, dtype=np.uint8) % 2)
        result = irsctl.sweep(sim.path, out, position=["azimuth_deg=-10,10", "elevation_deg=0:5:5"])
        again = irsctl.sweep(
            sim.path, out, position=["azimuth_deg=-10,10", "elevation_deg=0:5:5"], monitor=Heard()
        )
    assert result.states.tolist() == [0, 1] * 128
    assert [len(row.receivers) for row in read_run(out).rows] == [2] * 4
    assert result.power_dbm == pytest.approx(min(own.power_dbm for own in result.receivers))
    assert again.score_db == pytest.approx(result.score_db)


@pytest.mark.parametrize(
    ("tail", "flags", "complaint"),
    [
        (TURNTABLE, {"position": "azimuth_deg=0:80:40"}, "80 is outside its limits"),
        (TURNTABLE, {"position": "azimuth=0"}, "Did you mean 'azimuth_deg'"),
        ("", {"position": "azimuth_deg=0"}, r"--position needs a \[positioner\]"),
        ("", {"frequency": "5.5e9"}, "cannot be tuned"),
        ("", {"frequency": "5.4:5.6:0.1"}, "in hertz"),
        ("", {"frequency": "5.4e9:5.6e9:10"}, "step in hertz"),
        ("", {"random": 3, "source": "0"}, "--from goes with"),
        ("", {}, "say what to sweep"),
    ],
)
def test_what_cannot_be_done_is_refused_before_any_reading(tail, flags, complaint, tmp_path):
    with irsctl.open_bench(sim_config(tmp_path, tail=tail)) as bench:
        with pytest.raises(InputError, match=complaint):
            irsctl.sweep(bench, tmp_path / "s.jsonl", **flags)
        assert bench.readings == 0 and not (tmp_path / "s.jsonl").exists()


def test_a_receiver_is_tuned_for_each_frequency_and_again_after_a_failure(tmp_path):
    config = meddled(sim_config(tmp_path), lambda n, read: np.nan if n == 4 else read())
    read_at = []

    class Tunable(config.receiver.factory):
        def open(self):
            self.frequency_hz = None
            super().open()

        def tune(self, frequency_hz):
            self.frequency_hz = frequency_hz

        def measure(self):
            read_at.append(self.frequency_hz)
            return super().measure()

    config = replace(config, receiver=replace(config.receiver, factory=Tunable))
    out = tmp_path / "s.jsonl"
    irsctl.sweep(config, out, random=2, frequency="5.5e9:5.6e9:1e8", monitor=Heard())
    assert read_at == [5.5e9, 5.5e9, 5.6e9, 5.6e9, 5.6e9]
    assert [row.frequency_hz for row in read_run(out).rows] == [5.5e9, 5.5e9, 5.6e9, 5.6e9]


def test_an_emulated_network_analyser_is_tuned(tmp_path):
    with EmulatedBench("office", receiver="rs-znb") as sim:
        irsctl.sweep(sim.path, tmp_path / "s.jsonl", frequency="5.3e9,5.53e9,5.8e9", repeats=3)
    levels = np.reshape([row.power_dbm for row in read_run(tmp_path / "s.jsonl").rows], (3, 3))
    assert np.ptp(levels.mean(0)) > 3 * levels.std(0).mean()


def test_a_pattern_that_cannot_be_read_back_is_not_swept_as_found(tmp_path):
    config = with_surface(sim_config(tmp_path, tail=TURNTABLE), read=lambda _: None)
    with pytest.raises(InputError, match=r"no read-back.*--patterns"):
        irsctl.sweep(config, tmp_path / "s.jsonl", position="azimuth_deg=0")
