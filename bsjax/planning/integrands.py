"""The times and log-hazard gradients at the quadrature nodes, for each planning law.

They do not depend on the removal plan, so they are computed and checked once.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.errors import DataError
from bsjax.families import Family
from bsjax.families.base import from_unconstrained, to_unconstrained
from bsjax.families.law import has_ties
from bsjax.numerics.tracing.batching import bounded_map
from bsjax.planning.criteria import Criterion
from bsjax.planning.ranks import Nodes
from bsjax.runtime.programs import own_settings, program

_MOST_LOST_FAILURES = 1e-7
"""The expected number of failures that may fall at nodes where the law cannot be evaluated."""
_LEAST_EIGENVALUE = 1e-10
"""Below this, the information, scaled to a unit diagonal, is taken to be singular."""
_MOST_RULE_ERROR = 1e-3
"""A larger relative error of the quadrature rule gives a warning."""
_MOST_TAIL_SHARE = 1e-6
"""A mean time is taken to be infinite if its last node supplies more than this share."""


@program()
def _evaluate(laws: Family, criterion: Criterion, hazards: Array) -> tuple[Array, ...]:
    def of_law(law: Family) -> tuple[Array, ...]:
        times = law.inverse_log_sf(-hazards)

        def at(x: Array) -> tuple[Array, Array]:
            near = from_unconstrained(type(law), x)
            return near.log_hazard(times), criterion.targets(near, law)

        scores, slopes = jax.jacfwd(at)(to_unconstrained(law))
        # Far out in a tail, a time may overflow or the search for it may fail.
        inverted = jnp.abs(law.log_sf(times) / hazards + 1) < 1e-3
        usable = inverted & jnp.all(jnp.isfinite(scores), axis=1)
        scores = jnp.where(usable[:, None], scores, 0.0)
        return jnp.where(usable, times, 0.0), scores, criterion.targets(law, law), slopes

    evaluated: tuple[Array, ...] = bounded_map(of_law, laws, 16 * len(hazards))
    return evaluated


class Integrands(NamedTuple):
    """What scoring a plan needs to know of the laws.

    Each array's first axis runs over the laws. Derivatives are in unconstrained coordinates.
    """

    laws: Family
    criterion: Criterion
    nodes: Nodes
    times: np.ndarray
    """Of shape (laws, nodes), and zero at a node where the law cannot be evaluated."""
    scores: np.ndarray
    """The gradient of the log hazard, of shape (laws, nodes, parameters)."""
    targets: np.ndarray
    slopes: np.ndarray
    """The gradient of the criterion's targets, of shape (laws, targets, parameters)."""

    @classmethod
    def of(cls, laws: Family, criterion: Criterion, n: int, set_size: int = 1) -> Self:
        """For tests of up to `n` units. Raises `DataError` if a law cannot be planned for.

        A set's first failure has `set_size` times a unit's hazard. So it reaches each node sooner,
        with the same gradient of the log hazard, and a test of `n` sets is scored as one of units.
        """
        if has_ties(laws):
            raise DataError(
                "a progressive test assumes that no two units fail at once, which they can under "
                "a discrete or zero-inflated law. Compare other schemes in a study."
            )
        nodes = Nodes.for_units(n)
        with own_settings():
            evaluated = jax.device_get(_evaluate(laws, criterion, nodes.hazards / set_size))
        integrands = cls(laws, criterion, nodes, *evaluated)
        integrands.check(n)
        return integrands

    def information(self, weights: np.ndarray) -> np.ndarray:
        """Σ ∇log h ∇log hᵀ for each row of weights, of shape (rows, laws, p, p)."""
        columns = np.moveaxis(self.scores, -1, 0)
        entries = [[weights @ (a * b).T for a in columns] for b in columns]
        return np.moveaxis(np.array(entries), (0, 1), (2, 3))

    def mean_times(self, weights: np.ndarray) -> np.ndarray:
        """The mean time for each row of weights and law: infinite if its tail has not died out."""
        means = weights @ self.times.T
        last = self.times.argmax(axis=1)
        edge = weights[:, last] * self.times.max(axis=1)
        return np.where(edge > _MOST_TAIL_SHARE * means, np.inf, means)

    def warnings(self) -> list[str]:
        """A warning if the quadrature is inaccurate, as it is where the hazard has a kink.

        The error is estimated by the change in the information when every other node is dropped.
        """
        weights = self._one_unit()
        signs = (-1) ** np.arange(len(weights))
        whole, change = self.information(np.stack([weights, weights * signs]))
        error = np.abs(np.linalg.eigvals(np.linalg.solve(whole, change))).max()
        if error < _MOST_RULE_ERROR:
            return []
        return [f"the hazard bends sharply, so the variances may be wrong by about {error:.1%}."]

    def _one_unit(self) -> np.ndarray:
        """The weights of a single unit that is watched until it fails."""
        weights: np.ndarray = self.nodes.by_rank(1)[0]
        return weights

    def check(self, n: int) -> None:
        weights = self._one_unit()
        self._refuse(
            n * ((self.times == 0) @ weights) > _MOST_LOST_FAILURES,
            "the lifetimes or their hazards cannot be computed in floating point",
        )
        whole = self.information(weights[None])[0]
        sizes = np.sqrt(np.diagonal(whole, axis1=1, axis2=2)) + np.finfo(float).tiny ** 0.5
        correlations = whole / sizes[:, :, None] / sizes[:, None, :]
        self._refuse(
            ~(np.linalg.eigvalsh(correlations)[:, 0] > _LEAST_EIGENVALUE),
            "no test can tell the parameters apart",
        )
        finite = np.isfinite(self.targets).all(axis=1) & np.isfinite(self.slopes).all(axis=(1, 2))
        self._refuse(~finite, f"{self.criterion} is not finite, or has no derivative")
        if not self.slopes.any():
            raise DataError(f"{self.criterion} does not change with the parameters.")

    def _refuse(self, faulty: np.ndarray, cause: str) -> None:
        """If any law is `faulty`, raise `DataError` with the first one's parameters."""
        if not faulty.any():
            return
        values = zip(self.laws.parameter_names, jax.tree.leaves(self.laws), strict=True)
        law = ", ".join(f"{name} = {column[faulty.argmax()]:.4g}" for name, column in values)
        message = f"for the {self.laws.name} law with {law}, {cause}."
        if len(faulty) > 1:
            message += f" That holds for {faulty.sum()} of the {len(faulty)} draws: "
            message += "try a narrower prior."
        raise DataError(message)
