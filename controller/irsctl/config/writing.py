"""Writes the tables of a BENCH.toml."""

import json
import re
from collections.abc import Mapping
from typing import Any

from irsctl.jsonable import jsonable


def toml_table(name: str, table: Mapping[str, Any]) -> str:
    """One table of strings, numbers, lists and inline tables."""
    heading = "[[surface]]" if name == "surface" else f"[{name}]"
    return "\n".join([heading, *_pairs(table)]) + "\n"


def _pairs(table: Mapping[str, Any]) -> list[str]:
    keys = (key if re.fullmatch(r"[\w-]+", key, re.ASCII) else _value(key) for key in table)
    return [f"{key} = {_value(value)}" for key, value in zip(keys, table.values(), strict=True)]


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(_pairs(value)) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_value, value)) + "]"
    return json.dumps(jsonable(value), ensure_ascii=False)  # TOML spells the rest as JSON does
