"""One module a benchmark; each defines `command`."""
