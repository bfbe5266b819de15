"""Loss functions, each with its Bayes estimate and its posterior risk.

Squared and absolute error need the posterior's moments or median. Each of the others needs the
logarithm of one expectation, E exp(tilt), and one plain expectation, E centre.
"""

import math
from collections.abc import Callable
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from bsjax.errors import DataError
from bsjax.errors.arguments import exact_text, make_from_text, number_between
from bsjax.numerics.pytree import Pytree


class Loss(Pytree):
    name: ClassVar[str]

    def __str__(self) -> str:
        return self.name


class SquaredError(Loss):
    """(d − θ)²: the estimate is E θ and the risk is Var θ."""

    name = "squared-error"


class AbsoluteError(Loss):
    """|d − θ|: the estimate is the median and the risk is E |θ − median|."""

    name = "absolute"


class TiltedLoss(Loss):
    needs_positive: ClassVar[bool] = True
    centres_on_log: ClassVar[bool] = False

    def tilt(self, value: Array, log_value: Array) -> Array:
        raise NotImplementedError

    def centre(self, value: Array, log_value: Array) -> Array:
        return log_value if self.centres_on_log else value

    def decide(self, log_mean_tilted: Array, mean_centre: Array) -> tuple[Array, Array]:
        """The Bayes estimate and its risk."""
        raise NotImplementedError


class Precautionary(TiltedLoss):
    """(d − θ)² / d: the estimate is √E θ² and the risk is 2 (√E θ² − E θ) (Norstrom 1996)."""

    name = "precautionary"

    def tilt(self, value: Array, log_value: Array) -> Array:
        return 2 * log_value

    def decide(self, log_mean_tilted: Array, mean_centre: Array) -> tuple[Array, Array]:
        estimate = jnp.exp(log_mean_tilted / 2)
        return estimate, 2 * (estimate - mean_centre)


class AsymmetricLoss(TiltedLoss):
    """exp(a Δ) − a Δ − 1, where Δ is the error in `centre`."""

    a: Any

    def __post_init__(self) -> None:
        self._assign(a=number_between(f"the setting of {self.name}", self.a, -math.inf, math.inf))
        if isinstance(self.a, float) and self.a == 0:
            raise DataError(f"the setting of {self.name} must not be zero.")

    def tilt(self, value: Array, log_value: Array) -> Array:
        return -self.a * self.centre(value, log_value)

    def decide(self, log_mean_tilted: Array, mean_centre: Array) -> tuple[Array, Array]:
        return -log_mean_tilted / self.a, self.a * mean_centre + log_mean_tilted

    def __str__(self) -> str:
        return f"{self.name}({exact_text(self.a)})"


class Linex(AsymmetricLoss):
    """With Δ = d − θ: the estimate is −log(E exp(−a θ)) / a and the risk is a (E θ − d)."""

    name = "linex"
    needs_positive = False


class GeneralEntropy(AsymmetricLoss):
    """With Δ = log(d / θ): the estimate is (E θ^−a)^(−1/a) and the risk is a (E log θ − log d)."""

    name = "entropy"
    centres_on_log = True

    def decide(self, log_mean_tilted: Array, mean_centre: Array) -> tuple[Array, Array]:
        log_estimate, risk = super().decide(log_mean_tilted, mean_centre)
        return jnp.exp(log_estimate), risk


LOSSES: dict[str, Callable[..., Loss]] = {
    "squared-error": SquaredError,
    "precautionary": Precautionary,
    "absolute": AbsoluteError,
    "linex": Linex,
    "entropy": GeneralEntropy,
}


def as_loss(loss: str) -> Loss:
    if not isinstance(loss, str):
        raise DataError(f"a loss is a text such as 'linex(0.5)', not {loss!r}.")
    return make_from_text("loss", loss, LOSSES)
