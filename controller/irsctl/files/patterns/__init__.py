"""Patterns as hex, and the files that labs keep them in."""

from irsctl.files.patterns.codebook import Codebook, Tiles, tiles_of
from irsctl.files.patterns.hexadecimal import format_hex, parse_hex
from irsctl.files.patterns.reading import load_codebook, load_pattern, read_patterns
from irsctl.files.patterns.writing import Format, write_patterns

__all__ = [
    "Codebook",
    "Format",
    "Tiles",
    "format_hex",
    "load_codebook",
    "load_pattern",
    "parse_hex",
    "read_patterns",
    "tiles_of",
    "write_patterns",
]
