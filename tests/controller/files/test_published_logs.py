"""Logs as labs publish them: several boards and receivers, settings that jitter, and footers."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from irsctl.errors import InputError
from irsctl.files.logs import LogOptions, parse_log, read_log
from irsctl.files.patterns import Codebook, format_hex, write_patterns
from lab_files import LAYOUT, TILES, plain_log, random_patterns, write

STATES = random_patterns(16)
HEXES = [format_hex(states, TILES) for states in STATES]
POWERS = np.random.default_rng(1).uniform(-70, -50, 16).round(2)
TWO_BOARDS = replace(LAYOUT, tiles=LAYOUT.tiles * 2)
PAIRS = [(first, second) for first in range(4) for second in range(4)]


def read(text, layout=LAYOUT, **options):
    return parse_log(text, Path("log.csv"), layout, LogOptions(**options))


def lines(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def assert_holds(log, places=slice(None), states=STATES):
    assert np.array_equal(log.patterns[log.pattern_of[log.chosen]], states[places])
    assert log.power_dbm[log.chosen] == pytest.approx(POWERS[places])


def numbered_from_0(path, states):
    ids = list(map(str, range(len(states))))
    write_patterns(path, Codebook(TILES, states, ids, [""] * len(ids)))
    return path


@pytest.fixture
def codebook(tmp_path):
    return numbered_from_0(tmp_path / "codebook.json", STATES)


def two_board_log(order=slice(None), sent=lambda n: 10.0, offset=0):
    rows = [
        (f"2025-05-13T19:56:{n:02}.5", sent(n), POWERS[n] + offset, *PAIRS[n]) for n in range(16)
    ]
    header = ("Timestamp", "Power", "Result", "PatternRIS0", "PatternRIS1")
    return lines(row[order] for row in [header, *rows])


@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1)], ids=["", "reversed"])
def test_a_column_of_ids_for_each_board_and_a_constant_power(order, codebook):
    log = read(two_board_log(order), TWO_BOARDS, patterns=codebook)
    assert_holds(log, states=STATES[PAIRS].reshape(16, -1))
    assert not log.warnings


def test_a_transmitter_that_is_stepped_is_a_setting(codebook):
    log = read(two_board_log(sent=lambda n: -20 + 5 * (n // 8)), TWO_BOARDS, patterns=codebook)
    assert log.power_dbm == pytest.approx(POWERS)
    assert "--where Power=-20" in log.warnings[0]


def test_a_board_that_the_bench_lacks_is_not_ignored(codebook):
    with pytest.raises(InputError, match=r"patterns of 2 boards, and the bench has 1"):
        read(two_board_log(), patterns=codebook)


def test_each_boards_column_can_be_named_and_can_hold_hex():
    text = "right,left,dbm\n" + lines(
        (HEXES[b], HEXES[a], p) for (a, b), p in zip(PAIRS, POWERS, strict=True)
    )
    log = read(text, TWO_BOARDS, pattern_column=["left", "right"])
    assert_holds(log, states=STATES[PAIRS].reshape(16, -1))


def test_a_file_for_each_receiver_is_joined_by_pattern(codebook, tmp_path):
    other = two_board_log(offset=10).splitlines(keepends=True)
    paths = [
        write(tmp_path / "live_rx_2_0513.csv", two_board_log()),
        write(tmp_path / "live_rx_3_0513.csv", "".join([other[0], *other[:1:-1]])),
    ]
    log = read_log(paths, TWO_BOARDS, LogOptions(patterns=codebook))
    assert_holds(log, slice(1, None), STATES[PAIRS].reshape(16, -1))
    assert [receiver.name for receiver in log.receivers] == ["rx_2", "rx_3"]
    assert log.receivers[1].power_dbm[:, 0] == pytest.approx(POWERS[1:] + 10)
    assert "rx_2_0513.csv: skipped 1 row with no match" in log.warnings[0]


def test_files_of_different_patterns_are_not_receivers(tmp_path):
    paths = [write(tmp_path / f"{n}.csv", plain_log(STATES[n::2], POWERS[n::2])) for n in (0, 1)]
    with pytest.raises(InputError, match="0 rows in common"):
        read_log(paths, LAYOUT)


def test_a_column_for_each_receiver():
    rows = [
        (h, p, "" if n == 3 else p + 1) for n, (h, p) in enumerate(zip(HEXES, POWERS, strict=True))
    ]
    log = read("pattern,desk,hall\n" + lines(rows), power_column=["desk", "hall"])
    assert_holds(log, np.delete(np.arange(16), 3))
    assert log.receivers[1].power_dbm[:, 0] == pytest.approx(np.delete(POWERS, 3) + 1)


def at_settings(name, values):
    return f"{name},pattern,power\n" + lines(zip(values, HEXES, POWERS, strict=True))


@pytest.mark.parametrize("digits", [1, 2, 12])
@pytest.mark.parametrize(
    ("name", "first", "second", "jitter"),
    [
        ("azimuth", 0, 1.8, 0.2),
        ("Hz", 5.5e9, 5.51e9, 900),
        ("x_mm", 2506, 2700, 4),
        ("a", 72, 74, 0.2),
    ],
)
def test_a_setting_that_jitters_counts_as_one(name, first, second, jitter, digits):
    noise = np.random.default_rng(0).uniform(-jitter, jitter, 16)
    assert not read(at_settings(name, (first + noise).round(digits))).warnings
    text = at_settings(name, (np.repeat([first, second], 8) + noise).round(digits))
    assert "has 2 values" in read(text).warnings[0]
    log = read(text, where=[(name, str(second))])
    assert_holds(log, slice(8, None))
    assert not log.warnings


@pytest.mark.parametrize(
    ("name", "values"),
    [("azimuth", [72, 72.5]), ("azimuth", [0, 0.1]), ("m", [1.5, 1.55]), ("f_GHz", [5.5, 5.501])],
)
def test_fine_steps_are_not_jitter(name, values):
    text = at_settings(name, np.repeat(values, 8))
    assert "has 2 values" in read(text).warnings[0]
    assert_holds(read(text, where=[(name, str(values[0]))]), slice(8))


@pytest.mark.parametrize(("name", "values"), [("f", [5.4e9, 5.5e9]), ("receiver", ["a", "b"])])
def test_a_setting_that_changes_with_every_row_is_noticed(name, values):
    assert f"--where {name}=" in read(at_settings(name, values * 8)).warnings[0]


def test_a_turntable_that_turns_under_each_pattern_is_noticed():
    rows = [(h, angle, -60.5) for h in HEXES for angle in (0, 10, 20)]
    assert "--where 2=0" in read(lines(rows)).warnings[0]
    assert not read("pattern,repeat,power\n" + lines(rows)).warnings


@pytest.mark.parametrize("end", ["\n", ""])
@pytest.mark.parametrize(
    "footer",
    ["best pattern,{0},{1}", "Best pattern: {0}", "best_pattern={0},{1}", "BEST PATTERN\n{0},{1}"],
)
def test_a_footer_is_no_reading(footer, end):
    log = read(plain_log(STATES, POWERS) + footer.format(HEXES[2], -41.25) + end)
    assert_holds(log)
    assert not log.warnings


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("header", [None, "e{}", "e{:03}", "{}"])
@pytest.mark.parametrize("order", ["s,p", "p,s", "n,s,p"])
def test_a_state_matrix(order, header, first):
    def row(n, states, power):
        return [
            cell
            for part in order.split(",")
            for cell in {"n": [n], "s": states, "p": [power]}[part]
        ]

    rows = [row(n, states + first, POWERS[n]) for n, states in enumerate(STATES)]
    names = [row("n", map(header.format, range(256)), "power")] if header else []
    log = read(lines(names + rows))
    assert_holds(log)
    assert not log.warnings


def test_a_state_matrix_goes_by_its_elements_numbers():
    rows = [[power, *states[::-1]] for states, power in zip(STATES, POWERS, strict=True)]
    assert_holds(read(lines([["power", *(f"e{256 - n}" for n in range(256))], *rows])))


def test_a_state_matrix_beside_a_column_that_looks_like_states():
    text = lines([1, *states, power] for states, power in zip(STATES, POWERS, strict=True))
    with pytest.raises(InputError, match="--pattern-column FIRST:LAST"):
        read(text)
    assert_holds(read(text, pattern_column="2:257"))


@pytest.mark.parametrize("form", ["".join, lambda states: f"[{', '.join(states)}]"])
def test_states_spelt_out_in_one_cell(form):
    rows = zip((form(map(str, states)) for states in STATES), POWERS, strict=True)
    assert_holds(read("pattern,power\n" + lines(rows)))


def test_ids_are_looked_up_in_a_codebook_whose_ids_stand_last(tmp_path):
    codebook = "hex,description,id\n" + lines((h, "beam", n) for n, h in enumerate(HEXES))
    text = "id,power_dbm\n" + lines(list(enumerate(POWERS))[1:])
    assert_holds(read(text, patterns=write(tmp_path / "c.csv", codebook)), slice(1, None))


def test_no_option_is_ignored_in_silence(codebook):
    text = plain_log(STATES, POWERS)
    assert "--patterns is not used" in read(text, patterns=codebook).warnings[0]
    with pytest.raises(InputError, match="--band needs traces"):
        read(text, band="5e9:6e9")


def test_poznans_sensing_logs(measured_data):
    folder = measured_data / "poznan-sensing"
    for name, rows, first_dbm in (("columns.csv", 416, -63.16), ("greedy.csv", 514, -73.92)):
        log = read_log(folder / name, LAYOUT)
        assert (len(log.chosen), log.power_dbm[0], log.warnings) == (rows, first_dbm, [])
    log = read_log(folder / "titled.csv", LAYOUT, LogOptions(run=2))
    assert log.power_dbm[log.chosen] == pytest.approx(
        [-59.756, -59.669, -59.669, -59.668], abs=1e-3
    )


def test_the_contris_logs_of_two_receivers(measured_data, tmp_path):
    stripes = numbered_from_0(tmp_path / "any.json", random_patterns(58))
    paths = sorted((measured_data / "contris").glob("*.csv"))
    log = read_log(paths, TWO_BOARDS, LogOptions(patterns=stripes))
    assert (len(log.chosen), log.distinct) == (3152, 3152)
    assert [own.power_dbm[1, 0] for own in log.receivers] == pytest.approx(
        [-40.6473, -28.6655], abs=1e-4
    )
