"""`irsctl copy`."""

from pathlib import Path
from typing import Annotated

import typer

from irsctl.cli.options import JsonOption
from irsctl.errors import InputError


def command(
    kit: Annotated[str, typer.Argument(metavar="WHAT", help="flowgraphs or matlab.")],
    folder: Annotated[Path, typer.Argument(help="Where to put the files.")] = Path(),
    force: Annotated[bool, typer.Option("--force", help="Replace files that differ.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Copy the GNU Radio flowgraphs or the MATLAB client out of the installed package."""
    from irsctl.cli.output import print_json
    from irsctl.files.atomic import write_atomically

    files = {folder / name: content for name, content in _files_of(kit.lower()).items()}
    try:
        changed = [p for p, new in files.items() if not p.is_file() or p.read_bytes() != new]
        for path in changed:
            if path.exists() and not force:
                raise InputError(f"{path} exists and differs. Name another folder, or add --force.")
        for path in changed:
            path.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(path, files[path], overwrite=True)
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}.") from None
    if as_json:
        print_json({"files": [str(path) for path in files]})
    else:
        print(*files, sep="\n")


def _files_of(kit: str) -> dict[Path, bytes]:
    """An entry point in `irsctl.kits` names a package, whose folder holds the kit."""
    from importlib.metadata import entry_points

    from irsctl.config.reading import suggestion

    kits = {point.name: point for point in entry_points(group="irsctl.kits")}
    if kit not in kits:
        raise InputError(f"there is no {kit!r} to copy. {suggestion(kit, kits)}")
    source = Path(next(iter(kits[kit].load().__path__)))
    return {
        path.relative_to(source): path.read_bytes()
        for path in sorted(source.rglob("*"))
        if path.is_file() and path.name != "__init__.py" and path.suffix != ".pyc"
    }
