"""Quantities of competing risks."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from bsjax.families.law import Law
from bsjax.families.parameters import Range
from bsjax.numerics.special.elementary import log1mexp
from bsjax.numerics.tracing.pytree import float_dtype, static
from bsjax.quantities.base import Quantity, number_text


class Incidence(Quantity):
    """The chance of failing of a cause by `time`. With no time, its share of all failures."""

    time: Any = None
    cause: str | None = static(default=None)
    """`None` stands for each cause in turn."""

    integrates = True

    @property
    def range(self) -> Range:
        return Range.UNIT

    def free(self, law: Law) -> Array:
        dtype = float_dtype(law)
        if self.time is None:
            nearly_all = (1 - jnp.finfo(dtype).eps ** 0.7) * (1 - law.mass_at_infinity)
            end, log_failed = (
                jax.lax.stop_gradient(law.quantile(jnp.asarray(nearly_all, dtype))),
                0.0,
            )
        else:
            end = jnp.asarray(self.time, dtype)
            log_failed = law.log_cdf(end)  # type: ignore[assignment]
        value = log_failed + law.log_cause_share(
            law.cause_names.index(str(self.cause)), 0 * end, end
        )
        return value - log1mexp(value)

    def __str__(self) -> str:
        name = "share" if self.time is None else f"incidence({number_text(self.time)})"
        return f"{name}[{self.cause}]"
