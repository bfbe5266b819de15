"""The likelihood of a regression's failures and survivors, with quick derivatives.

Autodiff would carry a tangent for every pair of coefficients through every row. But a row's term
depends on only a few numbers: the parameters that are kept, and the value of each predictor. So
each row is differentiated in those alone, and the chain rule then gives the gradient as Xᵀg and the
Hessian as Xᵀ diag(h) X. Higher derivatives, and those in the data, come from autodiff as usual.
"""

import functools
import itertools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

from bsjax.data.rows import Rows
from bsjax.models.regression.predictor import ROWS_AT_ONCE
from bsjax.models.row_batches import summed
from bsjax.numerics.solvers.newton import derivatives
from bsjax.numerics.special.row_sums import weighted_sum
from bsjax.numerics.tracing.pytree import Pytree, materialised, static

if TYPE_CHECKING:
    from bsjax.models.regression.model import Regression


class _Block(Pytree):
    """Rows that all contribute the same function of their law."""

    rows: Rows
    model: "Regression"
    failed: bool = static()

    def _term(self, numbers: Any, time: Array) -> Array:
        kept = len(self.model.kept)
        values = [numbers[i] for i in range(kept + len(self.model.predictors))]
        law = self.model.unit_law(values[:kept], values[kept:], ())
        return law.log_pdf(time) if self.failed else law.log_sf(time)

    def _numbers(self, values: Array, rows: Rows) -> tuple[list[Array], list[Array]]:
        """The kept parameters and each predictor's value in every row, and the design of each."""
        position, covariates = len(self.model.kept), self.model.named(list(rows.covariates.T))
        numbers = [values[i] for i in range(position)]
        designs = [jnp.ones_like(rows.time)[None]] * position
        for predictor in self.model.predictors:
            design = predictor.design(covariates, rows.time)
            value = jnp.sum(values[position : position + len(design), None] * design, axis=0)
            numbers.append(value + predictor.offset(covariates) if predictor.offsets else value)
            designs.append(design)
            position += len(design)
        return numbers, designs

    def value(self, values: Array) -> Array:
        def of_rows(rows: Rows) -> Array:
            return weighted_sum(rows.count, self._term(self._numbers(values, rows)[0], rows.time))

        return summed(of_rows, self.rows, ROWS_AT_ONCE)

    def derivatives(self, values: Array) -> tuple[Array, Array, Array]:
        """The value, the gradient and the Hessian."""

        def of_row(numbers: Array, time: Array) -> tuple[Array, Array, Array]:
            return derivatives(lambda numbers: self._term(numbers, time), numbers)

        def of_rows(rows: Rows) -> tuple[Array, Array, Array]:
            def weighted(x: Array) -> Array:
                count = jnp.broadcast_to(rows.count.astype(x.dtype), x.shape)
                return materialised(jnp.where(count != 0, count * x, 0.0))

            numbers, designs = self._numbers(values, rows)
            stacked = jnp.stack([jnp.broadcast_to(x, rows.time.shape) for x in numbers])
            value, slopes, curvatures = map(
                weighted, jax.vmap(of_row, (1, 0), -1)(stacked, rows.time)
            )
            gradient = [jnp.sum(x * slopes[i][None], axis=1) for i, x in enumerate(designs)]
            blocks, indices = {}, range(len(designs))
            for i, j in itertools.combinations_with_replacement(indices, 2):
                blocks[j, i] = _products(designs[j], designs[i] * curvatures[i, j][None])
                blocks[i, j] = blocks[j, i].T
            hessian = jnp.block([[blocks[i, j] for j in indices] for i in indices])
            return jnp.sum(value), jnp.concatenate(gradient), hessian

        return summed(of_rows, self.rows, ROWS_AT_ONCE)


def _products(first: Array, second: Array) -> Array:
    return jnp.matmul(first, second.T, precision=jax.lax.Precision.HIGHEST)


def _with_rule(
    function: Callable[[_Block, Array], Any], in_values: Callable[[_Block, Array, Array], Any]
) -> Callable[[_Block, Array], Any]:
    """`function`, with this rule for its derivative wherever the data are constant."""
    ruled = jax.custom_jvp(function)

    @functools.partial(ruled.defjvp, symbolic_zeros=True)
    def rule(primals: Any, tangents: Any) -> Any:
        def is_zero(tangent: object) -> bool:
            return isinstance(tangent, SymbolicZero)

        if all(map(is_zero, jax.tree.leaves(tangents[0]))):
            return in_values(primals[0], primals[1], tangents[1])
        zeros = jax.tree.map(jax.custom_derivatives.zero_from_primal, primals)
        filled = jax.tree.map(lambda zero, t: zero if is_zero(t) else t, zeros, tangents)
        return jax.jvp(function, primals, filled)

    return ruled


def _second_order(block: _Block, values: Array, change: Array) -> Any:
    value, gradient, hessian = materialised(block.derivatives(values))
    changes = jnp.sum(gradient * change), jnp.sum(hessian * change[None], axis=1)
    return (value, gradient), changes


_value_and_gradient = _with_rule(lambda block, values: block.derivatives(values)[:2], _second_order)


def _first_order(block: _Block, values: Array, change: Array) -> tuple[Array, Array]:
    value, gradient = _value_and_gradient(block, values)
    return value, jnp.sum(gradient * change)


_value = _with_rule(_Block.value, _first_order)


def regression_sums(law: Any, failures: Rows, survivors: Rows) -> Array:
    """Σ count · log f over failures plus Σ count · log S over survivors, with covariates."""
    dtype = failures.time.dtype
    values = jnp.stack([jnp.asarray(x, dtype) for x in law.parameter_values().values()])
    total = jnp.zeros((), dtype)
    for rows, failed in ((failures, True), (survivors, False)):
        if rows.size:
            needed = Rows(rows.time, rows.count, covariates=rows.covariates)
            total += _value(_Block(needed, law.regression_model, failed), values)
    return total
