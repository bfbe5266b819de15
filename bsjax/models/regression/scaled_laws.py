"""The law of a lifetime whose time is multiplied by a factor."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from bsjax.families.expectations import Nodes
from bsjax.families.law import Law
from bsjax.families.parameters import Value


class Scaled(Law):
    """The law of a lifetime times exp(`log_factor`), for a family that has no time scale."""

    base: Law
    log_factor: Value

    def log_sf(self, t: Any) -> Array:
        return self.base.log_sf(t * jnp.exp(-self.log_factor))

    def log_cdf(self, t: Any) -> Array:
        return self.base.log_cdf(t * jnp.exp(-self.log_factor))

    def log_pdf(self, t: Any) -> Array:
        return jnp.asarray(self.base.log_pdf(t * jnp.exp(-self.log_factor)) - self.log_factor)

    def inverse_log_sf(self, value: Any) -> Array:
        return self.base.inverse_log_sf(value) * jnp.exp(self.log_factor)

    def mean(self) -> Array:
        return self.base.mean() * jnp.exp(self.log_factor)

    def expectation_nodes(
        self, after: ArrayLike | None = None, *, densities: bool = False
    ) -> Nodes:
        factor = jnp.exp(self.log_factor)
        own = self.base.expectation_nodes(
            None if after is None else after / factor, densities=densities
        )
        at_node, at_time = jax.tree.map(lambda x: x - self.log_factor, own[-2:])
        return own._replace(
            time=own.time * factor,
            log_time=own.log_time + self.log_factor,
            log_density=at_node,
            log_density_at_time=at_time,
        )
