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
from bsjax.schemes.base import (
    Laws,
    Scheme,
    SimulationTraits,
)


class Stratified(Scheme):
    schemes: tuple[Scheme, ...]
    strata: tuple[Rows, ...]
    """For each scheme, the `group` and `covariates` that all its rows share, where they do."""
    groups: tuple[str, ...] = static()
    covariate_names: tuple[str, ...] = static()

    kind = "stratified"

    def simulate(self, key: Array, law: Laws) -> Lifetimes:
        assert isinstance(law, Law)
        keys, parts = jax.random.split(key, len(self.schemes)), []
        for own, scheme, stratum in zip(keys, self.schemes, self.strata, strict=True):
            stratum = cast_floats(stratum, float_dtype(law))
            data = unnumbered(scheme.simulate(own, for_rows(law, stratum)))
            parts.append(map_blocks(data, functools.partial(_labelled, stratum)))
        if any(part.exact.entry is not None for part in parts):
            parts = [map_blocks(part, _with_entry) for part in parts]
        whole: Lifetimes = jax.tree.map(lambda *columns: jnp.concatenate(columns), *parts)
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
    shared = {name: getattr(stratum, name) for name in ("group", "covariates")}
    return rows._replace(
        **{
            name: jnp.broadcast_to(value, (rows.size, *jnp.shape(value)))
            for name, value in shared.items()
            if value is not None
        }
    )


def _with_entry(rows: Rows) -> Rows:
    return rows if rows.entry is not None else rows._replace(entry=jnp.zeros_like(rows.time))
