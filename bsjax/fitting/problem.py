"""What a user asks of `fit`, checked and turned into the objects that methods take."""

import numbers
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from bsjax.data.lifetimes import Lifetimes
from bsjax.errors import DataError, unknown
from bsjax.errors.arguments import number_between, whole_number
from bsjax.families import Family, as_family
from bsjax.fitting import covariates as covariate_checks
from bsjax.io import read
from bsjax.losses import Loss, as_loss
from bsjax.methods import make_method, method_class
from bsjax.methods.base import Method
from bsjax.models.likelihood import require_single
from bsjax.models.regression import Accelerated, accelerated, parse_covariate
from bsjax.priors import PriorLike
from bsjax.quantities import Quantity, RemainingLife, standard_quantities
from bsjax.schemes import Scheme


def as_list(values: Any) -> list[Any]:
    """A list of what may be one value, several or `None`."""
    if values is None:
        return []
    single = isinstance(values, str | numbers.Number) or callable(values)
    return [values] if single or getattr(values, "ndim", 1) == 0 else list(values)


def interval_options(method: str, intervals: Sequence[str]) -> dict[str, Any]:
    """The option that asks a method for those of `intervals` that it does not give anyway."""
    kind = method_class(method)
    offered = kind.intervals + kind.optional_intervals
    for interval in intervals:
        if not offered:
            raise DataError(f"{kind.name} gives no intervals. Use quadrature or a sampler.")
        if interval not in offered:
            raise unknown(f"{kind.name} interval", interval, offered)
    extra = tuple(interval for interval in kind.optional_intervals if interval in intervals)
    return {"extra_intervals": extra} if extra else {}


class Problem(NamedTuple):
    """All that fixes a fit, apart from its quantities."""

    data: Lifetimes
    family: type[Family]
    method: Method
    options: dict[str, Any]
    seed: int
    level: float
    intervals: tuple[str, ...]
    loss: Loss | None
    scheme: Scheme | None
    use: dict[str, float]
    contrast: bool

    def quantities(self, at: Any, extra: Any) -> list[Quantity]:
        chosen = standard_quantities(self.family, as_list(at), as_list(extra))
        if isinstance(chosen[-1], RemainingLife):
            if not self.method.predicts or issubclass(self.family, Accelerated):
                raise DataError("remaining-life needs quadrature or a sampler, and no covariates.")
            if not self.data.right.count.any():
                raise DataError(
                    "remaining-life is that of right-censored units, and there are none."
                )
            chosen[-1] = chosen[-1]._replace(draws=20_000)
        if issubclass(self.family, Accelerated):
            return covariate_checks.at_condition(self.family, chosen, self.use)
        if self.use:
            raise DataError("a use condition needs covariates: give --covariate, or covariates=.")
        return chosen


def _check_contrast(data: Lifetimes, method: Method) -> None:
    if len(data.groups) != 2:
        raise DataError(f"a contrast needs two groups, but the data have {len(data.groups)}.")
    if not method.gives_draws:
        raise DataError(f"{method.name} gives no contrasts. Use mle, quadrature or a sampler.")


def pose(
    data: Any,
    family: str | type[Family],
    method: str,
    prior: PriorLike,
    *,
    level: float,
    intervals: Any,
    loss: str | None,
    seed: int,
    scheme: Scheme | None,
    covariates: Any,
    use: Mapping[str, float] | None,
    contrast: bool,
    options: Mapping[str, Any],
) -> Problem:
    """Check the arguments of `fit`, the cheap ones before the data are read."""
    family = as_family(family)
    terms = tuple(map(parse_covariate, as_list(covariates)))
    family = accelerated(family, terms) if terms else family  # type: ignore[arg-type]
    shown = tuple(as_list(intervals))
    checked_loss = None if loss is None else as_loss(loss)
    checked = make_method(method, family, prior, checked_loss, options)
    checked = checked._replace(**interval_options(method, shown))
    level, seed = number_between("level", level, 0, 1), whole_number("seed", seed, 0, 2**63 - 1)
    if not isinstance(scheme, Scheme | None):
        raise DataError(f"scheme must come from bsjax.schemes, but is {scheme!r}.")
    if terms and checked.needs_scheme:
        raise DataError(
            "a test with covariates cannot be replayed. Use profile intervals or a Bayesian method."
        )

    names = [name for name, _ in terms]
    lifetimes = data if isinstance(data, Lifetimes) else read(data, covariates=names)
    require_single(lifetimes)
    lifetimes = covariate_checks.with_covariates(lifetimes, names)
    if issubclass(family, Accelerated):
        covariate_checks.check_covariates(family, lifetimes)
    if contrast:
        _check_contrast(lifetimes, checked)
    return Problem(
        lifetimes,
        family,
        checked,
        dict(options),
        seed,
        level,
        shown,
        checked_loss,
        scheme,
        dict(use or {}),
        bool(contrast),
    )
