"""Regression: linear predictors, each with a link and the columns of a design matrix."""

import functools
import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.data.lifetimes import Lifetimes, row_blocks
from bsjax.errors import DataError
from bsjax.families.base import Family, Peaks
from bsjax.families.law import Law
from bsjax.families.parameters import Range, Value
from bsjax.models.base import PriorTerms, constrained, unconstrained
from bsjax.models.covariates import Covariate
from bsjax.models.hints import Hints, block_whitening
from bsjax.models.named_law import NamedLaw
from bsjax.models.outline import Outline
from bsjax.models.parameters import Parameter
from bsjax.models.plain import Plain
from bsjax.models.regression.design import Column, check_columns, main_effects, observed_values
from bsjax.models.regression.links import INTERCEPT, Link, OnTime
from bsjax.models.wrapper import Wrapper
from bsjax.numerics.tracing.pytree import static

_LEAST_STARTS = 6


class Predictor(NamedTuple):
    """A linear predictor: an intercept if its link has one, and a slope for each column."""

    link: Link
    columns: tuple[Column, ...]

    @property
    def has_intercept(self) -> bool:
        return self.link.replaced is not None

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        name = self.link.coefficient_name
        slopes = [Parameter(name(c.name), Range.REAL, depth=1, is_slope=True) for c in self.columns]
        if not self.has_intercept:
            return tuple(slopes)
        return (Parameter(name(INTERCEPT), Range.REAL, depth=2), *slopes)

    def __call__(self, coefficients: Sequence[Value], covariates: Mapping[str, Value]) -> Value:
        slopes = coefficients[1:] if self.has_intercept else coefficients
        pairs = zip(slopes, self.columns, strict=True)
        effect = sum(slope * column(covariates) for slope, column in pairs)
        return coefficients[0] + effect if self.has_intercept else effect


class RegressionLaw(NamedLaw):
    """A law with covariates. Each parameter is an attribute, and `at` gives the law of a unit."""

    # The fields have long names, so that they do not hide a slope that is named after its column.
    kept_values: tuple[Value, ...]
    """The base model's parameters that no predictor replaces."""
    predictor_coefficients: tuple[tuple[Value, ...], ...]
    regression_model: "Regression"

    def log_sf(self, t: Any) -> Array:
        raise DataError("a law with covariates needs their values first: use law.at({...}).")

    def rescaled(self, factor: Any) -> Self:
        (intercept, *slopes), *others = self.predictor_coefficients
        moved = (intercept + jnp.log(factor), *slopes)
        return self._replace(predictor_coefficients=(moved, *others))

    def default_log_prior(self) -> Array:
        """The family's default in its own parameters, and flat in the intercept and the slopes."""
        return cast(Family, self.regression_model.base_law(self)).default_log_prior()

    @property
    def name(self) -> str:
        return self.regression_model.name

    @property
    def covariates(self) -> tuple[Covariate, ...]:
        return self.regression_model.covariates

    def parameter_values(self) -> dict[str, Value]:
        values = itertools.chain(self.kept_values, *self.predictor_coefficients)
        return dict(zip(self.regression_model.parameter_names, values, strict=True))

    def given_covariates(self, covariates: Sequence[Any]) -> Law:
        model, predicted = self.regression_model, linear_predictors(self, covariates)
        law = model.base_law_at(self, predicted).given_covariates(covariates)
        for predictor, value in zip(model.predictors, predicted, strict=True):
            law = predictor.link.transformed(law, value)
        return law

    def __getattr__(self, name: str) -> Any:
        try:
            return super().__getattr__(name)
        except AttributeError:
            if not name.startswith("slope") or not vars(self):
                raise
        # A slope whose column's name is no identifier is `slope_0`, `slope_1` and so on.
        slopes = tuple(p.of(self) for p in self.regression_model.parameters if p.is_slope)
        others = {f"slope_{j}": slope for j, slope in enumerate(slopes)} | {"slopes": slopes}
        return others[name] if name in others else super().__getattr__(name)

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value!r}" for name, value in self.parameter_values().items())
        return f"{self.name}({values})"


def linear_predictors(law: RegressionLaw, covariates: Sequence[Value]) -> list[Value]:
    """The value of each of the law's predictors, at a value of each covariate."""
    model = law.regression_model
    by_name = dict(zip((each.name for each in model.covariates), covariates, strict=True))
    pairs = zip(model.predictors, law.predictor_coefficients, strict=True)
    return [predictor(coefficients, by_name) for predictor, coefficients in pairs]


def baseline(law: RegressionLaw) -> Law:
    """The law before any link transforms it. Under accelerated life its time scale is one."""
    return law.regression_model.base_law(law)


