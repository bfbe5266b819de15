"""Loss functions, each with its Bayes estimate and its posterior risk.

Squared and absolute error need the posterior's moments or median. A tilted loss needs the
logarithm of one expectation, E exp(tilt), and one plain expectation, E centre. A balanced loss
adds the MLE to one of these. A user's own needs the whole posterior.
"""

import math
from collections.abc import Callable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from bsjax.errors import DataError
from bsjax.errors.arguments import exact_text, make_from_text, number_between
from bsjax.numerics.tracing.pytree import Pytree, static
from bsjax.numerics.tracing.user_code import UserFunction, faults_named, function_name

LossLike = str | Callable[[Any, Any], Any]


class Loss(Pytree):
    name: ClassVar[str]
    needs_whole_posterior: ClassVar[bool] = False
    """Whether posterior means are not enough for it."""

    def __str__(self) -> str:
        return self.name


class SquaredError(Loss):
    """(d − θ)²: the estimate is E θ and the risk is Var θ."""

    name = "squared-error"


class AbsoluteError(Loss):
    """|d − θ|: the estimate is the median and the risk is E |θ − median|."""

    name = "absolute"
    needs_whole_posterior = True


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


class DeGroot(TiltedLoss):
    """((d − θ) / d)²: the estimate is E θ² / E θ and the risk is Var θ / E θ² (DeGroot 1970)."""

    name = "degroot"

    def tilt(self, value: Array, log_value: Array) -> Array:
        return 2 * log_value

    def decide(self, log_mean_tilted: Array, mean_centre: Array) -> tuple[Array, Array]:
        log_mean = jnp.log(mean_centre)
        return jnp.exp(log_mean_tilted - log_mean), -jnp.expm1(2 * log_mean - log_mean_tilted)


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


class Balanced(Loss):
    """w L(d, MLE) + (1 − w) L(d, θ), for a base loss L (Jafari Jozani et al. 2012).

    Its estimate and risk are those of L, under a posterior with the share w moved to the MLE.
    """

    weight: Any
    base: SquaredError | AsymmetricLoss

    def __post_init__(self) -> None:
        if not 0 <= self.weight <= 1:
            raise DataError(
                f"a balanced loss's weight on the MLE must be from 0 to 1, but is {self.weight:g}."
            )

    def decide(self, mle: Array, estimate: Array, risk: Array) -> tuple[Array, Array]:
        """The estimate and the risk, from those under the base loss."""
        w, base = self.weight, self.base
        if isinstance(base, SquaredError):
            return w * mle + (1 - w) * estimate, (1 - w) * (risk + w * (estimate - mle) ** 2)
        at_mle, at_bayes = (base.tilt(value, jnp.log(value)) for value in (mle, estimate))
        log_mean_tilted = jnp.logaddexp(jnp.log(w) + at_mle, jnp.log1p(-w) + at_bayes)
        return base.decide(log_mean_tilted, ((1 - w) * (risk - at_bayes) - w * at_mle) / base.a)

    def __str__(self) -> str:
        if isinstance(self.base, SquaredError):
            return f"balanced({exact_text(self.weight)})"
        return f"balanced-{self.base.name}({exact_text(self.weight)},{exact_text(self.base.a)})"


class UserLoss(Loss):
    """A function of an estimate and a true value. The estimate minimises its posterior mean."""

    function: UserFunction
    label: str = static()

    needs_whole_posterior = True

    def __init__(self, function: Callable[[Any, Any], Any]) -> None:
        self._assign(label=function_name(function))
        with jax.enable_x64(True), faults_named(f"the loss {self}"):
            number = jax.ShapeDtypeStruct((), jnp.float64)
            self._assign(function=UserFunction(function, number, number))
            found = jax.eval_shape(lambda *both: self.function(*both), number, number)
        if getattr(found, "shape", None) != ():
            raise DataError(f"the loss {self} must return one number for an estimate and a value.")

    def __call__(self, estimate: Array, values: Array) -> Array:
        """At one estimate, and a vector of values."""
        return jnp.asarray(jax.vmap(self.function, (None, 0))(estimate, values), values.dtype)

    def __str__(self) -> str:
        return self.label


LOSSES: dict[str, Callable[..., Loss]] = {
    "squared-error": SquaredError,
    "precautionary": Precautionary,
    "absolute": AbsoluteError,
    "linex": Linex,
    "entropy": GeneralEntropy,
    "degroot": DeGroot,
    "balanced": lambda w: Balanced(w, SquaredError()),
    "balanced-linex": lambda w, a: Balanced(w, Linex(a)),
    "balanced-entropy": lambda w, a: Balanced(w, GeneralEntropy(a)),
}


def as_loss(loss: LossLike | Loss) -> Loss:
    if isinstance(loss, Loss):
        return loss
    if callable(loss):
        return UserLoss(loss)
    if not isinstance(loss, str):
        raise DataError(
            f"a loss is a text such as 'linex(0.5)', or a function of an estimate and a value, "
            f"not {loss!r}."
        )
    return make_from_text("loss", loss, LOSSES)
