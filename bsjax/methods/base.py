"""The seam between methods and all that uses them.

A `Method` names a `Search`, turns its result into a `Solution`, and a solution answers a
`Request` with a `Summary`. `fit`, the study runner and the command line know methods in no other
way.
"""

import abc
from typing import ClassVar, Self

import jax
from jax import Array

from bsjax.data.lifetimes import Lifetimes
from bsjax.errors import DataError, unknown
from bsjax.errors.arguments import whole_number
from bsjax.families.law import Law
from bsjax.methods.balanced import balance, most_likely_law
from bsjax.methods.intervals import INTERVALS, names_of, one_sided
from bsjax.methods.intervals.base import EqualTailed, HighestDensity
from bsjax.methods.intervals.bootstrap import BootstrapInterval, with_bootstrap_intervals
from bsjax.methods.search import Mode, Search
from bsjax.methods.summary import PointEstimate, Request, Summary, blanked
from bsjax.methods.target import Target
from bsjax.models.base import Model
from bsjax.models.features import Feature, unaccepted
from bsjax.models.objectives.likelihood import Likelihood, Objective
from bsjax.models.objectives.spacings import ProductOfSpacings
from bsjax.numerics.tracing.pytree import Pytree, static
from bsjax.priors.base import Prior
from bsjax.quantities.sets import QuantitySet
from bsjax.schemes import Scheme

MANY_ROWS = 2048
"""Beyond this, a single fit takes longer to compute than to compile."""
RUN_COST = 30
"""A run of Newton's method costs about as much as this many evaluations of the likelihood."""
OBJECTIVES: dict[str, type[Objective]] = {"likelihood": Likelihood, "spacings": ProductOfSpacings}
"""What a Bayesian method can multiply its prior by."""


def prediction_key(key: Array) -> Array:
    """A key for predictions, distinct from any that a method derives from `key`."""
    return jax.random.fold_in(key, 2**31)


class Solution(Pytree):
    """What a method found, before any quantity is asked of it."""

    status: Array
    target: Target

    @abc.abstractmethod
    def summarise(self, request: Request) -> Summary:
        """The request's quantities with two-sided intervals, under `Loss.decide`.

        If the status is not ok, the numbers may be anything.
        """

    def with_predictions(self, key: Array, request: Request, summary: Summary) -> Summary:
        """The summary with an entry for each of the request's predictions."""
        return summary

    def answer(self, key: Array, request: Request) -> Summary:
        """The whole answer to a request. It has no numbers unless the status is ok."""
        summary = self.with_predictions(key, request, self.summarise(request))
        if request.loss is not None and request.loss.needs_mle:
            mle = request.quantities(most_likely_law(self.target))
            summary = balance(summary, request.loss, mle)
        return blanked(one_sided(summary, request.bound))

    def draw(self, key: Array, size: int) -> Law:
        """`size` laws that show the uncertainty, as one law whose parameters are vectors."""
        raise DataError("this method gives means alone, and no draws. Use quadrature or a sampler.")

    def point_estimate(self, quantities: QuantitySet) -> PointEstimate:
        """What a bootstrap needs. The solutions of a `PointEstimator` must give it."""
        raise DataError("this method estimates no one law, so it has no bootstrap.")

    @property
    def likelihood_peak(self) -> "Solution | None":
        """The maximum likelihood estimate, if the method found it on its way."""
        return None

    @property
    def normal_peak(self) -> "Solution | None":
        """The estimate with a covariance that the delta method can use, if there is one."""
        return self.likelihood_peak


