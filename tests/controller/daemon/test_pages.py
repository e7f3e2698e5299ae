"""The examples of the two pages that need a running daemon."""

import os
import subprocess
import sys
import tomllib
from dataclasses import fields
from pathlib import Path

import pytest

import doc_pages
from commands import ROOT
from daemons import FULL_SEARCH, running, write_bench
from irsctl.config.daemon import DaemonConfig
from irsctl.daemon.requests import REQUESTS
from irsctl.messages import (
    DeviceHealth,
    Event,
    Hold,
    Measurement,
    ReceiverReading,
    ReceiverStatus,
    Status,
)


@pytest.mark.parametrize("name", ["daemon.md", "api.md"])
def test_examples_run(sim, tmp_path, name):
    page = ROOT / "docs" / name
    with running(write_bench(sim, tmp_path, {"http": "127.0.0.1:0"}, FULL_SEARCH)) as (_, client):
        client.wait_for("tracking")
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        env = os.environ | {"PATH": path, "IRSCTL_ENDPOINT": client.endpoint, "no_proxy": "*"}
        command = [sys.executable, doc_pages.__file__, page]
        done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    for block in doc_pages.blocks(page, "toml"):
        keys = DaemonConfig(**tomllib.loads(block.text)["daemon"])
        named = (keys.secret_key, keys.http_token_file, *keys.allowed_keys)
        assert all((tmp_path / file).exists() for file in named)


def test_every_operation_and_key_is_documented():
    text = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    keys = [
        f.name
        for kind in (
            Status,
            Hold,
            DeviceHealth,
            Event,
            Measurement,
            ReceiverReading,
            ReceiverStatus,
        )
        for f in fields(kind)
    ]
    keys += [key for model in REQUESTS.values() for key in model.model_fields]
    assert not [name for name in (*REQUESTS, *keys) if f"`{name}`" not in text]
