"""Laws whose time, or whose hazard, is multiplied by a factor."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from bsjax.families.expectations import Nodes
from bsjax.families.law import Law, may_never_fail
from bsjax.families.parameters import Value


class Scaled(Law):
    """The law of a lifetime times exp(`log_factor`), for a family that has no time scale."""

    base: Law
    log_factor: Value

    def parameter_values(self) -> dict[str, Value]:
        return self.base.parameter_values()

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


class ScaledHazard(Law):
    """The law whose hazard is exp(`log_ratio`) times that of `base`, so that S = S₀^ratio."""

    base: Law
    log_ratio: Value

    @property
    def mass_at_infinity(self) -> Any:
        if not may_never_fail(self.base):
            return 0.0
        return self.base.mass_at_infinity ** jnp.exp(self.log_ratio)

    def parameter_values(self) -> dict[str, Value]:
        return self.base.parameter_values()

    def log_sf(self, t: Any) -> Array:
        return jnp.exp(self.log_ratio) * self.base.log_sf(t)

    def log_hazard(self, t: Any) -> Array:
        return self.base.log_hazard(t) + self.log_ratio

    def log_pdf(self, t: Any) -> Array:
        log_sf = self.log_sf(t)
        # Beyond the end of a bounded support there is no hazard.
        return jnp.where(log_sf == -jnp.inf, log_sf, self.log_hazard(t) + log_sf)

    def inverse_log_sf(self, value: Any) -> Array:
        return self.base.inverse_log_sf(value * jnp.exp(-self.log_ratio))
