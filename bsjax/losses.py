"""Loss functions, each with its Bayes estimate and its posterior risk.

Squared and absolute error need the posterior's moments or median. A tilted loss needs the
logarithm of one expectation, E exp(tilt), and one plain expectation, E centre. A balanced loss
adds the MLE to one of these. A user's own needs the whole posterior.
"""

import abc
import math
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from bsjax.errors import DataError
from bsjax.errors.arguments import exact_text, make_from_text, number_between
from bsjax.errors.status import Caution
from bsjax.families.parameters import Value
from bsjax.numerics.tracing.pytree import Pytree, nan_unless, static
from bsjax.numerics.tracing.user_code import UserFunction, faults_named, function_name

LossLike = str | Callable[[Any, Any], Any]


class Decision(NamedTuple):
    """For each quantity, the Bayes estimate and its posterior risk."""

    estimate: Array
    risk: Array
    cautions: Array | int = 0
    """`Caution` flags, which say why a number is NaN."""


class Marginals(abc.ABC):
    """What a method knows of each quantity's posterior. A loss takes from it what it needs.

    A method that finds means alone leaves out the last two, and is not given a loss that
    `needs_whole_posterior`.
    """

    @abc.abstractmethod
    def mean_and_variance(self) -> Decision: ...

    @abc.abstractmethod
    def under_tilt(self, loss: "TiltedLoss") -> Decision:
        """`loss.from_expectations`, with NaN and a caution where an expectation is not finite."""

    def median_and_deviation(self) -> Decision:
        raise DataError("this method gives no median. Use quadrature, importance or a sampler.")

    def least_risk(self, loss: "UserLoss") -> Decision:
        """The estimate that a search finds to have the least posterior mean loss."""
        raise DataError("this method gives means alone. Use quadrature, importance or a sampler.")


class Loss(Pytree):
    name: ClassVar[str]
    needs_whole_posterior: ClassVar[bool] = False
    """Whether posterior means are not enough for it."""
    needs_mle: ClassVar[bool] = False
    """Whether `with_mle` must follow `decide`."""

    @abc.abstractmethod
    def decide(self, marginals: Marginals) -> Decision:
        """The Bayes estimates, from the posterior alone."""

    def with_mle(self, mle: Array, estimate: Array, risk: Array) -> Decision:
        """The final estimates and risks, from those of `decide` and each quantity's MLE."""
        return Decision(estimate, risk)

    @property
    def tilted(self) -> "TiltedLoss | None":
        """The tilted loss that `decide` uses, if any. A method prepares its expectations."""
        return None

    def __str__(self) -> str:
        return self.name


class Balanceable(Loss):
    """A loss whose estimate follows from expectations, so that it can be balanced."""

    @abc.abstractmethod
    def with_point_mass(self, share: Array, point: Array, estimate: Array, risk: Array) -> Decision:
        """The estimate and the risk once a share of the posterior is moved to one point."""

    @property
    @abc.abstractmethod
    def settings(self) -> tuple[Value, ...]:
        """The numbers in its text, such as the 0.5 of `linex(0.5)`."""


class SquaredError(Balanceable):
    """(d − θ)²: the estimate is E θ and the risk is Var θ."""

    name = "squared-error"

    def decide(self, marginals: Marginals) -> Decision:
        return marginals.mean_and_variance()

    def with_point_mass(self, share: Array, point: Array, estimate: Array, risk: Array) -> Decision:
        mean = share * point + (1 - share) * estimate
        return Decision(mean, (1 - share) * (risk + share * (estimate - point) ** 2))

    @property
    def settings(self) -> tuple[Value, ...]:
        return ()


class AbsoluteError(Loss):
    """|d − θ|: the estimate is the median and the risk is E |θ − median|."""

    name = "absolute"
    needs_whole_posterior = True

    def decide(self, marginals: Marginals) -> Decision:
        return marginals.median_and_deviation()


class TiltedLoss(Loss):
    """A loss whose estimate and risk follow from log E exp(tilt) and E centre."""

    needs_positive: ClassVar[bool] = True
    centres_on_log: ClassVar[bool] = False

    @abc.abstractmethod
    def tilt(self, value: Array, log_value: Array) -> Array:
        """The logarithm of the function of θ whose expectation the estimate needs."""

    def centre(self, value: Array, log_value: Array) -> Array:
        """The function of θ whose plain expectation the risk needs: θ or log θ."""
        return log_value if self.centres_on_log else value

    @abc.abstractmethod
    def from_expectations(self, log_mean_tilted: Array, mean_centre: Array) -> tuple[Array, Array]:
        """The Bayes estimate and its risk."""

    def decide(self, marginals: Marginals) -> Decision:
        return marginals.under_tilt(self)

    @property
    def tilted(self) -> "TiltedLoss":
        return self


