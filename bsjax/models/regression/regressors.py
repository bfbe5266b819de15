"""What a user asks of a regression, and the predictors that it gives a model."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Self

from bsjax.errors import DataError, unknown
from bsjax.models.base import Model
from bsjax.models.covariates import FACTOR, TRANSFORMS, Covariate
from bsjax.models.parameters import Parameter
from bsjax.models.regression.design import Column, design_columns, numeric, too_many_columns
from bsjax.models.regression.links import HAZARD, TIME, Link, OnHazard, OnParameter, OnTime
from bsjax.models.regression.predictor import Predictor
from bsjax.models.regression.terms import LINEAR, MOST_COLUMNS, Formula, Term, Variable


class Regressors(NamedTuple):
    covariates: tuple[Covariate, ...]
    """Those given as covariates, each of which is a term of `time ~`."""
    formulas: tuple[Formula, ...]
    conditions: tuple[Covariate, ...]
    """Every covariate whose value a unit's law is given, with the levels of any factor."""

    @classmethod
    def of(
        cls,
        covariates: Sequence[Covariate],
        formulas: Sequence[Formula],
        known: Sequence[Covariate],
    ) -> Self:
        """The conditions are those `known`, in their order, and then any others that are named."""
        conditions = {covariate.name: covariate for covariate in (*known, *covariates)}
        for variable in (v for formula in formulas for v in formula.variables):
            for name in variable.tree.names():
                conditions.setdefault(name, Covariate(name))
            covariate = conditions[variable.column]
            if variable.kind == FACTOR and not covariate.levels:
                raise DataError(f"the levels of factor({covariate.name}) are not known.")
            # Its transform decides a covariate's range, its axis in plots and its unit.
            if variable.kind in TRANSFORMS and covariate.transform == LINEAR:
                conditions[covariate.name] = covariate._replace(transform=variable.kind)
        return cls(tuple(covariates), tuple(formulas), tuple(conditions.values()))

    def describe(self) -> dict[str, Any]:
        covariates = {covariate.name: covariate.transform for covariate in self.covariates}
        if not self.formulas:
            return {"covariates": covariates}
        return ({"covariates": covariates} if covariates else {}) | {
            "regress": [formula.text for formula in self.formulas],
            "transforms": {covariate.name: covariate.transform for covariate in self.conditions},
        }

    def _with_factors(self, term: Term) -> Term:
        """A column with levels is a factor, unless a formula made it one and here it is plain."""
        factors = {covariate.name for covariate in self.conditions if covariate.levels}
        for variable in (v for formula in self.formulas for v in formula.variables):
            levels = next(c.levels for c in self.conditions if c.name == variable.column)
            if variable.kind == FACTOR and all(map(_is_number, levels)):
                factors.discard(variable.column)
        is_factor = (v.kind == LINEAR and v.column in factors for v in term)
        return tuple(
            v._replace(kind=FACTOR) if f else v for v, f in zip(term, is_factor, strict=True)
        )

    def _predictor(self, link: Link, formulas: Iterable[Formula]) -> Predictor:
        formulas = list(formulas)
        terms = [self._with_factors(term) for formula in formulas for term in formula.terms]
        if link.left == TIME:
            terms[:0] = [(Variable.of_column(c.name, c.transform),) for c in self.covariates]
        if formulas:
            # A term that is given twice counts once, whatever it is called each time.
            distinct: dict[frozenset[object], Term] = {}
            for term in sorted(terms, key=len):
                distinct.setdefault(frozenset(variable[1:] for variable in term), term)
            terms = list(distinct.values())
        by_name = {covariate.name: covariate for covariate in self.conditions}
        offsets = [offset for formula in formulas for offset in formula.offsets]
        return Predictor(
            link,
            tuple(design_columns(terms, by_name)),
            tuple(Column(v.label, (numeric(v, by_name),), v.label) for v in offsets),
        )

    def of_lifetime(self, model: Model) -> list[Predictor]:
        """The predictors of time and of the hazard, for the model of one family."""
        time_scale = model.family.family_traits().time_scale
        replaced = next((p for p in model.parameters if p.key == time_scale), None)
        predictors = []
        for link in (OnTime(replaced), OnHazard(None)):
            formulas = [formula for formula in self.formulas if formula.left == link.left]
            if formulas or (link.left == TIME and self.covariates):
                predictors.append(self._predictor(link, formulas))
        return predictors

    @property
    def of_parameters(self) -> list[Formula]:
        return [formula for formula in self.formulas if formula.left not in (TIME, HAZARD)]

    def on(self, parameters: Sequence[Parameter]) -> list[Predictor]:
        """The predictors of these parameters. A name without its bracket stands for each one's."""
        for formula in self.of_parameters:
            if not any(parameter.is_called(formula.left) for parameter in parameters):
                raise self._wrong_left(formula, parameters)
        predictors = []
        for parameter in parameters:
            if formulas := [f for f in self.of_parameters if parameter.is_called(f.left)]:
                predictors.append(self._predictor(OnParameter(parameter), formulas))
        return predictors

    def _wrong_left(self, formula: Formula, parameters: Sequence[Parameter]) -> DataError:
        error = unknown("left side", formula.left, [TIME, HAZARD, *(p.name for p in parameters)])
        if self.covariates or any(other.left == TIME for other in self.formulas):
            return DataError(f"{error} The family's time scale is set by time ~, or by covariates.")
        return DataError(f"{error} For the lifetime write time, whatever its column is called.")

    def check_size(self, model: Model) -> None:
        count = sum(parameter.slope is not None for parameter in model.parameters)
        if self.formulas and count > MOST_COLUMNS:
            raise too_many_columns(f"this one has {count:,}")


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
