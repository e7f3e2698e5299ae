"""Turns a package of command modules into a program, importing only the command that is run."""

import importlib
import os
import pkgutil
import sys
from collections.abc import Mapping, Sequence
from typing import Annotated

import typer

from irsctl.errors import IrsctlError

Tasks = Mapping[str, Sequence[str]]
"""The headings of `--help`, each with its commands, in the order in which they are shown."""


def build_app(
    package: str, summary: str, arguments: Sequence[str] = (), tasks: Tasks | None = None
) -> typer.Typer:
    """An app with the command that `arguments` name, or with all of them if they name none."""
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

    @app.callback(help=summary)
    def _root(
        version: Annotated[
            bool, typer.Option("--version", callback=_print_version, help="Print the version.")
        ] = False,
    ) -> None: ...

    found = pkgutil.iter_modules(importlib.import_module(package).__path__)
    names = [module.name for module in found if not module.name.startswith("_")]
    headings = {name: task for task, members in (tasks or {}).items() for name in members}
    names = [name for name in headings if name in names] + [n for n in names if n not in headings]
    for name in [name for name in names if name in arguments[:1]] or names:
        command = importlib.import_module(f"{package}.{name}").command
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name, rich_help_panel=headings.get(name))
        else:
            app.command(name, rich_help_panel=headings.get(name))(command)
    return app


def launch(program: str, package: str, summary: str, tasks: Tasks | None = None) -> None:
    # The matrices are small: BLAS threads only add latency, and take a core from the drivers.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from irsctl.cli.output import use_plain_characters  # loads numpy, which reads that variable

    use_plain_characters()
    try:
        build_app(package, summary, sys.argv[1:], tasks)(prog_name=program)
    except IrsctlError as error:
        print(f"{program}: {error}", file=sys.stderr)
        sys.exit(error.exit_status)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(version("irsctl"))
        raise typer.Exit
