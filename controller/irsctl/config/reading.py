"""Reads TOML into pydantic models, with errors that name the file, the key and the fix."""

import difflib
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from irsctl.errors import InputError

Model = TypeVar("Model", bound=BaseModel)
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]


class Section(BaseModel):
    """A table of a config file. Unknown keys are mistakes."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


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
        return model.model_validate(table)
    except ValidationError as failure:
        # A misspelt key is also a missing one, and the misspelling is the useful message.
        errors = sorted(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
        lines = [f"{where}: {_explain(model, error, also_valid)}" for error in errors[:5]]
        raise InputError("\n".join(lines)) from None


def _explain(model: type[BaseModel], error: Mapping[str, Any], also_valid: Iterable[str]) -> str:
    place = error["loc"]
    key = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in place).lstrip(".")
    if error["type"] == "extra_forbidden":
        valid = [*_model_at(model, place[:-1]).model_fields, *also_valid]
        return f"unknown key {key!r}. {suggestion(str(place[-1]), valid)}"
    if error["type"] == "missing":
        return f"{key!r} is missing."
    if error["type"] == "literal_error":
        choices = error["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        return f"{key!r} cannot be {error['input']!r}. {suggestion(str(error['input']), choices)}"
    reason = str(error["msg"]).removeprefix("Value error, ")
    return f"{key!r} is {error['input']!r:.60}: {reason}" if key else reason


def _model_at(model: type[BaseModel], place: Iterable[str | int]) -> type[BaseModel]:
    for part in place:
        if isinstance(part, str) and part in model.model_fields:
            model = _model_in(model.model_fields[part].annotation) or model
    return model


def _model_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_in, get_args(annotation))), None)
