"""Values as JSON holds them."""

import math
from collections.abc import Mapping
from typing import Any

from apdbench.analysis._core import as_finding


def jsonable(value: Any) -> Any:
    """NumPy's values as Python's, numbers that JSON lacks as None, and other objects as text."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int) else str(value)


def warning_keys(warnings: Any) -> dict[str, Any]:
    """A document's "warnings" as sentences, and the same with their codes as "findings"."""
    return {"warnings": warnings, "findings": [as_finding(each).as_dict() for each in warnings]}