class Regression(Wrapper):
    """Its parameters are those of `base` that no predictor replaces, then the coefficients."""

    predictors: tuple[Predictor, ...] = static()
    covariates: tuple[Covariate, ...] = static()

    def __post_init__(self) -> None:
        if len(set(names := self.parameter_names)) < len(names):
            raise DataError(
                f"two of the estimates {', '.join(names)} share a name. Rename the column."
            )

    @functools.cached_property
    def _kept_parameters(self) -> list[Parameter]:
        replaced = [predictor.link.replaced for predictor in self.predictors]
        return [parameter for parameter in self.base.parameters if parameter not in replaced]

    @property
    def kept(self) -> np.ndarray:
        # By name it would be wrong, since a slope may be called what a replaced parameter was.
        kept = self._kept_parameters
        return np.flatnonzero([parameter in kept for parameter in self.base.parameters])

    @property
    def _stretches_time(self) -> bool:
        return all(isinstance(predictor.link, OnTime) for predictor in self.predictors)

    @functools.cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        kept = self._kept_parameters
        if self._stretches_time:
            # They belong to the standard law, which is the same in every time unit.
            kept = [parameter._replace(depth=0, time_power=0) for parameter in kept]
        return (*kept, *(p for predictor in self.predictors for p in predictor.parameters))

    def law(self, values: Sequence[Value]) -> Law:
        remaining = iter(values)
        kept = tuple(itertools.islice(remaining, len(self._kept_parameters)))
        coefficients = tuple(
            tuple(itertools.islice(remaining, len(predictor.columns) + predictor.has_intercept))
            for predictor in self.predictors
        )
        return RegressionLaw(kept, coefficients, self._replace(initial=None))

    def base_law_at(self, law: RegressionLaw, predicted: Sequence[Value]) -> Law:
        """The base model's law, with each replaced parameter set by its predictor's value."""
        values = dict(zip(self._kept_parameters, law.kept_values, strict=True))
        for predictor, value in zip(self.predictors, predicted, strict=True):
            if predictor.link.replaced is not None:
                values[predictor.link.replaced] = predictor.link.replacement(value)
        return self.base.law([values[parameter] for parameter in self.base.parameters])

    def base_law(self, law: Law) -> Law:
        assert isinstance(law, RegressionLaw)
        return self.base_law_at(law, [each[0] for each in law.predictor_coefficients])

    def starts(self, data: Lifetimes, count: int) -> Array:
        """Those of the base model, with slopes of zero."""

        def without_effects(start: Array) -> Array:
            law, coefficients = constrained(self.base, start), []
            for predictor in self.predictors:
                if predictor.has_intercept:
                    law, intercept = predictor.link.separated(law)
                    start = unconstrained(self.base, law)
                    coefficients.append(intercept[None])
                coefficients.append(jnp.zeros(len(predictor.columns), start.dtype))
            return jnp.concatenate([start[self.kept], *coefficients])

        return jax.vmap(without_effects)(self.base.starts(data, count))

    def prior_terms(self, law: Law, of_family: PriorTerms) -> dict[str, Array]:
        terms = super().prior_terms(law, of_family)
        coefficients = self.parameter_names[len(self.kept) :]
        return terms | {name: jnp.zeros_like(terms[name]) for name in coefficients}

    @property
    def outline(self) -> Outline:
        outline = super().outline
        return outline._replace(
            covariates=self.covariates,
            conditions=self.covariates,
            only_stretches_time=self._stretches_time and not outline.is_compound,
        )

    @property
    def hints(self) -> Hints:
        inner = self.base.hints
        is_concave = self._stretches_time and inner.peaks is Peaks.CONCAVE
        return super().hints._replace(
            rescalable=self._stretches_time and inner.rescalable,
            peaks=Peaks.CONCAVE if is_concave else Peaks.UNKNOWN,
            start_count=2 if is_concave else max(_LEAST_STARTS, inner.start_count),
        )

    def _whitening(self, data: Lifetimes) -> Array | None:
        """A change in the coefficients counts as the root mean square change in each predictor."""
        count = jnp.concatenate([rows.count for rows in row_blocks(data)])
        table = jnp.concatenate([rows.covariates for rows in row_blocks(data)])
        values = dict(zip((each.name for each in self.covariates), table.T, strict=True))

        def weighted_design(predictor: Predictor) -> Array:
            columns = [column(values) for column in predictor.columns]
            if predictor.has_intercept:
                columns.insert(0, jnp.ones_like(count))
            design = jnp.stack(columns, axis=1).astype(count.dtype)
            return design * jnp.sqrt(count / jnp.sum(count))[:, None]

        inner = self.base.hints.whitening(data)
        designs = [weighted_design(predictor) for predictor in self.predictors]
        return block_whitening(
            [None if inner is None else inner[:, self.kept], *designs],
            [len(self.kept), *(design.shape[1] for design in designs)],
        )

    def check(self, data: Lifetimes) -> list[str]:
        values = observed_values(self.covariates, data)
        warnings = [
            text for each in self.predictors for text in check_columns(each.columns, values)
        ]
        # A stretch of time also stretches a bounded support, so the family's check does not apply.
        return warnings if self._stretches_time else warnings + self.base.check(data)

    def describe(self) -> dict[str, Any]:
        transforms = {covariate.name: covariate.transform for covariate in self.covariates}
        return self.base.describe() | {"covariates": transforms}


def accelerated_life(family: type[Family], covariates: tuple[Covariate, ...]) -> Regression:
    """The log of the family's time scale is linear in the covariates."""
    base, time_scale = Plain(family), family.family_traits().time_scale
    replaced = next((p for p in base.parameters if p.key == time_scale), None)
    return Regression(base, (Predictor(OnTime(replaced), main_effects(covariates)),), covariates)
