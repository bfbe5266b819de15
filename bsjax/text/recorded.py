"""The base of the results that `fit`, the checks and the planners return."""

import abc
import copy
from typing import Any

Record = dict[str, Any]
"""A result or a piece of one, in the plain types that `--json` prints."""


class Recorded(abc.ABC):
    """A result that is held as plain data, and prints as text."""

    _record: Record

    @property
    def warnings(self) -> list[str]:
        return list(self._record["warnings"])

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints: plain types, with `None` for a missing or infinite number."""
        return copy.deepcopy(self._record)

    def __repr__(self) -> str:
        return self._text()

    @abc.abstractmethod
    def _text(self) -> str:
        """The whole result as it is printed, with its warnings and without a final newline."""