class Precautionary(TiltedLoss):
    """(d − θ)² / d: the estimate is √E θ² and the risk is 2 (√E θ² − E θ) (Norstrom 1996)."""

    name = "precautionary"

    def tilt(self, value: Array, log_value: Array) -> Array:
        return 2 * log_value

    def from_expectations(self, log_mean_tilted: Array, mean_centre: Array) -> tuple[Array, Array]:
        estimate = jnp.exp(log_mean_tilted / 2)
        return estimate, 2 * (estimate - mean_centre)


class DeGroot(TiltedLoss):
    """((d − θ) / d)²: the estimate is E θ² / E θ and the risk is Var θ / E θ²."""

    name = "degroot"

    def tilt(self, value: Array, log_value: Array) -> Array:
        return 2 * log_value

    def from_expectations(self, log_mean_tilted: Array, mean_centre: Array) -> tuple[Array, Array]:
        log_mean = jnp.log(mean_centre)
        return jnp.exp(log_mean_tilted - log_mean), -jnp.expm1(2 * log_mean - log_mean_tilted)


class AsymmetricLoss(TiltedLoss, Balanceable):
    """exp(a Δ) − a Δ − 1, where Δ is the error in `centre`."""

    a: Any

    def __post_init__(self) -> None:
        self._assign(a=number_between(f"the setting of {self.name}", self.a, -math.inf, math.inf))
        if isinstance(self.a, float) and self.a == 0:
            raise DataError(f"the setting of {self.name} must not be zero.")

    def tilt(self, value: Array, log_value: Array) -> Array:
        return -self.a * self.centre(value, log_value)

    def from_expectations(self, log_mean_tilted: Array, mean_centre: Array) -> tuple[Array, Array]:
        return -log_mean_tilted / self.a, self.a * mean_centre + log_mean_tilted

    def with_point_mass(self, share: Array, point: Array, estimate: Array, risk: Array) -> Decision:
        # The tilt at the Bayes estimate equals log E exp(tilt), and the risk then gives E centre.
        at_point, at_bayes = (self.tilt(value, jnp.log(value)) for value in (point, estimate))
        log_mean_tilted = jnp.logaddexp(jnp.log(share) + at_point, jnp.log1p(-share) + at_bayes)
        mean_centre = ((1 - share) * (risk - at_bayes) - share * at_point) / self.a
        return Decision(*self.from_expectations(log_mean_tilted, mean_centre))

    @property
    def settings(self) -> tuple[Value, ...]:
        return (self.a,)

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

    def from_expectations(self, log_mean_tilted: Array, mean_centre: Array) -> tuple[Array, Array]:
        log_estimate, risk = super().from_expectations(log_mean_tilted, mean_centre)
        return jnp.exp(log_estimate), risk


class Balanced(Loss):
    """w L(d, MLE) + (1 − w) L(d, θ), for a base loss L.

    Its estimate and risk are those of L, under a posterior with the share w moved to the MLE.
    """

    weight: Any
    base: Balanceable

    needs_mle = True

    def __post_init__(self) -> None:
        if not 0 <= self.weight <= 1:
            raise DataError(
                f"a balanced loss's weight on the MLE must be from 0 to 1, but is {self.weight:g}."
            )

    def decide(self, marginals: Marginals) -> Decision:
        return self.base.decide(marginals)

    def with_mle(self, mle: Array, estimate: Array, risk: Array) -> Decision:
        # A weight of zero needs no MLE.
        mle = jnp.where(self.weight == 0, estimate, mle)
        missing = ~jnp.isfinite(mle) & (self.weight > 0)
        estimate, risk, _ = self.base.with_point_mass(self.weight, mle, estimate, risk)
        cautions = jnp.where(missing, jnp.int32(Caution.NO_MLE), jnp.int32(0))
        return Decision(*nan_unless(~missing, (estimate, risk)), cautions)

    @property
    def tilted(self) -> TiltedLoss | None:
        return self.base.tilted

    def __str__(self) -> str:
        settings = self.base.settings
        name = f"balanced-{self.base.name}" if settings else "balanced"
        return f"{name}({','.join(map(exact_text, (self.weight, *settings)))})"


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
            output = jax.eval_shape(lambda *both: self.function(*both), number, number)
        if getattr(output, "shape", None) != ():
            raise DataError(f"the loss {self} must return one number for an estimate and a value.")

    def decide(self, marginals: Marginals) -> Decision:
        return marginals.least_risk(self)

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