class Method(Pytree):
    """A way from lifetimes to estimates. Its static fields are the options that users may set."""

    extra_intervals: tuple[str, ...] = static(default=(), kw_only=True)

    name: ClassVar[str]
    options: ClassVar[tuple[str, ...]] = ()
    intervals: ClassVar[tuple[str, ...]] = ()
    """The kinds of interval that it always gives."""
    optional_intervals: ClassVar[tuple[str, ...]] = ()
    """The kinds that it gives when they are listed in `extra_intervals`."""
    approximate: ClassVar[bool] = False
    """Whether it misses the exact posterior however long it runs."""
    gives_draws: ClassVar[bool] = True
    """Whether its solutions have `draw`."""
    has_errors: ClassVar[bool] = True
    """Whether it gives standard errors or posterior standard deviations."""
    alternatives: ClassVar[str] = "the likelihood, as mle and quadrature do by default"
    """What to use for data that it does not accept."""

    @property
    @abc.abstractmethod
    def search(self) -> Search:
        """The maximum that it starts from. Methods with equal searches can share the result."""

    @abc.abstractmethod
    def solve(self, key: Array, mode: Mode) -> Solution:
        """A pure function, which works under `jit` and `vmap` and reports a failure by status."""

    @abc.abstractmethod
    def cost(self, model: Model) -> int:
        """Roughly how many evaluations of the likelihood one data set takes. It sizes batches."""

    @property
    def label(self) -> str:
        """Its name in results."""
        return self.name

    @property
    def objective_class(self) -> type[Objective]:
        """The likelihood, or what stands in its place."""
        return Likelihood

    @property
    def accepts(self) -> frozenset[Feature]:
        """The features of data and models that it allows for, by default those of its objective.

        A method that reads the data in any other way must override this.
        """
        return self.objective_class.accepts

    def check(self, model: Model) -> None:
        """Raise `DataError` if the method or its options cannot serve `model`."""

    def check_data(self, model: Model, data: Lifetimes) -> None:
        """Raise `DataError` if it cannot serve these data, whose values may be traced."""
        if feature := unaccepted(model, data, self.accepts):
            raise DataError(
                f"{self._subject} cannot allow for {feature.value}. Use {self.alternatives}."
            )
        self.objective_class.check(self._subject, data)

    def warnings(self, model: Model, data: Lifetimes) -> list[str]:
        """Reasons to doubt the method for these concrete data."""
        return self.objective_class.warnings(self._subject, data)

    @property
    def _subject(self) -> str:
        """The name by which messages about the data refer to the method."""
        return self.label

    def refined(self) -> Self | None:
        """A slower and more accurate form to run where `is_unsettled` holds, if there is one."""
        return None

    def for_data(self, model: Model, data: Lifetimes, *, wants_bounds: bool) -> "Method":
        """The method that stands in for it if concrete data allow bounds but no estimate."""
        return self

    def for_one_fit(self, rows: int) -> Self:
        """The form to start with for one data set, where compiling costs more than computing."""
        return self

    @property
    def predicts(self) -> bool:
        """Whether it can predict times that the test did not see."""
        return False

    @property
    def needs_scheme(self) -> bool:
        """Whether `for_design` must be given the scheme."""
        return False

    @property
    def bootstrap_intervals(self) -> tuple[BootstrapInterval, ...]:
        """The bootstrap intervals that were asked for. The caller resamples and adds them."""
        return ()

    @property
    def resample_count(self) -> int:
        return 0

    def with_resamples(
        self, summary: Summary, original: PointEstimate, refits: PointEstimate, request: Request
    ) -> Summary:
        """The summary with what resamples add. The shapes are as in `with_bootstrap_intervals`."""
        return with_bootstrap_intervals(
            summary, original, refits, self.bootstrap_intervals, request
        )

    @property
    def replays_test(self) -> bool:
        """Whether its results depend on how the test was run, besides on the data."""
        return self.needs_scheme or self.resample_count > 0

    def for_design(self, scheme: Scheme | None, most_censored: int) -> Self:
        """The method adapted to the scheme, and to the most units that can be censored."""
        return self

    def total_cost(self, model: Model) -> int:
        """`cost`, with the further runs of a global search and with any resamples."""
        further_runs = self.search.run_count(model) - 1
        return (self.cost(model) + RUN_COST * further_runs) * (1 + self.resample_count)

    def width(self, model: Model, rows: int) -> int:
        """Roughly how many numbers one data set holds in memory at once. It sizes batches."""
        return 8 * rows


class PointEstimator(Method):
    """A method that estimates a law, and each quantity by its value under that law."""

    resamples: int = static(default=2000, kw_only=True)

    options: ClassVar[tuple[str, ...]] = ("resamples",)
    optional_intervals: ClassVar[tuple[str, ...]] = names_of(BootstrapInterval)

    @property
    def bootstrap_intervals(self) -> tuple[BootstrapInterval, ...]:
        kinds = map(INTERVALS.get, self.extra_intervals)
        return tuple(kind for kind in kinds if isinstance(kind, BootstrapInterval))

    @property
    def resample_count(self) -> int:
        return int(self.resamples) if self.bootstrap_intervals else 0

    def check(self, model: Model) -> None:
        whole_number("resamples", self.resamples, 50, 10**6)

    def check_data(self, model: Model, data: Lifetimes) -> None:
        super().check_data(model, data)
        if self.extra_intervals and data.exact.weight is not None:
            raise DataError(
                f"{self.extra_intervals[0]} intervals do not allow for case weights. The wald, log "
                "and logit intervals do, by sandwich errors."
            )


class FromMaximumLikelihood(Method):
    """A method that starts from its objective's maximum. L-BFGS compiles only if it is needed."""

    rescue: bool = static(default=False, kw_only=True)

    @property
    def search(self) -> Search:
        return Search(rescue=self.rescue, objective=self.objective_class)

    def refined(self) -> Self | None:
        return None if self.rescue else self._replace(rescue=True)


class BayesianMethod(Method):
    prior: Prior
    objective: str = static(default="likelihood", kw_only=True)

    options: ClassVar[tuple[str, ...]] = ("objective",)
    intervals: ClassVar[tuple[str, ...]] = (EqualTailed.name, HighestDensity.name)

    @property
    def objective_class(self) -> type[Objective]:
        if not isinstance(self.objective, str) or self.objective not in OBJECTIVES:
            raise unknown("objective", self.objective, OBJECTIVES)
        return OBJECTIVES[self.objective]

    @property
    def search(self) -> Search:
        return Search(self.prior, objective=self.objective_class)

    @property
    def has_whole_posterior(self) -> bool:
        """Whether it finds more than means and variances, as some losses need."""
        return self.gives_draws

    @property
    def variant(self) -> dict[str, str]:
        """The settings, besides the prior and the loss, that change what it estimates."""
        return {} if self.objective_class is Likelihood else {"objective": self.objective}

    @property
    def _subject(self) -> str:
        if self.objective_class is Likelihood:
            return self.label
        return f"the objective {self.objective}"

    @property
    def predicts(self) -> bool:
        return self.gives_draws

    @property
    def needs_scheme(self) -> bool:
        return self.prior.needs_scheme

    def for_design(self, scheme: Scheme | None, most_censored: int) -> Self:
        return self._replace(prior=self.prior.for_scheme(scheme))
