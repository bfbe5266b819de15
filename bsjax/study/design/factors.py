"""A spec's table as a grid: a list is a factor, and the table stands for every combination."""

import contextlib
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from bsjax.errors import DataError
from bsjax.study.design.identity import digest

_MAX_DEPTH = 3
LIST_SETTINGS = {
    "method": ("intervals", "share", "regress"),
    "test": ("share", "regress"),
    "truth": ("covariates", "regress"),
}
"""For each kind of table, the keys whose single value is a list."""


@contextlib.contextmanager
def at(where: str) -> Iterator[None]:
    """Prefix any `DataError` raised in the block with a place in the spec."""
    try:
        yield
    except DataError as error:
        raise DataError(f"{where}: {error}") from None


def take(settings: dict[str, Any], key: str) -> Any:
    """Remove a required key from the settings, and return its value."""
    if key not in settings:
        raise DataError(f"the key {key} is missing.")
    return settings.pop(key)


def plain_value(key: str, value: Any, depth: int = 0) -> Any:
    """A value in Python's own types, with any sequence or array as a list."""
    if hasattr(value, "tolist") and not callable(value):
        value = value.tolist()
    if isinstance(value, list | tuple | range | Mapping):
        if depth == _MAX_DEPTH:
            raise DataError(f"{key} is nested too deeply.")
        if isinstance(value, Mapping):
            return {str(name): plain_value(key, item, depth + 1) for name, item in value.items()}
        if not value:
            raise DataError(f"{key} is an empty list.")
        return [plain_value(key, item, depth + 1) for item in value]
    if isinstance(value, int) and abs(value) >= 2**63:
        raise DataError(f"{key} is too large a whole number.")
    if isinstance(value, str | int | float | None) or callable(value):
        return value
    raise DataError(f"{key} must be a number, a text or a list, but is {value!r}.")


def as_levels(value: object) -> list[Any]:
    return value if isinstance(value, list) else [value]


def refuse_repeat(labels: Mapping[str, Any], where: str, seen: dict[str, str]) -> None:
    """Refuse labels already in `seen`, since their rows in the summary would look the same."""
    name = digest(labels)
    if name in seen:
        text = ", ".join(f"{key} = {value}" for key, value in labels.items() if value != "")
        also = "" if seen[name] == where else f", here and in {seen[name]}"
        raise DataError(f"{text} comes twice{also}.")
    seen[name] = where


class Grid(NamedTuple):
    where: str
    levels: dict[str, list[Any]]

    @classmethod
    def of(cls, where: str, table: Mapping[str, Any], list_settings: Sequence[str]) -> "Grid":
        """Read a table. A list is a factor, unless it is one value of a list-valued setting."""
        levels = {}
        for key, given in table.items():
            value = plain_value(key, given)
            is_factor = isinstance(value, list)
            if is_factor and key in list_settings:
                level_types = (list, str) if key == "removals" else list
                is_factor = any(isinstance(item, level_types) for item in value)
            levels[key] = value if is_factor else [value]
        return cls(where, levels)

    @property
    def size(self) -> int:
        return math.prod(map(len, self.levels.values()))

    def combinations(self) -> Iterator[dict[str, Any]]:
        for values in itertools.product(*self.levels.values()):
            yield dict(zip(self.levels, values, strict=True))

    def labelled(self) -> Iterator[tuple[dict[str, Any], str]]:
        """Each combination of a method's table with its `label`, which is no factor.

        A list of labels has one for each combination, or one for each `kind`.
        """
        grid = self._replace(levels={k: v for k, v in self.levels.items() if k != "label"})
        labels, kinds = self.levels.get("label", [""]), self.levels.get("kind", [])
        if not all(isinstance(label, str) for label in labels):
            raise DataError(f"a label is a text in quotes, but label is {labels!r}.")
        if len(labels) not in (1, grid.size, len(kinds)):
            raise DataError(
                f"there are {len(labels)} labels for {grid.size} combinations of settings. Give "
                "one label, or one for each kind, or one for each combination."
            )
        for i, settings in enumerate(grid.combinations()):
            if len(labels) == 1:
                yield settings, labels[0]
            elif len(labels) == grid.size:
                yield settings, labels[i]
            else:
                yield settings, labels[kinds.index(settings["kind"])]
