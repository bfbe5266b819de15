"""Regression: linear predictors, each with a link and the columns of a design matrix."""

import functools
import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.data.lifetimes import Lifetimes, has_paired_rows, row_blocks
from bsjax.data.rows import Rows
from bsjax.errors import DataError
from bsjax.families.base import Family, Peaks
from bsjax.families.law import Law
from bsjax.families.parameters import Range, Value
from bsjax.models.base import Model, PriorTerms, constrained, unconstrained
from bsjax.models.covariates import Covariate
from bsjax.models.hints import Hints, block_whitening
from bsjax.models.named_law import NamedLaw
from bsjax.models.outline import Outline
from bsjax.models.parameters import Parameter
from bsjax.models.regression.design import check_columns, checked_entries, observed_values
from bsjax.models.regression.links import HAZARD, TIME, Link
from bsjax.models.regression.predictor import ROWS_AT_ONCE, Predictor
from bsjax.models.regression.regressors import Regressors
from bsjax.models.regression.sums import regression_sums
from bsjax.models.row_batches import summed
from bsjax.models.wrapper import Wrapper
from bsjax.numerics.tracing.pytree import static

T = TypeVar("T")
_LEAST_STARTS = 6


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
        model, coefficients = self.regression_model, list(self.predictor_coefficients)
        if model.has_standard_law:
            intercept, *slopes = coefficients[0]
            coefficients[0] = (intercept + jnp.log(factor), *slopes)
            return self._replace(predictor_coefficients=tuple(coefficients))
        before = model.base_law(self)
        after = before.rescaled(factor)
        for i, predictor in enumerate(model.predictors):
            replaced = predictor.link.replaced
            # A parameter that is free of the time unit comes back as the very same object.
            if replaced is not None and replaced.of(after) is not replaced.of(before):
                coefficients[i] = (predictor.link.separated(after)[1], *coefficients[i][1:])
        kept = tuple(model.base.parameters[i].of(after) for i in model.kept)
        return self._replace(kept_values=kept, predictor_coefficients=tuple(coefficients))

    @property
    def mass_at_infinity(self) -> Any:
        """That of the units whose predictors equal their intercepts."""
        return self.regression_model.base_law(self).mass_at_infinity

    @property
    def cause_names(self) -> tuple[str, ...]:
        return self.regression_model.outline.causes

    def default_log_prior(self) -> Array:
        """The family's default in its own parameters, and flat in the intercept and the slopes."""
        return cast(Family, self.regression_model.base_law(self)).default_log_prior()

    @property
    def name(self) -> str:
        return self.regression_model.name

    @property
    def covariates(self) -> tuple[Covariate, ...]:
        return self.regression_model.outline.covariates

    @property
    def use_covariates(self) -> tuple[Covariate, ...]:
        return self.regression_model.outline.conditions

    def parameter_values(self) -> dict[str, Value]:
        values = itertools.chain(self.kept_values, *self.predictor_coefficients)
        return dict(zip(self.regression_model.parameter_names, values, strict=True))

    def derived_values(self) -> dict[str, Value]:
        model = self.regression_model
        return model.base_law(self).derived_values() if model.outline.derived else {}

    def given_covariates(self, covariates: Sequence[Any]) -> Law:
        predicted = linear_predictors(self, covariates)
        return self.regression_model.unit_law(self.kept_values, predicted, covariates)

    def __getattr__(self, name: str) -> Any:
        try:
            return super().__getattr__(name)
        except AttributeError:
            if not name.startswith("slope") or not vars(self):
                raise
        # A slope whose column's name is no identifier is `slope_0`, `slope_1` and so on.
        slopes = tuple(p.of(self) for p in self.regression_model.parameters if p.slope)
        others = {f"slope_{j}": slope for j, slope in enumerate(slopes)} | {"slopes": slopes}
        return others[name] if name in others else super().__getattr__(name)

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value!r}" for name, value in self.parameter_values().items())
        return f"{self.name}({values})"


