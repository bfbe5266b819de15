"""The likelihood of a regression's failures and survivors, with quick derivatives.

Autodiff would carry a tangent for every pair of coefficients through every row. But a row's term
depends on only a few numbers: the parameters that are kept, and the value of each predictor. So
each row is differentiated in those alone, and the chain rule then gives the gradient as Xᵀg and the
Hessian as Xᵀ diag(h) X. Higher derivatives, and those in the data, come from autodiff as usual.
"""

import functools
import itertools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

from bsjax.data.rows import Rows, joined
from bsjax.families.law import Law
from bsjax.numerics.solvers.newton import derivatives
from bsjax.numerics.special.row_sums import weighted_sum
from bsjax.numerics.tracing.pytree import Pytree, materialised, static

if TYPE_CHECKING:
    from bsjax.models.regression.model import Regression

_ROWS_AT_ONCE = 2048
"""With this many, a batch's design matrix and its derivatives stay in the cache."""


class _Columns(NamedTuple):
    """Arrays whose last axis runs over the rows."""

    time: Array
    units: Array
    designs: tuple[Array, ...]
    offsets: tuple[Array | None, ...]


class _Block(Pytree):
    """Rows that all contribute the same function of their law."""

    columns: _Columns
    """If there are many rows, they are in batches along a first axis."""
    model: "Regression"
    failed: bool = static()

    def _term(self, numbers: Any, time: Array) -> Array:
        kept = len(self.model.kept)
        values = [numbers[i] for i in range(kept + len(self.model.predictors))]
        law = self.model.unit_law(values[:kept], values[kept:], ())
        return law.log_pdf(time) if self.failed else law.log_sf(time)

    def _numbers(self, values: Array, columns: _Columns) -> list[Array]:
        """The kept parameters, and then each predictor's value in every row."""
        position = len(self.model.kept)
        numbers = [values[i] for i in range(position)]
        for design, offset in zip(columns.designs, columns.offsets, strict=True):
            coefficients = values[position : position + len(design)]
            predictor = jnp.sum(coefficients[:, None] * design, axis=0)
            numbers.append(predictor if offset is None else predictor + offset)
            position += len(design)
        return numbers

    def _summed(self, function: Callable[[_Columns], Any]) -> Any:
        if self.columns.time.ndim == 1:
            return function(self.columns)
        return jax.tree.map(lambda x: jnp.sum(x, axis=0), jax.lax.map(function, self.columns))

    def value(self, values: Array) -> Array:
        def of_rows(columns: _Columns) -> Array:
            return weighted_sum(
                columns.units, self._term(self._numbers(values, columns), columns.time)
            )

        total: Array = self._summed(of_rows)
        return total

    def derivatives(self, values: Array) -> tuple[Array, Array, Array]:
        """The value, the gradient and the Hessian."""

        def of_row(numbers: Array, time: Array) -> tuple[Array, Array, Array]:
            return derivatives(lambda numbers: self._term(numbers, time), numbers)

        def of_rows(columns: _Columns) -> tuple[Array, Array, Array]:
            count = columns.units
            numbers = jnp.stack(jnp.broadcast_arrays(*self._numbers(values, columns), count)[:-1])

            def weighted(x: Array) -> Array:
                weights = jnp.broadcast_to(count, x.shape)
                return materialised(jnp.where(weights != 0, weights * x, 0.0))

            each = jax.vmap(of_row, (1, 0), -1)(numbers, columns.time)
            value, slopes, curvatures = map(weighted, each)
            # The design of a kept parameter is a row of ones.
            designs = [*[jnp.ones_like(count)[None]] * len(self.model.kept), *columns.designs]
            gradient = [jnp.sum(x * slopes[i][None], axis=1) for i, x in enumerate(designs)]
            blocks: dict[tuple[int, int], Array] = {}
            for i, j in itertools.combinations_with_replacement(range(len(designs)), 2):
                blocks[i, j] = _products(designs[i] * curvatures[i, j][None], designs[j])
                blocks[j, i] = blocks[i, j].T
            indices = range(len(designs))
            hessian = jnp.block([[blocks[i, j] for j in indices] for i in indices])
            return jnp.sum(value), jnp.concatenate(gradient), hessian

        totals: tuple[Array, Array, Array] = self._summed(of_rows)
        return totals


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


class RegressionSums(Pytree):
    """Σ count · log f over failures plus Σ count · log S over survivors, as a `FastPath` gives."""

    blocks: tuple[_Block, ...]

    def __init__(self, model: "Regression", failures: Rows, survivors: Rows) -> None:
        blocks = [(failures, True), (survivors, False)]
        self._assign(
            blocks=tuple(
                _Block(_columns(model, rows), model, failed) for rows, failed in blocks if rows.size
            )
        )

    def __call__(self, law: Law) -> Array:
        dtype = self.blocks[0].columns.time.dtype
        values = jnp.stack([jnp.asarray(x, dtype) for x in law.parameter_values().values()])
        return jnp.asarray(sum(_value(block, values) for block in self.blocks))


def _columns(model: "Regression", rows: Rows) -> _Columns:
    def of_rows(rows: Rows) -> _Columns:
        time, covariates = rows.time, model.named(list(rows.covariates.T))
        return _Columns(
            time=time,
            units=rows.count.astype(time.dtype),
            designs=tuple(each.design(covariates, time) for each in model.predictors),
            offsets=tuple(
                jnp.asarray(each.offset(covariates), time.dtype) if each.offsets else None
                for each in model.predictors
            ),
        )

    rows = Rows(rows.time, rows.count, covariates=rows.covariates)
    if rows.size <= 2 * _ROWS_AT_ONCE:
        return materialised(of_rows(rows))
    if extra := -rows.size % _ROWS_AT_ONCE:
        filler = jax.tree.map(lambda x: jnp.repeat(x[:1], extra, axis=0), rows)
        rows = joined(rows, filler._replace(count=0 * filler.count))
    batches = jax.tree.map(lambda x: x.reshape(-1, _ROWS_AT_ONCE, *x.shape[1:]), rows)
    columns: _Columns = jax.lax.map(of_rows, batches)
    return columns
