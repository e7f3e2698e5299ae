"""Values as they stand in JSON: arrays as lists, and a complex number as `[re, im]`."""

import math
from typing import Any


def jsonable(value: Any) -> Any:
    """Plain JSON types for `value`. A number that is not finite becomes None."""
    if hasattr(value, "tolist"):
        if value.dtype.kind in "iub":
            return value.tolist()
        value = value.tolist()
    if isinstance(value, dict):
        return {key: jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    if isinstance(value, complex):
        return [jsonable(value.real), jsonable(value.imag)]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
