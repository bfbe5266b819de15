"""A linear predictor: a link, the columns of a design matrix, and any offsets."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from bsjax.families.parameters import Range, Value
from bsjax.models.parameters import Parameter, Slope
from bsjax.models.regression.design import Column
from bsjax.models.regression.links import INTERCEPT, Link
from bsjax.numerics.solvers import linalg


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

    def design(self, covariates: Mapping[str, Array], like: Array) -> Array:
        """The design matrix, with a row for each coefficient and a column for each of `like`."""
        rows = [jnp.ones_like(like)] if self.has_intercept else []
        rows += [jnp.asarray(column(covariates), like.dtype) for column in self.columns]
        return jnp.stack(rows) if rows else jnp.zeros((0, len(like)), like.dtype)

    def whitening(self, covariates: Mapping[str, Array], count: Array) -> Array:
        """A matrix W such that |W β| is the root mean square of the predictor over the units.

        Its first row is the mean of the design, and the others are the Cholesky factor of the
        columns' covariance. Centring first keeps the digits that a large mean would take.
        """
        design, share = self.design(covariates, count), count / jnp.sum(count)
        means = jnp.sum(design * share[None], axis=1)
        first = int(self.has_intercept)
        if len(design) == first:
            return means[None]
        centred = (design[first:] - means[first:, None]) * jnp.sqrt(share)[None]
        covariance = jnp.matmul(centred, centred.T, precision=jax.lax.Precision.HIGHEST)
        # Within one group a column may be constant, and the factor must still exist.
        precision = jnp.finfo(count.dtype)
        floor = 100 * precision.eps * jnp.diagonal(covariance) + precision.tiny**0.5
        factor = linalg.cholesky(covariance + jnp.diag(floor)).T
        return jnp.concatenate([means[None], jnp.pad(factor, ((0, 0), (first, 0)))])
