"""`Scheme`, the base class of every censoring scheme."""

import abc
import functools
from collections.abc import Callable, Sequence
from typing import ClassVar, NamedTuple, Self, TypeGuard

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.data import records
from bsjax.data.lifetimes import Lifetimes, numbered
from bsjax.errors import DataError
from bsjax.errors.arguments import hyphenated, is_traced
from bsjax.families.builtin.weibull import Exponential
from bsjax.families.law import Law, has_ties
from bsjax.numerics.tracing.pytree import Pytree
from bsjax.numerics.tracing.user_code import is_users
from bsjax.schemes.bench import Bench
from bsjax.schemes.exposure import Exposure
from bsjax.schemes.outcomes import with_outcomes

MAX_UNITS = records.MAX_ROWS

Laws = Law | Sequence[Law]
"""The law of a test's units, or for a joint test, a law for each sample."""


class SimulationTraits(NamedTuple):
    """What is known of a scheme's simulated data before any are drawn."""

    groups: tuple[str, ...] = ()
    """The names of the samples, if there are several."""
    covariate_names: tuple[str, ...] = ()
    covariate_values: tuple[np.ndarray, ...] = ()
    """The value of those covariates in each sample that is tested at a fixed value."""
    right_truncated: bool = False
    """Whether a unit is seen only if it fails by some age."""
    failure_rows: int = 0
    """The number of rows for failures, or zero if `with_padded_shapes` cannot add to them."""
    paired_rows: bool = False
    """Whether the blocks of failures and of survivors hold the same units, row by row."""
    pathwise_derivatives: bool = False
    """Whether, for a fixed key, the law moves the times smoothly and leaves the counts alone."""


