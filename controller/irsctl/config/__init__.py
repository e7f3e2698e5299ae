"""BENCH.toml and LINK.toml."""
