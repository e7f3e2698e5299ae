"""Reads the code blocks of the docs. As a script, it runs one page's in the current folder."""

import re
import subprocess
import sys
import textwrap
import types
from pathlib import Path
from typing import NamedTuple

_FENCE = re.compile(r"^( *)(`{3,})(\w*)[^\n]*\n(.*?)^\1\2 *$", re.MULTILINE | re.DOTALL)


class Block(NamedTuple):
    language: str
    line: int
    text: str


def blocks(page, *languages):
    text = page.read_text(encoding="utf-8")
    return [
        Block(match[3], text.count("\n", 0, match.start(4)) + 1, textwrap.dedent(match[4]))
        for match in _FENCE.finditer(text)
        if match[3] in languages
    ]


def prose(page):
    return _FENCE.sub("", page.read_text(encoding="utf-8"))


def run_examples(page):
    """In order, so that a block can use the files and the names that earlier ones made."""
    notebook = sys.modules["notebook"] = types.ModuleType("notebook")
    sys.path[0] = str(Path.cwd())
    for block in blocks(page, "python", "sh"):
        print(f"--- {page.name}:{block.line}", flush=True)
        if block.language == "python":
            exec(compile("\n" * (block.line - 1) + block.text, page, "exec"), vars(notebook))
        else:
            subprocess.run(["bash", "-e", "-c", block.text], check=True)


if __name__ == "__main__":
    run_examples(Path(sys.argv[1]))
