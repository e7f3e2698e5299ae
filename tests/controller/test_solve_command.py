"""`irsctl solve` and LINK.toml."""

import math

import numpy as np
import pytest

from commands import ROOT, run, run_json
from irsctl.config.link import load_link
from irsctl.errors import InputError

PAPER_LINK = ROOT / "configs" / "paper-link.toml"


def edited(tmp_path, *changes):
    text = PAPER_LINK.read_text()
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    path = tmp_path / "link.toml"
    path.write_text(text)
    return path


def papers_bound(result):
    """Proposition 1, written out for the shipped file."""

    def steering(count, step):
        return np.exp(1j * step * np.arange(count))

    phases, beam = np.exp(1j * np.array(result["phases_rad"])), np.array(result["beam"]) @ [1, 1j]
    loss = 250**2.5 * 50**2.2
    gamma, ratio = 10 ** ((-40 + 117.447) / 10) / loss, math.sqrt(loss / 200**3.5)
    incident = np.outer(steering(128, 2.7), steering(8, 1.9))
    mean = 0.5 * (steering(128, 5.1) * phases) @ incident + ratio * 0.5**0.5 * steering(8, 0.4)
    scatter = 0.25 * np.linalg.norm(incident @ beam) ** 2 + 0.5 * 128 + 0.5 * ratio**2
    return math.log2(1 + gamma * (abs(mean @ beam) ** 2 + scatter))


@pytest.mark.parametrize("bits", [(), ("--bits", 2)])
def test_the_printed_design_has_the_printed_bound(bits):
    exact = run_json("solve", PAPER_LINK, *bits)
    alternating = run_json("solve", PAPER_LINK, *bits, "--method", "alternating")
    for result in (exact, alternating):
        assert result["capacity_bound_bps_hz"] == pytest.approx(papers_bound(result))
        assert ("states" in result) == bool(bits)
        if bits:
            assert result["phases_rad"] == pytest.approx(np.array(result["states"]) * np.pi / 2)
    assert exact["capacity_bound_bps_hz"] >= alternating["capacity_bound_bps_hz"]


def test_a_planar_surface_with_its_own_states_is_drawn_row_by_row(tmp_path):
    path = edited(
        tmp_path,
        ("# rows", "rows"),
        ("# states", "states"),
        ("arrival_step_rad = 2.7", "arrival_step_rad = [2.7, 0.4]"),
    )
    lines = run("solve", path).stdout.splitlines()
    assert [len(line) for line in lines[:8]] == [32] * 8
    assert lines[8].startswith("capacity bound")
    assert any(line.startswith("gain") and " dB" in line for line in lines)


def test_a_blocked_path_without_fading_gains_the_elements_squared(tmp_path):
    text = PAPER_LINK.read_text()
    direct = text[text.index("[direct]") : text.index("[incident]")]
    path = edited(tmp_path, (direct, ""), ("rician_k = 1", "rician_k = inf"))
    snr_db = -40 + 117.447 + 10 * math.log10(8 * 128**2 / (250**2.5 * 50**2.2))
    assert run_json("solve", path)["mean_snr_db"] == pytest.approx(snr_db)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("antennas = 8", "antenas = 8", "Did you mean 'antennas'"),
        ("exponent = 2.2", "exponant = 2.2", "reflected.exponant.*Did you mean 'exponent'"),
        ("arrival_step_rad = 2.7", "", "incident.arrival_step_rad.*missing"),
        ("arrival_step_rad = 2.7", "arrival_step_rad = [1, 2, 3]", "horizontal, vertical"),
        ("arrival_step_rad = 2.7", "arrival_step_rad = [1, 2]", "give its rows"),
        ("arrival_step_rad = 2.7", "arrival_step_rad = nan", "arrival_step_rad"),
        ("# rows = 8", "rows = 5", "equal rows"),
        ("elements = 128", "elements = 0", "elements"),
        ("elements = 128", "elements = 1_000_000_000", "elements"),
        ("rician_k = 1", "rician_k = -3", "rician_k"),
        ("rician_k = 1", "rician_k = nan", "rician_k"),
        ("distance_m = 50", "distance_m = 0", "reflected.distance_m"),
        ("power_dbm = -40", "power_dbm = inf", "power_dbm"),
    ],
)
def test_a_mistake_names_the_file_and_the_key(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"link.toml: .*{message}"):
        load_link(edited(tmp_path, (old, new)))


def test_bad_usage_exits_with_2(tmp_path):
    assert "missing.toml" in run("solve", tmp_path / "missing.toml", status=2).stderr
    run("solve", PAPER_LINK, "--bits", 9, status=2)
