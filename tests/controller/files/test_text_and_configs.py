import os

import pytest

from irsctl.config.bench import load_bench
from irsctl.errors import InputError
from irsctl.files.atomic import atomic_file, write_atomically
from irsctl.files.cells import csv_text, number, split_lines
from irsctl.files.text import MOST_DATA_BYTES, read_text
from lab_files import OFFLINE_BENCH, SAVINGS, write

CONFIG = OFFLINE_BENCH + 'rotation_deg = 180  # 180°\n[control]\ngoal = "minimize"\n'


@pytest.mark.parametrize("saving", SAVINGS)
def test_a_config_reads_the_same_however_it_was_saved(saving, tmp_path):
    config = load_bench(write(tmp_path / "bench.toml", SAVINGS[saving](CONFIG)))
    assert config.carrier_hz == 5.53e9
    assert (config.tiles[0].rotation_deg, config.control.goal) == (180, "minimize")


def test_slips_that_can_mean_only_one_thing_are_mended(tmp_path):
    text = CONFIG.replace("5.53", "5,53").replace('"minimize"', "“minimize”")
    config = load_bench(write(tmp_path / "bench.toml", text + "[daemon]\ninsecure = True\n"))
    assert config.carrier_hz == 5.53e9
    assert config.control.goal == "minimize"
    assert config.daemon.insecure


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("rotation_deg = 1,800", "decimal point"),
        ("My bench", "starts with #"),
        ("port = COM3", "double quotes"),
        ('port = "C:\\Users\\lab"', "single quotes"),
        ("rotation_deg = 90 degrees", "unit"),
        ('Driver = "zmq"', "same key"),
        ("rows = " + "[" * 5000, "nested too deeply"),
    ],
    ids=lambda value: value[:20],
)
def test_other_slips_get_advice(line, advice, tmp_path):
    with pytest.raises(InputError, match=advice):
        load_bench(write(tmp_path / "bench.toml", OFFLINE_BENCH + line + "\n"))


def test_a_file_over_the_limit_is_refused(tmp_path):
    path = write(tmp_path / "huge.csv", "")
    os.truncate(path, MOST_DATA_BYTES + 1)
    with pytest.raises(InputError, match="limit is 128 MiB"):
        read_text(path)
    with pytest.raises(InputError, match="limit is 1 MiB"):
        load_bench(path)


@pytest.mark.parametrize(
    ("text", "limit"), [("\n" * 1_000_001, "lines"), ("0," * 10_000_001, "cells")], ids=["a", "b"]
)
def test_too_many_lines_or_cells_are_refused(text, limit, tmp_path):
    with pytest.raises(InputError, match=f"too many {limit}"):
        split_lines(text, tmp_path)


@pytest.mark.parametrize(
    ("content", "cause"), [(b"PK\x03\x04\0\0", "workbook"), (b"\x89PNG\r\n\0\0\1", "not a text")]
)
def test_what_is_not_text_is_named(content, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        read_text(write(tmp_path / "log.csv", content))


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("-61,25", -61.25),
        ("−61.25 dBm", -61.25),
        ("1,5E-07", 1.5e-7),
        ("5.500.000.000,5", 5_500_000_000.5),
        ("-30°", -30),
        ("1_000", None),
        ("13.08.2024", None),
    ],
)
def test_numbers_as_people_write_them(cell, value):
    assert number(cell) == value


def test_text_is_written_so_that_a_spreadsheet_does_not_run_it(tmp_path):
    text = csv_text([["=1+1", "@x", "-30° ; 5°", "-30", -1.5]])
    assert text == "'=1+1,'@x,'-30° ; 5°,-30,-1.5\n"
    assert split_lines(text, tmp_path)[0].cells[:3] == ["=1+1", "@x", "-30° ; 5°"]


def test_a_write_never_loses_the_old_file(tmp_path):
    path = write(tmp_path / "kept.txt", "old")
    with pytest.raises(InputError, match="--force"):
        write_atomically(path, "new")
    with pytest.raises(InputError, match="No space"), atomic_file(path, overwrite=True) as file:
        file.write(b"half")
        raise OSError(28, "No space left on device")
    assert [(left.name, left.read_text()) for left in tmp_path.iterdir()] == [("kept.txt", "old")]
    write_atomically(path, "new", overwrite=True)
    assert path.read_text() == "new"


@pytest.mark.parametrize(("typed", "meant"), [("5.53", "5.53e9"), ("2400", "2400e6")])
def test_a_frequency_that_is_not_in_hertz_gets_its_spelling(typed, meant, tmp_path):
    with pytest.raises(InputError, match=f"in hertz, such as {meant}"):
        load_bench(write(tmp_path / "bench.toml", OFFLINE_BENCH.replace("5.53e9", typed)))
