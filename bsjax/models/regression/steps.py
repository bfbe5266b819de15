"""Step stress, by the cumulative exposure model (Nelson 1980).

Time at each stress uses up life at that stress's rate, and a unit fails when it has used up its
life. Two steps with the stresses 0 and 1 are a partially accelerated test.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self, cast

import jax.numpy as jnp
from jax import Array

from bsjax.data.lifetimes import Lifetimes, map_blocks
from bsjax.data.rows import Rows, joined
from bsjax.errors import DataError
from bsjax.errors.arguments import exact_text
from bsjax.families.law import Law
from bsjax.families.parameters import Range, Value
from bsjax.models.covariates import Covariate
from bsjax.models.named_law import NamedLaw
from bsjax.models.outline import Outline
from bsjax.models.parameters import Parameter
from bsjax.models.regression.model import RegressionLaw, baseline, linear_predictors
from bsjax.models.wrapper import Wrapper
from bsjax.numerics.tracing.pytree import static

STRESS, _FACTOR = "stress", "acceleration-factor"
_MOST_STEPS = 100


class Steps(NamedTuple):
    """The plan of a step test: each stress applies from its time until the next."""

    times: tuple[float, ...]
    stresses: tuple[float, ...]

    @classmethod
    def parse(cls, given: Any) -> Self:
        """From a text such as `0:293, 5:353`, or a mapping from times to stresses."""
        try:
            pairs = given.items() if isinstance(given, Mapping) else given
            pairs = (
                [part.split(":") for part in given.split(",")] if isinstance(given, str) else pairs
            )
            times, stresses = zip(
                *((float(time), float(stress)) for time, stress in pairs), strict=True
            )
        except (TypeError, ValueError):
            raise DataError(
                f"steps are TIME:STRESS pairs, such as '0:293, 5:353', not {given!r}."
            ) from None
        rising = all(a < b for a, b in itertools.pairwise(times))
        if times[0] != 0 or not rising or not all(map(math.isfinite, times + stresses)):
            raise DataError(
                f"the steps' times must start at 0 and rise, all finite, but are {given!r}."
            )
        if len(set(stresses)) < 2 or len(times) > _MOST_STEPS:
            raise DataError(
                f"there must be from 2 to {_MOST_STEPS} steps, and the stress must change."
            )
        return cls(times, stresses)

    def __str__(self) -> str:
        return ", ".join(f"{exact_text(t)}:{exact_text(s)}" for t, s in zip(*self, strict=True))


class SteppedLaw(NamedLaw):
    """The law of a unit under the test's steps. `at` gives the law under a constant stress."""

    accelerated: RegressionLaw
    """Its last covariate is the stress."""
    changes: tuple[Any, ...]
    """The times at which the stress changes."""
    stresses: tuple[float, ...] = static()
    others: tuple[Any, ...] = ()
    """The values of any other covariates, once they are given."""

    @property
    def covariates(self) -> tuple[Covariate, ...]:
        return self.accelerated.covariates[: -1 - len(self.others)]

    @property
    def use_covariates(self) -> tuple[Covariate, ...]:
        return self.accelerated.covariates

    def given_covariates(self, covariates: Sequence[Any]) -> Law:
        held_constant = len(covariates) == len(self.use_covariates)
        return (
            self.accelerated.given_covariates(covariates)
            if held_constant
            else self._replace(others=tuple(covariates))
        )

    def delayed_by(self, time: Any) -> Law:
        return self._replace(changes=tuple(jnp.maximum(each - time, 0.0) for each in self.changes))

    def _steps(self) -> list[tuple[Any, Any, Any]]:
        """Each step's start, its length and the log of its time scale. The last has no length."""
        if self.covariates:
            raise DataError("a law with covariates needs their values first: use law.at({...}).")
        starts = (0.0, *self.changes)
        lengths = [*(b - a for a, b in itertools.pairwise(starts)), None]
        scales = [
            linear_predictors(self.accelerated, [*self.others, stress])[0]
            for stress in self.stresses
        ]
        return list(zip(starts, lengths, scales, strict=True))

    def _exposure(self, t: Array) -> Array:
        """The life used up by time t, in units of the time scale."""
        return jnp.asarray(
            sum(
                _part(t - start, length) * jnp.exp(-scale) for start, length, scale in self._steps()
            )
        )

    def log_sf(self, t: Any) -> Array:
        return baseline(self.accelerated).log_sf(self._exposure(t))

    def log_cdf(self, t: Any) -> Array:
        return baseline(self.accelerated).log_cdf(self._exposure(t))

    def log_pdf(self, t: Any) -> Array:
        current = jnp.zeros_like(t)
        for start, _, scale in self._steps():
            current = jnp.where(t > start, scale, current)
        return baseline(self.accelerated).log_pdf(self._exposure(t)) - current

    def inverse_log_sf(self, value: Any) -> Array:
        left, time = baseline(self.accelerated).inverse_log_sf(value), jnp.zeros_like(value)
        for _, length, scale in self._steps():
            time += _part(left * jnp.exp(scale), length)
            left -= 0.0 if length is None else length * jnp.exp(-scale)
        return time

    def parameter_values(self) -> dict[str, Any]:
        return self.accelerated.parameter_values()

    def derived_values(self) -> dict[str, Any]:
        return {_FACTOR: jnp.exp(-self.accelerated.predictor_coefficients[0][-1])}


