"""Every name that release 0.1.0 called stable is still there. 0.1.0/names.json lists them."""

import dataclasses
import inspect
import json
import re
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from pkgutil import resolve_name

import pytest
import typer
import zmq

from commands import ROOT, run, run_json
from daemons import fetch, quiet_bench, running, write_bench
from irsctl.cli.launcher import build_app
from irsctl.config.bench import load_bench
from irsctl.config.link import load_link
from irsctl.errors import InputError

RELEASED = Path(__file__).with_name("0.1.0")
NAMES = json.loads((RELEASED / "names.json").read_text(encoding="utf-8"))
PROGRAMS = {"irsctl": "irsctl.cli.commands", "irsctl-sim": "irsctl_sim.commands"}


def each(section):
    return pytest.mark.parametrize(("name", "released"), NAMES[section].items(), ids=NAMES[section])


@cache
def command_called(words):
    if words in PROGRAMS:
        return typer.main.get_command(build_app(PROGRAMS[words], ""))
    group, _, name = words.rpartition(" ")
    return command_called(group).commands[name]


def flags_of(command):
    options = [p for p in command.params if p.param_type_name == "option"]
    return [flag for option in options for flag in option.opts + option.secondary_opts]


def parameters_of(function):
    """Names in order. `=` marks those with a default, and `*` those that are keyword-only."""
    return [
        "*" * (p.kind is p.KEYWORD_ONLY) + p.name + "=" * (p.default is not p.empty)
        for p in inspect.signature(function).parameters.values()
        if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
    ]


def members_of(kind):
    declared = {name for base in kind.__mro__ for name in vars(base).get("__annotations__", ())}
    fields = {f.name for f in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    return sorted(name for name in {*dir(kind), *declared, *fields} if not name.startswith("_"))


@each("flags")
def test_commands_keep_their_flags(name, released):
    assert set(released) <= set(flags_of(command_called(name)))


@each("calls")
def test_released_calls_still_bind(name, released):
    now = parameters_of(resolve_name(name))
    bare = [parameter.strip("*=") for parameter in now]
    by_position = [parameter.strip("=") for parameter in released if parameter[0] != "*"]
    assert [parameter.strip("=") for parameter in now[: len(by_position)]] == by_position
    assert {parameter.strip("*=") for parameter in released} <= set(bare)
    required = {parameter.strip("*") for parameter in now if parameter[-1] != "="}
    assert required <= {parameter.strip("*") for parameter in released}


@each("members")
def test_classes_keep_their_members(name, released):
    assert set(released) <= set(members_of(resolve_name(name)))


@each("driver_keys")
def test_drivers_keep_their_keys(name, released):
    group, driver = name.split()
    assert set(released) <= set(entry_points(group=group)[driver].load().Settings.model_fields)


@each("config_keys")
def test_configs_keep_their_keys(name, released, tmp_path):
    """A key that is known may refuse its value here, but is never called unknown."""
    path = tmp_path / "config.toml"
    for key in released:
        path.write_text(f"{name.partition(': ')[2]}\n{key} = 1\n".replace("; ", "\n"))
        try:
            (load_link if name.startswith("LINK") else load_bench)(path)
        except InputError as error:
            assert not re.search(rf"unknown key '(\w+\.)?{key}'", str(error))


def test_results_keep_their_keys(tmp_path):
    bench, keys = RELEASED / "BENCH.toml", NAMES["json_keys"]
    commands = {
        "optimize": (bench, "--probes", 8, "--method", "random"),
        "fit": (RELEASED / "run.jsonl", "--bench", bench, "--last", 12),
        "sweep": (bench, "--random", 2, "--out", tmp_path / "sweep.jsonl"),
        "solve": (ROOT / "configs" / "paper-link.toml", "--bits", 1),
        "check": (bench,),
    }
    for name, arguments in commands.items():
        assert set(keys[name]) <= set(run_json(name, *arguments)), name
    assert set(keys["replay"]) <= set(run_json("optimize", ROOT / "configs" / "replay.toml"))
    run("optimize", tmp_path / "absent.toml", status=2)


def test_the_daemon_keeps_its_requests_routes_and_metrics(tmp_path):
    with quiet_bench() as sim:
        bench = write_bench(sim, tmp_path, daemon={"http": "127.0.0.1:0"})
        with running(bench) as (_, client), zmq.Context.instance().socket(zmq.REQ) as socket:
            page = client.wait_for("tracking").http
            for route in NAMES["routes"]["GET"]:
                assert fetch(page + route)[0] == 200, route
            assert set(NAMES["metrics"]) <= set(re.findall(r"\w+", fetch(page + "metrics")[1]))
            for route, body in NAMES["routes"]["POST"].items():
                assert fetch(page + route, body)[0] == 200, route
            socket.connect(client.endpoint)
            for request, keys in NAMES["requests"]:
                if request["op"] == "set":
                    request = request | {"states": [0] * 256}
                socket.send_json({"version": 1, "id": 7} | request)
                reply = socket.recv_json()
                assert "error" not in reply
                assert set(keys) <= set(reply), request["op"]
