"""The posterior of up to three parameters, by numerical integration on a grid that follows it.

The grid is nested: the nodes on each axis are laid out afresh for each node of the axes before it
(see `grid.lay_grid`), so it can follow a curved ridge. A node's weight is its density times the
volume of its cell. Nodes more than `grid.DEPTH` below the largest log weight get none. Derivatives
pass through the weights, but not through the nodes' positions.

Each quantity has an error estimate, which is the largest of three: the error of its quantiles, that
of its mean and standard deviation, and the relative error of the normalising constant. The last two
compare the sum over all nodes with the sum over alternate ones (see `_sum_error`), so they need no
further evaluation of the likelihood. Above `TOLERANCE` the result is flagged as inaccurate, and the
caller runs the next finer grid.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.ndimage import map_coordinates

from bsjax.data.lifetimes import is_truncated, row_count
from bsjax.errors import DataError
from bsjax.errors.arguments import whole_number
from bsjax.errors.status import Caution, Status
from bsjax.families.law import Law
from bsjax.methods.base import MANY_ROWS, BayesianMethod
from bsjax.methods.bayes.posterior import (
    TABLE_SIZE,
    Points,
    Posterior,
    prior_limits,
    resample,
    summarise_points,
    without_nan,
)
from bsjax.methods.bayes.tails import (
    NOTABLE_MODE,
    Tails,
    follow_ridges,
    missed_mode,
    on_plateau,
    proper_status,
)
from bsjax.methods.search import Mode
from bsjax.methods.summary import Request, Summary, flag
from bsjax.methods.target import Target
from bsjax.models.base import Model
from bsjax.numerics import random
from bsjax.numerics.quantile_table import KERNEL_REACH, Cloud, infinite_value
from bsjax.numerics.solvers import grid, linalg
from bsjax.numerics.tracing.pytree import materialised, nan_unless, static
from bsjax.priors.defaults import has_unknown_ridges

TOLERANCE = 0.01
"""The estimated error, in posterior standard deviations, above which a result is refined."""

# Nodes on each axis, by the number of parameters. A study starts at the first, a single fit at the
# third, and both go on to the next while the error is too large.
_NODES = {1: (48, 96, 192, 768), 2: (28, 64, 96, 288), 3: (24, 36, 64, 112)}
# The first axis's parameter is the hardest to resolve, since no other axis blurs its steps.
_FIRST_OF_THREE = (28, 22, 20)
_MOST_NODES = {1: 4096, 2: 1024, 3: 160}
_FINE = 64
"""With this many nodes on the first axis, draws are spread within their cells."""
_TAIL_BAND = 5.0
"""The far tail is the nodes whose log weight is within this of the cut-off at `grid.DEPTH`."""


class GridSolution(Posterior):
    log_marginal_likelihood: Array
    error: Array
    """An estimate of the relative error of the marginal likelihood."""
    _axes: tuple[Array, ...]
    _weights: Array

    def __init__(self, mode: Mode, sizes: tuple[int, ...]) -> None:
        target, optimum, second, _ = mode
        frozen = jax.lax.stop_gradient(target)
        order = _axis_order(target.model)
        peak = optimum._replace(x=optimum.x[order], covariance=optimum.covariance[order][:, order])
        focus = None
        if second is not None and sizes[0] >= _NODES[len(order)][2]:
            sd = jnp.sqrt(linalg.invert(second.precision).matrix[order[0], order[0]])
            focus = grid.Focus(second.x[order[0]], sd, (second.mass > NOTABLE_MODE) & (sd < 1))
        laid = grid.lay_grid(_by_axis(frozen.log_posterior, order), peak, sizes, focus)
        axes, log_widths = materialised(jax.tree.map(jnp.nan_to_num, jax.lax.stop_gradient(laid)))

        log_posterior = _by_axis(target.log_posterior, order)
        rows = row_count(target.data)
        log_weights = log_widths + grid.over_grid(log_posterior, axes, rows, sequentially=True)
        top = jax.lax.stop_gradient(jnp.max(log_weights))
        weights = jnp.where(log_weights > top - grid.DEPTH, jnp.exp(log_weights - top), 0.0)
        total = jnp.sum(weights)
        ridges = follow_ridges(frozen, optimum) if _may_hide_plateau(target, sizes) else None
        self._assign(target=target, peak=optimum, second=second, ridges=ridges)
        self._assign(_axes=axes, _weights=materialised(weights / total))

        status = jnp.where(jnp.isfinite(top), Status.OK, Status.NOT_CONVERGED)
        farthest = jax.lax.stop_gradient(self._point(jnp.argmax(self._mass_beyond(4))))
        ended = frozen.has_proper_prior(optimum.x) | frozen.prior_falls_at(
            farthest, farthest - optimum.x
        )
        status = jnp.where(self._mass_escapes() & ~ended, Status.IMPROPER_POSTERIOR, status)
        status = proper_status(
            jnp.where(optimum.status == Status.OK, status, optimum.status), ridges
        )
        evidence, error = nan_unless(
            status == Status.OK,
            (top + jnp.log(total) + target.log_offset, _sum_error(self._weights[None])[0]),
        )
        self._assign(status=status, log_marginal_likelihood=evidence, error=error)

    def _at_nodes(self, function: Callable[[Law], Any], cost: int = 16) -> Any:
        order = _axis_order(self.target.model)
        at = _by_axis(lambda x: function(self.target.law(x)), order)
        return grid.over_grid(at, self._axes, cost)

    def _points(self) -> Array:
        """The nodes' coordinates, of shape (nodes, parameters)."""
        order = _axis_order(self.target.model)
        return grid.over_grid(_by_axis(jnp.stack, order), self._axes).reshape(-1, len(order))

    def _point(self, index: Array) -> Array:
        """The coordinates of one node, by its place among all of them."""
        places = jnp.unravel_index(index, self._weights.shape)
        by_axis = [axis[places[: axis.ndim]] for axis in self._axes]
        return jnp.stack([by_axis[k] for k in np.argsort(_axis_order(self.target.model))])

    def _distances(self, centre: Array | None = None) -> Array:
        """How far each node lies from `centre`, or from zero, in its farthest coordinate."""
        rank, order = len(self._axes), _axis_order(self.target.model)
        offsets = [
            axis if centre is None else axis - centre[i]
            for i, axis in zip(order, self._axes, strict=True)
        ]
        sizes = (jnp.abs(axis)[(..., *[None] * (rank - axis.ndim))] for axis in offsets)
        return functools.reduce(jnp.maximum, sizes).ravel()

    def _mass_beyond(self, divisor: int) -> Array:
        """The nodes' weights, with zero for those within 1 / `divisor` of the way to overflow."""
        limit = grid.farthest(self._weights.dtype) / divisor
        return self._weights.ravel() * (self._distances() > limit)

    def _mass_escapes(self) -> Array:
        """Whether the mass far out fails to thin from one range of distances to the next."""
        far, farther = (jnp.sum(self._mass_beyond(divisor)) for divisor in (16, 4))
        return (far > 1e-3) & (farther > 0.35 * far)

    def mean(self, function: Callable[[Any], Any]) -> Array:
        """The posterior mean of a function of the law. It can be differentiated."""
        values = self._at_nodes(lambda law: jnp.asarray(function(law)))
        weights = self._weights.reshape(
            self._weights.shape + (1,) * (values.ndim - len(self._axes))
        )
        terms = weights * jnp.where(weights > 0, values, 0.0)
        axes, sizes = tuple(range(len(self._axes))), jnp.abs(terms)
        far = jnp.sum(sizes * self._far_tail().reshape(weights.shape), axes)
        sound = (self.status == Status.OK) & ~(self._excess_share(far / jnp.sum(sizes, axes)) > 0.1)
        return nan_unless(sound, jnp.sum(terms, axes))

    def _far_tail(self) -> Array:
        """Which nodes lie in the far tail."""
        weights = self._weights.ravel()
        band = weights < jnp.max(weights) * math.exp(_TAIL_BAND - grid.DEPTH)
        # Where overflow ends the grid before the density has fallen, what lies near it is tail too.
        return band | (self._distances() > grid.farthest(weights.dtype) / 4)

    def _excess_share(self, share: Array) -> Array:
        """The far tail's share of a sum, less what its probability alone would explain.

        A plateau can hold much of the posterior, and a quantity that is level on it has a mean.
        """
        return share - 2 * jnp.sum(self._weights.ravel() * self._far_tail())

    def draw(self, key: Array, size: int) -> Law:
        """Nodes drawn by their weights. On a fine grid each is moved at random within its cell."""
        for_nodes, for_moves = jax.random.split(key)
        shape, points = self._weights.shape, self._points()
        chosen = resample(for_nodes, self._weights.ravel(), size)
        if shape[0] < _FINE:
            return self.target.laws(points[chosen])
        moves = random.uniform(for_moves, (len(shape), size), points.dtype) - 0.5
        where = list(jnp.stack(jnp.unravel_index(chosen, shape)) + moves)
        axes = points.T.reshape(-1, *shape)
        moved = [map_coordinates(axis, where, 1, "nearest") for axis in axes]
        return self.target.laws(jnp.stack(moved, axis=1))

    def summarise(self, request: Request) -> Summary:
        rank, weights = len(self._axes), self._weights.ravel()
        # XLA would not vectorise the quantities if it computed them inside their concatenation.
        blocks = materialised(self._at_nodes(request.quantities.by_kind, request.quantities.cost))
        checked = [without_nan(jnp.moveaxis(block, -1, 0), self._weights) for block in blocks]
        free, undefined = map(request.quantities.joined, zip(*checked, strict=True))
        free = materialised(free)
        change = jnp.max(jnp.stack([_local_change(free, 1 + axis) for axis in range(rank)]), axis=0)
        sharpness = 1 / (
            KERNEL_REACH * jax.lax.stop_gradient(change) + infinite_value(free.dtype) ** -2
        )
        band = self._far_tail()
        points = Points(
            free.reshape(len(free), -1),
            weights,
            sharpness.reshape(len(free), -1),
            lambda terms: self._excess_share(
                jnp.sum(terms * band[None], axis=1) / jnp.sum(terms, axis=1)
            ),
            undefined,
            _merged(free, self._weights, sharpness) if rank > 2 else None,
        )
        tails = Tails.of(self.target, self.peak.x, None)
        size = int(np.clip(3 * len(self._weights) // 4, TABLE_SIZE, 128))
        summary = summarise_points(self.status, points, request, tails, size)

        values = request.quantities.constrain(points.free)
        mean = summary.details.get("mean", summary.estimate)
        # With z the standardised quantity, errors in E z and E (z² − 1) / 2 are those of the mean
        # and of the standard deviation, in standard deviations.
        standard = jnp.where(weights[None] > 0, (values - mean[:, None]) / summary.se[:, None], 0.0)
        is_mean = np.array([True, False])[:, None, None]
        terms = weights[None, None] * jnp.where(
            is_mean, standard[None], (standard[None] ** 2 - 1) / 2
        )
        moment_error = jnp.max(
            _sum_error(terms.reshape(-1, *self._weights.shape)).reshape(2, -1), axis=0
        )
        # A moment that the far tail sets has its own caution, and no finer grid would settle it.
        settled = (summary.cautions & int(Caution.TAIL_SETS_SD) == 0) & (summary.se > 0)
        error = jnp.maximum(summary.details["error"], jnp.where(settled, moment_error, 0.0))
        error = jnp.maximum(error, self.error)

        cautions = summary.cautions | flag(~(error <= TOLERANCE), Caution.INACCURATE)
        cautions |= prior_limits(self._at_nodes(self.target.near_prior_limits), self._weights)
        frozen, weights = jax.lax.stop_gradient((self.target, weights))
        distances = self._distances(self.peak.x)
        plateau = on_plateau(frozen, self.peak, distances, weights, self._point)
        cautions |= flag(plateau, Caution.PLATEAU) | flag(
            self._mass_escapes(), Caution.OUT_OF_REACH
        )
        if self.second is not None:
            missed = missed_mode(self.second, self._points(), weights)
            cautions |= missed | flag(missed != 0, Caution.INACCURATE)
        return summary._replace(
            cautions=cautions,
            details=summary.details | {"error": error},
            diagnostics=self.evidence(self.log_marginal_likelihood),
        )


def _may_hide_plateau(target: Target, sizes: tuple[int, ...]) -> bool:
    """Whether the ridges must be followed, because overflow could hide a plateau from the grid.

    Truncation can leave an endless plateau, and so can a family of three parameters whose ridges
    are not known. In the second case the coarsest grid is flagged as inaccurate and then refined,
    so only the finer grids need the check.
    """
    is_refined = len(sizes) == 3 and sizes != _FIRST_OF_THREE
    return is_truncated(target.data) or (is_refined and has_unknown_ridges(target.model))


def _sum_error(terms: Array) -> Array:
    """Estimate the error in the sum over the grid of each of `terms`, of shape (sums, *grid).

    The alternating sum along an axis is the change from keeping every other node, and so estimates
    the error at twice the spacing. For a smooth integrand, halving the spacing about squares the
    relative error. To be safe, the coarse error e is reduced only to e min(10 e + 0.1, 1). The
    terms on the grid's faces are added, to allow for what lies outside it.
    """
    margins = []
    while terms.ndim > 2:
        margins.append(jnp.sum(terms, axis=tuple(range(1, terms.ndim - 1))))
        terms = jnp.sum(terms, axis=-1)
    halved = faces = jnp.zeros_like(terms[:, 0])
    for margin in (*margins, terms):
        signs = (1 - 2 * (np.arange(margin.shape[1]) % 2)).astype(margin.dtype)
        halved += jnp.abs(jnp.sum(margin * signs[None], axis=1))
        faces += jnp.abs(margin[:, 0]) + jnp.abs(margin[:, -1])
    return halved * jnp.minimum(10 * halved + 0.1, 1.0) + faces


def _merged(values: Array, weights: Array, sharpness: Array) -> Cloud:
    """For each quantity, its weights summed along any inner axes on which it does not depend.

    The axes are then reversed, which brings what is left of the weights to the front.
    """
    merged, rank = jnp.broadcast_to(weights, values.shape), weights.ndim
    for kept in reversed(range(1, rank)):
        corner: Any = (..., *[slice(1)] * (rank - kept))
        constant = jnp.all(values == values[corner], tuple(range(1, 1 + rank)), keepdims=True)
        first = np.zeros((1,) * kept + weights.shape[kept:], bool)
        first[corner] = True
        margin = jnp.sum(weights, tuple(range(kept, rank)), keepdims=True)
        merged = jnp.where(constant, jnp.where(first, margin, 0.0)[None], merged)
    return Cloud(*(jax.vmap(lambda each: each.T.ravel())(x) for x in (values, merged, sharpness)))


def _local_change(values: Array, axis: int) -> Array:
    """Half the change between each node's two neighbours along an axis, in size."""
    steps = jnp.abs(jnp.diff(values, axis=axis))
    # The step to an infinite value is a jump, which no kernel can smooth.
    steps = jnp.where(steps < infinite_value(values.dtype) / 2, steps, 0.0)
    first, last = (jax.lax.index_in_dim(steps, i, axis) for i in (0, steps.shape[axis] - 1))
    return (jnp.concatenate([first, steps], axis) + jnp.concatenate([steps, last], axis)) / 2


def _axis_order(model: Model) -> np.ndarray:
    """The index of the parameter on each axis of the grid, from the outermost inwards."""
    return np.argsort([parameter.depth for parameter in model.parameters], kind="stable")


def _by_axis(function: Callable[[list[Array]], Array], order: np.ndarray) -> Callable[..., Array]:
    """Make a function of the coordinates take one argument for each of the grid's axes."""
    return lambda *axes: function([axes[k] for k in np.argsort(order)])


class Quadrature(BayesianMethod):
    nodes: int | None = static(default=None)
    """The nodes on each axis. If it is given, the grid is never refined."""
    tier: int = static(default=0)
    """The index into `_NODES`, which each refinement raises by one."""

    name = "quadrature"
    options = ("nodes", "objective")

    def check(self, model: Model) -> None:
        size = len(model.parameter_names)
        if size not in _NODES:
            raise DataError(
                f"quadrature serves up to three parameters, and this model has {size}. "
                "Use metropolis, nuts or lindley."
            )
        if self.nodes is not None:
            whole_number("nodes", self.nodes, 16, _MOST_NODES[size])

    def _nodes(self, model: Model) -> int:
        return int(self.nodes or _NODES[len(model.parameter_names)][self.tier])

    def solve(self, key: Array, mode: Mode) -> GridSolution:
        size = mode.target.size
        coarsest = size == 3 and self.nodes is None and self.tier == 0
        return GridSolution(
            mode, _FIRST_OF_THREE if coarsest else (self._nodes(mode.target.model),) * size
        )

    def refined(self) -> Self | None:
        return None if self.nodes or self.tier == 3 else self._replace(tier=self.tier + 1)

    def for_one_fit(self, rows: int) -> Self:
        return self._replace(tier=2 if rows <= MANY_ROWS else 0)

    def cost(self, model: Model) -> int:
        return 2 * self._nodes(model) ** len(model.parameter_names)

    def width(self, model: Model, rows: int) -> int:
        nodes, rank = self._nodes(model), len(model.parameter_names)
        # The likelihood takes the first axis a node at a time, and the summaries the whole grid.
        return int(max(nodes ** max(rank - 1, 1) * max(rows // 2, 32), 10 * nodes**rank))
