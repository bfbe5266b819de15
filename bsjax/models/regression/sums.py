"""The likelihood of a regression's failures and survivors, with quick derivatives.

Autodiff would carry a tangent for every pair of coefficients through every row. But a row's term
depends on only a few numbers: the parameters that are kept, and the value of each predictor. So
each row is differentiated in those alone, and the chain rule then gives the gradient as Xᵀg and the
Hessian as Xᵀ diag(h) X. Higher derivatives, and those in the data, come from autodiff as usual.
"""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

from bsjax.data.rows import Rows
from bsjax.families.parameters import Value
from bsjax.models.regression.predictor import FEW_COEFFICIENTS, ROWS_AT_ONCE
from bsjax.models.row_batches import summed
from bsjax.numerics.solvers import linalg
from bsjax.numerics.solvers.newton import derivatives
from bsjax.numerics.special.elementary import log
from bsjax.numerics.special.row_sums import weighted_sum
from bsjax.numerics.tracing.pytree import Pytree, materialised, static

if TYPE_CHECKING:
    from bsjax.models.regression.model import Regression


class _Units(NamedTuple):
    """The columns of a block of rows that its terms need."""

    time: Array
    log_time: Array
    counts: Array
    covariates: Array
    failed: Array | None = None
    """Whether each row is a failure, if the block holds survivors too."""

    @property
    def size(self) -> int:
        return len(self.time)


class _Block(Pytree):
    """Failures, survivors, or both together."""

    units: _Units
    model: "Regression"
    has_failures: bool = static()

    def _term(self, numbers: Any, units: _Units) -> Array:
        kept = len(self.model.kept)
        values = [numbers[i] for i in range(kept + len(self.model.predictors))]
        log_sf, log_pdf = self.model.unit_terms(
            values[:kept], values[kept:], units.time, units.log_time
        )
        if units.failed is not None:
            return jnp.where(units.failed, log_pdf(), log_sf())
        return log_pdf() if self.has_failures else log_sf()

    def _numbers(self, values: Array, units: _Units) -> tuple[list[Value], list[Any]]:
        """The kept parameters and each predictor's value in every row, and the design of each.

        A design is a list of columns if there are few coefficients, and otherwise a matrix.
        """
        position, covariates = len(self.model.kept), self.model.named(list(units.covariates.T))
        is_small, ones = len(values) <= FEW_COEFFICIENTS, jnp.ones_like(units.time)
        numbers: list[Value] = [values[i] for i in range(position)]
        designs: list[Any] = [[ones] if is_small else ones[None]] * position
        for predictor in self.model.predictors:
            own = values[position : position + len(predictor.parameters)]
            if is_small:
                designs.append(predictor.design_columns(covariates, units.time))
                numbers.append(predictor(list(own), covariates))
            else:
                designs.append(predictor.design(covariates, units.time))
                value = jnp.sum(own[:, None] * designs[-1], axis=0)
                numbers.append(value + predictor.offset(covariates) if predictor.offsets else value)
            position += len(own)
        return numbers, designs

    def value(self, values: Array) -> Array:
        def of_units(units: _Units) -> Array:
            return weighted_sum(units.counts, self._term(self._numbers(values, units)[0], units))

        return summed(of_units, self.units, ROWS_AT_ONCE)

    def derivatives(self, values: Array) -> tuple[Array, Array, Array]:
        """The value, the gradient and the Hessian."""

        def of_row(numbers: Array, unit: _Units) -> tuple[Array, Array, Array]:
            return derivatives(lambda numbers: self._term(numbers, unit), numbers)

        def of_units(units: _Units) -> tuple[Array, Array, Array]:
            def weighted(x: Array) -> Array:
                count = jnp.broadcast_to(units.counts.astype(x.dtype), x.shape)
                return materialised(jnp.where(count != 0, count * x, 0.0))

            numbers, designs = self._numbers(values, units)
            stacked = jnp.stack([jnp.broadcast_to(x, units.time.shape) for x in numbers])
            value, slopes, curvatures = map(weighted, jax.vmap(of_row, (1, 0), -1)(stacked, units))
            chain_rule = _by_columns if len(values) <= FEW_COEFFICIENTS else _by_matrices
            return jnp.sum(value), *chain_rule(designs, slopes, curvatures)

        return summed(of_units, self.units, ROWS_AT_ONCE)


def _by_columns(
    designs: Sequence[Sequence[Array]], slopes: Array, curvatures: Array
) -> tuple[Array, Array]:
    """The gradient and the Hessian, from each row's derivatives in its few numbers."""
    columns = [(i, column) for i, design in enumerate(designs) for column in design]
    by_number = [list(row) for row in curvatures]

    def entry(a: int, b: int) -> Array:
        (i, first), (j, second) = columns[a], columns[b]
        return jnp.sum(by_number[i][j] * first * second)

    gradient = jnp.stack([jnp.sum(slopes[i] * column) for i, column in columns])
    return gradient, linalg.symmetric(len(columns), entry)


def _by_matrices(designs: Sequence[Array], slopes: Array, curvatures: Array) -> tuple[Array, Array]:
    """The same as `_by_columns`."""
    gradient = [jnp.sum(design * slopes[i][None], axis=1) for i, design in enumerate(designs)]
    blocks, indices = {}, range(len(designs))
    for i, j in itertools.combinations_with_replacement(indices, 2):
        weighted = designs[i] * curvatures[i, j][None]
        blocks[j, i] = jnp.matmul(designs[j], weighted.T, precision=jax.lax.Precision.HIGHEST)
        blocks[i, j] = blocks[j, i].T
    return jnp.concatenate(gradient), jnp.block([[blocks[i, j] for j in indices] for i in indices])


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


def regression_sums(law: Any, failures: Rows, survivors: Rows, paired: bool) -> Array:
    """Σ count · log f over failures plus Σ count · log S over survivors, with covariates."""

    def block(rows: Rows, *, has_failures: bool, failed: Array | None = None) -> _Block:
        units = _Units(rows.time, log(rows.time), rows.count, rows.covariates, failed)
        return _Block(units, law.regression_model, has_failures)

    if paired:
        failed = failures.count > 0
        # If the rows have been moved apart, the sum is NaN and not a wrong number.
        is_apart = (survivors.count != 0) & (failed | (failures.time != survivors.time))
        count = jnp.where(is_apart, jnp.nan, failures.count + survivors.count)
        blocks = [block(failures._replace(count=count), has_failures=True, failed=failed)]
    else:
        blocks = [block(failures, has_failures=True), block(survivors, has_failures=False)]
    dtype = failures.time.dtype
    values = jnp.stack([jnp.asarray(x, dtype) for x in law.parameter_values().values()])
    return sum((_value(each, values) for each in blocks if each.units.size), jnp.zeros((), dtype))
