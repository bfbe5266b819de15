"""A test in which each unit has its own covariates, and so its own law."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.data.lifetimes import Lifetimes, from_blocks, with_levels, with_paired_rows
from bsjax.data.rows import Rows
from bsjax.errors import DataError, listed
from bsjax.families.law import Law, for_rows, has_ties
from bsjax.models.covariates import Covariate
from bsjax.numerics import random
from bsjax.numerics.tracing.pytree import float_dtype, static
from bsjax.numerics.tracing.running_total import running_total
from bsjax.schemes.base import Laws, Scheme, SimulationTraits, require_ties_allowed
from bsjax.schemes.covariate_draws import CovariateSource, DrawnCovariates, FixedCovariates
from bsjax.schemes.progressive import Progressive
from bsjax.schemes.random_censoring import RandomCensoring, randomly_censored
from bsjax.schemes.simple import Complete, TypeI, TypeII

Censoring = Complete | TypeI | TypeII | RandomCensoring | Progressive
_KINDS = (Complete, TypeI, TypeII, RandomCensoring, Progressive)


def require_unit_by_unit(kind: type[Scheme]) -> None:
    if kind not in _KINDS:
        raise DataError(
            f"covariates go with the kinds {listed([each.kind for each in _KINDS])}. For "
            f"{kind.kind}, use samples, with one table for each value of the covariates."
        )


class UnitByUnit(Scheme):
    """Draws each unit's lifetime from the law at its covariates, and censors all as one test.

    Every unit has a row among the failures and a row among the survivors, one of which is empty.
    """

    censoring: Censoring
    source: CovariateSource
    covariates: tuple[Covariate, ...] = static()
    units: int = static()

    kind = "unit-by-unit"
    allows_ties = True

    def simulate(self, key: Array, law: Laws) -> Lifetimes:
        assert isinstance(law, Law)
        for_covariates, for_test = jax.random.split(key)
        dtype = float_dtype(law)
        rows = Rows(None, None, covariates=self.source.draw(for_covariates, self.units, dtype))
        times, failed = self._outcomes(for_test, for_rows(law, rows), dtype)
        failures = rows._replace(time=times, count=failed.astype(dtype))
        if isinstance(self.censoring, Complete):
            data = from_blocks(failures)
        else:
            survivors = failures._replace(count=1 - failures.count)
            data = with_paired_rows(from_blocks(failures, right=survivors))
        levels = {each.name: each.levels for each in self.covariates if each.levels}
        names = tuple(each.name for each in self.covariates)
        return with_levels(data, levels)._replace(covariate_names=names)

    def _outcomes(self, key: Array, laws: Law, dtype: np.dtype) -> tuple[Array, Array]:
        """When each unit leaves the test, and whether it has failed."""
        censoring = self.censoring
        if has_ties(laws):
            require_ties_allowed(type(censoring))
        if isinstance(censoring, RandomCensoring):
            share = censoring.censored_share
            times, censored = randomly_censored(
                key, laws, self.units, share, 1 - jnp.asarray(share, dtype)
            )
            return times, ~censored
        lifetimes = laws.inverse_log_sf(-random.exponential(key, (self.units,), dtype))
        if isinstance(censoring, Progressive):
            return _progressively(jax.random.fold_in(key, 2**31), censoring, lifetimes)
        if isinstance(censoring, TypeI):
            end = jnp.asarray(censoring.threshold, dtype)
        elif isinstance(censoring, TypeII):
            end = jnp.sort(lifetimes)[censoring.failures - 1]
        else:
            return lifetimes, jnp.ones(self.units, bool)
        return jnp.minimum(lifetimes, end), lifetimes <= end

    def most_censored_units(self) -> int:
        return self.censoring.most_censored_units()

    def simulation_traits(self) -> SimulationTraits:
        return SimulationTraits(
            covariate_names=tuple(each.name for each in self.covariates),
            covariate_values=tuple(self.source.examples()),
            paired_rows=True,
        )


def _progressively(key: Array, plan: Progressive, lifetimes: Array) -> tuple[Array, Array]:
    """Progressive censoring of units with these lifetimes.

    The units stand in a random queue, and each removal takes the survivors at its front.
    """
    for_queue, for_plan = jax.random.split(key)
    dtype = lifetimes.dtype
    if plan.random_plan is None:
        removals = jnp.asarray(plan.removals, dtype)
    else:
        removals = plan.random_plan.draw(for_plan, plan.failures, len(plan.removals), dtype)
    queue = jnp.argsort(random.uniform(for_queue, lifetimes.shape, dtype))
    queued = lifetimes[queue]

    def at_failure(state: tuple[Array, Array], removed: Array) -> tuple[tuple[Array, Array], None]:
        on_test, ends = state
        now = jnp.min(jnp.where(on_test, queued, jnp.inf))
        survives = on_test & (queued > now)
        stays = survives & (running_total(survives.astype(dtype)) > removed)
        return (stays, jnp.where(on_test, now, ends)), None

    (_, ends), _ = jax.lax.scan(at_failure, (jnp.ones(len(queued), bool), queued), removals)
    times = ends[jnp.argsort(queue)]
    return times, lifetimes <= times


def at_covariates_of(scheme: Scheme, batch: Lifetimes | None) -> Scheme:
    """The scheme that a bootstrap replays: one that keeps the covariates that a test drew.

    `scheme` and `batch` have a first axis over replicates. Without a batch, one scheme is given
    example values.
    """
    if not isinstance(scheme, UnitByUnit) or not isinstance(scheme.source, DrawnCovariates):
        return scheme
    shape = scheme.units, len(scheme.covariates)
    if batch is None:
        return scheme._replace(source=FixedCovariates(np.resize(scheme.source.examples(), shape)))
    batch = jax.device_get(batch)
    tables = np.concatenate([batch.exact.covariates, batch.right.covariates], axis=1)
    present = np.concatenate([batch.exact.count, batch.right.count], axis=1) > 0
    return scheme._replace(
        source=FixedCovariates(tables[present].reshape(-1, *shape).astype(float))
    )