def linear_predictors(law: RegressionLaw, covariates: Sequence[Value]) -> list[Value]:
    """The value of each of the law's predictors, at a value of each covariate."""
    model = law.regression_model
    by_name = model.named(covariates)
    pairs = zip(model.predictors, law.predictor_coefficients, strict=True)
    return [predictor(coefficients, by_name) for predictor, coefficients in pairs]


def baseline(law: RegressionLaw) -> Law:
    """The law before any link transforms it. Under accelerated life its time scale is one."""
    return law.regression_model.base_law(law)


class Regression(Wrapper):
    """Its parameters are those of `base` that no predictor replaces, and then the coefficients.

    A predictor of time comes first. If `base` has covariates of its own, they are the same ones.
    """

    predictors: tuple[Predictor, ...] = static()
    regressors: Regressors = static()

    def __post_init__(self) -> None:
        if len(set(names := self.parameter_names)) < len(names):
            twice = next(name for name in names if names.count(name) > 1)
            raise DataError(f"two of the estimates share a name, {twice}. Rename the column.")

    @functools.cached_property
    def _kept_parameters(self) -> list[Parameter]:
        replaced = [predictor.link.replaced for predictor in self.predictors]
        return [parameter for parameter in self.base.parameters if parameter not in replaced]

    @functools.cached_property
    def kept(self) -> np.ndarray:
        # By name it would be wrong, since a slope may be called what a replaced parameter was.
        kept = self._kept_parameters
        return np.flatnonzero([parameter in kept for parameter in self.base.parameters])

    @property
    def _lefts(self) -> list[str]:
        return [predictor.link.left for predictor in self.predictors]

    @property
    def has_standard_law(self) -> bool:
        """Whether the family's time scale is one, and the first intercept holds the time unit."""
        return self._lefts[0] == TIME and self.predictors[0].has_intercept

    @functools.cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        kept = self._kept_parameters
        if self._lefts[0] == TIME:
            # They belong to the standard law, which is the same in every time unit.
            kept = [parameter._replace(depth=0, time_power=0) for parameter in kept]
        return (*kept, *(p for predictor in self.predictors for p in predictor.parameters))

    def law(self, values: Sequence[Value]) -> Law:
        remaining = iter(values)
        kept = tuple(itertools.islice(remaining, len(self.kept)))
        coefficients = tuple(
            tuple(itertools.islice(remaining, len(predictor.columns) + predictor.has_intercept))
            for predictor in self.predictors
        )
        return RegressionLaw(kept, coefficients, self._replace(initial=None))

    def named(self, values: Sequence[T]) -> dict[str, T]:
        """By name, the values of a row's covariates, or else those of a use condition."""
        outline = self.outline
        is_row = len(values) == len(outline.covariates)
        covariates = outline.covariates if is_row else outline.conditions
        return dict(zip((each.name for each in covariates), values, strict=True))

    def _base_law_at(self, kept: Sequence[Value], predicted: Sequence[Value]) -> Law:
        """The base model's law, with each replaced parameter set by its predictor's value."""
        values = dict(zip(self._kept_parameters, kept, strict=True))
        for predictor, value in zip(self.predictors, predicted, strict=True):
            if predictor.link.replaced is not None:
                values[predictor.link.replaced] = predictor.link.replacement(value)
        return self.base.law([values[parameter] for parameter in self.base.parameters])

    def unit_law(
        self, kept: Sequence[Value], predicted: Sequence[Value], covariates: Sequence[Value]
    ) -> Law:
        """The law of a unit whose predictors have these values. `base` may need its covariates."""
        law = self._base_law_at(kept, predicted).given_covariates(covariates)
        for predictor, value in zip(self.predictors, predicted, strict=True):
            law = predictor.link.transformed(law, value)
        return law

    def unit_terms(
        self, kept: Sequence[Value], predicted: Sequence[Value], time: Array, log_time: Array
    ) -> tuple[Callable[[], Array], Callable[[], Array]]:
        """Functions that give log S and log f of `unit_law` at a time."""
        fast_path, terms = self.base.hints.fast_path, None
        if fast_path is not None and self._lefts[0] == TIME and HAZARD not in self._lefts:
            # A stretch of time is a shift of log time, which needs no exponential or logarithm.
            standard = self._base_law_at(kept, predicted)
            terms = fast_path.at_log_time(standard, log_time - predicted[0])
        if terms is None:
            law = self.unit_law(kept, predicted, ())
            return lambda: law.log_sf(time), lambda: law.log_pdf(time)
        log_sf, log_hazard = terms
        return lambda: log_sf, lambda: log_sf + log_hazard - predicted[0]

    def base_law(self, law: Law) -> Law:
        """The base model's law where each predictor equals its intercept."""
        assert isinstance(law, RegressionLaw)
        pairs = zip(self.predictors, law.predictor_coefficients, strict=True)
        intercepts = [each[0] if predictor.has_intercept else 0.0 for predictor, each in pairs]
        return self._base_law_at(law.kept_values, intercepts)

    def _mean(self, function: Callable[[dict[str, Array], Array], Array], data: Lifetimes) -> Array:
        """The sum of `function(covariates, shares)`, where each row has its share of the units."""
        blocks = [rows for rows in row_blocks(data) if rows.size]
        if has_paired_rows(data):
            blocks[:2] = [data.exact._replace(count=data.exact.count + data.right.count)]
        units = sum(jnp.sum(rows.count) for rows in blocks)

        def of_rows(rows: Rows) -> Array:
            shares = (rows.count / units).astype(rows.time.dtype)
            return function(self.named(list(rows.covariates.T)), shares)

        return jnp.asarray(sum(summed(of_rows, rows, ROWS_AT_ONCE) for rows in blocks))

    def _without_effects(self, data: Lifetimes, start: Array) -> Array:
        """The unconstrained values with slopes of zero, from those of the base model."""
        law, coefficients = constrained(self.base, start), []
        for predictor in self.predictors:
            if predictor.has_intercept:
                law, intercept = predictor.link.separated(law)
                if predictor.offsets:
                    intercept -= self._mean(predictor.total_offset, data)
                coefficients.append(intercept[None])
            coefficients.append(jnp.zeros(len(predictor.columns), start.dtype))
        if self.has_standard_law:
            start = unconstrained(self.base, law)
        return jnp.concatenate([start[self.kept], *coefficients])

    def starts(self, data: Lifetimes, count: int) -> Array:
        return jax.vmap(functools.partial(self._without_effects, data))(
            self.base.starts(data, count)
        )

    def prior_terms(self, law: Law, of_family: PriorTerms) -> dict[str, Array]:
        terms = super().prior_terms(law, of_family)
        coefficients = self.parameter_names[len(self.kept) :]
        return terms | {name: jnp.zeros_like(terms[name]) for name in coefficients}

    @property
    def outline(self) -> Outline:
        outline = super().outline
        if not outline.conditions:
            conditions = self.regressors.conditions
            outline = outline._replace(covariates=conditions, conditions=conditions)
        # The last share of a mixture is no longer one number if another share changes by row.
        changes_share = any(left.startswith("share[") for left in self._lefts)
        return outline._replace(
            predictors=outline.predictors + self.predictors,
            derived=() if changes_share else outline.derived,
            only_stretches_time=self._lefts == [TIME] and not outline.is_compound,
        )

    @property
    def hints(self) -> Hints:
        inner, outline = self.base.hints, self.base.outline
        is_concave = self._lefts == [TIME] and inner.peaks is Peaks.CONCAVE
        # If a change of unit multiplies each parameter by a power of the factor, it moves only
        # intercepts. Under another rule, such as that of a Weibull's rate, it may not be linear.
        moves_intercepts = (
            self.has_standard_law
            or set(self._lefts) <= {HAZARD}
            or all(family.rescaled is Family.rescaled for family in outline.families)
        )
        return super().hints._replace(
            rescalable=inner.rescalable and moves_intercepts,
            fast_sums=None if outline.conditions else regression_sums,
            peaks=Peaks.CONCAVE if is_concave else Peaks.UNKNOWN,
            start_count=2 if is_concave else max(_LEAST_STARTS, inner.start_count),
            unidentified=lambda data: self._for_coefficients(inner.unidentified(data)),
            is_collapsed=self._is_collapsed,
            centres=self._centres,
        )

    def _for_coefficients(self, entries: Mapping[str, T]) -> dict[str, T]:
        """The base model's entries, with that of a replaced parameter given to its coefficients."""
        extended = dict(entries)
        for predictor in self.predictors:
            if predictor.link.left in entries:
                names = [parameter.name for parameter in predictor.parameters]
                extended |= dict.fromkeys(names, entries[predictor.link.left])
        return extended

    def _is_collapsed(self, law: Law, data: Lifetimes) -> Array | bool:
        outline, rows = self.base.outline, data.exact
        if not outline.is_compound or not rows.size:
            return False
        assert isinstance(law, RegressionLaw)
        predicted = linear_predictors(law, list(rows.covariates.T))
        if len(outline.families) == 1:
            # A threshold's check looks at one row, so it is given the law of the first failure.
            first = jnp.argmin(jnp.where(rows.count > 0, rows.time, jnp.inf))
            predicted = [jnp.broadcast_to(each, rows.time.shape)[first] for each in predicted]
        return self.base.hints.is_collapsed(self._base_law_at(law.kept_values, predicted), data)

    def _centres(self, data: Lifetimes) -> dict[str, Array]:
        centres = self.base.hints.centres(data)
        needy = [p for p in self.predictors if p.link.left in centres or self._has_plateau(p.link)]
        if not needy:
            return centres
        start = dict(zip(self.parameter_names, self.starts(data, 1)[0], strict=True))
        for predictor in needy:
            centres |= {parameter.name: start[parameter.name] for parameter in predictor.parameters}
            if predictor.link.replaced is not None and predictor.link.replaced.range is Range.UNIT:
                centres[predictor.parameters[0].name] *= 0
        return centres

    def _has_plateau(self, link: Link) -> bool:
        """Whether the likelihood may level off as the link's parameter nears an end of its range.

        It does so for a share and a threshold, and wherever the family has a default prior of its
        own. Of a family with unknown peaks, only the time scale is known not to.
        """
        if link.left in (TIME, HAZARD) or link.replaced is None:
            return False
        traits = self.family.family_traits()
        if link.left == traits.time_scale:
            return False
        if link.left not in traits.parameters or link.replaced.range is Range.UNIT:
            return True
        return traits.peaks is not Peaks.CONCAVE

    def _whitening(self, data: Lifetimes) -> Array | None:
        """A change in the coefficients counts as the root mean square change in each predictor."""
        inner = self.base.hints.whitening(data)
        blocks = [
            each.whitening(functools.partial(self._mean, data=data)) for each in self.predictors
        ]
        return block_whitening(
            [None if inner is None else inner[:, self.kept], *blocks],
            [len(self.kept), *(block.shape[1] for block in blocks)],
        )

    def check(self, data: Lifetimes) -> list[str]:
        values, warnings = observed_values(self.outline.covariates, data), []
        for predictor in self.predictors:
            for offset in predictor.offsets:
                checked_entries(offset, values)
            warnings += check_columns(predictor.columns, values)
        # A stretch of time also stretches a bounded support, so the family's check does not apply.
        if self._lefts[0] != TIME:
            warnings += self.base.check(data)
        return list(dict.fromkeys(warnings))

    def describe(self) -> dict[str, Any]:
        return self.base.describe() | self.regressors.describe()


def with_predictors(base: Model, predictors: Sequence[Predictor], regressors: Regressors) -> Model:
    return Regression(base, tuple(predictors), regressors) if predictors else base
