"""What the results of the eager functions share."""

import copy
from typing import Any


class Recorded:
    """A result that is held as plain data, and prints as text."""

    _record: dict[str, Any]

    @property
    def warnings(self) -> list[str]:
        return list(self._record["warnings"])

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints: plain types, with `None` for a missing or infinite number."""
        return copy.deepcopy(self._record)

    def __repr__(self) -> str:
        return self._text()

    def _text(self) -> str:
        raise NotImplementedError
