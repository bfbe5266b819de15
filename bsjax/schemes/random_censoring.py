"""Random right censoring."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from bsjax.data import records
from bsjax.data.lifetimes import Lifetimes, from_blocks
from bsjax.data.rows import Rows
from bsjax.errors import DataError
from bsjax.errors.arguments import is_traced, number_between
from bsjax.families.law import Law, has_ties, may_never_fail
from bsjax.numerics import random
from bsjax.numerics.tracing.pytree import float_dtype
from bsjax.schemes.base import Laws, Scheme, SimulationTraits, one_law
from bsjax.schemes.bench import Bench
from bsjax.schemes.exposure import Exposure
from bsjax.schemes.observed import (
    require_static,
)
from bsjax.schemes.simple import Complete, Sized


def randomly_censored(
    key: Array, law: Law, size: int, censored_share: float, hazard_share: Array
) -> tuple[Array, Array]:
    """When each unit leaves, and whether it is censored. Each may have its own law."""
    # The two hazards are proportional, so when a unit leaves is independent of why it does.
    (when, why), dtype = jax.random.split(key), hazard_share.dtype
    hazards = random.exponential(when, (size,), dtype) * hazard_share
    censored = random.uniform(why, (size,), dtype) < censored_share
    if may_never_fail(law):
        # A unit that cannot fail leaves at the rate of censoring alone.
        cured_share = jnp.asarray(law.mass_at_infinity, dtype)
        cured = random.uniform(jax.random.fold_in(why, 1), (size,), dtype) < cured_share
        hazards, censored = hazards / jnp.where(cured, censored_share, 1), censored | cured
        # Turn the survival of the units that can fail into that of all units. Its floor keeps
        # rounding from reaching the cured share, whose quantile is infinite.
        survival = jnp.maximum(jnp.exp(-hazards), 64 * jnp.finfo(dtype).eps / (1 - cured_share))
        hazards = jnp.where(
            hazards < jnp.inf, -jnp.log1p((1 - cured_share) * (survival - 1)), hazards
        )
    times = law.inverse_log_sf(-hazards)
    if has_ties(law):
        # A unit that would fail at the very time of its censoring is seen to fail.
        further = random.exponential(jax.random.fold_in(why, 2), (size,), dtype)
        censored &= hazards + further > -law.log_sf(times)
    return times, censored


class RandomCensoring(Sized):
    """Each of `n` units has its own censoring time, independent of its lifetime.

    Censoring times have the survival function S(t)^θ with θ = share / (1 − share) (Koziol and
    Green 1976). For every law, a unit is then censored with probability `censored_share`. Under a
    cure fraction, S and that share are those of the units that can fail. A failure that ties with
    its censoring time is seen, so a discrete law has fewer censored units.
    """

    censored_share: float
    kind = "random"
    allows_ties = True

    def __init__(self, n: int, censored_share: float) -> None:
        super().__init__(n)
        if isinstance(censored_share, int | float) and censored_share == 0:
            self._assign(censored_share=0.0)
        else:
            self._assign(censored_share=number_between("censored_share", censored_share, 0, 1))

    def observe(self, times: Sequence[float], events: Sequence[int]) -> Lifetimes:
        given = len(times if is_traced(times) else records.numbers("times", times))
        require_static(self.n)
        if given != self.n:
            raise DataError(f"the scheme has {self.n} units, but {given} times were given.")
        return Lifetimes.from_events(times, events)

    def _hazard_share(self, dtype: DTypeLike) -> Array:
        """The hazard of failure, as a share of the hazard of failure or censoring."""
        return 1 - jnp.asarray(self.censored_share, dtype)

    def _run_on(self, bench: Bench) -> None:
        units = bench.choose(self.n)
        times, ends = bench.lifetimes[units], np.full(self.n, np.inf)
        if self.censored_share > 0:
            # The law is unknown, so S is the data's own, with straight lines between their times.
            odds = (1 - self.censored_share) / self.censored_share
            chances = 1 - bench.draws.random_sample(self.n) ** odds
            ordered = np.sort(bench.lifetimes)
            positions = (np.arange(len(ordered)) + 0.5) / len(ordered)
            ends = np.interp(chances, np.append(0, positions), np.append(0, ordered))
        bench.record(units, np.minimum(times, ends), np.where(times <= ends, times, np.inf))

    def simulate(self, key: Array, law: Laws) -> Lifetimes:
        law, dtype = one_law(self, law), float_dtype(law)
        times, censored = randomly_censored(
            key, law, self.size, self.censored_share, self._hazard_share(dtype)
        )
        present = self._first_rows(self.n, dtype)
        return from_blocks(Rows(times, present * ~censored), right=Rows(times, present * censored))

    def simulation_traits(self) -> SimulationTraits:
        return super().simulation_traits()._replace(paired_rows=True, pathwise_derivatives=True)

    def simplest_equivalent(self) -> Scheme:
        return self if is_traced(self) or self.censored_share > 0 else Complete(self.n)

    def failure_exposure(self) -> Exposure | None:
        if is_traced(self):
            return None
        return Exposure.of_independent_units(int(self.n), 1 / (1 - float(self.censored_share)))


class Mislabelled(RandomCensoring):
    """All `n` units fail, and each is recorded as censored with probability `censored_share`.

    This censoring is informative, so every estimator is biased under it, at any sample size. It
    is here to study that mistake.
    """

    kind = "mislabelled"

    def _hazard_share(self, dtype: DTypeLike) -> Array:
        return jnp.ones((), dtype)

    def failure_exposure(self) -> None:
        return None

    def _run_on(self, bench: Bench) -> None:
        units = bench.choose(self.n)
        times, censored = (
            bench.lifetimes[units],
            bench.draws.random_sample(self.n) < self.censored_share,
        )
        bench.record(units, times, np.where(censored, np.inf, times))
