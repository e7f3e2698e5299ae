"""matplotlib, which is optional and slow to import."""

from pathlib import Path
from typing import Any

from irsctl.errors import InputError
from irsctl.files.atomic import atomic_file
from irsctl.files.text import printable

POWER_LABEL = "received power (dBm)"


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


def plain_text(text: str) -> str:
    """A user's text for a picture, where `$` starts a formula and `_` hides a legend's entry."""
    return printable(text[:80]).replace("$", r"\$").replace("_", " _", text.startswith("_"))


def add_legend(owner: Any, panel: Any, **where: Any) -> None:
    """The names of a panel's curves, if it has any."""
    handles, labels = panel.get_legend_handles_labels()
    if handles:
        owner.legend(handles, labels, fontsize="small", **where)


def picture_format(path: Path) -> str:
    if (kind := path.suffix.lower().lstrip(".")) not in ("png", "svg", "pdf"):
        raise InputError(f"{path}: a picture's name must end in .png, .svg or .pdf.")
    return kind


def save_figure(figure: Any, path: Path, *, overwrite: bool = False, dpi: int = 110) -> None:
    """Write a figure in the format that the file's ending names, and close it."""
    try:
        kind = picture_format(path)
        with atomic_file(path, overwrite=overwrite) as file:
            figure.savefig(file, format=kind, dpi=dpi)
    finally:
        pyplot().close(figure)
