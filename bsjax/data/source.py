"""Where lifetimes came from."""

from collections.abc import Mapping
from typing import Any, NamedTuple


class Source(NamedTuple):
    """Where lifetimes came from and how they were understood."""

    name: str = ""
    description: str = ""
    warnings: tuple[str, ...] = ()
    columns: tuple[tuple[str, str], ...] = ()
    """The name of each column that was used, and its role, such as `time` or `covariate`."""
    ignored: tuple[str, ...] = ()
    unit: str | None = None
    """The unit of times that were computed from dates or durations."""
    dropped_rows: int = 0
    """How many rows were left out for a missing value."""
    covariate_aliases: tuple[tuple[str, str], ...] = ()
    """Pairs (alias, name). A covariate's aliases are its column number and what the user typed."""
    scheme: str = ""
    """The test that the user named, as text. The rows have been checked and coded for it."""

    def summary(self) -> dict[str, Any] | None:
        """The entry `read` of a result's JSON, or `None` if the lifetimes were not read in."""
        if not self.description:
            return None
        return {
            "description": self.description,
            "columns": dict(self.columns),
            "ignored": list(self.ignored),
            "unit": self.unit,
            "dropped_rows": self.dropped_rows,
        }

    @classmethod
    def from_saved(cls, record: Mapping[str, Any]) -> "Source":
        """Rebuild a source from the JSON of `_asdict`. Only the first three fields are required."""
        return cls(
            record["name"],
            record["description"],
            tuple(record["warnings"]),
            tuple((name, role) for name, role in record.get("columns", ())),
            tuple(record.get("ignored", ())),
            record.get("unit"),
            record.get("dropped_rows", 0),
            tuple((alias, name) for alias, name in record.get("covariate_aliases", ())),
            scheme=record.get("scheme", ""),
        )