class Scheme(Pytree):
    """How a life test censors its units.

    `simulate` is a pure function that draws one test's lifetimes. The built-in schemes also have
    `observe`, which checks the record of a real test and gives its lifetimes.

    For a scheme of your own, declare its settings and write `simulate`. A setting that decides an
    array's shape must be `static()`. The other methods are optional: their defaults describe a
    test of one sample, whose expectations are found by simulation.

    >>> import bsjax
    >>> class Staggered(Scheme):
    ...     n: int = bsjax.schemes.static()
    ...     duration: float
    ...
    ...     def simulate(self, key, law):
    ...         times, watched = law.sample(key, self.n), jnp.linspace(1, self.duration, self.n)
    ...         return Lifetimes.from_events(jnp.minimum(times, watched), times <= watched)
    >>> int(Staggered(20, 3.0).simulate(jax.random.key(0), bsjax.Exponential(2.0)).units)
    20
    """

    kind: ClassVar[str]
    """The scheme's name in a spec, where its keys are the constructor's arguments."""
    list_valued_keys: ClassVar[tuple[str, ...]] = ()
    """The keys whose single value is a list. A list under any other key gives a grid of cells."""
    allows_ties: ClassVar[bool] = False
    """Whether `simulate` is right where units can fail together. A built-in scheme that simulates
    in its own way must say so itself."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if is_users(cls) and not hasattr(cls, "kind"):
            cls.kind = hyphenated(cls.__name__)
        if "simulate" in vars(cls):
            cls.allows_ties = vars(cls).get("allows_ties", is_users(cls))
            cls.simulate = _completing(vars(cls)["simulate"])  # type: ignore[method-assign, assignment]
        # A class that simulates in its own way is another test than its base, and must not be
        # given the base's information.
        for hook in ("simplest_equivalent", "failure_exposure", "_run_on"):
            nearest = next(base for base in cls.__mro__ if {hook, "simulate"} & vars(base).keys())
            if hook not in vars(nearest):
                setattr(cls, hook, getattr(Scheme, hook))

    @abc.abstractmethod
    def simulate(self, key: Array, law: Laws) -> Lifetimes:
        """Draw one test of units that follow `law`, in the law's dtype. Use `vmap` for a batch.

        It must work under `jit` with the settings traced, apart from the static ones. Shapes are
        therefore fixed, and a row that the test did not use has a count of zero. If the law has
        competing causes, they are drawn afterwards for the failures that it returns.
        """

    def simulation_traits(self) -> SimulationTraits:
        """The groups, columns and rows of what `simulate` returns. The settings may be traced."""
        return SimulationTraits()

    def most_censored_units(self) -> int:
        """An upper limit on the units of one group that are left without an exact failure time.

        Data augmentation keeps room to impute this many. By default it is the setting `n`, or
        without one, the number of units in a simulated test. The settings are never traced.
        """
        n = getattr(self, "n", None)
        if isinstance(n, int | float | np.number):
            return int(n)
        return int(self.simulate(jax.random.key(0), Exponential(1.0)).units)

    def with_padded_shapes(self, failure_rows: int = 0) -> Self:
        """The same test with its shapes rounded up, so that similar tests share a compiled program.

        For any key, it must simulate the same units, with extra rows whose counts are zero. If its
        traits report `failure_rows`, it must have at least as many as are asked for here.
        """
        return self

    def simplest_equivalent(self) -> "Scheme":
        """The simplest scheme whose data have the same distribution as this one's, or else itself.

        Expectations are taken over that scheme, so every way of writing one test has the same
        information and bias. It need not draw the same data from a key. Settings may be traced,
        and a scheme that cannot then tell returns itself. A subclass that overrides `simulate`
        does not inherit this method.

        >>> import bsjax
        >>> bsjax.schemes.StoppingRule(20, "x[10]").simplest_equivalent().kind
        'type2'
        """
        return self

    def failure_exposure(self) -> Exposure | None:
        """A quadrature rule over the test's failures, or `None` if expectations need simulation.

        It makes the expected information and the bias exact, and holds only for independent right
        censoring. Callers ask it of `simplest_equivalent()`. Settings may be traced. A subclass
        that overrides `simulate` does not inherit this method.
        """
        return None

    def _run_on(self, bench: Bench) -> None:
        """Run the test on real units, for `bsjax.censor`. Every built-in scheme has this method.

        On a sample from a law it must give data with the distribution of `simulate`'s, so a
        subclass that overrides `simulate` does not inherit it. The settings are never traced.
        """
        raise DataError(f"the scheme {self.kind} can only simulate from a law.")


Simulate = Callable[[Scheme, Array, Laws], Lifetimes]


def takes_real_units(scheme: type[Scheme]) -> bool:
    return scheme._run_on is not Scheme._run_on  # noqa: SLF001


def run_on(bench: Bench, scheme: Scheme) -> None:
    """Run the scheme's test on real units. The hook is private, since `Bench` may change."""
    scheme._run_on(bench)  # noqa: SLF001


def require_ties_allowed(scheme: type[Scheme]) -> None:
    if not scheme.allows_ties:
        raise DataError(
            f"the scheme {scheme.kind} assumes that no two units fail at once, which they can "
            "under a discrete or zero-inflated law. Use complete, type1, type2, random, "
            "progressive-type1 or inspection."
        )


def _completing(simulate: Simulate) -> Simulate:
    """Wrap `simulate` to add what every scheme's data need: causes, and the numbers of the rows."""

    @functools.wraps(simulate)
    def completed(self: Scheme, key: Array, law: Laws) -> Lifetimes:
        if has_ties(law):
            require_ties_allowed(type(self))
        data = simulate(self, key, law)
        if not isinstance(data, Lifetimes):
            raise DataError(f"simulate must return bsjax.Lifetimes, not {type(data).__name__}.")
        data = with_outcomes(key, law, data)
        if is_users(type(self)):
            # A user's rows have their numbers already, unless they were copied for each cause.
            return numbered(data) if data.causes and data.left.size + data.interval.size else data
        limit = None if is_traced(self) else self.most_censored_units()
        return numbered(data, paired=self.simulation_traits().paired_rows, most_censored=limit)

    return completed


def is_one_law(law: object) -> TypeGuard[Law]:
    return isinstance(law, Law) and not any(jnp.ndim(x) for x in jax.tree.leaves(law))


def one_law(scheme: Scheme, law: Laws) -> Law:
    """`law`, which must be a single law and not a batch."""
    if not is_one_law(law):
        raise DataError(f"{scheme.kind} simulates from one law. For a batch of laws use jax.vmap.")
    return law
