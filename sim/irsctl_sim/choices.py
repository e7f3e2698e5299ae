"""Checks a benchmark's options before its long work begins."""

import os
from collections.abc import Collection, Iterable
from pathlib import Path

from irsctl.config.reading import suggestion
from irsctl.errors import InputError


def chosen(option: str, names: Iterable[str], valid: Collection[str]) -> list[str]:
    """The names in order, without repeats."""
    unique = list(dict.fromkeys(names))
    for name in unique:
        if name not in valid:
            raise InputError(f"{option} cannot be {name!r}. {suggestion(name, valid)}")
    return unique


def writable_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made a folder: {error.strerror}") from None
    if not os.access(folder, os.W_OK):
        raise InputError(f"{folder}: cannot be written to.")
