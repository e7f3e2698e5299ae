"""What a client may ask, checked before anything acts on it."""

import json
from collections import Counter
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError

from irsctl.config.reading import suggestion
from irsctl.core.layout import Layout
from irsctl.errors import InputError
from irsctl.estimate.base import Probe
from irsctl.estimate.probes import as_probe
from irsctl.messages import API_VERSION, LARGEST_REQUEST_BYTES


def _plain_name(name: str) -> str:
    if not name.isprintable() or not name.strip():
        raise ValueError("an owner is a name on one line")
    return name.strip()


Owner = Annotated[str, Field(max_length=80), AfterValidator(_plain_name)]
Duration = Annotated[float, Field(gt=0, le=366 * 86_400)]
States = Annotated[list[Annotated[int, Field(ge=0, le=255)]], Field(fail_fast=True)]
Pair = Annotated[list[float], Field(min_length=2, max_length=2, fail_fast=True)]


class Request(BaseModel):
    # A misspelt `duration_s` must not become a hold without end.
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)

    op: str


class OwnedRequest(Request):
    owner: Owner
    force: bool = False


class HoldRequest(OwnedRequest):
    duration_s: Duration | None = None


class SetRequest(HoldRequest):
    states: States
    beam: Annotated[list[Pair], Field(fail_fast=True)] | None = None


REQUESTS: dict[str, type[Request]] = {
    "status": Request,
    "get": Request,
    "statistics": Request,
    "measure": Request,
    "reacquire": Request,
    "hold": HoldRequest,
    "set": SetRequest,
    "release": OwnedRequest,
    "stop": OwnedRequest,
}


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(plain := dict(pairs)) < len(pairs):
        repeated = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise InputError(f"the request gives {repeated!r:.40} twice.")
    return plain


def parse_object(frame: bytes) -> dict[str, Any]:
    if len(frame) > LARGEST_REQUEST_BYTES:
        raise InputError(f"the request is over the limit of {LARGEST_REQUEST_BYTES:,} bytes.")
    try:
        plain = json.loads(frame, object_pairs_hook=_without_repeats)
    except (ValueError, RecursionError):
        raise InputError("the request is not JSON.") from None
    if not isinstance(plain, dict):
        raise InputError('a request is a JSON object, such as {"op": "status"}.')
    return plain


def parse_request(plain: dict[str, Any]) -> Request:
    version, op = plain.get("version", API_VERSION), plain.get("op")
    if type(version) is not int or not 1 <= version <= API_VERSION:
        raise InputError(f"this daemon speaks version {API_VERSION}, not {version!r:.20}.")
    if not isinstance(op, str) or op not in REQUESTS:
        raise InputError(f"unknown op {op!r:.40}. {suggestion(f'{op!s:.40}', REQUESTS)}")
    model = REQUESTS[op]
    values = {key: value for key, value in plain.items() if key not in ("id", "version")}
    for key in values:
        if key not in model.model_fields:
            raise InputError(
                f"{op} takes no {key!r:.40}. {suggestion(key[:40], model.model_fields)}"
            )
    try:
        return model.model_validate(values)
    except ValidationError as failure:
        error = failure.errors(include_input=False)[0]
        reason = error["msg"].removeprefix("Value error, ")
        raise InputError(f"{op}: {'.'.join(map(str, error['loc']))}: {reason}.") from None


def manual_probe(
    layout: Layout, standing: Probe | None, states: list[int], beam: list[complex] | None
) -> Probe:
    """A user's pattern, checked against the bench. Without a beam, the standing one stays."""
    pattern = as_probe(states, layout, np.ones(1, dtype=np.complex128)).states
    if standing is None:
        return Probe(pattern)
    if beam is None:
        return Probe(pattern, standing.beam)
    if len(beam) != len(standing.beam) or not 1e-100 < np.linalg.norm(beam) < 1e100:
        raise InputError(f"the beam needs {len(standing.beam)} weights, not all zero.")
    return Probe(pattern, np.array(beam, dtype=np.complex128) / np.linalg.norm(beam))
