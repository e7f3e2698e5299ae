"""The examples in the README and in docs/.

A page's `python` and `sh` blocks run in order, in a scratch folder with a copy of configs/. Its
`toml` blocks must load. Commands that need hardware, root, a daemon or minutes stand in `console`
blocks after a `$ `, and only their names and options are checked.
"""

import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import tomllib
from contextlib import suppress
from functools import cache
from itertools import groupby
from pathlib import Path
from urllib.parse import unquote

import pytest
import typer

import doc_pages
from commands import ROOT
from doc_pages import blocks, prose
from irsctl.cli.launcher import build_app
from irsctl.config.bench import load_bench
from irsctl.config.link import load_link

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
NEED_A_DAEMON = {ROOT / "docs" / "daemon.md", ROOT / "docs" / "api.md"}
"""The daemon's own tests run these pages."""
PROGRAMS = {"irsctl": "irsctl.cli.commands", "irsctl-sim": "irsctl_sim.commands"}


def each_page(*languages, but=()):
    pages = [p for p in PAGES if p not in but and (not languages or blocks(p, *languages))]
    return pytest.mark.parametrize("page", pages, ids=lambda page: str(page.relative_to(ROOT)))


@each_page("python", "sh", but=NEED_A_DAEMON)
def test_examples_run(page, tmp_path):
    folder, output = tmp_path / "work", tmp_path / "output.txt"
    shutil.copytree(ROOT / "configs", folder / "configs")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    with output.open("w") as file:
        process = subprocess.Popen(
            [sys.executable, doc_pages.__file__, page],
            cwd=folder,
            env={**os.environ, "PATH": path},
            stdin=subprocess.DEVNULL,
            stdout=file,
            stderr=subprocess.STDOUT,
            start_new_session=True,
        )
    try:
        status = process.wait()
    finally:
        with suppress(ProcessLookupError):  # whatever an example left in the background
            os.killpg(process.pid, signal.SIGKILL)
    assert status == 0, output.read_text(errors="replace")[-4000:]


@each_page("toml")
def test_configs_load(page, tmp_path):
    for block in blocks(page, "toml"):
        tables, path = tomllib.loads(block.text), tmp_path / f"line-{block.line}.toml"
        path.write_text(block.text, encoding="utf-8")
        if "carrier_hz" in tables:
            load_bench(path)
        elif "incident" in tables:
            load_link(path)


@each_page("console")
def test_commands_and_their_options_exist(page):
    for block in blocks(page, "console"):
        lines = re.findall(r"^\$ (.*)", block.text.replace("\\\n", " "), re.MULTILINE)
        assert lines, f"line {block.line}: a console block needs a `$ ` prompt"
        for line in lines:
            assert not mistakes(line), f"line {block.line}: {line}"


@each_page()
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", prose(page))):
        if not re.match(r"\w+:", target):
            name, _, anchor = unquote(target).partition("#")
            path = page.parent / name if name else page
            assert path.exists(), target
            assert not anchor or path.suffix != ".md" or anchor in anchors(path), target


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("irsctl solve LINK.toml --bits=2 --json | jq --raw-output .beam  # --remark", []),
        (".venv/bin/irsctl solve LINK.toml --bit 2", ["--bit"]),
        ("cd lab && irsctl slove LINK.toml", ["slove"]),
        ("irsctl-sim benchmark solver --seed -1 --fast", ["--fast"]),
        ("make tset", ["tset"]),
        ("sudo systemctl enable --now irsctl", []),
    ],
)
def test_the_check_of_commands_finds_mistakes(line, expected):
    assert mistakes(line) == expected


def mistakes(line):
    """The words of a shell line that our programs, or the Makefile, would not know."""
    lexer = shlex.shlex(line, posix=True, punctuation_chars=True)
    lexer.whitespace_split = True
    found = []
    for _, group in groupby(lexer, key=lambda word: set(word) <= set("|&;()<>")):
        words = list(group)
        while len(words) > 1 and (words[0] in ("sudo", "nice", "time") or "=" in words[0]):
            del words[0]
        if Path(words[0]).name in PROGRAMS:
            found += unknown_words(commands_of(Path(words[0]).name), words[1:])
        elif words[0] == "make":
            targets = re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text(), re.MULTILINE)
            found += [word for word in words[1:] if word.isalpha() and word not in targets]
    return found


def unknown_words(command, words):
    options = {
        name: not parameter.is_flag
        for parameter in command.params
        if parameter.param_type_name == "option"
        for name in parameter.opts + parameter.secondary_opts
    } | {"--help": False}
    rest, found = iter(words), []
    for word in rest:
        if re.match(r"--?[a-zA-Z]", word):
            name, has_value, _ = word.partition("=")
            if name not in options:
                found.append(name)
            elif options[name] and not has_value:
                next(rest, None)
        elif hasattr(command, "commands"):
            if word not in command.commands:
                return [*found, word]
            return found + unknown_words(command.commands[word], list(rest))
    return found


@cache
def commands_of(program):
    return typer.main.get_command(build_app(PROGRAMS[program], ""))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-") for heading in headings}
