"""`irsctl pattern show`, `convert` and `steer`."""

from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from irsctl.cli.file_options import ForceOption, FromOption
from irsctl.cli.options import BenchArgument, JsonOption
from irsctl.cli.output import pattern_picture, print_json, warn
from irsctl.errors import InputError

if TYPE_CHECKING:
    from irsctl.core.layout import Layout
    from irsctl.files.patterns import Codebook

command = typer.Typer(no_args_is_help=True, help="Show, convert and steer patterns.")

Source = Annotated[str, typer.Argument(metavar="PATTERN", help="A pattern in hex, or a file.")]
IdOption = Annotated[str | None, typer.Option("--id", help="Pick one of a file's patterns.")]
BenchOption = Annotated[
    Path | None,
    typer.Option(
        metavar="BENCH.toml",
        help="Gives the surface's shape. Without it, hex is one bit an element, in a square.",
    ),
]
FormatOption = Annotated[
    str | None,
    typer.Option(
        "--format",
        metavar="NAME",
        help="json, indexed, commands, hex, csv, npy or mat. By default, the file's ending says.",
    ),
]


@command.command()
def show(
    source: Source, name: IdOption = None, bench: BenchOption = None, as_json: JsonOption = False
) -> None:
    """Draw a pattern, or list the patterns of a file."""
    _print(_load(source, name, bench), as_json)


@command.command()
def convert(
    source: Source,
    out: Annotated[Path, typer.Argument(metavar="OUT", help="The file to write.")],
    name: IdOption = None,
    bench: BenchOption = None,
    kind: FormatOption = None,
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Write patterns in another format."""
    codebook = _load(source, name, bench)
    _write(out, codebook, kind, force)
    if as_json:
        print_json({"file": str(out), "patterns": len(codebook)})
    else:
        print(f"Wrote {len(codebook)} pattern{'s' * (len(codebook) > 1)} to {out}.")


@command.command()
def steer(
    bench: BenchArgument,
    target: Annotated[
        str, typer.Option("--to", metavar="PLACE", help="The receiver, given as for --from.")
    ],
    source: FromOption = "0",
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Save the pattern.")] = None,
    kind: FormatOption = None,
    force: ForceOption = False,
    apply: Annotated[
        bool, typer.Option("--apply", help="Write the pattern to the surface.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Steer toward an angle or a point. Right and up are as seen from the front."""
    from irsctl.config.bench import load_bench
    from irsctl.control.bench import Bench
    from irsctl.core import steering
    from irsctl.files.patterns import Codebook, tiles_of
    from irsctl.files.places import place

    source_m, target_m = place(source, "--from"), place(target, "--to")
    if out is None and (kind is not None or force):
        warn(f"{'--format' if kind else '--force'} does nothing without --out.")
    with Bench(load_bench(bench), surfaces_only=True) if apply else nullcontext() as surfaces:
        layout = surfaces.layout if surfaces else _layout(bench)
        codebook = Codebook.of(steering.steer(layout, source_m, target_m), tiles_of(layout))
        if out is not None:
            _write(out, codebook, kind, force)
        if surfaces:
            surfaces.confirm(surfaces.put(codebook.states[0]))
    _print(codebook, as_json, {"applied": apply})
    if apply and not as_json:
        print("The pattern is on the surface.")


def _layout(bench: Path) -> "Layout":
    from irsctl.config.bench import load_bench
    from irsctl.control.tiles import offline_layout

    return offline_layout(load_bench(bench))


def _load(source: str, name: str | None, bench: Path | None) -> "Codebook":
    from irsctl.files.patterns import load_codebook, tiles_of

    return load_codebook(source, tiles_of(_layout(bench)) if bench else None, name)


def _write(out: Path, codebook: "Codebook", kind: str | None, force: bool) -> None:
    from irsctl.files.patterns import Format, write_patterns

    if kind is not None and kind.lower() not in tuple(Format):
        raise InputError(f"--format cannot be {kind!r}. The formats are {', '.join(Format)}.")
    write_patterns(out, codebook, Format(kind.lower()) if kind else None, overwrite=force)


def _print(codebook: "Codebook", as_json: bool, more: dict[str, bool] | None = None) -> None:
    from irsctl.files.patterns import format_hex
    from irsctl.files.text import printable

    hexes = [format_hex(states, codebook.tiles) for states in codebook.states]
    rows = list(zip(codebook.ids, hexes, codebook.notes, strict=True))
    if as_json:
        entries = [{"id": name, "hex": text, "desc": note} for name, text, note in rows]
        alone = {"states": codebook.states[0]} if len(codebook) == 1 else {}
        print_json({"tiles": codebook.tiles, "patterns": entries} | alone | (more or {}))
    elif len(codebook) == 1:
        tiles = [(tile[0], tile[1], tile[2]) for tile in codebook.tiles]
        print(pattern_picture(codebook.states[0].tolist(), tiles))
        print(printable(f"{hexes[0]}  {codebook.notes[0]}").rstrip())
    else:
        width = min(max(map(len, codebook.ids)), 20)
        for name, text, note in rows:
            print(printable(f"{name:>{width}}  {text}  {note}").rstrip())
