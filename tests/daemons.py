"""Daemons for tests: in this process or as `irsctl serve`, always on emulators and free ports."""

import json
import subprocess
import threading
import urllib.error
import urllib.request
from contextlib import contextmanager
from dataclasses import replace

from prometheus_client.parser import text_string_to_metric_families

from commands import program, wait_for
from irsctl.client import Client
from irsctl.config.bench import load_bench
from irsctl.daemon.clock import Clock
from irsctl.daemon.history import History
from irsctl.daemon.process import Daemon
from irsctl.estimate.base import Probe
from irsctl_sim.emulators.bench import EmulatedBench
from irsctl_sim.worlds.geometric import Conditions
from irsctl_sim.worlds.kinds import random_bench

LEFT_HALF = ([1] * 8 + [0] * 8) * 16
FULL_SEARCH = {"method": "wavefront", "probes": 40}
"""Most tests need only some answer, and get one from the quickest method."""
_QUIET = Conditions(direct_db=-15, diffuse_db=-25, floor_db=-90, jitter_db=0.01)


class SteppedClock(Clock):
    """Real time, which a test can push about."""

    def __init__(self, wall_step_s=0.0, boot_id="one boot"):
        self.wall_step_s, self.skipped_s, self.boot_id = wall_step_s, 0.0, boot_id

    def monotonic(self):
        return super().monotonic() + self.skipped_s

    def wall(self):
        return super().wall() + self.skipped_s + self.wall_step_s


def quiet_bench(antennas=1, layout=None, **devices):
    """So little noise that each stored reading can be checked against its pattern."""
    world = random_bench(replace(_QUIET, antennas=antennas), 1, layout)
    return EmulatedBench(world=world, **devices)


def write_bench(sim, folder, daemon=(), control=(), **tables):
    quick = {"endpoint": "tcp://127.0.0.1:0", "http": "", "watch_interval_s": 0.02}
    return sim.write_config(
        folder / "bench.toml",
        daemon=quick | {"retry_max_s": 0.05} | dict(daemon),
        control={"method": "random", "probes": 12, "seed": 1} | dict(control),
        **tables,
    )


@contextmanager
def running(bench, clock=None, **client_options):
    """A daemon on threads of this process, and a client of it."""
    config = bench if hasattr(bench, "daemon") else load_bench(bench)
    daemon, ready = Daemon(config, clock), threading.Event()
    failures = []

    def serve():
        try:
            with daemon:
                ready.set()
                daemon.run()
        except Exception as error:
            failures.append(error)
        ready.set()

    thread = threading.Thread(target=serve)
    thread.start()
    try:
        ready.wait()
        if not failures:
            endpoint = daemon.addresses["endpoint"].replace("0.0.0.0", "127.0.0.1")
            with Client(endpoint, owner="ada", timeout_s=30, **client_options) as client:
                yield daemon, client
    finally:
        daemon.signalled = True
        thread.join()
    if failures:
        raise failures[0]


@contextmanager
def serving(bench, *flags, **options):
    """`irsctl serve` as a process, and a client of it. The log is the process's `stderr`."""
    command = [program("irsctl"), "serve", str(bench), "--json", *flags]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, text=True, **(pipes | options)) as process:
        try:
            line = process.stdout.readline()
            assert line, process.stderr.read()
            with Client(json.loads(line)["endpoint"], owner="ada", timeout_s=30) as client:
                yield process, client
        finally:
            process.kill()


def board(sim):
    return sim.rig.probe.states.tolist()


def more_readings(client, count=3):
    target = client.status().probes + count
    wait_for(lambda: client.status().probes >= target)


def event_kinds(daemon):
    return [event.kind for _, event in daemon.loop.feed.recent()[1]]


def assert_every_reading_is_true(sim, folder):
    with History(folder / "state") as history:
        records = [record for run in history.runs() for record in history.readings(run.id)]
    assert records
    for record in records:
        truth_dbm = sim.rig.world.mean_power_dbm(Probe(record.states, record.beam))
        assert abs(record.power_dbm - truth_dbm) < 0.3, record


def fetch(url, body=None, **headers):
    """The status and text of a GET, or of a POST if there is a body."""
    if isinstance(body, dict):
        body, headers = json.dumps(body).encode(), {"Content_Type": "application/json"} | headers
    request = urllib.request.Request(
        url, body, {k.replace("_", "-"): v for k, v in headers.items()}
    )
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as reply:
            return reply.status, reply.read().decode()
    except urllib.error.HTTPError as refusal:
        return refusal.code, refusal.read().decode()


def metrics(url):
    """Each sample's value, by its name and labels."""
    families = text_string_to_metric_families(fetch(url + "metrics")[1])
    return {(s.name, *s.labels.values()): s.value for f in families for s in f.samples}
