"""Writing that leaves either the whole new file or the old one."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import BinaryIO

from irsctl.errors import InputError


def check_writable(path: Path, *, overwrite: bool = False) -> None:
    """Refuse now what `atomic_file` would refuse after the work is done."""
    if os.path.isdir(path):
        raise InputError(f"{path}: this is a folder. Name a file.")
    if not os.path.isdir(path.parent):
        raise InputError(f"{path}: there is no folder {path.parent}.")
    if os.path.exists(path) and not os.path.isfile(path):
        raise InputError(f"{path}: this is not an ordinary file. Name a file.")
    if os.path.exists(path) and not overwrite:
        raise InputError(f"{path}: the file exists. Choose another name, or add --force.")


@contextmanager
def atomic_file(path: Path, *, overwrite: bool = False, mode: int = 0o666) -> Iterator[BinaryIO]:
    """A file that appears at `path` only once it is whole and on the disk."""
    check_writable(path, overwrite=overwrite)
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".irsctl-{secrets.token_hex(6)}.part")
    try:
        with open(draft, "x+b", opener=partial(os.open, mode=mode)) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        check_writable(path, overwrite=overwrite)
        if mode == 0o666 and target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None
    finally:
        with suppress(OSError):
            draft.unlink()


def write_atomically(
    path: Path, content: str | bytes, *, overwrite: bool = False, mode: int = 0o666
) -> None:
    """Text is written as UTF-8."""
    with atomic_file(path, overwrite=overwrite, mode=mode) as file:
        file.write(content.encode(errors="replace") if isinstance(content, str) else content)
