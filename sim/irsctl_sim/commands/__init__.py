"""One module a command; each defines `command`, a function or a `typer.Typer`."""
