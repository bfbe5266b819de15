"""Which parameters were on their way to an edge of their range when a search gave up."""

from typing import TYPE_CHECKING, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.models.base import Model

if TYPE_CHECKING:
    from bsjax.methods.search import Mode

_FAR, _MOVED = 6.0, 1.0
"""Distances from the start, in the logarithm or the logit of a parameter. One that moved beyond
`_FAR` is diverging. So is any other that then moved beyond `_MOVED` along the ridge."""
_ALONG_RIDGE, _NOTABLY_ALONG_RIDGE = 0.003, 0.05
"""Thresholds on the change in a parameter along the ridge, relative to the largest change. A
parameter that converges to a finite value changes by far less than `_ALONG_RIDGE`. One that
diverges only as the logarithm of another still exceeds it."""


class Drift(NamedTuple):
    """How each parameter moved in a search, on its unconstrained scale."""

    move: Array
    """From the start of the search to its end."""
    ridge: Array
    """The flattest direction at the end. Its largest entry is one in size."""
    local_values: Array | None
    """The parameters themselves at `Mode.local_peak`."""

    @classmethod
    def of(cls, mode: "Mode") -> "Drift":
        target, peak = mode.target, mode.peak

        def places(x: Array) -> Array:
            return jnp.stack(target.coordinates.places(x))

        flattest = peak.covariance[jnp.argmax(jnp.diagonal(peak.covariance))]
        ridge = places(peak.x + flattest / jnp.max(jnp.abs(flattest))) - places(peak.x)
        local_values = None
        if mode.local_peak is not None:
            local_values = jnp.stack(target.model.values(target.law(mode.local_peak)))
        move = places(peak.x) - places(target.start)
        return cls(move, ridge / jnp.max(jnp.abs(ridge)), local_values)

    def edges(self, model: Model) -> dict[str, float]:
        """The diverging parameters, each with the end of its range that it approaches."""
        move, ridge = np.asarray(self.move), np.asarray(self.ridge)
        outwards = ridge * np.sign(np.sum(ridge * move))
        follows = (np.abs(move) > _MOVED) & (outwards * np.sign(move) > _ALONG_RIDGE)
        has_left = np.abs(move) > _FAR
        diverges = (has_left | follows) & has_left.any()
        return {
            parameter.name: parameter.range.value[int(move[i] > 0)]
            for i, parameter in enumerate(model.parameters)
            if diverges[i]
        }

    def on_ridge(self, model: Model) -> list[str]:
        """The parameters that change along the flattest direction."""
        changes = np.abs(np.asarray(self.ridge)) > _NOTABLY_ALONG_RIDGE
        return [name for name, moves in zip(model.parameter_names, changes, strict=True) if moves]

    def local_maximum(self, model: Model) -> dict[str, float]:
        """The parameter values at the highest local maximum. It is empty if there is none."""
        if self.local_values is None or not np.isfinite(self.local_values).all():
            return {}
        return dict(zip(model.parameter_names, map(float, self.local_values), strict=True))
