"""The methods `cramer-von-mises` and `anderson-darling`, which minimise those statistics.

Let Uᵢ = F(tᵢ) at the i-th failure, and let pᵢ be the middle of the product-limit estimate's step
there, which in a complete sample is (2i − 1) / 2n. Apart from constants, the statistics are

    W² = Σ (Uᵢ − pᵢ)²,   A² = −2 Σ [pᵢ log Uᵢ + (1 − pᵢ) log(1 − Uᵢ)].

As in least squares, the sums run over the failures, and censored units count through the numbers at
risk. Near its minimum A² is a sum of squares with the weights 1 / (pᵢ (1 − pᵢ)), so the sandwich
errors of least squares serve both.
"""

import jax
import jax.numpy as jnp
from jax import Array

from bsjax.families.law import Law, for_rows
from bsjax.methods.classical.least_squares import LeastSquares, Ranked, Squares
from bsjax.models.objectives.likelihood import Objective
from bsjax.models.objectives.populations import running


def _midpoints(failed: Array, at_risk: Array, first: Array) -> Array:
    """The middle of each row's step. It is also the mean of the pᵢ of tied failures."""
    hazard = failed / at_risk
    # No row follows one in which all fail, so its infinite logarithm is not needed.
    logs = jnp.log1p(-jnp.where(hazard < 1, hazard, 0.0))
    before = running(jnp.add, logs, first) - logs
    return jnp.where(failed > 0, -jnp.expm1(before + jnp.log1p(-hazard / 2)), 0.5)


class _CramerVonMises(Squares):
    def sums(self, failed: Array, at_risk: Array, first: Array) -> Ranked:
        position = failed * _midpoints(failed, at_risk, first)
        return super().sums(failed, at_risk, first)._replace(position=position)


class _AndersonDarling(Squares):
    def sums(self, failed: Array, at_risk: Array, first: Array) -> Ranked:
        plain, middle = super().sums(failed, at_risk, first), _midpoints(failed, at_risk, first)
        weight = 1 / (middle * (1 - middle))
        return Ranked(
            weight=weight * failed,
            position=weight * failed * middle,
            survival=weight * plain.survival,
            steps=plain.steps,
            linear_steps=weight * plain.linear_steps,
            square_steps=weight**2 * plain.square_steps,
        )

    def __call__(self, law: Law) -> Array:
        # Padding repeats the first failure, at which both logarithms are finite.
        is_real = self.weights > 0
        index = jnp.where(is_real, jnp.arange(len(is_real)), 0)
        rows = jax.tree.map(lambda column: column[index], self.failures)
        law, p = for_rows(law, rows), jnp.where(is_real, self.positions, 0.5)
        early = p * (law.log_cdf(rows.time) - jnp.log(p))
        late = (1 - p) * (law.log_sf(rows.time) - jnp.log1p(-p))
        return jnp.sum(self.weights * p * (1 - p) * (early + late))


class CramerVonMises(LeastSquares):
    name = "cramer-von-mises"

    @property
    def objective_class(self) -> type[Objective]:
        return _CramerVonMises


class AndersonDarling(LeastSquares):
    name = "anderson-darling"

    @property
    def objective_class(self) -> type[Objective]:
        return _AndersonDarling
