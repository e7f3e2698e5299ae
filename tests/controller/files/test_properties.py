"""Seeded properties of the parsers."""

import tomllib
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fuzz_files import HEXES, STATES, fuzz
from irsctl.config.toml import parse_toml
from irsctl.config.writing import toml_table
from irsctl.errors import InputError
from irsctl.files.cells import csv_text, number, split_lines
from irsctl.files.logs import LogOptions, parse_log
from lab_files import LAYOUT

PATH = Path("file")
OTHER_COLUMNS = {
    "n": lambda n: n,
    "time": lambda n: f"2025-05-13 19:56:{n:02}",
    "Hz": lambda n: 5_500_000_000 + 7 * n,
    "Tx Power": lambda n: -20,
    "Rx Angle": lambda n: -41.25,
    "note": lambda n: "hall",
}


@settings(max_examples=150)
@given(
    st.lists(st.sampled_from(list(OTHER_COLUMNS)), unique=True).flatmap(
        lambda others: st.permutations(["Pattern", "Power", *others])
    ),
    st.lists(st.floats(-120, -1).map(lambda dbm: round(dbm, 2)), min_size=10, max_size=10),
    st.sampled_from([",", ";", "\t", "; ", "|"]),
    st.sampled_from(["", "Hall 2, 13 May\n", "# gain = 20\n\n"]),
    st.sampled_from(["", "\nbest pattern: " + HEXES[0]]),
)
def test_a_log_reads_the_same_whatever_stands_around_it(names, powers, delimiter, title, footer):
    columns = OTHER_COLUMNS | {"Pattern": HEXES.__getitem__, "Power": lambda n: f"{powers[n]:.2f}"}
    rows = [names, *([str(columns[name](n)) for name in names] for n in range(10))]
    text = title + "\n".join(delimiter.join(row) for row in rows) + footer + "\n"
    log = parse_log(text, PATH, LAYOUT, LogOptions())
    assert np.array_equal(log.patterns[log.pattern_of], STATES)
    assert (log.power_dbm.tolist(), log.warnings) == (powers, [])


@given(st.floats(allow_nan=False), st.sampled_from(["{!r}", "{:.17e}"]), st.sampled_from(".,"))
def test_a_number_reads_back(value, form, mark):
    assert number(form.format(value).replace(".", mark)) == value


@given(st.text('ab =+-@,;"[]°', min_size=1, max_size=12).filter(lambda text: text == text.strip()))
def test_a_label_survives_a_spreadsheet_safe_table(label):
    text = csv_text([[HEXES[0], label, -60.25]] * 2)
    assert split_lines(text, PATH)[0].cells == [HEXES[0], label, "-60.25"]


VALUES = st.recursive(
    st.text("a.\"'#\\\n ", max_size=60) | st.integers(-9, 9) | st.floats(-1e9, 1e9),
    lambda inner: st.lists(inner, max_size=20) | st.dictionaries(st.text('a."', max_size=3), inner),
)


@given(VALUES)
def test_the_limits_on_keys_never_refuse_a_value(value):
    text = toml_table("control", {"key": value})
    assert parse_toml(text, PATH) == tomllib.loads(text) == {"control": {"key": value}}


@settings(max_examples=200)
@given(st.lists(st.sampled_from([*"a1.,=[]{}\"'#\n \\“”", '"""', "True", "a = "]), max_size=30))
def test_any_config_is_read_or_refused_cleanly(pieces):
    with suppress(InputError):
        assert isinstance(parse_toml("".join(pieces), PATH), dict)


@pytest.mark.filterwarnings("error")
def test_damaged_files_are_refused_or_read_without_harm_to_the_rest(tmp_path):
    outcomes = fuzz(tmp_path, range(600))
    assert min(outcomes[kind] for kind in ("refused", "read whole", "read with a warning")) > 20
