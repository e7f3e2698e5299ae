"""The MATLAB client and its recipe, under Octave."""

import os
import shutil
import subprocess

import numpy as np
import pytest

import doc_pages
from commands import ROOT, run, wait_for
from daemons import board, quiet_bench, running, write_bench
from irsctl.estimate.base import Probe
from irsctl_sim.worlds.kinds import opensourceris_wall

pytestmark = pytest.mark.skipif(
    not (shutil.which("octave-cli") and shutil.which("curl")), reason="needs octave and curl"
)
TOKEN = 'a-"token\\-that$is-long'


def octave(script, folder, url):
    (folder / "script.m").write_text(script, encoding="utf-8")
    command, env = ["octave-cli", "--no-init-file", "script.m"], os.environ | {"IRSCTL_URL": url}
    done = subprocess.run(command, cwd=folder, env=env, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_recipe_measures_each_pattern_and_lets_go(sim, tmp_path):
    (recipe,) = doc_pages.blocks(ROOT / "docs" / "matlab.md", "matlab")
    run("copy", "matlab", cwd=tmp_path)
    with running(write_bench(sim, tmp_path, {"http": "127.0.0.1:0"})) as (daemon, client):
        answer = client.wait_for("tracking").states
        lines = octave(recipe.text, tmp_path, daemon.addresses["http"]).splitlines()
        assert client.status().hold is None
    patterns = [answer, *(np.arange(256) % 16 // width % 2 for width in (1, 2, 4, 8))]
    truth_dbm = [sim.rig.world.mean_power_dbm(Probe(np.array(states))) for states in patterns]
    assert [float(line.split()[-2]) for line in lines] == pytest.approx(truth_dbm, abs=0.3)


def test_tiles_beams_tokens_and_refusals(tmp_path):
    shutil.copy(ROOT / "controller/irsctl/client/matlab/IrsctlClient.m", tmp_path)
    (tmp_path / "token").write_text(TOKEN)
    script = """
        function refused(action, identifier, text)
            try, action(); catch failure
                assert(failure.identifier, identifier); assert(any(strfind(failure.message, text)));
                return
            end
            error('%s was not refused', func2str(action));
        end
        token = fileread('token');
        bench = IrsctlClient('', 'Owner', 'Åsa "$(x)" 100%', 'Token', token);
        pattern = false(16, 16, 2);
        pattern(2, 5, 2) = true;
        bench.set(pattern, 'Beam', [3, 4i], 'Duration', 600);
        assert(bench.get(), double(pattern));
        assert(iscomplex(bench.measure().channel) && numel(bench.measure().channel) == 2);
        other = IrsctlClient('', 'Token', token);
        refused(@() other.set(pattern), 'irsctl:held', 'Åsa "$(x)" 100%');
        refused(@() bench.set(zeros(16, 32)), 'irsctl:bad_request', '[16 16 2]');
        refused(@() bench.set(pattern + 1), 'irsctl:bad_request', 'states 0 to 1');
        refused(@() bench.set(pattern / 2), 'irsctl:bad_request', 'integer');
        refused(@() bench.hold('Durtion', 5), 'irsctl:bad_request', 'Duration');
        refused(@() status(IrsctlClient()), 'irsctl:bad_request', 'token');
    """
    keys = {"http": "127.0.0.1:0", "http_token_file": "token"}
    with (
        quiet_bench(2, opensourceris_wall(2), scenario="phase-free") as sim,
        running(write_bench(sim, tmp_path, keys)) as (daemon, client),
    ):
        wait_for(lambda: client.status().states)
        octave("1;\n" + script, tmp_path, daemon.addresses["http"])
        assert np.flatnonzero(board(sim)).tolist() == [256 + 16 + 4]
        assert sim.rig.probe.beam == pytest.approx([0.6, 0.8j])
        assert client.status().hold.expires_in_s <= 600
