"""A linear predictor: a link, the columns of a design matrix, and any offsets."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from bsjax.families.parameters import Range, Value
from bsjax.models.parameters import Parameter, Slope
from bsjax.models.regression.design import Column
from bsjax.models.regression.links import INTERCEPT, Link
from bsjax.numerics.solvers import linalg

ROWS_AT_ONCE = 2048
"""With this many rows, a design matrix and its derivatives stay in the cache."""
FEW_COEFFICIENTS = 8
"""Up to this many, each product of two columns is a sum of its own, and all share one loop over the
rows. With more, that takes too long to compile, and products of matrices are used."""

Sum = Callable[[Mapping[str, Array], Array], Array]
"""A weighted sum over rows, given each covariate's values and the weights."""


class Predictor(NamedTuple):
    """Its coefficients are an intercept if its link has one, and then a slope for each column."""

    link: Link
    columns: tuple[Column, ...]
    offsets: tuple[Column, ...] = ()
    """Columns that are added as they are."""

    @property
    def has_intercept(self) -> bool:
        return self.link.replaced is not None

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        link = self.link

        def slope(column: Column) -> Parameter:
            name = link.coefficient_name(column.name)
            role = Slope(name, link.left, column.term, link.ratio, column.is_in_interaction)
            return Parameter(name, Range.REAL, depth=1, slope=role)

        slopes = tuple(map(slope, self.columns))
        if not self.has_intercept:
            return slopes
        return (Parameter(link.coefficient_name(INTERCEPT), Range.REAL, depth=2), *slopes)

    def __call__(self, coefficients: Sequence[Value], covariates: Mapping[str, Value]) -> Value:
        slopes = coefficients[1:] if self.has_intercept else coefficients
        pairs = zip(slopes, self.columns, strict=True)
        value = sum(slope * column(covariates) for slope, column in pairs)
        if self.has_intercept:
            value = coefficients[0] + value
        return value + self.offset(covariates) if self.offsets else value

    def offset(self, covariates: Mapping[str, Value]) -> Value:
        return sum(column(covariates) for column in self.offsets)

    def total_offset(self, covariates: Mapping[str, Array], weights: Array) -> Array:
        return jnp.sum(weights * self.offset(covariates))

    def design_columns(self, covariates: Mapping[str, Array], like: Array) -> list[Array]:
        """For each coefficient, its column of the design, in the shape of `like`."""
        intercept = [jnp.ones_like(like)] if self.has_intercept else []
        return intercept + [jnp.asarray(column(covariates), like.dtype) for column in self.columns]

    def design(self, covariates: Mapping[str, Array], like: Array) -> Array:
        """The design matrix, with a row for each coefficient and a column for each of `like`."""
        rows = self.design_columns(covariates, like)
        return jnp.stack(rows) if rows else jnp.zeros((0, len(like)), like.dtype)

    def whitening(self, mean: Callable[[Sum], Array]) -> Array:
        """A matrix W such that |W β| is the root mean square of the predictor over the units.

        Its first row is the mean of the design, and the others are the Cholesky factor of the
        columns' covariance. Centring first keeps the digits that a large mean would take.
        `mean` applies a sum to the data, with weights that add up to one.
        """
        first = int(self.has_intercept)

        is_small = len(self.parameters) <= FEW_COEFFICIENTS

        def totals(covariates: Mapping[str, Array], weights: Array) -> Array:
            if is_small and self.parameters:
                columns = self.design_columns(covariates, weights)
                return jnp.stack([jnp.sum(column * weights) for column in columns])
            return jnp.sum(self.design(covariates, weights) * weights[None], axis=1)

        def products(covariates: Mapping[str, Array], weights: Array) -> Array:
            if is_small:
                columns = self.design_columns(covariates, weights)
                return _products([x - means[i] for i, x in enumerate(columns)][first:], weights)
            centred = self.design(covariates, weights)[first:] - means[first:, None]
            return jnp.matmul(
                centred * weights[None], centred.T, precision=jax.lax.Precision.HIGHEST
            )

        means = mean(totals)
        if not self.columns:
            return means[None]
        covariance = mean(products)
        # Within one group a column may be constant, and the factor must still exist.
        precision = jnp.finfo(means.dtype)
        floor = 100 * precision.eps * jnp.diagonal(covariance) + precision.tiny**0.5
        factor = linalg.cholesky(covariance + jnp.diag(floor)).T
        return jnp.concatenate([means[None], jnp.pad(factor, ((0, 0), (first, 0)))])


def _products(columns: Sequence[Array], weights: Array) -> Array:
    """The matrix of weighted sums of the products of each pair of columns."""
    return linalg.symmetric(len(columns), lambda i, j: jnp.sum(weights * columns[i] * columns[j]))
