"""What a user asks of `fit`, checked and turned into the objects that methods take."""

import dataclasses
import inspect
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any, NamedTuple, cast

from bsjax.data import time_zero
from bsjax.data.lifetimes import Lifetimes, has_components, require_concrete
from bsjax.data.padding import pad_lifetimes
from bsjax.data.sampling import are_ranked_sets, are_records
from bsjax.errors import DataError, unknown
from bsjax.errors.arguments import as_list, whole_number
from bsjax.fitting.stated_scheme import is_joint_test, under_scheme
from bsjax.io import read
from bsjax.io.family_files import resolve_family
from bsjax.losses import Loss, LossLike, UserLoss, as_loss
from bsjax.methods import make_estimator, make_method, method_class
from bsjax.methods.base import BayesianMethod, Method
from bsjax.methods.summary import Request, blank_request
from bsjax.models.base import Model
from bsjax.models.build import FamilyLike, may_fail_at_zero, model_of_data
from bsjax.models.covariate_names import full_use
from bsjax.models.parts import View, is_split, part_model, part_suffixes, split
from bsjax.models.regression.assembly import column_names
from bsjax.models.regression.of_data import covariates_in
from bsjax.models.regression.temperature_doubts import doubt_of_unit, doubts_of_use, temperatures
from bsjax.models.regression.unfailed_levels import LeftOut, levels_without_failures, without_levels
from bsjax.models.ties.groups import joint
from bsjax.priors import PriorLike
from bsjax.quantities import standard_quantities
from bsjax.quantities.across_groups import of_one_part, of_several_parts
from bsjax.quantities.base import OfPopulation, Predicted, Quantity
from bsjax.quantities.contrasts import contrasts
from bsjax.runtime.programs import own_settings
from bsjax.schemes import RankedSet, Records
from bsjax.schemes.base import Scheme, require_ties_allowed
from bsjax.schemes.text import read_scheme

READING_KEYWORDS = frozenset(inspect.signature(read).parameters) - {
    "source",
    "covariates",
    "regress",
}

LossesLike = LossLike | Loss | Sequence[LossLike | Loss] | None


def losses_of(given: LossesLike) -> dict[str, Loss]:
    """Each different loss, by its text."""
    losses: dict[str, Loss] = {}
    if given is None:
        return losses
    for each in given if isinstance(given, list | tuple) else [given]:
        loss = as_loss(cast(LossLike, each))
        if str(loss) in losses and UserLoss in (type(loss), type(losses[str(loss)])):
            raise DataError(f"two losses are called {loss}. Give each function its own name.")
        losses.setdefault(str(loss), loss)
    return losses


@dataclasses.dataclass(frozen=True)
class Settings:
    """The arguments of `fit`, apart from the data and the quantities, as the user gave them."""

    family: FamilyLike
    method: str | Callable[..., Any] = "mle"
    prior: PriorLike = "default"
    level: float = 0.95
    intervals: str | Iterable[str] = ()
    loss: LossesLike = None
    seed: int = 0
    scheme: Scheme | str | None = None
    covariates: str | int | Iterable[str | int] = ()
    use: Mapping[str, float] | None = None
    contrast: bool = False
    fix: Any = None
    share: Any = ()
    bound: str | None = None
    options: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    steps: Any = None
    initial: Any = None
    regress: str | Iterable[str] = ()
    reading: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    """Arguments of `read`."""


class Wanted(NamedTuple):
    """The quantities of a fit."""

    in_each_part: list[Quantity]
    across_parts: list[Quantity]
    """The quantities that involve several of the groups that are fitted apart."""


