"""The request that a solution is given, and the summary that it returns."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self, cast

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from bsjax.errors import DataError, unknown
from bsjax.errors.arguments import is_traced, number_between
from bsjax.errors.status import Caution, Status
from bsjax.families.law import Law
from bsjax.losses import Loss, LossLike, TiltedLoss, as_loss
from bsjax.numerics.tracing.batching import bucket
from bsjax.numerics.tracing.pytree import Pytree, nan_unless, static
from bsjax.quantities.base import Predicted, Quantity
from bsjax.quantities.sets import QuantitySet

BOUNDS = ("lower", "upper")
_CURABLE = Caution.INACCURATE | Caution.UNRELIABLE_WEIGHTS | Caution.UNMIXED


class Request(Pytree):
    quantities: QuantitySet
    level: Any = 0.95
    loss: Loss | None = None
    bound: str | None = static(default=None)
    """`lower` or `upper` for one-sided intervals."""
    predictions: tuple[Predicted, ...] = ()
    """The summary has an entry for each, after those of `quantities`."""

    def with_quantities(self, quantities: Sequence[Quantity], survivors: int = 0) -> Self:
        """The request for these quantities, of data with at most `survivors` censored units."""
        capacity = bucket(survivors, 20)
        predicted = [q._replace(capacity=capacity) for q in quantities if isinstance(q, Predicted)]
        others = [q for q in quantities if not isinstance(q, Predicted)]
        self.check_predicts(predicted)
        return self._replace(quantities=QuantitySet(others), predictions=tuple(predicted))

    def check_predicts(self, quantities: Sequence[Quantity]) -> None:
        for quantity in quantities:
            if isinstance(quantity, Predicted) and self.loss and self.loss.needs_mle:
                raise DataError(
                    f"the loss {self.loss} needs an MLE, and the prediction {quantity} has none. "
                    "Use a loss that is not balanced."
                )

    @property
    def tilted_loss(self) -> TiltedLoss | None:
        return None if self.loss is None else self.loss.tilted

    @property
    def central_level(self) -> Any:
        """The level of the two-sided interval whose ends are wanted."""
        return self.level if self.bound is None else 2 * self.level - 1


def blank_request(level: Any, loss: LossLike | None, bound: str | None) -> Request:
    """A request with its settings checked, and as yet no quantities."""
    level = number_between("level", level, 0, 1)
    if bound not in (None, *BOUNDS):
        raise unknown("bound", bound, BOUNDS)
    if bound is not None and not is_traced(level) and level <= 0.5:
        raise DataError(f"a one-sided interval needs a level above 0.5, not {level:g}.")
    return Request(cast(QuantitySet, None), level, None if loss is None else as_loss(loss), bound)


class Summary(NamedTuple):
    """Arrays with one entry for each quantity, NaN where there is no answer."""

    status: Any
    """One `Status` for the whole."""
    estimate: Any
    se: Any
    intervals: dict[str, Any]
    """By kind, of shape (quantities, 2)."""
    cautions: Any
    """`Caution` flags."""
    details: dict[str, Any]
    """Further numbers for each quantity, such as `median` and `mcse`."""
    diagnostics: dict[str, Any]
    """Numbers that describe the whole."""


class PointEstimate(NamedTuple):
    """What a bootstrap needs of an estimate. Its numbers are NaN if there is none."""

    law: Law | None
    free: Any
    """Each quantity on its unconstrained scale."""
    free_se: Any
    """NaN if the estimator has no standard errors."""
    scores: Any = None
    """For a resample, the gradient of its log-likelihood at the law that it was drawn from. Only
    some kinds of interval need it."""


def blanked(summary: Summary) -> Summary:
    """The summary with every number set to NaN unless the status is ok."""
    ok = summary.status == Status.OK
    numbers = nan_unless(ok, (summary.estimate, summary.se, summary.intervals))
    rest = nan_unless(ok, (summary.details, summary.diagnostics))
    return Summary(summary.status, *numbers, jnp.where(ok, summary.cautions, 0), *rest)


def is_unsettled(summary: Summary) -> Any:
    """Whether a more thorough run of the method might do better. It works on batches too."""
    curable = (summary.cautions & int(_CURABLE)).any(axis=-1)
    return curable | (summary.status == Status.NOT_CONVERGED)


def flag(condition: ArrayLike, caution: Caution) -> Array:
    """The caution's bit where `condition` holds, and zero elsewhere."""
    return jnp.where(condition, jnp.int32(caution), jnp.int32(0))
