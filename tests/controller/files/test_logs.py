from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from irsctl.core.steering import path_phasors, toward
from irsctl.errors import InputError
from irsctl.files.logs import LogOptions, parse_log
from irsctl.files.patterns import Codebook, format_hex, write_patterns
from irsctl.files.powers import Unit
from irsctl.files.text import decode
from lab_files import LAYOUT, SAVINGS, TILES, plain_log, random_patterns

STATES = random_patterns(12)
HEXES = [format_hex(states, TILES) for states in STATES]
POWERS = np.random.default_rng(1).uniform(-70, -50, 12).round(2)
PLAIN = plain_log(STATES, POWERS)


def rows(form):
    values = enumerate(zip(HEXES, POWERS, strict=True), start=1)
    return "".join(form.format(n=n, hex=h, dbm=p, mw=10 ** (p / 10)) + "\n" for n, (h, p) in values)


LAYOUTS = {
    "plain": PLAIN,
    "semicolons and decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "tabs": PLAIN.replace(",", "\t"),
    "spaces": PLAIN.replace(",", "  "),
    "quoted decimal commas": "pattern,power_dbm\n" + rows('{hex},"{dbm}"').replace(".", ","),
    "a title": "Messung für Halle 2, 5.5 GHz,,\n2024-08-13,12:00\nGain,20\n" + PLAIN,
    "no header": rows("{hex};5500000000.0;{dbm}"),
    "no 0x": PLAIN.replace("0x", ""),
    "linear": "N; Pattern; Power; Rx Angle; a\n" + rows("{n};{hex};{mw:.6e};-41.5;1500;"),
    "named milliwatts": "time,Power [mW],pattern\n" + rows("12:00:{n},{mw:.6e},{hex}"),
    "units in cells": "pattern,level\n" + rows("{hex},{dbm} dBm"),
    "another delimiter in the header": "Pattern, Angle, Power\n" + rows("{hex}; N/A; {dbm}"),
    "a summary row": PLAIN + "Mean,-60.12\n",
    "ids": rows("36.0;-27.0;{n};5500000000.0;{dbm}"),
    "ids after the power": "hz,rssi,id\n" + rows("5.5e9,{dbm},{n}"),
}


@pytest.fixture(scope="module")
def pattern_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("patterns") / "patterns.json"
    write_patterns(path, Codebook.of(STATES, TILES))
    return path


def read(text, **options):
    return parse_log(text, Path("log.csv"), LAYOUT, LogOptions(**options))


def assert_holds(log, places):
    assert np.array_equal(log.patterns[log.pattern_of[log.chosen]], STATES[places])
    assert log.power_dbm[log.chosen] == pytest.approx(POWERS[places], abs=1e-4)


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_however_it_was_saved(layout, saving, pattern_file):
    text = decode(SAVINGS[saving](LAYOUTS[layout]), Path("log.csv"))
    log = read(text, patterns=pattern_file if layout.startswith("ids") else None)
    assert_holds(log, slice(None))
    assert not log.warnings or layout == "a summary row"


@pytest.mark.parametrize("form", ["{hex},{dbm:.2f}", "{n};{hex};{mw:.6e}", "{hex};5.5e9;{dbm:.2f}"])
def test_a_last_row_cut_anywhere_is_skipped_with_a_warning(form):
    text = rows(form)
    for lost in range(2, len(text.splitlines()[-1]) + 1):
        log = read(text[:-lost])
        assert_holds(log, slice(11))
        assert "line 12" in log.warnings[0], text[:-lost][-20:]


@pytest.mark.parametrize("end", ["\n", ""])
@pytest.mark.parametrize("lost", [5, 30])
def test_appended_runs_of_which_the_first_was_interrupted(lost, end):
    text = f"Run A\n13.08.2024\n{PLAIN[:-lost]}{end}Run B\n14.08.2024\n{PLAIN}"
    log = read(text)
    assert_holds(log, [*range(11), *range(12)])
    assert "line 15" in log.warnings[0]
    assert "2 runs" in log.warnings[1]
    assert_holds(read(text, run=2), slice(None))


