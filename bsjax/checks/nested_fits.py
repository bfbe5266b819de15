"""The likelihood-ratio test between two fits, and whether one's model lies within the other's."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from bsjax.data.lifetimes import Lifetimes, to_columns
from bsjax.errors import DataError
from bsjax.families.base import Family
from bsjax.models.base import Model, untied
from bsjax.models.build import build_model
from bsjax.models.regression.design import Column, observed_values
from bsjax.models.regression.links import HAZARD, TIME

_OF_THE_LIKELIHOOD = ("lower", "upper", "count", "entry", "truncated_at", "weight")


@runtime_checkable
class FitLike(Protocol):
    """What the test needs of a `Fit`."""

    @property
    def data(self) -> Lifetimes: ...

    @property
    def family(self) -> Any: ...

    def to_dict(self) -> dict[str, Any]: ...


class FittedModel(NamedTuple):
    record: dict[str, Any]
    data: Lifetimes
    model: Model

    @classmethod
    def of(cls, fit: FitLike) -> "FittedModel":
        record = fit.to_dict()
        if record["method"] != "mle" or record["log_likelihood"] is None:
            raise DataError("the likelihood ratio compares two maxima, so fit both models by mle.")
        model = build_model(
            fit.family, fit.data.groups, fix=record.get("fixed"), share=record.get("shared")
        )
        return cls(record, fit.data, model)

    @property
    def size(self) -> int:
        """Its parameters, with one for each level whose slope is infinite."""
        unfailed = self.record.get("levels_without_failures", {})
        return len(self.model.parameters) + sum(map(len, unfailed.values()))

    @property
    def common(self) -> list[str]:
        """The parameters that its causes or components share."""
        return list(untied(self.model).describe().get("shared", ()))

    @property
    def description(self) -> str:
        record = self.record
        parts = [f"time ~ {' + '.join(record['covariates'])}"] if "covariates" in record else []
        parts += record.get("regress", [])
        parts += [f"{name} = {value:g}" for name, value in record.get("fixed", {}).items()]
        if self.common and not self.data.groups:
            parts.append(f"sharing {', '.join(self.common)}")
        if self.data.groups:
            parts.append(f"by group, sharing {', '.join(record.get('shared', ['nothing']))}")
        return f"{record['family']} ({'; '.join(parts)})" if parts else str(record["family"])

    def columns(self) -> dict[str, tuple[list[Column], list[Column]]]:
        """The columns and the offsets of each left side."""
        family = self.model.family
        timed = [name for name, p in family.family_traits().parameters.items() if p.time_power]
        is_stretch = len(timed) == 1 and family.rescaled is Family.rescaled
        return {
            TIME if is_stretch and p.link.left in timed else p.link.left: (
                list(p.columns),
                list(p.offsets),
            )
            for p in self.model.outline.predictors
        }

    def entries(self, columns: list[Column]) -> np.ndarray | None:
        """A matrix of those columns, or `None` if rows do not have one value of each."""
        outline = self.model.outline
        if outline.covariates != outline.conditions or "levels_without_failures" in self.record:
            return None
        values = observed_values(outline.covariates, self.data) if columns else {}
        rows = len(to_columns(self.data)["count"])
        return np.array([column(values) for column in columns]).reshape(len(columns), rows).T


def _agree(tables: Sequence[dict[str, np.ndarray]], column: str) -> bool:
    return np.array_equal(tables[0].get(column, 0), tables[1].get(column, 0))


def require_same_data(first: Lifetimes, second: Lifetimes) -> None:
    tables = to_columns(first), to_columns(second)
    if "weight" in tables[0] or "weight" in tables[1]:
        raise DataError(
            "under case weights the likelihood ratio is not chi-squared. Use mle's intervals."
        )
    if not all(_agree(tables, key) for key in _OF_THE_LIKELIHOOD):
        raise DataError(
            f"the two fits are of different data, with {int(first.units):,} and "
            f"{int(second.units):,} units. Leave out the same rows from both, and keep their order."
        )


def _spans(large: np.ndarray, small: np.ndarray) -> bool:
    """Whether each column of `small` is a combination of those of `large`."""
    large = large / np.linalg.norm(large, axis=0)
    residuals = small - large @ np.linalg.lstsq(large, small, rcond=None)[0]
    return bool((np.linalg.norm(residuals, axis=0) <= 1e-8 * np.linalg.norm(small, axis=0)).all())


def _lacking_term(smaller: FittedModel, larger: FittedModel) -> str | None:
    of_smaller, of_larger = smaller.columns(), larger.columns()
    for left in {**of_smaller, **of_larger}:
        columns, offsets = of_smaller.get(left, ([], []))
        wider, other_offsets = of_larger.get(left, ([], []))
        small, large = smaller.entries(columns + offsets), larger.entries(wider + other_offsets)
        if small is None or large is None:
            names = {column.name for column in wider}
            is_within = all(c.name in names for c in columns) and offsets == other_offsets
        else:
            offset = small[:, len(columns) :].sum(axis=1) - large[:, len(wider) :].sum(axis=1)
            basis = large[:, : len(wider)]
            if left != HAZARD or not wider:
                basis = np.column_stack([np.ones(len(offset)), basis])
            is_within = _spans(basis, np.column_stack([small[:, : len(columns)], offset]))
        if not is_within:
            return f"the larger model's formula for {left} does not include the smaller one's"
    return None


def why_not_nested(smaller: FittedModel, larger: FittedModel) -> str | None:
    """Why `smaller` is not known to be a special case of `larger`, given nested families."""
    inner, outer = smaller.record, larger.record
    if inner.get("steps") != outer.get("steps"):
        return "their steps differ"
    fixed = inner.get("fixed", {})
    if unmatched := [name for name, x in outer.get("fixed", {}).items() if fixed.get(name) != x]:
        return f"the larger model fixes {unmatched[0]}, and the smaller does not fix it alike"
    if smaller.data.groups:
        same = _agree([to_columns(smaller.data), to_columns(larger.data)], "group")
        own = {p.key for p in smaller.model.parameters if p.group is not None}
        if own and (not same or own & set(outer.get("shared", ()))):
            return "the smaller model lets groups differ where the larger does not"
    for name in outer.get("shared", ()):
        if name not in inner.get("shared", ()) and name in larger.common:
            return f"the smaller model lets {name} differ where the larger does not"
    return _lacking_term(smaller, larger)
