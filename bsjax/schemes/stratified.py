"""A test made of separate tests, each of one group at one value of the covariates."""

import functools
from typing import Self

import jax
import jax.numpy as jnp
from jax import Array

from bsjax.data.lifetimes import Lifetimes, map_blocks, unnumbered
from bsjax.data.rows import Rows
from bsjax.families.law import Law, for_rows
from bsjax.numerics.tracing.pytree import cast_floats, float_dtype, static
from bsjax.schemes.base import Laws, Scheme, SimulationTraits


class Stratified(Scheme):
    """Independent tests, one for each stratum, whose rows are labelled and joined."""

    schemes: tuple[Scheme, ...]
    strata: tuple[Rows, ...]
    """For each scheme, the `group` and `covariates` of all its rows. Either may be `None`."""
    groups: tuple[str, ...] = static()
    covariate_names: tuple[str, ...] = static()

    kind = "stratified"
    allows_ties = True

    def simulate(self, key: Array, law: Laws) -> Lifetimes:
        assert isinstance(law, Law)
        keys, samples = jax.random.split(key, len(self.schemes)), []
        for stratum_key, scheme, stratum in zip(keys, self.schemes, self.strata, strict=True):
            stratum = cast_floats(stratum, float_dtype(law))
            data = unnumbered(scheme.simulate(stratum_key, for_rows(law, stratum)))
            samples.append(map_blocks(data, functools.partial(_labelled, stratum)))
        if any(sample.exact.entry is not None for sample in samples):
            samples = [map_blocks(sample, _with_entry) for sample in samples]
        whole: Lifetimes = jax.tree.map(lambda *columns: jnp.concatenate(columns), *samples)
        return whole._replace(groups=self.groups, covariate_names=self.covariate_names)

    def with_padded_shapes(self, failure_rows: int = 0) -> Self:
        return self._replace(schemes=tuple(scheme.with_padded_shapes() for scheme in self.schemes))

    def most_censored_units(self) -> int:
        return sum(scheme.most_censored_units() for scheme in self.schemes)

    def simulation_traits(self) -> SimulationTraits:
        return SimulationTraits(
            groups=self.groups,
            covariate_names=self.covariate_names,
            covariate_values=tuple(
                stratum.covariates for stratum in self.strata if stratum.covariates is not None
            ),
            right_truncated=self.schemes[0].simulation_traits().right_truncated,
        )


def _labelled(stratum: Rows, rows: Rows) -> Rows:
    def repeated(value: Array) -> Array:
        return jnp.broadcast_to(value, (rows.size, *jnp.shape(value)))

    if stratum.group is not None:
        rows = rows._replace(group=repeated(stratum.group))
    if stratum.covariates is not None:
        rows = rows._replace(covariates=repeated(stratum.covariates))
    return rows


def _with_entry(rows: Rows) -> Rows:
    return rows if rows.entry is not None else rows._replace(entry=jnp.zeros_like(rows.time))
