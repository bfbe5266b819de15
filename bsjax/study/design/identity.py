"""Digests of settings, which are the same in every process."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any


def _hash(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


def digest(settings: object) -> str:
    """A stable name for plain settings, in which 1 and 1.0 are the same.

    A cell's data are drawn from its digest, so this function must never change.
    """

    def plain(value: Any) -> object:
        if isinstance(value, Mapping):
            return {str(key): plain(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [plain(item) for item in value]
        return value if isinstance(value, str | bool | None) else float(value)

    return _hash(plain(settings))