class Problem(NamedTuple):
    """All that fixes a fit, apart from its quantities."""

    data: Lifetimes
    settings: Settings
    model: Model
    method: Method
    request: Request
    """The level, the first loss and the bound. Its quantities are empty."""
    warnings: tuple[str, ...]
    left_out: LeftOut | None = None
    """Any levels of factors that have no failure, and so are not in `data` or `model`."""

    @property
    def given_data(self) -> Lifetimes:
        return self.data if self.left_out is None else self.left_out.whole

    @property
    def use(self) -> dict[str, float]:
        return full_use(self.model, self.settings.use, self.data.source.covariate_aliases)

    @property
    def use_warnings(self) -> list[str]:
        """Doubts about the use condition. They are not in `warnings`, since it can be changed."""
        return doubts_of_use(temperatures(self.model, self.data), self.use)

    @property
    def intervals(self) -> tuple[str, ...]:
        return tuple(as_list(self.settings.intervals))

    def quantities(self, at: object = (), extra: object = ()) -> Wanted:
        model, use, extra = self.model, self.use, as_list(extra)
        with own_settings():
            chosen = standard_quantities(
                part_model(model), as_list(at), of_one_part(extra, model), use
            )
            across = of_several_parts(extra, model, use)
        predicted = [q._replace(in_detail=True) for q in chosen if isinstance(q, Predicted)]
        estimated = chosen[: len(chosen) - len(predicted)]
        for quantity in predicted:
            if not self.method.predicts:
                raise DataError(f"{quantity} needs quadrature, importance or a sampler.")
            quantity.check(self.data)
        if self.settings.contrast and is_split(model):
            views = [View(group=i, suffix=suffix) for i, suffix in enumerate(part_suffixes(model))]
            in_groups = [OfPopulation(quantity, view) for quantity in estimated for view in views]
            across += contrasts(model, in_groups, use)
        elif self.settings.contrast:
            estimated += contrasts(model, estimated, use)
        return Wanted([*estimated, *predicted], across)

    def changed(self, **settings: Any) -> "Problem":
        """The same data and model, with another method or its options."""
        changed = dataclasses.replace(self.settings, **settings)
        problem = _with_method(self.data, changed, self.model, self.warnings)
        return problem._replace(left_out=self.left_out)


def _check_temperatures(model: Model, data: Lifetimes, *, is_saved: bool) -> list[str]:
    """Refuse a temperature that is plainly in the wrong unit. Gives warnings of lesser doubts."""
    warnings = []
    for doubt in filter(None, map(doubt_of_unit, temperatures(model, data))):
        if doubt.is_grave and not is_saved:
            raise DataError(doubt.message[0].lower() + doubt.message[1:])
        warnings.append(doubt.message)
    return warnings


def reading_for(families: Iterable[FamilyLike]) -> AbstractContextManager[None]:
    """A context in which rows at time zero are kept if any of these families can explain them."""
    with own_settings():
        possible = any(may_fail_at_zero(resolve_family(family)) for family in families)
    return time_zero.expecting(failures=possible)


def _check_ties(model: Model, data: Lifetimes, scheme: object) -> None:
    """Refuse the record of a test whose likelihood holds only if no units fail together."""
    if not model.outline.has_ties:
        return
    kind = read_scheme(data.source.scheme)[0] if data.source.scheme else type(scheme)
    if are_records(data) or are_ranked_sets(data):
        kind = Records if are_records(data) else RankedSet
    if issubclass(kind, Scheme):
        require_ties_allowed(kind)


def lifetimes_of(data: object, settings: Settings) -> Lifetimes:
    """The data, read with the columns that the model needs."""
    # These come first, so that a mistake in a name comes before a long read.
    with own_settings():
        family = resolve_family(settings.family)
    names = column_names(settings.covariates, settings.regress, settings.steps)
    if isinstance(family, Model):
        names = [
            c.name for c in family.outline.conditions if c.name not in family.outline.default_use
        ]
    if misnamed := [name for name in settings.reading if name not in READING_KEYWORDS]:
        raise unknown("argument", misnamed[0], sorted(READING_KEYWORDS))
    if not isinstance(data, Lifetimes):
        with reading_for([family]):
            data = read(data, covariates=names, **settings.reading)
            return under_scheme(data, settings.scheme)
    if settings.reading:
        raise DataError(
            f"{min(settings.reading)}= says how to read a table, but these are Lifetimes already."
        )
    return under_scheme(data, settings.scheme)


