"""matplotlib, which is optional and slow to import."""

from pathlib import Path
from typing import Any

from irsctl.errors import InputError
from irsctl.files.atomic import atomic_file


def pyplot() -> Any:
    """`matplotlib.pyplot`, set to draw into files, so that it needs no screen."""
    try:
        import matplotlib
    except ImportError:
        raise InputError(
            "drawing needs matplotlib, which comes with irsctl's `figures` extra. "
            "In a clone, run: pip install '.[figures]'"
        ) from None
    matplotlib.use("Agg")
    import matplotlib.pyplot

    return matplotlib.pyplot


def save_figure(figure: Any, path: Path, *, overwrite: bool = False, dpi: int = 110) -> None:
    """Write a figure in the format that the file's ending names, and close it."""
    kind = path.suffix.lower().lstrip(".")
    try:
        if kind not in ("png", "svg", "pdf"):
            raise InputError(f"{path}: a picture's name must end in .png, .svg or .pdf.")
        with atomic_file(path, overwrite=overwrite) as file:
            figure.savefig(file, format=kind, dpi=dpi)
    finally:
        pyplot().close(figure)
