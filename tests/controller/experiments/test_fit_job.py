import numpy as np
import pytest

import irsctl
from irsctl.errors import InputError
from irsctl.estimate.base import Probe
from irsctl.files.patterns import Codebook, format_hex, write_patterns
from irsctl_sim.worlds.kinds import random_bench
from lab_files import OFFLINE_BENCH, TILES, measure, plain_log, random_patterns, write
from plug_ins import Heard


def test_another_log_tests_the_fit_and_the_statistics_solve(tmp_path):
    def log(name, world, patterns):
        return write(tmp_path / name, plain_log(patterns, measure(world, patterns)))

    here, elsewhere = random_bench("direct", 2), random_bench("direct", 3)
    bench, patterns = write(tmp_path / "b.toml", OFFLINE_BENCH), random_patterns(160)
    fitted = log("a.csv", here, patterns[:100])
    result = irsctl.fit(
        fitted, bench, test=log("b.csv", here, patterns[100:]), statistics=tmp_path / "s.json"
    )
    assert result.test_r2 > 0.5 and not result.warnings
    assert result.statistics.surface_dbm == pytest.approx(result.statistics.direct_dbm, abs=4)
    solved = irsctl.solve(tmp_path / "s.json")
    assert here.loss_db(Probe(solved.states)) < here.loss_db(Probe(result.states)) + 0.15

    moved = log("c.csv", elsewhere, patterns[95:])
    result = irsctl.fit(fitted, bench, test=moved, last=10, monitor=Heard())
    assert result.test_r2 < 0.2
    assert any("5 of its 65 patterns" in warning for warning in result.warnings)
    assert any("predicts this log poorly" in warning for warning in result.warnings)


def test_columns_take_their_roles_from_the_bench_by_name(tmp_path):
    patterns, rng = random_patterns(8), np.random.default_rng(0)
    rows = (
        f"{format_hex(p, TILES)},{rng.normal(-60, 3):.2f},{rng.normal(-50, 3):.2f}\n"
        for p in patterns
    )
    log = write(tmp_path / "log.csv", "pattern,hall,desk\n" + "".join(rows))
    tables = '[[receiver]]\nname="desk"\ndriver="sim"\n[[receiver]]\nname="hall"\ndriver="sim"\n'
    bench = write(tmp_path / "b.toml", f'{OFFLINE_BENCH}{tables}role="avoid"\n')
    result = irsctl.fit(log, bench, power_column=["hall", "desk"], monitor=Heard())
    assert [(own.name, own.role) for own in result.receivers] == [
        ("hall", "avoid"),
        ("desk", "serve"),
    ]
    hall, desk = (own.predicted_power_dbm for own in result.receivers)
    assert result.score_db == pytest.approx(desk - hall)
    with pytest.raises(InputError, match="receivers or frequencies are not those"):
        one = write(tmp_path / "one.csv", plain_log(patterns, np.arange(-70, -62)))
        irsctl.fit([one, write(tmp_path / "two.csv", one.read_text())], bench, test=one)


def test_the_published_log_of_two_boards_and_two_receivers(measured_data, tmp_path):
    columns = np.arange(16)
    stripes = [(columns - n >= 0) & (columns - n < w) for w in (1, 2, 3, 4) for n in range(17 - w)]
    states = np.tile(stripes, 16).astype(np.uint8)
    write_patterns(
        tmp_path / "p.json", Codebook(TILES, states, list(map(str, range(58))), [""] * 58)
    )
    bench = write(tmp_path / "b.toml", OFFLINE_BENCH + '[[surface]]\ndriver = "opensourceris"\n')
    logs = sorted((measured_data / "contris").glob("*rx*.csv"))
    result = irsctl.fit(logs, bench, patterns=tmp_path / "p.json", last=32, monitor=Heard())
    assert (len(result.states), [own.name for own in result.receivers]) == (512, ["rx_2", "rx_3"])
    assert result.predicted_power_dbm == min(own.predicted_power_dbm for own in result.receivers)
