"""The seam between methods and all that uses them.

A `Method` turns lifetimes into a `Solution`, and a solution answers a `Request` with a `Summary`.
`fit`, the study runner and the command line know methods in no other way.
"""

from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from bsjax.data.lifetimes import Lifetimes
from bsjax.errors import DataError
from bsjax.errors.status import Caution, Status
from bsjax.families import Family
from bsjax.families.parameters import Range
from bsjax.losses import Loss
from bsjax.methods.target import Target
from bsjax.numerics.batching import bucket
from bsjax.numerics.pytree import Pytree, nan_unless
from bsjax.priors.densities import Prior
from bsjax.quantities import Quantity, QuantitySet, RemainingLife
from bsjax.schemes import Scheme

MANY_ROWS = 2048
"""Beyond this, a single fit takes longer to compute than to compile."""
_CURABLE = Caution.INACCURATE | Caution.UNRELIABLE_WEIGHTS | Caution.UNMIXED
_INTERVAL_RANGES = {"log": (Range.POSITIVE, Range.UNIT), "logit": (Range.UNIT,)}


def interval_applies(kind: str, quantity_range: Range) -> bool:
    return quantity_range in _INTERVAL_RANGES.get(kind, tuple(Range))


class Request(NamedTuple):
    quantities: QuantitySet
    level: Any = 0.95
    loss: Loss | None = None
    remaining_life: RemainingLife | None = None
    """If set, the summary has one more entry, after those of `quantities`."""

    @classmethod
    def of(
        cls, quantities: Sequence[Quantity], level: float, loss: Loss | None, survivors: int
    ) -> Self:
        """For `standard_quantities`, and data with at most this many right-censored units."""
        *others, last = quantities
        if not isinstance(last, RemainingLife):
            return cls(QuantitySet(quantities), level, loss)
        return cls(QuantitySet(others), level, loss, last._replace(capacity=bucket(survivors, 20)))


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

    def _blanked(self) -> "Summary":
        """With no number left in it unless the status is ok."""
        ok = self.status == Status.OK
        numbers = nan_unless(ok, (self.estimate, self.se, self.intervals))
        rest = nan_unless(ok, (self.details, self.diagnostics))
        return Summary(self.status, *numbers, jnp.where(ok, self.cautions, 0), *rest)


def is_unsettled(summary: Summary) -> Any:
    """Whether a more thorough run of the method might do better. It works on batches too."""
    curable = (summary.cautions & int(_CURABLE)).any(axis=-1)
    return curable | (summary.status == Status.NOT_CONVERGED)


def flag(condition: Any, caution: Caution) -> Array:
    return jnp.where(condition, jnp.int32(caution), jnp.int32(0))


def prediction_key(key: Array) -> Array:
    """A key apart from all that a method folds into `key`."""
    return jax.random.fold_in(key, 2**31)


class Solution(Pytree):
    """What a method found, before any quantity is asked of it."""

    status: Array
    _target: Target

    def _prior_bounds(self) -> tuple[Any, Any] | None:
        return None if self._target.prior is None else self._target.prior._bounds()

    def _summarise(self, request: Request) -> Summary:
        raise NotImplementedError

    def _answer(self, key: Array, request: Request) -> Summary:
        """`_summarise`, and any prediction that the request asks for."""
        return self._summarise(request)

    def draw(self, key: Array, size: int) -> Family:
        """`size` laws that show the uncertainty, as one law whose parameters are vectors."""
        raise DataError("this method gives means alone, and no draws. Use quadrature or a sampler.")


class Method(Pytree):
    """A way from lifetimes to estimates. Its static fields are the options that users may set."""

    name: ClassVar[str]
    options: ClassVar[tuple[str, ...]] = ()
    intervals: ClassVar[tuple[str, ...]] = ()
    """The kinds of interval that it always gives."""
    optional_intervals: ClassVar[tuple[str, ...]] = ()
    """The kinds that it gives when they are listed in a field `extra_intervals`."""
    approximate: ClassVar[bool] = False
    """Whether it misses the exact posterior however long it runs."""
    gives_draws: ClassVar[bool] = True

    def solve(self, key: Array, family: type[Family], data: Lifetimes) -> Solution:
        raise NotImplementedError

    def summarise(
        self, key: Array, family: type[Family], data: Lifetimes, request: Request
    ) -> Summary:
        """Both steps at once, as a study takes them."""
        return self.solve(key, family, data)._answer(prediction_key(key), request)

    def check(self, family: type[Family]) -> None:
        """Raise `DataError` if the method or its options cannot serve `family`."""

    def refined(self, family: type[Family]) -> Self | None:
        """A slower and surer form, to run where `is_unsettled` holds."""
        return None

    def for_one_fit(self, family: type[Family], rows: int) -> Self:
        """The form to start with for one data set, where compiling costs more than computing."""
        return self

    @property
    def predicts(self) -> bool:
        return False

    @property
    def needs_scheme(self) -> bool:
        return False

    def for_design(self, scheme: Scheme | None, most_censored: int) -> Self:
        """The method, told of the test that the data come from."""
        return self

    def cost(self, family: type[Family]) -> int:
        """Roughly how many evaluations of the likelihood one data set takes. It sizes batches."""
        raise NotImplementedError

    def width(self, family: type[Family], rows: int) -> int:
        """Roughly how many numbers one data set holds in memory at once. It sizes batches."""
        return 8 * rows


class BayesianMethod(Method):
    prior: Prior
    intervals: ClassVar[tuple[str, ...]] = ("equal-tailed", "hpd")

    @property
    def predicts(self) -> bool:
        return self.gives_draws

    @property
    def needs_scheme(self) -> bool:
        return self.prior._needs_scheme

    def for_design(self, scheme: Scheme | None, most_censored: int) -> Self:
        return self._replace(prior=self.prior._for_scheme(scheme))