def _part(time: Array, length: Any) -> Array:
    """How much of the `time` since a step began lies within that step.

    At the instant of a change, the derivative belongs to the step that ends.
    """
    inside = jnp.where(time > 0, time, 0.0)
    return inside if length is None else jnp.where(time > length, length, inside)


class StepStress(Wrapper):
    """`base` is a regression whose last covariate is the stress."""

    changes: tuple[Any, ...]
    stresses: tuple[float, ...] = static()

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return self.base.parameters

    def law(self, values: Sequence[Value]) -> Law:
        return SteppedLaw(cast(RegressionLaw, self.base.law(values)), self.changes, self.stresses)

    def base_law(self, law: Law) -> Law:
        return cast(SteppedLaw, law).accelerated

    def starts(self, data: Lifetimes, count: int) -> Array:
        return self.base.starts(data, count)

    @property
    def outline(self) -> Outline:
        outline = super().outline
        *covariates, stress = outline.covariates
        is_partially_accelerated = self.stresses == (0, 1) and stress.transform == "linear"
        return outline._replace(
            derived=(Parameter(_FACTOR, Range.POSITIVE),) if is_partially_accelerated else (),
            covariates=tuple(covariates),
            default_use={STRESS: self.stresses[0]},
            only_stretches_time=False,
            no_maximum="{rising}. That can happen when a step has no failure. Try a Bayesian "
            "method with a prior on stress.",
        )

    def _at_each_stress(self, data: Lifetimes) -> Lifetimes:
        """A copy of the rows for each step, which gives the regression the test's design."""

        def copies(rows: Rows) -> Rows:
            others = (
                jnp.zeros((rows.size, 0), rows.time.dtype)
                if rows.covariates is None
                else rows.covariates
            )
            columns = (
                jnp.column_stack([others, jnp.full_like(rows.time, s)]) for s in self.stresses
            )
            return joined(*(rows._replace(covariates=column) for column in columns))

        return map_blocks(data, copies)._replace(covariate_names=(*data.covariate_names, STRESS))

    def _whitening(self, data: Lifetimes) -> Array | None:
        return self.base.hints.whitening(self._at_each_stress(data))

    def check(self, data: Lifetimes) -> list[str]:
        return self.base.check(self._at_each_stress(data))

    def describe(self) -> dict[str, Any]:
        return self.base.describe() | {"steps": str(Steps((0.0, *self.changes), self.stresses))}
