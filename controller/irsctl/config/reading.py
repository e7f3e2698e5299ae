"""Reads TOML into pydantic models, with errors that name the file, the key and the fix."""

import difflib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from irsctl.config.toml import parse_toml
from irsctl.errors import InputError
from irsctl.files.text import MOST_CONFIG_BYTES, read_text

Model = TypeVar("Model", bound=BaseModel)
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
Timeout = Annotated[float, Field(gt=0, le=3600, allow_inf_nan=False)]
COMMAND_LINE = "the command line"
"""As the `where` of `validate`, it has keys shown as flags."""


class Section(BaseModel):
    """A table of a config file. Unknown keys are mistakes."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def read_toml(path: Path) -> dict[str, Any]:
    """The file's tables, with their names and keys in lower case."""
    return parse_toml(read_text(path, MOST_CONFIG_BYTES), path)


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The nearest valid spelling of `word`, or else every valid one."""
    valid = sorted(choices)
    near = difflib.get_close_matches(word.lower(), valid, n=1, cutoff=0.6)
    return f"Did you mean {near[0]!r}?" if near else f"Valid here: {', '.join(valid)}."


def validate(
    model: type[Model], table: Mapping[str, Any], where: str, also_valid: Iterable[str] = ()
) -> Model:
    """`table` as a `model`. `where` starts each line of the error."""
    try:
        return model.model_validate(_respelt(model, table))
    except ValidationError as failure:
        # A misspelt key is also a missing one, and the misspelling is the useful message.
        errors = sorted(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
        flags = where == COMMAND_LINE
        start = "" if flags else f"{where}: "
        lines = [start + _explain(model, error, also_valid, flags) for error in errors[:5]]
        raise InputError("\n".join(lines)) from None


def _respelt(model: type[BaseModel], table: Mapping[str, Any]) -> dict[str, Any]:
    """`table` with its keys and its choices in the letter case that `model` has them."""
    names = {name.lower(): name for name in model.model_fields}
    respelt = {}
    for key, value in table.items():
        name = key if key in model.model_fields else names.get(key.lower(), key)
        if name in model.model_fields:
            value = _respelt_value(model.model_fields[name].annotation, value)
        respelt[key if name in respelt else name] = value
    return respelt


def _respelt_value(annotation: Any, value: Any) -> Any:
    if isinstance(value, str) and value not in (choices := _choices(annotation)):
        return next((c for c in choices if c.lower() == value.strip().lower()), value)
    inner = _model_in(annotation)
    if inner and isinstance(value, list):
        return [_respelt(inner, item) if isinstance(item, dict) else item for item in value]
    return _respelt(inner, value) if inner and isinstance(value, dict) else value


def _choices(annotation: Any) -> list[str]:
    if get_origin(annotation) is Literal:
        return [choice for choice in get_args(annotation) if isinstance(choice, str)]
    return [choice for inner in get_args(annotation) for choice in _choices(inner)]


def _explain(
    model: type[BaseModel], error: Mapping[str, Any], also_valid: Iterable[str], as_flag: bool
) -> str:
    place, given = error["loc"], error["input"]
    key = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in place).lstrip(".")
    shown = f"--{key.replace('_', '-')}" if as_flag else f"{key!r:.80}"
    if error["type"] == "extra_forbidden":
        valid = [*_model_at(model, place[:-1]).model_fields, *also_valid]
        return f"unknown key {shown}. {suggestion(str(place[-1]), valid)}"
    if error["type"] == "missing":
        return f"{shown} is missing."
    if error["type"] == "literal_error":
        choices = error["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        if isinstance(given, str) and given in choices:
            return f"{shown} is a number. Leave the quotes out."
        return f"{shown} cannot be {given!r:.60}. {suggestion(str(given), choices)}"
    reason = str(error["msg"]).removeprefix("Value error, ")
    too_low = error["type"].startswith("greater_than") and isinstance(given, int | float)
    if too_low and key.endswith("_hz") and given > 0:
        # Nobody means a carrier of 5.53 MHz, or of 5,530 GHz.
        meant = f"{given:g}e9" if given < 400 else f"{given:g}e6" if given < 4e5 else "5.53e9"
        reason = f"give it in hertz, such as {meant}."
    return f"{shown} is {given!r:.60}: {reason}" if key else reason


def _model_at(model: type[BaseModel], place: Iterable[str | int]) -> type[BaseModel]:
    for part in place:
        if isinstance(part, str) and part in model.model_fields:
            model = _model_in(model.model_fields[part].annotation) or model
    return model


def _model_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_in, get_args(annotation))), None)
