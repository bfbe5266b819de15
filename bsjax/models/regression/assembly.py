"""From a user's covariates, formulas and steps to the models that apply them."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

from bsjax.data.histories import History
from bsjax.errors import DataError
from bsjax.errors.arguments import as_list
from bsjax.families.base import Family
from bsjax.models.base import Model
from bsjax.models.covariates import FACTOR, Covariate
from bsjax.models.plain import Plain
from bsjax.models.regression.model import with_predictors
from bsjax.models.regression.plans import STRESS, GroupSteps, Steps, parse_steps
from bsjax.models.regression.predictor import Predictor
from bsjax.models.regression.regressors import Regressors
from bsjax.models.regression.steps import CommonSteps, OwnHistories, Schedule, StepStress
from bsjax.models.regression.terms import Formula, parse_formula


def as_covariates(given: Any) -> list[Covariate]:
    items = [given] if isinstance(given, Covariate) else as_list(given)
    return [each if isinstance(each, Covariate) else Covariate.parse(each) for each in items]


def as_formulas(given: Any) -> list[Formula]:
    items = [given] if isinstance(given, Formula) else as_list(given)
    return [each if isinstance(each, Formula) else parse_formula(each) for each in items]


def column_names(covariates: Any = (), regress: Any = (), steps: Any = None) -> list[str]:
    """The covariates that the data must have, as the user named them."""
    names = [covariate.name for covariate in as_covariates(covariates)]
    names += [name for formula in as_formulas(regress) for name in formula.columns]
    return [name for name in dict.fromkeys(names) if steps is None or name != STRESS]


def _with_stress_last(covariates: Sequence[Covariate]) -> list[Covariate]:
    return sorted(covariates, key=lambda covariate: covariate.name == STRESS)


class Effects(NamedTuple):
    """All that makes one unit's law differ from another's within a group."""

    regressors: Regressors
    schedule: Schedule | None
    changing: tuple[str, ...]
    """The covariates that the schedule changes."""

    @classmethod
    def of(
        cls,
        covariates: Any = (),
        regress: Any = (),
        steps: Any = None,
        *,
        known: Sequence[Covariate] = (),
        history: History | None = None,
    ) -> Self:
        """`known` are the data's covariates with their levels, and `history` is the data's."""
        terms, formulas, plan = as_covariates(covariates), as_formulas(regress), parse_steps(steps)
        if plan is not None:
            named = [*(term.name for term in terms), *(n for f in formulas for n in f.columns)]
            terms = _with_stress_last(terms if STRESS in named else [*terms, Covariate(STRESS)])
        regressors = Regressors.of(terms, formulas, known)
        if not regressors.conditions:
            # A formula such as `shape ~ 1` then says nothing.
            return cls(Regressors((), (), ()), None, ())
        names = [covariate.name for covariate in regressors.conditions]
        changing = () if history is None else tuple(n for n in history.changing if n in names)
        if plan is None:
            schedule = (
                OwnHistories(History(history.periods, changing)) if history and changing else None
            )
            return cls(regressors, schedule, changing)
        if set(changing) - {STRESS} or (changing and isinstance(plan, Steps)):
            raise DataError("give either steps or each unit's own history, and not both.")
        conditions = tuple(_with_stress_last(regressors.conditions))
        if conditions[-1].transform == FACTOR:
            raise DataError(
                "the stress of a step test is linear, log or arrhenius, and not a factor."
            )
        return cls(regressors._replace(conditions=conditions), _schedule_of(plan), (STRESS,))

    def _scheduled(self, model: Model) -> Model:
        return model if self.schedule is None else StepStress(model, self.schedule)

    def _of_lifetime(self, base: Model) -> list[Predictor]:
        predictors = self.regressors.of_lifetime(base)
        if base.outline.is_discrete and (predictors or self.schedule is not None):
            raise DataError(
                f"{base.name} is discrete, so no covariate or step can stretch its time or "
                "multiply its hazard. Let a constant covariate x act on a parameter, as in "
                f'--regress "{base.parameter_names[0]} ~ x", or use --group.'
            )
        return predictors

    def on_family(self, family: type[Family]) -> Model:
        """The model of a family that stands alone."""
        base, regressors = Plain(family), self.regressors
        predictors = self._of_lifetime(base)
        replaced = [predictor.link.replaced for predictor in predictors]
        predictors += regressors.on([p for p in base.parameters if p not in replaced])
        return self._scheduled(with_predictors(base, predictors, regressors))

    def on_component(self, family: type[Family]) -> Model:
        """The model of a family inside a compound model. Each has its own time and hazard."""
        base = Plain(family)
        predictors = self._of_lifetime(base)
        if not predictors:
            return base
        return self._scheduled(with_predictors(base, predictors, self.regressors))

    def on_compound(self, model: Model) -> Model:
        """A compound model of such components, with the predictors of its parameters."""
        for formula in self.regressors.of_parameters:
            if changing := [name for name in formula.columns if name in self.changing]:
                raise DataError(
                    f"{changing[0]} changes during a unit's life, so in {model.name} it can act "
                    f"on time or the hazard, and not on {formula.left}."
                )
        candidates = [p for p in model.parameters if p.slope is None]
        return with_predictors(model, self.regressors.on(candidates), self.regressors)


def _schedule_of(plan: Steps | GroupSteps) -> Schedule:
    if isinstance(plan, Steps):
        return CommonSteps(plan.times[1:], plan.stresses)
    return OwnHistories(plan.history, tuple(plan.by_group.items()))
