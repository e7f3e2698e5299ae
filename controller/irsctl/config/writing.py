"""Writes the tables of a BENCH.toml."""

import json
from collections.abc import Mapping
from typing import Any

from irsctl.jsonable import jsonable


def toml_table(name: str, table: Mapping[str, Any]) -> str:
    """One table of strings, numbers and lists, all of which TOML spells as JSON does."""
    lines = ["[[surface]]" if name == "surface" else f"[{name}]"]
    for key, value in table.items():
        lines.append(f"{key} = {json.dumps(jsonable(value), ensure_ascii=False)}")
    return "\n".join(lines) + "\n"