def _model_of(
    data: Lifetimes, settings: Settings, may_have_one_level: Collection[str] = ()
) -> tuple[Model, Lifetimes]:
    ties = {key: getattr(settings, key) for key in ("regress", "fix", "share", "steps", "initial")}
    family = resolve_family(settings.family)
    return model_of_data(
        family, data, settings.covariates, may_have_one_level=may_have_one_level, **ties
    )


def _is_bayesian(settings: Settings) -> bool:
    method = settings.method
    return not callable(method) and issubclass(method_class(method), BayesianMethod)


def model_for(
    data: object, settings: Settings, *, is_saved: bool = False
) -> tuple[Lifetimes, Model, tuple[str, ...]]:
    """The lifetimes with just the model's covariates, the model, and any warnings about the two.

    A saved fit must always open, so with `is_saved` a doubtful temperature is only a warning.
    """
    require_concrete(data, settings.fix, settings.initial)
    given = lifetimes_of(data, settings)
    with own_settings():
        model, lifetimes = _model_of(given, settings)
        warnings = _check_temperatures(model, lifetimes, is_saved=is_saved) + model.check(lifetimes)
    _check_ties(model, lifetimes, settings.scheme)
    if is_joint_test(lifetimes) and not _is_bayesian(settings):
        # A replay of a joint test needs both laws, and gives an estimate of each.
        model = joint(model)
    used = {covariate.name for covariate in model.outline.conditions}
    if unused := [name for name in covariates_in(given) if name not in used]:
        warnings.insert(
            0, f"The covariates {unused} are ignored. To use them, name them in covariates=."
        )
    if has_components(given) and not model.outline.causes:
        families = ",".join([model.name] * len(given.causes))
        warnings.append(f"The components are pooled. For a law of each, use mixture({families}).")
    elif given.causes and not model.outline.causes:
        warnings.append(f"The causes are pooled. For a law of each, use competing({model.name}).")
    return lifetimes, model, tuple(warnings)


def build_problem(data: object, settings: Settings, *, is_saved: bool = False) -> Problem:
    """Check the arguments of `fit`, and read the data."""
    is_bayesian = _is_bayesian(settings)
    lifetimes, model, warnings = model_for(data, settings, is_saved=is_saved)
    # A prior may give such a level's slope an estimate, and a user's own code has its own rule.
    takes_limits = not (
        is_bayesian or callable(settings.method) or isinstance(settings.family, Model)
    )
    if not takes_limits or not (levels := levels_without_failures(model, lifetimes)):
        return _with_method(lifetimes, settings, model, warnings)
    left_out = LeftOut.of(levels, model, lifetimes)
    with own_settings():
        model, rest = _model_of(without_levels(lifetimes, levels), settings, levels)
        model.check(rest)
    problem = _with_method(rest, settings, model, (*warnings, *left_out.warnings(model)))
    return problem._replace(left_out=left_out)


def _with_method(
    data: Lifetimes, settings: Settings, model: Model, warnings: tuple[str, ...]
) -> Problem:
    first_loss = next(iter(losses_of(settings.loss).values()), None)
    request = blank_request(settings.level, None, settings.bound)._replace(loss=first_loss)
    of_part, options, intervals = part_model(model), settings.options, as_list(settings.intervals)
    method: Method
    with own_settings():
        if callable(settings.method):
            example = pad_lifetimes(split(model, data)[0].data)
            method = make_estimator(settings.method, of_part, example, request, options, intervals)
        else:
            method = make_method(
                settings.method, of_part, settings.prior, request, options, intervals
            )
        method.check_data(of_part, data)
    settings = dataclasses.replace(settings, seed=whole_number("seed", settings.seed, 0, 2**63 - 1))
    if not isinstance(settings.scheme, Scheme | str | None):
        raise DataError(
            f"scheme must come from bsjax.schemes or be text, but is {settings.scheme!r}."
        )
    if settings.contrast and len(data.groups) != 2:
        raise DataError(f"a contrast needs two groups, but the data have {len(data.groups)}.")
    return Problem(data, settings, model, method, request, warnings)