def test_a_later_run_may_order_its_columns_differently():
    assert_holds(read(PLAIN + "power_dbm,pattern\n" + rows("{dbm},{hex}"), run=2), slice(None))


def test_one_position_is_picked_by_named_columns(pattern_file):
    text = rows("70.2;{n};5.5e9;-80.5") + rows("72.00000000000001;{n};5.5e9;{dbm}")
    options = {"patterns": pattern_file, "columns": ["azimuth", "pattern", "hz", "power_dbm"]}
    assert_holds(read(text, where=[("Azimuth", "72")], **options), slice(None))
    assert "--where azimuth=70.2" in read(text, **options).warnings[0]
    with pytest.raises(InputError, match=r"nearest are '70\.2'"):
        read(text, where=[("azimuth", "70")], **options)


def test_a_wide_table_needs_its_column_named():
    text = "codeword,-30,0,30\n" + rows("{hex},-80.5,{dbm},-81.5")
    assert_holds(read(text, power_column="0"), slice(None))
    with pytest.raises(InputError, match="--power-column: '-30', '0', '30'"):
        read(text)


def test_codewords_that_are_only_angles_are_taken_as_ideal_steering():
    log = read("az ; el,rx=0\n" + "".join(f"{a}° ; 5°,-60.5\n" for a in (-20, 10, 40)))
    sums = LAYOUT.reflections(log.patterns) @ path_phasors(LAYOUT, toward(0), toward(40, 5))
    assert np.abs(sums).argmax() == 2
    assert "ideal steering" in log.warnings[0]


def test_positive_powers_need_their_unit():
    text = "Pattern;Power\n" + "".join(f"{h};{2 + n / 4}\n" for n, h in enumerate(HEXES))
    with pytest.raises(InputError, match=r"dBm or linear.*--unit"):
        read(text)
    assert read(text, unit=Unit.DBM).power_dbm[0] == 2
    assert read(text, unit=Unit.W).power_dbm[0] == pytest.approx(33.01, abs=0.01)


@pytest.mark.parametrize("place", [0, 5])
@pytest.mark.parametrize("cell", ["9.91E37", "-999", "-Infinity", "NaN", ""])
def test_what_is_no_reading_is_skipped(cell, place):
    log = read(PLAIN.replace(f"{POWERS[place]:.2f}", cell))
    assert_holds(log, np.delete(np.arange(12), place))
    assert f"line {place + 2}: no reading" in log.warnings[0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (PLAIN.replace(HEXES[0], "0xZZ"), "line 2: 'Z'"),
        (PLAIN.replace(HEXES[4], HEXES[4][:-2]), "line 6.*62 hex digits"),
        (PLAIN.replace(f"{POWERS[4]:.2f}", "loud"), "line 6: 'loud' is not a number"),
        (PLAIN.replace(".", ","), "names 2 columns, and the rows have 3"),
        (PLAIN.replace("dbm", "mw"), "negative"),
        (LAYOUTS["ids"], "--patterns"),
        ("pattern,power_dbm\n", "no rows"),
        ("", "no rows"),
    ],
    ids=lambda value: value[:12],
)
def test_a_bad_log_says_what_is_wrong(text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


PIECES = [HEXES[0], HEXES[1], "-60.5", "1", "pattern", "power", "nan", "#", '"', "°", " ", "0x"]


@settings(max_examples=400)
@given(st.lists(st.sampled_from([*PIECES, *",,;;\t\n\n"]), max_size=40), st.booleans())
def test_any_text_is_read_or_refused_cleanly(pattern_file, pieces, with_ids):
    with suppress(InputError):
        log = read("".join(pieces), patterns=pattern_file if with_ids else None)
        assert np.isfinite(log.power_dbm).all()
