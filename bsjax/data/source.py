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
    """Each covariate's column number, and what the user called it, each paired with its name."""

    def summary(self) -> dict[str, Any] | None:
        """The entry `read` of a result's JSON: `None` for lifetimes that no table gave."""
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
        """The inverse of `_asdict` after JSON. Older saved fits have only three fields."""
        return cls(
            record["name"],
            record["description"],
            tuple(record["warnings"]),
            tuple((name, role) for name, role in record.get("columns", ())),
            tuple(record.get("ignored", ())),
            record.get("unit"),
            record.get("dropped_rows", 0),
            tuple((alias, name) for alias, name in record.get("covariate_aliases", ())),
        )
